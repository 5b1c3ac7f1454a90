"""Fill the cache while the demo runs. Numba compiles on one core, so this is a second process."""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# In the order in which the demo needs them. It compiles the others itself, and runs those first.
ALGOS = "ts,mfabl,pmfabl,hybrid,qlucb"


@contextmanager
def warming_up() -> Iterator[None]:
    """Nothing waits for it: what is not yet in the cache is made by whoever needs it."""
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as other:
        try:
            yield
        finally:
            other.kill()


def fill_the_cache() -> None:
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
