"""Notice a kind of event that has stopped coming while the rest of the log goes on.

Such a *feed* has usually lost its export. Each kind of event has a *driver*, a daily count that it
should keep pace with: purchases and sends follow sign-ups, and responses follow sends. The events
that were due in a silence are the driver's counts in it, times the ratio of events to driver in the
weeks before. A silence is a *stall* if many were due. checks/feeds.py words the warnings.
"""

import datetime
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from cfo.etl.days.context import Context
from cfo.etl.days.path_days import PathDays
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.storing.loads import Load
from cfo.store.database import Store
from cfo.store.results import StoppedFeed

# These are the kinds of feed, each with the events that belong to it.
KINDS = {
    "sign-ups": ["signup"],
    "sends": list(SENDS),
    "conversions": ["convert"],
    "opens": ["open"],
    "clicks": ["click"],
    "opt-outs": ["unsubscribe"],
}
_USUAL_DAYS = 28  # before a silence, which show the usual rate
_LEAST_SILENT_DAYS = 2
_MANY_MISSING = 12  # If so many are due, chance alone brings none about once in 160,000 times.
_WEEK = 7  # days
_TINY = 1e-9  # stands in for a divisor of 0
_MOST_FILES_NAMED = 3


def missing_events(counts: np.ndarray, driver: np.ndarray, first: int, end: int) -> float:
    """Return how many events were due on the silent days from `first` up to, but not on, `end`.

    `counts` and `driver` have a value for each day of the log. The result is 0 where such a silence
    is usual, as between weekly batches or on a quiet weekend.
    """
    before = np.arange(max(first - _USUAL_DAYS, 0), first)
    active_days = before[counts[before] > 0]
    if not len(active_days):
        return 0.0
    longest_usual_gap = np.diff(active_days).max(initial=0)
    if end - first < max(_LEAST_SILENT_DAYS, longest_usual_gap):
        return 0.0
    before = before[before >= active_days[0]]
    if not driver[before].any():
        return 0.0
    usual_rate = counts[before].sum() / max(driver[before].sum(), _TINY)
    # A weekday that is usually quiet has its own lower rate, but none has more than the usual one.
    weekday_counts = np.bincount(before % _WEEK, counts[before], _WEEK)
    weekday_driver = np.bincount(before % _WEEK, driver[before], _WEEK)
    rates = np.where(weekday_driver > 0, weekday_counts / weekday_driver.clip(_TINY), usual_rate)
    silent_days = np.arange(first, end)
    return float(np.minimum(rates, usual_rate)[silent_days % _WEEK] @ driver[silent_days])


