"""cfo demo."""

from dataclasses import dataclass

from cfo.api.calibrate import calibrate
from cfo.api.generate import GenerateResult, generate
from cfo.api.simulate import simulate
from cfo.api.stored import Place
from cfo.calibration.calibrate import CalibrationResult
from cfo.errors import require
from cfo.etl.ingest import ingest_files
from cfo.etl.summary import IngestResult
from cfo.sim.race import SimulationResult
from cfo.workspace import Workspace

LOGGED_CONSUMERS, SIMULATED_CONSUMERS, SEEDS = 40_000, 50_000, 4


@dataclass(frozen=True)
class DemoResult:
    generated: GenerateResult
    ingested: IngestResult
    calibrated: CalibrationResult
    simulated: SimulationResult


def demo(*, workspace: Place | None = None) -> DemoResult:
    """Generate synthetic logs and run the main job on them. A later ingest replaces them."""
    place = Workspace(workspace)
    with place.open(write=True) as store:
        require(
            store.note("demo") or not store.note("logs"),
            f"{place.folder} holds your own logs. Give the demo another folder with --workspace.",
        )
        if store.note("demo"):
            store.clear()
    generated = generate(place.folder / "demo-logs", LOGGED_CONSUMERS)
    ingested = ingest_files(place, [generated.file.parent], demo=True)
    calibrated = calibrate(12, workspace=place.folder)
    simulated = simulate(
        "pmfabl", consumers=SIMULATED_CONSUMERS, seeds=SEEDS, workspace=place.folder
    )
    return DemoResult(generated, ingested, calibrated, simulated)
