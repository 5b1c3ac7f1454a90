"""Cron mails whatever a run prints, so a notice that holds all day is given once."""

import datetime
import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cfo.base.progress import log

URGENT = {"is_urgent": True}  # as a record's `extra`: it is given every time


@contextmanager
def once_a_day(folder: Path, date: datetime.date) -> Iterator[None]:
    """Notices that differ only in their numbers are the same. Only digests are kept."""
    file, said = folder / "notices.txt", set[str]()
    with suppress(OSError, ValueError):
        said = {line for line in file.read_text().splitlines() if line.startswith(str(date))}

    def is_news(record: logging.LogRecord) -> bool:
        words = re.sub(r"\d[\d,.]*", "", record.getMessage()).encode(errors="replace")
        line = f"{date} {hashlib.sha256(words).hexdigest()[:16]}"
        is_new = line not in said
        said.add(line)
        return is_new or hasattr(record, "is_urgent")

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)
        with suppress(OSError):
            file.write_text("\n".join(sorted(said)))
