"""Give each of a run's notices only once a day, since cron mails whatever a run prints."""

import datetime
import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cfo.base.errors import CfoError
from cfo.base.progress import log
from cfo.store.storage.interface import Storage

_SIDECAR = "notices.txt"
URGENT = {"is_urgent": True}  # as a record's `extra`: it is given every time


@contextmanager
def once_a_day(storage: Storage, date: datetime.date) -> Iterator[None]:
    """Silence the notices that were given on this date, even with other numbers in them.

    A notice may name a person, so only its digest is stored.
    """
    lines = (storage.read_sidecar(_SIDECAR) or "").splitlines()
    said = {line for line in lines if line.startswith(str(date))}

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
        with suppress(CfoError):
            storage.write_sidecar(_SIDECAR, "\n".join(sorted(said)))
