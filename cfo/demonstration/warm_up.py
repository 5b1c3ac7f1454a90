"""Fill cfo's cache in a second process while the first demo runs.

The demo's later steps need the compiled planner, the report's JavaScript and the lab's compiled learners,
which take many seconds to make. Numba compiles on one core, so another process can make them meanwhile.
The demo never waits for it: whatever is not in the cache in time is made by whoever needs it.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cfo.base.digest import code_digest
from cfo.base.files.cache import cache_folder

ALGOS = "pmfabl,random"  # the learners that the demo simulates
_MARKER = "demo-has-run"  # an empty file beside the compiled code of this version of cfo


@contextmanager
def warming_up() -> Iterator[None]:
    """Run the second process until the block ends, unless an earlier demo has filled the cache."""
    folder = cache_folder(code_digest())
    if folder is None or (folder / _MARKER).exists():
        yield
        return
    with subprocess.Popen([sys.executable, "-m", __name__], stderr=subprocess.DEVNULL) as other:
        try:
            yield
        finally:
            other.kill()
    with suppress(OSError):
        (folder / _MARKER).touch()


def fill_the_cache() -> None:
    """Make each thing in the order in which the demo needs them."""
    compile_the_planner()
    _bundle_the_scripts()
    _compile_the_learners()


def compile_the_planner() -> None:
    """Fit the campaign's model to two made-up people, and plan for them."""
    import numpy as np
    import polars as pl

    from cfo.campaign.people.features.paths import Paths
    from cfo.campaign.people.model.joint import Firm, fit_model
    from cfo.campaign.people.planning.planner import Planner

    paths = Paths.blank(pl.DataFrame(), start=np.zeros(2), horizon=3, signals=0)
    paths.seen[:] = 1
    firm = Firm(types=1, signals=(), conversion=1.0, unsubscribe=0.0, email=np.zeros(2))
    planner = Planner(fit_model(paths, firm, today=1, seed=0))
    planner.options(planner.prepare(paths))


def _bundle_the_scripts() -> None:
    from cfo.report.scripts import chart_scripts

    chart_scripts()


def _compile_the_learners() -> None:
    from cfo.sim.demo_world import demo_world
    from cfo.sim.entries import build_entries
    from cfo.sim.experiment import Experiment
    from cfo.sim.run import Run

    experiment = Experiment(demo_world(), consumers=1)
    for entry in build_entries([ALGOS], {}, {}):
        Run(*experiment.prepare(entry), seed=(0, 1)).complete()


if __name__ == "__main__":
    gc.disable()  # The process is short, and collecting would take a tenth of it.
    fill_the_cache()
