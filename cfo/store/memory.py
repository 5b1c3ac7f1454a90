"""This module works out how much memory a command may use, and explains it when memory runs out."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from cfo.base.errors import CfoError, first_line, quoted, require

DEFAULT_MEMORY = 4 << 30  # 4 GiB
_MIN_MEMORY = 500 * 10**6
_VARIABLE = "CFO_MEMORY_LIMIT"
# These are other errors that mean a lack of memory: a library may also fail to start a thread, or
# to be loaded.
_OUT_OF_MEMORY = re.compile(
    "OutOfMemoryException|RuntimeError: can't start new thread|ImportError: .*failed to map segment"
    "|PanicException: .*Resource temporarily unavailable"
)
_UNITS = {"mb": 10**6, "gb": 10**9, "tb": 10**12, "mib": 2**20, "gib": 2**30, "tib": 2**40}


def memory_limit(option: str | None = None) -> int:
    """Return the bytes that --memory-limit gives, or else $CFO_MEMORY_LIMIT, or else the default."""
    text, source = option, "--memory-limit"
    if text is None:
        text, source = os.environ.get(_VARIABLE) or None, _VARIABLE
    if text is None:
        return DEFAULT_MEMORY
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *([mgt]i?)b?", text.strip().lower())
    size = int(float(match[1]) * _UNITS[match[2] + "b"]) if match else 0
    require(
        size >= _MIN_MEMORY, f"{source} must be like 4GiB, and 500MB or more, not {quoted(text)}."
    )
    return size


@contextmanager
def memory_explained() -> Iterator[None]:
    """Turn memory that runs out, whether by cfo's own limit or by the machine's, into one message."""
    try:
        yield
    except BaseException as error:  # A panic of Polars is no `Exception`.
        description = f"{type(error).__name__}: {error}"
        if not (isinstance(error, MemoryError) or _OUT_OF_MEMORY.match(description)):
            raise
        raise CfoError(
            f"Out of memory ({first_line(error)}). Nothing that was stored is lost. Set {_VARIABLE} (by "
            "default 4GiB; --memory-limit for an ingest) to what this machine has free, or use a larger one."
        ) from None