class Feeds:
    """This holds the daily counts of each kind of event, and of its driver.

    Arrays are indexed by the days since the log's first date. The last day may not be over yet, so
    it is never part of a silence. `by_day` has the counts by day of a *path*, which is one person's
    run of days in the funnel. `self.rows` has the number of events (`rows`) by load, kind and date.
    """

    def __init__(
        self,
        store: Store,
        context: Context,
        loads: Sequence[Load],
        by_day: PathDays,
        rows_without_signup: int,
    ) -> None:
        self.loads = {load.id: load for load in loads}
        self.rows_without_signup = rows_without_signup
        self.first_date = context.usable.select(pl.min("date")).item() or datetime.date.min
        self.n_days = ((context.last_date or self.first_date) - self.first_date).days + 1
        day = (pl.col("date") - self.first_date).dt.total_days()
        self.rows = context.usable.select("load_id", "event", "date", "rows", day=day)
        self.rows_by_kind = {
            kind: self.rows.filter(pl.col("event").is_in(events)) for kind, events in KINDS.items()
        }
        self.drivers = self._drivers(context, by_day)
        self.drivers["sends"] = self._with_decided_sends(store, self.drivers["sends"])

    def _drivers(self, context: Context, by_day: PathDays) -> dict[str, np.ndarray]:
        """Return the daily driver of each kind of feed."""
        signups = self._daily(self.rows_by_kind["sign-ups"])
        sends = self._daily(self.rows_by_kind["sends"])
        steady = np.ones(self.n_days)
        starts = signups if context.starts_with == ["signup"] else sends
        if context.config.journey:
            # A journey's sends follow orders, which come whoever signs up or is mailed.
            signups = np.zeros(self.n_days)
            starts = steady
        # Each day's new paths bring conversions and sends on later days, as the average path does.
        n_paths = max(by_day.reached[0], 1)
        conversions_due = np.convolve(starts, by_day.conversions / n_paths)[: self.n_days]
        sends_due = np.convolve(signups, by_day.sends / n_paths)[: self.n_days]
        return {
            "sign-ups": steady,
            "sends": sends_due,
            # On a whole list, old subscribers order every day, whoever signs up.
            "conversions": steady if context.config.streams else conversions_due,
            "opens": sends,
            "clicks": sends,
            "opt-outs": sends + self._daily(self.rows.filter(event="background")),
        }

    def _with_decided_sends(self, store: Store, sends_due: np.ndarray) -> np.ndarray:
        """Return the driver of sends, with cfo's own counts on the dates on which it decided.

        cfo may rightly send nothing, so on those dates the sign-ups promise no sends. Once cfo
        hands emails to the mailer itself, only those that it decided or handed over are due.
        """
        if store.has("decisions"):
            sends_due = self._overwritten(sends_due, store.sql.frame("live/daily_emails"))
        if not store.has("outbox"):
            return sends_due
        handed_over = store.sql.frame("outbox/daily", with_lists=False)
        if handed_over.is_empty():
            return sends_due
        # While `cfo run` or its mailer is down, no send is missing from the log.
        first_day = (handed_over.select(pl.min("date")).item() - self.first_date).days
        sends_due = np.where(np.arange(self.n_days) < first_day, sends_due, 0)
        sends_due = self._overwritten(sends_due, store.sql.frame("live/daily_emails"))
        return self._overwritten(sends_due, handed_over)

    def _overwritten(self, counts: np.ndarray, by_date: pl.DataFrame) -> np.ndarray:
        """Return a copy of the daily `counts` that has the `rows` of `by_date` on its dates."""
        days = (by_date["date"] - self.first_date).dt.total_days().to_numpy()
        is_inside = (days >= 0) & (days < self.n_days)
        counts = counts.copy()
        counts[days[is_inside]] = by_date["rows"].to_numpy()[is_inside]
        return counts

    def _daily(self, rows: pl.DataFrame) -> np.ndarray:
        counts = np.bincount(rows["day"].to_numpy(), rows["rows"].to_numpy(), self.n_days)
        return counts.astype(np.float64)

    def _date(self, day: int) -> datetime.date:
        return self.first_date + datetime.timedelta(int(day))

    @cached_property
    def stopped(self) -> list[StoppedFeed]:
        """Return the feeds that have stalled, at most one of each kind."""
        return [feed for kind in KINDS if (feed := self._stopped_feed(kind))]

    def _stopped_feed(self, kind: str) -> StoppedFeed | None:
        """Return the first feed of this kind that has stalled, with the files that last had it."""
        for rows in self._feeds_of(kind):
            counts = self._daily(rows)
            last_day = int(np.flatnonzero(counts)[-1])
            missing = missing_events(counts, self.drivers[kind], last_day + 1, self.n_days - 1)
            if missing < _MANY_MISSING:
                continue
            last_date = self._date(last_day)
            last_week = rows.filter(pl.col("date") > last_date - datetime.timedelta(_WEEK))
            files = sorted({self.loads[load_id].path for load_id in last_week["load_id"].unique()})
            if kind == "sign-ups":
                is_stall = self._signups_stalled(files, last_day, missing)
            else:
                is_stall = not self._is_made_up_for(kind, counts, last_day, missing)
            if is_stall:
                carries_opt_outs = kind == "opt-outs" or (
                    kind == "sends" and self._opt_outs_stop_with(rows)
                )
                return StoppedFeed(
                    kind=kind,
                    files=sorted({Path(path).name for path in files})[-_MOST_FILES_NAMED:],
                    last_date=last_date.isoformat(),
                    carries_opt_outs=carries_opt_outs,
                )
        return None

    def _feeds_of(self, kind: str) -> Iterator[pl.DataFrame]:
        """Yield all rows of this kind and then, for conversions, those of each layout of file.

        A firm may have several shops, of which only one stops.
        """
        rows = self.rows_by_kind[kind]
        if rows.is_empty():
            return
        yield rows
        layouts = {
            load.id: f"{load.format} {load.source.consumer} {load.source.time}"
            for load in self.loads.values()
        }
        if kind == "conversions" and len(set(layouts.values())) > 1:
            layout = pl.col("load_id").replace_strict(layouts)
            shops = rows.with_columns(layout=layout).sort("layout").partition_by("layout")
            if len(shops) > 1:
                yield from shops

    def _signups_stalled(self, files: list[str], last_day: int, missing: float) -> bool:
        """Return whether later sign-ups are missing from these files.

        A log may rightly take no more people, and follow those it has to their end. Then the same
        files go on with other events, and few rows are of people with no sign-up.
        """
        ids = [load.id for load in self.loads.values() if load.path in files]
        rows_of_files = self._daily(self.rows.filter(pl.col("load_id").is_in(ids)))
        files_go_on = rows_of_files[last_day + 1 :].any()
        return not files_go_on or self.rows_without_signup > missing / 2

    def _is_made_up_for(self, kind: str, counts: np.ndarray, last_day: int, missing: float) -> bool:
        """Return whether other feeds of this kind took over from the one with these daily `counts`.

        They did if they began only after it stopped, or grew by at least half of what it is missing.
        """
        others = self._daily(self.rows_by_kind[kind]) - counts
        if not others[: last_day + 1].any():
            return bool(others.any())
        driver = self.drivers[kind]
        before = slice(max(last_day - _USUAL_DAYS, 0), last_day)
        after = slice(last_day + 1, -1)
        expected = others[before].sum() / max(driver[before].sum(), _TINY) * driver[after].sum()
        return bool(others[after].sum() - expected >= missing / 2)

    def _opt_outs_stop_with(self, sends: pl.DataFrame) -> bool:
        """Return whether no opt-outs came after these sends stopped, so that they may be missing too."""
        # The last emails' own opt-outs trail them by a day.
        day_after = sends.select(pl.max("date")).item() + datetime.timedelta(1)
        return not (self.rows_by_kind["opt-outs"]["date"] > day_after).any()

    def holes(self) -> Iterator[tuple[datetime.date, datetime.date, float]]:
        """Yield the first and last date of each gap in the conversions, and how many were due in it."""
        counts = self._daily(self.rows_by_kind["conversions"])
        active_days = np.flatnonzero(counts)
        for gap in np.flatnonzero(np.diff(active_days) > _LEAST_SILENT_DAYS):
            first, end = active_days[gap] + 1, active_days[gap + 1]
            missing = missing_events(counts, self.drivers["conversions"], first, end)
            # More must be missing than at the log's end, since a long log has many quiet spells.
            if missing >= 2 * _MANY_MISSING:
                yield self._date(first), self._date(end - 1), missing
