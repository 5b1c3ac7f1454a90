"""Spread runs over a Dask cluster. A task carries all that it needs, so workers share no disk."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from threadpoolctl import threadpool_limits

from cfo.algorithms.learning.learner import Learner
from cfo.base.digest import code_digest
from cfo.base.errors import CfoError, first_line, import_extra, require
from cfo.base.progress import Advance
from cfo.sim.run import Run, RunResult, Setup
from cfo.sim.workers import Job

PATIENCE_SECONDS = 20


def _held(setup: Setup) -> Setup:
    """Return the setup. As a task, this sends its large arrays to the cluster once for all runs."""
    return setup


def _run(setup: Setup, learner: Learner, seed: tuple[int, int], digest: str) -> RunResult:
    require(
        digest == code_digest(),
        "A Dask worker has another version of cfo. Install this one there.",
    )
    threadpool_limits(1)  # and left so: tasks in other threads depend on it
    return Run(setup, learner, seed).complete()


def run_on_cluster(scheduler: Any, jobs: Sequence[Job], advance: Advance) -> list[RunResult]:
    """Return the jobs' results in order. `scheduler` is an address or a `distributed.Client`."""
    distributed = import_extra("distributed", "dask")
    with ExitStack() as cleanup:
        try:
            client = scheduler
            if isinstance(scheduler, str):
                opened = distributed.Client(
                    scheduler, timeout=PATIENCE_SECONDS, set_as_default=False
                )
                client = cleanup.enter_context(opened)
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except (OSError, ValueError) as error:
            raise CfoError(
                f"--scheduler {scheduler} has no worker to offer ({first_line(error)}). Check the "
                "address, and that the scheduler and its workers are running."
            ) from None
        # A task, not scattered data: the scheduler can then make it again when a worker dies.
        setups = {id(setup): setup for setup, _, _ in jobs}
        held = {key: client.submit(_held, setup, pure=False) for key, setup in setups.items()}
        futures = [
            client.submit(_run, held[id(setup)], learner, seed, code_digest(), pure=False)
            for setup, learner, seed in jobs
        ]
        cleanup.callback(client.cancel, futures)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                future.result()
                advance(jobs[0][0].consumers)
            return list(client.gather(futures))
        except (ImportError, distributed.KilledWorker) as error:
            raise CfoError(
                f"The cluster could not run the simulation ({first_line(error)}). Install this "
                "version of cfo for the scheduler and every worker, and check their memory."
            ) from None
