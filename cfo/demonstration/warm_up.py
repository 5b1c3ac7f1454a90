"""Fill the cache while the demo runs. Numba compiles on one core, so this is a second process."""

import gc
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

ALGOS = "pmfabl,random"


@contextmanager
def warming_up() -> Iterator[Callable[[], object]]:
    """Yields a wait for the planner. What else is not yet in the cache is made by whoever needs it."""
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as other:
        assert other.stdout
        try:
            yield other.stdout.readline
        finally:
            other.kill()


def _compile_the_planner() -> None:
    import numpy as np
    import polars as pl

    from cfo.people.features.paths import Paths
    from cfo.people.model.joint import Firm, fit_model
    from cfo.people.planning.planner import Planner

    people = Paths.blank(pl.DataFrame(), np.zeros(2), 2, 0)
    planner = Planner(fit_model(people, Firm(1, [], 1.0, 0.0, np.zeros(2)), 0, 0))
    planner.options(planner.prepare(people))


def fill_the_cache() -> None:
    """In the order in which the demo needs them."""
    _compile_the_planner()
    print(flush=True)

    from cfo.sim.demo_world import demo_world
    from cfo.sim.entries import build_entries
    from cfo.sim.experiment import Experiment
    from cfo.sim.run import Run

    experiment = Experiment(demo_world(), consumers=1)
    for entry in build_entries([ALGOS], {}, {}):
        Run(*experiment.prepare(entry), seed=(0, 1)).complete()

    from cfo.report.scripts import chart_scripts

    chart_scripts()


if __name__ == "__main__":
    gc.disable()  # The process is short, and collecting would take a tenth of it.
    fill_the_cache()
