"""cfo demo."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cfo
from cfo.errors import require
from cfo.stored import Place
from cfo.workspace import Workspace

if TYPE_CHECKING:
    from cfo.api.generate import GenerateResult
    from cfo.api.report import ReportResult

LOGGED_CONSUMERS, SIMULATED_CONSUMERS, SEEDS = 20_000, 10_000, 3


@dataclass(frozen=True)
class DemoResult:
    generated: "GenerateResult"
    ingested: "cfo.IngestResult"
    calibrated: "cfo.CalibrationResult"
    simulated: "cfo.SimulationResult"
    reported: "ReportResult"


@contextmanager
def _compiling(algos: str) -> Iterator[None]:
    """Numba compiles on one core, so a second process fills the cache while this one works."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "cfo", "simulate", "--algo", algos, "--workspace", scratch]
        tiny = ["--consumers", "1", "--seeds", "1", "--jobs", "1"]
        with subprocess.Popen(
            [*command, *tiny], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as other:
            try:
                yield
            except BaseException:
                other.kill()
                raise


def demo(*, workspace: Place | None = None) -> DemoResult:
    """Run the main job on synthetic logs and write its report. A later ingest replaces them."""
    place = Workspace(workspace)
    here: dict[str, Any] = {"workspace": place.folder}
    with place.open(write=True) as store:
        require(
            store.note("demo") or not store.note("logs"),
            f"{place.folder} holds your own logs. Give the demo another folder with --workspace.",
        )
    with _compiling("ts,mfabl,pmfabl,hybrid,qlucb"):
        from cfo.etl.ingest import ingest_files

        generated = cfo.generate(place.folder / "demo-logs", LOGGED_CONSUMERS)
        ingested = ingest_files(place, [generated.file.parent], demo=True)
        calibrated = cfo.calibrate(12, **here)
        with tempfile.TemporaryDirectory() as scratch:
            cfo.simulate(
                "pooled,psrl,random,optimal",
                world=cfo.table("world", **here),
                consumers=1,
                seeds=1,
                workspace=scratch,
            )
    here |= {"seeds": SEEDS, "consumers": SIMULATED_CONSUMERS}
    simulated = cfo.simulate("all", **here)
    here["consumers"] = 10 * SIMULATED_CONSUMERS
    cfo.simulate("ts,mfabl,pmfabl", shift_at=here["consumers"] // 2, **here)
    cfo.simulate("pmfabl", sweep={"epsilon": [0, 0.01, 0.1]}, snapshot_at=[0, 1000, 25_000], **here)
    reported = cfo.write_report(place.folder / "report.html", workspace=place.folder)
    return DemoResult(generated, ingested, calibrated, simulated, reported)
