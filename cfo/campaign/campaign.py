"""What every command of the campaign starts from: the logs, the ledger and the settings."""

import datetime
import tempfile
import zlib
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.errors import CfoError, quoted, require
from cfo.base.names import METRICS
from cfo.base.progress import log
from cfo.campaign.people.rules.rules import Rules
from cfo.campaign.settings_as_rules import calendar_of, rules_of
from cfo.etl.days.ingested import Logs
from cfo.etl.days.money import OrderValues
from cfo.etl.days.starts import Counted
from cfo.etl.days.suppression import find_suppressions
from cfo.etl.days.whole_log import Context
from cfo.etl.read.finding.discover import current_config
from cfo.etl.read.formats.block_list import configured_entries
from cfo.sql import Runner, View, empty, parquet, select
from cfo.store.database import Store
from cfo.store.ledger import StoredTest, stored_tests

Queries = Mapping[
    str, Mapping[str, Any]
]  # files of cfo.sql, each with its own parameters and tables
_NO_AMOUNTS: dict[str, Any] = {"currencies": [], "exchange_rates": [], "cap": None}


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
        self._bars: tuple[pl.DataFrame, pl.DataFrame] | None = None
        require(
            config.reward.column in (None, self.logs.config.reward.column),
            "[reward] in cfo.toml names a column that has not been read. Run `cfo ingest` first.",
        )
        self.needs_ingest = config.as_ingested() != self.logs.config.as_ingested()
        if self.needs_ingest:
            log.warning(
                "cfo.toml has changed outside [live]. Run `cfo ingest` for that to take effect."
            )
        self.worths = OrderValues(self.logs.tallies, config) if self.reward.column else None
        if self.worths and self.reward != self.logs.config.reward:
            self._reprice(self.worths)

    @property
    def sql(self) -> Runner:
        """A runner for the files that read the workspace's own tables, under each person's present id."""
        names = self.logs.context.names
        runner = self.store.sql.given(linked_names=names)
        if names.is_empty():
            return runner.given(
                known_decisions=select("numbered_decisions"),
                known_assignments=select("salted_assignments"),
                known_draws=select("unmerged_draws"),
            )
        return runner

    def _reprice(self, worths: OrderValues) -> None:
        """What the ingest said of currencies and the largest order rested on the prices of its time."""
        ingested = self.logs.ingested
        stale = OrderValues(self.logs.tallies, self.logs.config).warnings()
        doubts = [doubt for doubt in ingested.doubts if doubt not in stale] + worths.warnings()
        self.logs.ingested = replace(ingested, doubts=doubts, currency=worths.unit)

    @property
    def has_decisions(self) -> bool:
        return self.store.has("decisions") and bool(self.db.table("decisions").limit(1).fetchall())

    @property
    def tests(self) -> list[StoredTest]:
        return stored_tests(self.store)

    def ask(
        self, queries: Queries, context: Context | None = None, only: pl.DataFrame | None = None
    ) -> dict[str, pl.DataFrame]:
        """Return each query's rows from every part of the log, in one pass, with a column `part`.

        A query reads its own values, the tables of sql/days, and those of `_ledger`. `only` has the
        `consumer_id` of those wanted.
        """
        return self.ask_each([queries], context, only)[0]

    def ask_each(
        self,
        batches: Sequence[Queries],
        context: Context | None = None,
        only: pl.DataFrame | None = None,
    ) -> list[dict[str, pl.DataFrame]]:
        """Do as `ask` for several sets of queries, which may name the same files, in one pass."""
        ledger = self._ledger(only)

        def answer(part: Runner) -> list[dict[str, pl.DataFrame]]:
            tables = part.given(**ledger, counts_from_signup_time=True)
            return [
                {name: tables.frame(name, **own) for name, own in each.items()} for each in batches
            ]

        parts = list(self.logs.map_parts(answer, context, only))
        return [
            {
                name: pl.concat(part[at][name].with_columns(part=n) for n, part in enumerate(parts))
                for name in queries
            }
            for at, queries in enumerate(batches)
        ]

    def _ledger(self, only: pl.DataFrame | None) -> dict[str, View]:
        """Return copies of the ledger's tables, which the parts' own databases can read."""
        names = "assignments", "decisions", "menus"
        if not self.has_decisions:
            return {name: empty(name) for name in names}
        if only is None:
            rows = self.sql.given(
                wanted_assignments=select("known_assignments"),
                wanted_decisions=select("known_decisions"),
            )
        else:
            rows = self.sql.given(wanted_people=only)
        folder = Path(tempfile.mkdtemp(dir=self.store.scratch))
        for name in names:
            rows.table(f"wanted_{name}").to_parquet(str(folder / name))
        copies = {name: parquet(folder / name) for name in names}
        return copies | {"known_endings": select("decided_endings")}

    @property
    def order_values(self) -> dict[str, Any]:
        """The parameters by which sql/live/worths.sql values an order, and the `usual` value of one."""
        rates = self.worths.parameters() if self.worths else _NO_AMOUNTS
        return rates | {"usual": self.usual_worth or 0.0}

    @property
    def usual_worth(self) -> float | None:
        """Of a purchase whose own is not known."""
        return self.worths.usual if self.worths else float(self.reward.conversion)

    @property
    def reward_days(self) -> int:
        """The window, or else the horizon."""
        return max(self.reward.window or 0, self.logs.funnel.horizon)

    @property
    def followed_days(self) -> int:
        """Without a window, purchases are still followed, to see whether a gain lasts."""
        return self.reward_days + tuning.DAYS_PAST_THE_HORIZON * (not self.reward.window)

    @property
    def metrics(self) -> list[str]:
        """The names of all metrics. A signal that has a built-in metric's name is not one."""
        return list(dict.fromkeys([*METRICS, *self.logs.config.signals]))

    @property
    def currency(self) -> str | None:
        """Of rewards: "" if it has no name, and None if a reward is not money but a conversion."""
        if not self.config.has_reward:
            return None
        return self.reward.currency or (self.worths.unit if self.worths else None) or ""

    @cached_property
    def rules(self) -> Rules:
        return rules_of(self.config, self.logs.config, self.logs.funnel)

    @cached_property
    def counted(self) -> Counted:
        """Whose paths the mail log covers."""
        return Counted.of(self.logs.tallies["start_dates"], self.logs.context.first_send)

    def schedule(self, name: str) -> np.ndarray:
        """The action of each day."""
        return calendar_of(self.config.schedules[name], self.logs.funnel)

    def midnight(self, date: datetime.date) -> datetime.datetime:
        """When the date begins in the funnel's timezone, in UTC."""
        local = datetime.datetime.combine(
            date, datetime.time(), ZoneInfo(self.logs.config.timezone)
        )
        return local.astimezone(datetime.UTC).replace(tzinfo=None)

    def date_of(self, instant: datetime.datetime) -> datetime.date:
        """Return the date in the funnel's timezone of an instant in UTC."""
        zone = ZoneInfo(self.logs.config.timezone)
        return instant.replace(tzinfo=datetime.UTC).astimezone(zone).date()

    @property
    def last_menu(self) -> int:
        """The number of the latest stored set of chances."""
        return int(self.sql.run("live/last_menu")[0][0])

    @property
    def latest_algo(self) -> str | None:
        return next((test.algo for test in reversed(self.tests)), None)

    def first_date(self, today: datetime.date) -> datetime.date:
        """When the campaign began, or begins."""
        return min(self.sql.run("live/first_date")[0][0] or today, today)

    @cached_property
    def listed(self) -> pl.DataFrame:
        """The suppression list, as it is written."""
        return configured_entries(self.store, self.live)

    @cached_property
    def listed_checksums(self) -> set[int]:
        """One for each entry of the list, so that it can be compared later with no name stored."""
        entries = self.listed["id"].str.to_lowercase()
        return {zlib.crc32(each.encode(errors="replace")) for each in entries}

    def suppressions(self, people: pl.DataFrame) -> pl.DataFrame:
        """Those of `people` (consumer_id, start_date) who must not be mailed, as the logs are now."""
        asked = people.select("consumer_id", "start_date")
        # Finding them reads the whole log, and a run asks again about the same people.
        if self._bars:
            known, found = self._bars
            if asked.join(known, asked.columns, "anti", nulls_equal=True).is_empty():
                return found.join(asked, "consumer_id", "semi", maintain_order="left")
        found = find_suppressions(
            self.store, self.logs.context, self.logs.loads, self.listed, asked
        )
        self._bars = asked, found
        return found


def deciding(store: Store) -> Campaign:
    """The campaign, with the tables that decisions need."""
    for tables in ("ledger/tables", "outbox/tables"):
        store.create(tables)
    return Campaign(store)


def groups_of(campaign: Campaign, seen: Container[str]) -> list[str]:
    """The groups to show. `current` is one only if it has a share, or has been `seen`."""
    has_current = campaign.live.current > 0 or "current" in seen
    return ["learner", "random", "holdout", *(["current"] if has_current else [])]
