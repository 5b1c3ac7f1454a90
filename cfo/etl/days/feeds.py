"""Notice a kind of event that has stopped coming while the log goes on.

Each kind has a *driver*, a daily count that it should keep pace with: purchases and sends follow
sign-ups, and responses follow sends. A silence is a stall if the driver promised many events in it.
"""

import datetime
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from cfo.etl.days.path_days import PathDays
from cfo.etl.days.whole_log import Context
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.storing.loads import Load
from cfo.store.database import Store
from cfo.store.results import StoppedFeed

KINDS = {
    "sign-ups": ["signup"],
    "sends": list(SENDS),
    "conversions": ["convert"],
    "opens": ["open"],
    "clicks": ["click"],
    "opt-outs": ["unsubscribe"],
}
_USUAL_DAYS, _LEAST_SILENT_DAYS = 28, 2
_MANY_MISSING = 12  # by chance, none of so many would come once in 160,000 times


def missing_events(counts: np.ndarray, driver: np.ndarray, first: int, end: int) -> float:
    """How many were due on the silent days from `first` up to `end`, going by the weeks before.

    It is 0 where such a silence is usual, as for a weekly batch or a quiet weekend.
    """
    before = np.arange(max(first - _USUAL_DAYS, 0), first)
    active = before[counts[before] > 0]
    if not len(active) or end - first < max(_LEAST_SILENT_DAYS, np.diff(active).max(initial=0)):
        return 0.0
    before, silent = before[before >= active[0]], np.arange(first, end)
    usual = counts[before].sum() / max(driver[before].sum(), 1e-9) * driver[before].any()
    seen, driven = (np.bincount(before % 7, each[before], 7) for each in (counts, driver))
    rates = np.minimum(np.where(driven > 0, seen / driven.clip(1e-9), usual), usual)
    return float(rates[silent % 7] @ driver[silent])


