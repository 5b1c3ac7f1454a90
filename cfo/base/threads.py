"""Run work side by side. DuckDB, xgboost and the compiled loop all release the GIL."""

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
    """The results in the items' order. After an error or Ctrl-C, no further item is begun."""
    pool = ThreadPoolExecutor(threads or usable_cores())
    try:
        futures = deque(pool.submit(work, item) for item in items)
        while futures:
            # Polars' signal handler resumes a wait with no timeout, which would mute Ctrl-C.
            if wait([futures[0]], timeout=0.1).done:
                yield futures.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
