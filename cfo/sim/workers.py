"""Spread simulation runs over threads. The compiled loop releases the GIL, so they run in parallel."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError

from threadpoolctl import threadpool_limits

from cfo.algorithms.learning.learner import Learner
from cfo.base.progress import Advance
from cfo.base.threads import side_by_side
from cfo.sim.run import Run, RunResult, Setup

Job = tuple[Setup, Learner, tuple[int, int]]  # the arguments of one `Run`


def run_in_threads(threads: int | None, jobs: Sequence[Job], advance: Advance) -> list[RunResult]:
    stopped = threading.Event()

    def report(consumers: float) -> None:
        if stopped.is_set():
            raise CancelledError
        advance(consumers)

    def once_compiled() -> Iterator[Job]:
        """Compile each kind of learner in this thread, while the others run the jobs before it."""
        compiled = set()
        for setup, learner, seed in jobs:
            if threads != 1 and type(learner) not in compiled:
                Run(setup, learner, seed)
                compiled.add(type(learner))
            yield setup, learner, seed

    try:
        # With one BLAS thread, the sums come in the same order on any machine.
        with threadpool_limits(1):
            return list(
                side_by_side(lambda job: Run(*job).complete(report), once_compiled(), threads)
            )
    finally:
        stopped.set()
