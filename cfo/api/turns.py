"""What `cfo run` and `cfo holdouts` share: the time of a replay, and the lock by which they take turns."""

import datetime
from pathlib import Path
from typing import Any

from cfo.base.errors import CfoError, quoted, require

_PATIENCE_SECONDS = 600


def parse_time(now: str | datetime.datetime | None) -> datetime.datetime | None:
    try:
        parsed = datetime.datetime.fromisoformat(now) if isinstance(now, str) else now
    except ValueError:
        raise CfoError(
            f"--now {quoted(now)} is not a time. Write it like 2025-03-10T09:00Z."
        ) from None
    require(
        not parsed or 1971 <= parsed.year <= 8999,
        f"--now {parsed} is not a time that a log can have.",
    )
    return parsed


def alone(folder: Path) -> Any:
    """Runs take turns. The lock ends with the process, however that ends."""
    import filelock

    lock = filelock.FileLock(folder / ".run.lock")
    try:
        return lock.acquire(timeout=_PATIENCE_SECONDS)
    except filelock.Timeout:
        raise CfoError(
            f"Another `cfo run` or `cfo holdouts` has been at work on {folder} for ten minutes. "
            "This one did nothing."
        ) from None
    except OSError as error:
        raise CfoError(
            f"The workspace {folder} cannot be used: {error.strerror}. Check the path."
        ) from None
