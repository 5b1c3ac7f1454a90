"""Spread runs over threads."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError

from threadpoolctl import threadpool_limits

from cfo.algorithms.learning.learner import Learner
from cfo.base.progress import Advance
from cfo.base.threads import side_by_side
from cfo.sim.run import Run, RunResult, Stage

Job = tuple[Stage, Learner, tuple[int, int]]


def run_in_threads(threads: int | None, jobs: Sequence[Job], advance: Advance) -> list[RunResult]:
    stopped = threading.Event()

    def report(consumers: float) -> None:
        if stopped.is_set():
            raise CancelledError
        advance(consumers)

    if threads != 1:
        # Compiling holds the GIL, which would add to the seconds of the runs beside it.
        for job in {type(job[1]): job for job in jobs}.values():
            Run(*job)
    try:
        # One BLAS thread: the sums then come in one order on any machine.
        with threadpool_limits(1):
            return list(side_by_side(lambda job: Run(*job).complete(report), jobs, threads))
    finally:
        stopped.set()
