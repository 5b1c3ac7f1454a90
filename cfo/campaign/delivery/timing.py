"""Whose time has come. All instants here are in UTC, with no zone attached."""

import datetime
import zoneinfo
from dataclasses import dataclass
from functools import cache

import polars as pl

from cfo.base.settings.campaign import Delivery

LEAST_GAP = datetime.timedelta(hours=8)  # between two emails to one person
_DAY = datetime.timedelta(1)
_ZONE_FACTS = pl.Schema(
    {"zone": pl.String, "is_known": pl.Boolean, "is_awake": pl.Boolean, "is_time": pl.Boolean}
    | {"changes_at": pl.Datetime("us"), "weekday": pl.Int64}
)


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime"}}


def _instant(date: datetime.date, time: datetime.time, zone: datetime.tzinfo) -> datetime.datetime:
    return datetime.datetime.combine(date, time, zone).astimezone(datetime.UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class Clock:
    now: datetime.datetime
    timezone: str  # the funnel's, whose dates the days of a path are
    delivery: Delivery
    last_run: datetime.datetime | None = None

    def _local(self, zone: datetime.tzinfo) -> datetime.datetime:
        return self.now.replace(tzinfo=datetime.UTC).astimezone(zone)

    @property
    def date(self) -> datetime.date:
        return self._local(zoneinfo.ZoneInfo(self.timezone)).date()

    def midnight(self, days_ahead: int = 0) -> datetime.datetime:
        """When the funnel's present date began, or a later one begins."""
        zone = zoneinfo.ZoneInfo(self.timezone)
        return _instant(self.date + days_ahead * _DAY, datetime.time(), zone)

    def in_zones(self, people: pl.DataFrame) -> pl.DataFrame:
        """`people`, who have a `zone`, with what the time is for each."""
        facts = [(name, *self._facts(name)) for name in people["zone"].unique()]
        table = pl.DataFrame(facts, _ZONE_FACTS, orient="row")
        return people.join(table, "zone", "left", nulls_equal=True, maintain_order="left")

    def _facts(self, name: str | None) -> tuple[bool, bool, bool, datetime.datetime, int]:
        known = _zone_names().get((name or "").strip().lower().replace(" ", "_"))
        zone, (opens, closes) = zoneinfo.ZoneInfo(known or self.timezone), self.delivery.hours
        local = self._local(zone)
        dates = [local.date() + ahead * _DAY for ahead in (-1, 0, 1)]
        own_hours = [_instant(date, self.delivery.own_hour, zone) for date in dates]
        latest = max(each for each in own_hours if each <= self.now)
        # Their own hour of today may have come before the funnel's midnight, with no run since.
        was_missed = (self.last_run or self.now) < own_hours[1] <= self.now
        # The day on which the clocks change can hold no own hour at all.
        is_skipped = not any(self.midnight() <= each < self.midnight(1) for each in own_hours)
        is_time = latest >= self.midnight() or was_missed or is_skipped
        coming = [*own_hours, *(_instant(date, opens, zone) for date in dates), self.midnight(1)]
        changes_at = min(each for each in coming if each > self.now)
        is_awake = opens <= local.time() < closes
        return known is not None, is_awake, is_time, changes_at, local.weekday()


def due_at_once() -> pl.Expr:
    """Day 1's email waits for no hour, unless day 2 has passed or it has failed once.

    It does wait where the path starts long after what the person did, as a win-back's does.
    """
    is_first_chance = (pl.col("day") == 1) | pl.col("is_late") & (pl.col("day") == 2) & (
        pl.col("decided_days") == 0
    )
    return pl.col("starts_at_once") & (is_first_chance | pl.col("is_late") & pl.col("is_awake"))


def is_due(now: datetime.datetime) -> pl.Expr:
    """Of rows from `Clock.in_zones` with `not_before`, and the columns of `due_at_once`."""
    return (pl.col("not_before") <= now) & (due_at_once() | pl.col("is_time") & pl.col("is_awake"))


def in_utc(now: datetime.datetime | None, timezone: str) -> datetime.datetime:
    """Return that time, or else the present, in UTC. One with no offset is in `timezone`."""
    now = now or datetime.datetime.now(datetime.UTC)
    now = now if now.tzinfo else now.replace(tzinfo=zoneinfo.ZoneInfo(timezone))
    return now.astimezone(datetime.UTC).replace(tzinfo=None)
