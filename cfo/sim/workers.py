"""Spread runs over threads. The compiled loop releases the GIL, so they run side by side."""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait

from threadpoolctl import threadpool_limits

from cfo.algorithms.base import Learner
from cfo.progress import Advance
from cfo.sim.run import Outcome, Run, Stage

Job = tuple[Stage, Learner, tuple[int, int]]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_in_threads(threads: int, jobs: Sequence[Job], advance: Advance) -> list[Outcome]:
    stopped = threading.Event()

    def report(consumers: float) -> None:
        if stopped.is_set():
            raise CancelledError
        advance(consumers)

    pool = ThreadPoolExecutor(threads)
    try:
        # One BLAS thread: the sums then come in one order on any machine.
        with threadpool_limits(1):
            futures = [pool.submit(lambda job: Run(*job).complete(report), job) for job in jobs]
            for future in futures:
                # Polars' signal handler resumes a wait with no timeout, which would mute Ctrl-C.
                while not wait([future], timeout=0.1).done:
                    pass
                future.result()
            return [future.result() for future in futures]
    finally:
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)
