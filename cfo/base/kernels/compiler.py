"""Compile a loop around a learner's functions, and keep the machine code on disk."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.extending import register_jitable

from cfo.base.digest import code_digest
from cfo.base.files.cache import cache_folder
from cfo.base.kernels.rng import KERNEL_OPTIONS, kernel

_lock = threading.RLock()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    # Numba notices an edit only in the file that defines a function, not in those it inlines.
    folder = cache_folder(code_digest())
    with _lock:
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or before)  # read once, as the function is wrapped
        try:
            return numba.njit(nogil=True, cache=bool(folder), **KERNEL_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = before


_built_in_kernel = cache(kernel)
_user_kernel = cache(register_jitable)  # may allocate, unlike a built-in one


def compile_for(build: Callable[..., Callable[..., Any]], learner: Any) -> Any:
    """Compile `build(choose, update, finish)`. A user's learner is compiled anew in each process."""
    with _lock:  # or two threads would each compile their own
        return _compile_once(build, learner.choose, learner.update, learner.finish)


@cache
def _compile_once(build: Callable[..., Callable[..., Any]], *steps: Callable[..., Any]) -> Any:
    ours = [step.__module__.startswith("cfo.") for step in steps]
    loop = build(
        *(
            _built_in_kernel(step) if built_in else _user_kernel(step)
            for step, built_in in zip(steps, ours, strict=True)
        )
    )
    # Numba names its cache files after the function, and two loops must not share them.
    loop.__qualname__ = "_".join(
        [loop.__name__, *(step.__qualname__.split(".")[0] for step in steps)]
    )
    return compiled(loop) if all(ours) else numba.njit(nogil=True)(loop)