class Feeds:
    """Daily counts, from the log's first date up to its last, which may not be over."""

    def __init__(
        self,
        store: Store,
        context: Context,
        loads: Sequence[Load],
        by_day: PathDays,
        strangers: int,
    ) -> None:
        """`strangers` counts the rows of people with no sign-up."""
        self.loads, self.strangers = {load.id: load for load in loads}, strangers
        self.first = context.usable.select(pl.min("date")).item() or datetime.date.min
        self.rows = context.usable.select(
            "load_id", "event", "date", "rows", at=(pl.col("date") - self.first).dt.total_days()
        )
        self.of = {
            kind: self.rows.filter(pl.col("event").is_in(own)) for kind, own in KINDS.items()
        }
        self.days = ((context.last_date or self.first) - self.first).days + 1
        signups, sends = (self._daily(self.of[kind]) for kind in ("sign-ups", "sends"))
        starts = signups if context.starts_with == ["signup"] else sends
        if (
            context.config.journey
        ):  # Its sends follow orders, which come whoever signs up or is mailed.
            signups, starts = 0 * signups, np.ones(self.days)
        paths = max(by_day.reached[0], 1)
        self.drivers = dict.fromkeys(("opens", "clicks"), sends) | {
            "opt-outs": sends + self._daily(self.rows.filter(event="background")),
            "sign-ups": np.ones(self.days),
            "conversions": np.convolve(starts, by_day.conversions / paths)[: self.days],
            "sends": np.convolve(signups, by_day.sends / paths)[: self.days],
        }
        if context.config.streams:  # Old subscribers order every day, whoever signs up.
            self.drivers["conversions"] = np.ones(self.days)
        if store.has("decisions"):  # Once cfo decides, it may rightly send nothing.
            self._expect_sends(store.sql.frame("live/daily_emails"))
        if (
            store.has("outbox")
            and (handed := store.sql.frame("outbox/daily", with_lists=False)).height
        ):
            # While `cfo run` or its mailer is down, no send is missing from the log.
            since = (handed.select(pl.min("date")).item() - self.first).days
            self.drivers["sends"][max(since, 0) :] = 0
            self._expect_sends(store.sql.frame("live/daily_emails"))
            self._expect_sends(handed)

    def _expect_sends(self, daily: pl.DataFrame) -> None:
        at = (daily["date"] - self.first).dt.total_days().to_numpy()
        is_inside = (at >= 0) & (at < self.days)
        self.drivers["sends"][at[is_inside]] = daily["rows"].to_numpy()[is_inside]

    def _daily(self, rows: pl.DataFrame) -> np.ndarray:
        return np.bincount(rows["at"].to_numpy(), rows["rows"].to_numpy(), self.days).astype(
            np.float64
        )

    def _date(self, at: int) -> datetime.date:
        return self.first + datetime.timedelta(int(at))

    @cached_property
    def stopped(self) -> list[StoppedFeed]:
        return list(self._stalls())

    def _stalls(self) -> Iterator[StoppedFeed]:
        for kind in KINDS:
            for rows in self._streams(kind):
                counts = self._daily(rows)
                last = int(np.flatnonzero(counts)[-1])
                missing = missing_events(counts, self.drivers[kind], last + 1, self.days - 1)
                if missing < _MANY_MISSING:
                    continue
                recent = rows.filter(pl.col("date") > self._date(last) - datetime.timedelta(7))
                files = sorted({self.loads[each].path for each in recent["load_id"].unique()})
                if self._is_stall(kind, counts, files, last, missing):
                    names = sorted({Path(path).name for path in files})[-3:]
                    bars = kind == "opt-outs" or (kind == "sends" and self._carry_opt_outs(rows))
                    yield StoppedFeed(kind, names, self._date(last).isoformat(), bars)
                    break

    def _streams(self, kind: str) -> Iterator[pl.DataFrame]:
        """All its rows and, since a firm may have several shops, the conversions of each layout."""
        rows = self.of[kind]
        if rows.height:
            yield rows
        layouts = {
            each.id: f"{each.format} {each.source.consumer} {each.source.time}"
            for each in self.loads.values()
        }
        if rows.height and kind == "conversions" and len(set(layouts.values())) > 1:
            layout = pl.col("load_id").replace_strict(layouts)
            shops = rows.with_columns(layout=layout).sort("layout").partition_by("layout")
            yield from shops if len(shops) > 1 else ()

    def _is_stall(
        self, kind: str, counts: np.ndarray, files: list[str], last: int, missing: float
    ) -> bool:
        if kind == "sign-ups":
            # A log may follow its last sign-ups to their end. Then no strangers appear after them.
            ids = [each.id for each in self.loads.values() if each.path in files]
            own = self._daily(self.rows.filter(pl.col("load_id").is_in(ids)))
            return not own[last + 1 :].any() or self.strangers > missing / 2
        others, driver = self._daily(self.of[kind]) - counts, self.drivers[kind]
        if not others[: last + 1].any():
            return not others.any()  # or else a new source took over
        before, after = slice(max(last - _USUAL_DAYS, 0), last), slice(last + 1, -1)
        usual = others[before].sum() / max(driver[before].sum(), 1e-9) * driver[after].sum()
        return bool(others[after].sum() - usual < missing / 2)

    def _carry_opt_outs(self, sends: pl.DataFrame) -> bool:
        """The mailer's events do, unless opt-outs go on coming without them."""
        # The last emails' own opt-outs trail them by a day.
        trailing = sends.select(pl.max("date")).item() + datetime.timedelta(1)
        return not (self.of["opt-outs"]["date"] > trailing).any()

    def holes(self) -> Iterator[tuple[datetime.date, datetime.date, float]]:
        """The first and last date of each gap in the conversions, and how many were due in it."""
        counts = self._daily(self.of["conversions"])
        active = np.flatnonzero(counts)
        for at in np.flatnonzero(np.diff(active) > _LEAST_SILENT_DAYS):
            first, end = active[at] + 1, active[at + 1]
            missing = missing_events(counts, self.drivers["conversions"], first, end)
            if missing >= 2 * _MANY_MISSING:  # A long log has many chances of a quiet spell.
                yield self._date(first), self._date(end - 1), missing
