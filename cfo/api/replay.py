"""Parse the option --now, by which a command acts as of another time."""

import datetime

from cfo.base.errors import CfoError, quoted, require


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
