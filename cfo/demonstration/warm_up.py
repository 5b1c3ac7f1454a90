"""Fill the cache while the demo runs. Numba compiles on one core, so this is a second process."""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

ALGOS = "pmfabl,random"


@contextmanager
def warming_up() -> Iterator[None]:
    """What is not yet in the cache when it is needed is made by whoever needs it."""
    with subprocess.Popen([sys.executable, "-m", __name__], stderr=subprocess.DEVNULL) as other:
        try:
            yield
        finally:
            other.kill()


def fill_the_cache() -> None:
    """In the order in which the demo needs them."""
    from cfo.report.scripts import chart_scripts

    chart_scripts()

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
