"""What decide and explain both start from."""

import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from cfo import sql
from cfo.errors import CfoError, quoted, require
from cfo.etl.discover import current_config
from cfo.etl.logs import Logs
from cfo.live import constraints
from cfo.live.morning import gather
from cfo.live.policy import Policy
from cfo.progress import log
from cfo.stored import stored_min_support, stored_world
from cfo.workspace import Store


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
    """The logs, the stored decisions, and `[live]` as cfo.toml has it now."""

    def __init__(self, store: Store) -> None:
        self.store, self.db, self.logs = store, store.db, Logs(store)
        config = current_config(store)
        self.live = config.live
        if config.model_dump(exclude={"live"}) != self.logs.config.model_dump(exclude={"live"}):
            log.warning(
                "cfo.toml has changed outside [live]. Run `cfo ingest` for that to take effect."
            )
        sql.run(self.db, "read/ids")
        if not store.has("decisions"):
            sql.run(self.db, "live/tables")

    def facts(self, consumer: str | None = None) -> dict[str, Any]:
        return sql.frame(self.db, "live/campaign", consumer=consumer).row(0, named=True)

    @cached_property
    def _suppressed(self) -> pl.DataFrame:
        note = self.store.note("config")
        return constraints.suppressed_ids(self.live, Path(note["path"]).parent if note else Path())

    def open_on(self, date: datetime.date, algo: str, seed: int) -> pl.DataFrame:
        """The rows of sql/live/today.sql."""
        constraints.check_types(self.live, self.logs.funnel)
        self.db.register("suppressed_ids", self._suppressed.to_arrow())
        gather(self.logs, date, learning=algo != "optimal", capped=constraints.has_caps(self.live))
        shares = {"holdout": self.live.holdout, "random": self.live.random}
        horizon = self.logs.funnel.horizon
        people = sql.frame(self.db, "live/today", date=date, seed=seed, horizon=horizon, **shares)
        constraints.check_kind_of_ids(self._suppressed["id"], people["consumer_id"])
        return people

    def policy(self, date: datetime.date, algo: str, seed: int) -> Policy:
        """Call after `open_on` for the same date."""
        policy = Policy(self.logs, self.live, date, seed)
        if algo != "optimal":
            return policy.learn(algo, min(self.facts()["first_date"] or date, date))
        return policy.follow(stored_world(self.store), stored_min_support(self.store))
