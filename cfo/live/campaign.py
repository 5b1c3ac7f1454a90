"""What decide and explain both start from."""

import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, quoted, require
from cfo.base.progress import log
from cfo.etl.days.ingested import Logs
from cfo.etl.read.discover import current_config
from cfo.live import constraints
from cfo.store import notes
from cfo.store.database import Store


def parse_date(date: str | datetime.date) -> datetime.date:
    try:
        parsed = datetime.date.fromisoformat(
            str(date)[:10] if isinstance(date, datetime.date) else date
        )
    except ValueError:
        raise CfoError(f"--date {quoted(date)} is not a date. Write it as YYYY-MM-DD.") from None
    require(1971 <= parsed.year <= 8999, f"--date {parsed} is not a date that a log can have.")
    return parsed


class Campaign:
    """The logs, the stored decisions, and the campaign's settings as cfo.toml has it now."""

    def __init__(self, store: Store) -> None:
        self.store, self.db, self.logs = store, store.db, Logs(store)
        self.config = config = current_config(store)
        self.live, self.reward = config.live, config.reward
        require(
            config.reward.column in (None, self.logs.config.reward.column),
            "[reward] in cfo.toml names a column that has not been read. Run `cfo ingest` first.",
        )
        if config.as_ingested() != self.logs.config.as_ingested():
            log.warning(
                "cfo.toml has changed outside [live]. Run `cfo ingest` for that to take effect."
            )
        sql.run(self.db, "read/ids")
        if not store.has("decisions"):
            sql.run(self.db, "live/tables")

    def facts(self, consumer: str | None = None) -> dict[str, Any]:
        return sql.frame(self.db, "live/campaign", consumer=consumer).row(0, named=True)

    def first_date(self, today: datetime.date) -> datetime.date:
        """When the campaign began, or begins."""
        return min(self.facts()["first_date"] or today, today)

    @cached_property
    def suppressed(self) -> pl.DataFrame:
        file = notes.SETTINGS_FILE.read(self.store)
        return constraints.suppressed_ids(self.live, Path(file.path).parent if file else Path())
