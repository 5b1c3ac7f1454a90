"""This module runs work on several threads. DuckDB, xgboost and compiled code all release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """Run `work` on each item in a pool of threads, and yield the results in the items' order.

    After an error or Ctrl-C, no further item is begun.
    """
    pool = ThreadPoolExecutor(threads or usable_cores())
    try:
        futures = deque(pool.submit(work, item) for item in items)
        while futures:
            # Under Polars' signal handler, a wait with no timeout would not be ended by Ctrl-C.
            if wait([futures[0]], timeout=0.1).done:
                yield futures.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
