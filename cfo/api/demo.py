"""cfo demo."""

from dataclasses import dataclass
from functools import partial

from cfo.api import warm_up
from cfo.api.calibrate import calibrate
from cfo.api.generate import GenerateResult, generate
from cfo.api.report import ReportResult, write_report
from cfo.api.simulate import simulate
from cfo.base.errors import require
from cfo.etl.ingest import ingest_files
from cfo.sim.race import SimulationResult
from cfo.store import notes
from cfo.store.results import CalibrationResult, IngestResult
from cfo.store.workspace import Place, Workspace

LOGGED_CONSUMERS, RACED_CONSUMERS, WATCHED_CONSUMERS = 20_000, 2_000, 20_000


@dataclass(frozen=True)
class DemoResult:
    generated: GenerateResult
    ingested: IngestResult
    calibrated: CalibrationResult
    simulated: SimulationResult
    reported: ReportResult


def demo(*, workspace: Place | None = None) -> DemoResult:
    """Run the main job on synthetic logs and write its report. A later ingest replaces them."""
    place = Workspace(workspace)
    with place.open(write=True) as store:
        require(
            notes.IS_DEMO.read(store) or not notes.LOGS.read(store),
            f"{place.folder} holds your own logs. Give the demo another folder with --workspace.",
        )
    with warm_up.warming_up():
        return _run(place)


def _run(place: Workspace) -> DemoResult:
    generated = generate(place.folder / "demo-logs", LOGGED_CONSUMERS)
    ingested = ingest_files(place, [generated.file.parent], demo=True)
    calibrated = calibrate(12, workspace=place.folder)
    race = partial(simulate, workspace=place.folder)
    # On one core, since the other is compiling.
    everyone = ["optimal,random,pooled,psrl", warm_up.ALGOS]
    simulated = race(everyone, consumers=RACED_CONSUMERS, seeds=3, jobs=1)
    # The paper's learners need more consumers to show a shift, a sweep and sharpening beliefs.
    watch, middle = partial(race, consumers=WATCHED_CONSUMERS, seeds=2), WATCHED_CONSUMERS // 2
    watch("ts,mfabl,pmfabl", shift_at=middle)
    watch("pmfabl", sweep={"epsilon": [0, 0.01, 0.1]}, snapshot_at=[0, middle // 10, middle])
    reported = write_report(place.folder / "report.html", workspace=place.folder)
    return DemoResult(generated, ingested, calibrated, simulated, reported)
