"""Define `Campaign`, which every command about the sign-up drip starts from.

A `Campaign` joins three things of one workspace: the ingested logs, the ledger (cfo's stored tests,
groups and decisions), and the settings as cfo.toml has them now. The log is split into parts by
person, and `Campaign.ask` runs SQL on all of them. A person's path is their days in the drip, from
day 1 up to the horizon.
"""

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
from cfo.etl.days.context import Context
from cfo.etl.days.ingested import Logs
from cfo.etl.days.money import OrderValues
from cfo.etl.days.starts import Counted
from cfo.etl.days.suppression import find_suppressions
from cfo.etl.read.finding.discover import current_config
from cfo.etl.read.formats.block_list import configured_entries
from cfo.sql import Runner, View, empty, parquet, select
from cfo.store.database import Store
from cfo.store.ledger import StoredTest, stored_tests

# This maps the name of each file in cfo/sql to the parameters and tables that it is given.
Queries = Mapping[str, Mapping[str, Any]]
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
    """A campaign holds the logs, the stored decisions, and the settings as cfo.toml has them now.

    `config` is the present cfo.toml, and `logs.config` is that file as it was at the last ingest.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.db = store.db
        self.logs = Logs(store)
        self.config = config = current_config(store)
        self.live = config.live
        self.reward = config.reward
        # These are the people whom `suppressions` last read the log for, and what it found.
        self._last_suppressions: tuple[pl.DataFrame, pl.DataFrame] | None = None
        require(
            config.reward.column in (None, self.logs.config.reward.column),
            "[reward] in cfo.toml names a column that has not been read. Run `cfo ingest` first.",
        )
        self.needs_ingest = config.as_ingested() != self.logs.config.as_ingested()
        if self.needs_ingest:
            log.warning(
                "cfo.toml has changed outside [live]. Run `cfo ingest` for that to take effect."
            )
        # Orders have values of their own only if [reward] names the column that holds their amounts.
        self._order_values = OrderValues(self.logs.tallies, config) if self.reward.column else None
        if self._order_values and self.reward != self.logs.config.reward:
            self._reprice(self._order_values)

    @property
    def sql(self) -> Runner:
        """Return a runner of SQL on the workspace's own tables, which knows people by their present ids.

        Two ids can turn out to be one person after decisions were stored for both. The views
        `known_decisions` and its like merge them. If no names are linked, cheaper views stand in.
        """
        names = self.logs.context.names
        runner = self.store.sql.given(linked_names=names)
        if names.is_empty():
            return runner.given(
                known_decisions=select("numbered_decisions"),
                known_assignments=select("salted_assignments"),
                known_draws=select("unmerged_draws"),
            )
        return runner

    def _reprice(self, order_values: OrderValues) -> None:
        """Renew the ingest's warnings about order values, as [reward] has changed since it ran."""
        ingested = self.logs.ingested
        stale = OrderValues(self.logs.tallies, self.logs.config).warnings()
        doubts = [doubt for doubt in ingested.doubts if doubt not in stale]
        self.logs.ingested = replace(
            ingested, doubts=doubts + order_values.warnings(), currency=order_values.unit
        )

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

        A query may read its own parameters, the tables of sql/days, and copies of the ledger's
        tables. `only` limits the pass to the people in its column `consumer_id`.
        """
        return self.ask_each([queries], context, only)[0]

    def ask_each(
        self,
        batches: Sequence[Queries],
        context: Context | None = None,
        only: pl.DataFrame | None = None,
    ) -> list[dict[str, pl.DataFrame]]:
        """Run several sets of queries as `ask` does, in one pass. The sets may name the same files."""
        ledger = self._ledger(only)

        def answer(part: Runner) -> list[dict[str, pl.DataFrame]]:
            tables = part.given(**ledger, counts_from_signup_time=True)
            return [
                {name: tables.frame(name, **given) for name, given in queries.items()}
                for queries in batches
            ]

        parts = list(self.logs.map_parts(answer, context, only))
        return [
            {
                name: pl.concat(
                    part[batch][name].with_columns(part=number) for number, part in enumerate(parts)
                )
                for name in queries
            }
            for batch, queries in enumerate(batches)
        ]

    def _ledger(self, only: pl.DataFrame | None) -> dict[str, View]:
        """Return copies of the ledger's tables, which the parts' own databases can read."""
        # `assignments` has each person's group, and `menus` the propensities that decisions were drawn by.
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
        """Return the parameters by which sql/live/worths.sql values an order.

        Among them, `usual` is the value of an order whose amount is not known.
        """
        rates = self._order_values.parameters() if self._order_values else _NO_AMOUNTS
        return rates | {"usual": self.usual_worth or 0.0}

    @property
    def usual_worth(self) -> float | None:
        """Return the value that is given to a purchase whose own amount is not known."""
        return self._order_values.usual if self._order_values else float(self.reward.conversion)

    @property
    def reward_days(self) -> int:
        """Return for how many days of a path purchases count: the reward's window, or else the horizon."""
        return max(self.reward.window or 0, self.logs.funnel.horizon)

    @property
    def followed_days(self) -> int:
        """Return for how many days of a path purchases are followed.

        Without a window, they are followed past the horizon, to see whether a gain lasts.
        """
        if self.reward.window:
            return self.reward_days
        return self.reward_days + tuning.DAYS_PAST_THE_HORIZON

    @property
    def metrics(self) -> list[str]:
        """Return the names of all metrics: the built-in ones, and then the signals with other names."""
        return list(dict.fromkeys([*METRICS, *self.logs.config.signals]))

    @property
    def currency(self) -> str | None:
        """Return the currency of rewards, or "" if it has no name, or None if rewards are not money."""
        if not self.config.has_reward:
            return None
        return (
            self.reward.currency or (self._order_values.unit if self._order_values else None) or ""
        )

    @cached_property
    def rules(self) -> Rules:
        return rules_of(self.config, self.logs.config, self.logs.funnel)

    @cached_property
    def counted(self) -> Counted:
        """Return the start dates of the paths that the mail log covers."""
        return Counted.of(self.logs.tallies["start_dates"], self.logs.context.first_send)

    def schedule(self, name: str) -> np.ndarray:
        """Return the named schedule of cfo.toml as an array with the action of each day of the path."""
        return calendar_of(self.config.schedules[name], self.logs.funnel)

    def midnight(self, date: datetime.date) -> datetime.datetime:
        """Return the instant, in UTC, at which this date begins in the funnel's timezone."""
        local = datetime.datetime.combine(
            date, datetime.time(), ZoneInfo(self.logs.config.timezone)
        )
        return local.astimezone(datetime.UTC).replace(tzinfo=None)

    def date_of(self, instant: datetime.datetime) -> datetime.date:
        """Return the date in the funnel's timezone of an instant in UTC."""
        zone = ZoneInfo(self.logs.config.timezone)
        return instant.replace(tzinfo=datetime.UTC).astimezone(zone).date()

    @property
    def last_propensity_set(self) -> int:
        """Return the highest number of a stored set of propensities, or 0 if there is none."""
        return int(self.sql.run("live/last_propensity_set")[0][0])

    @property
    def latest_algo(self) -> str | None:
        return next((test.algo for test in reversed(self.tests)), None)

    def first_date(self, today: datetime.date) -> datetime.date:
        """Return the date of the first decision, or `today` if there is none before it."""
        return min(self.sql.run("live/first_date")[0][0] or today, today)

    @cached_property
    def listed(self) -> pl.DataFrame:
        """Return the entries of the suppression list under [live], as they are written."""
        return configured_entries(self.store, self.live)

    @cached_property
    def listed_checksums(self) -> set[int]:
        """Return a checksum of each entry of the suppression list.

        With these, a later run can see what the list has lost, although no name is stored.
        """
        entries = self.listed["id"].str.to_lowercase()
        return {zlib.crc32(each.encode(errors="replace")) for each in entries}

    def suppressions(self, people: pl.DataFrame) -> pl.DataFrame:
        """Return a row, with the `reason`, for each of `people` who must not be mailed.

        `people` has `consumer_id` and `start_date`. The answer goes by the logs as they are now.
        """
        asked = people.select("consumer_id", "start_date")
        # Finding them reads the whole log, and a run asks again about the same people.
        if self._last_suppressions:
            checked, suppressed = self._last_suppressions
            if asked.join(checked, asked.columns, "anti", nulls_equal=True).is_empty():
                return suppressed.join(asked, "consumer_id", "semi", maintain_order="left")
        suppressed = find_suppressions(
            self.store, self.logs.context, self.logs.loads, self.listed, asked
        )
        self._last_suppressions = asked, suppressed
        return suppressed


def deciding(store: Store) -> Campaign:
    """Create the tables that decisions are stored in, if they are missing, and return the campaign."""
    for tables in ("ledger/tables", "outbox/tables"):
        store.create(tables)
    return Campaign(store)


def groups_of(campaign: Campaign, seen: Container[str]) -> list[str]:
    """Return the groups of a live test to show.

    `current`, which gets the firm's own drip, is one only if it has a share or is among those `seen`.
    """
    groups = ["learner", "random", "holdout"]
    if campaign.live.current > 0 or "current" in seen:
        groups.append("current")
    return groups
