"""Say whose time has come to be mailed.

A person's first email goes as soon as they sign up. Each later one goes once their own hour has
come, which [delivery] sets and which is read in their own timezone, and only within the sending
hours, when they count as awake. Dates are those of the funnel's timezone. All instants are in UTC,
with no zone attached.

The funnel is the drip as cfo.toml sets it up, and a path is one person's days in it.
"""

import datetime
import zoneinfo
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import polars as pl

from cfo.base.settings.campaign import Delivery

LEAST_GAP = datetime.timedelta(hours=8)  # between two emails to one person
_DAY = datetime.timedelta(1)


class _LocalTime(NamedTuple):
    """This says what the present time means for the people of one timezone."""

    zone: str | None  # as the logs spell it
    is_zone_known: bool  # If false, the funnel's timezone stands in for it.
    is_awake: bool  # It is within the sending hours there.
    hour_has_come: bool  # Their own hour for the funnel's present date has been reached.
    changes_at: datetime.datetime  # the next instant at which they may become due
    weekday: int  # there, with Monday as 0


_LOCAL_TIME_SCHEMA = pl.Schema(
    {
        "zone": pl.String(),
        "is_zone_known": pl.Boolean(),
        "is_awake": pl.Boolean(),
        "hour_has_come": pl.Boolean(),
        "changes_at": pl.Datetime("us"),
        "weekday": pl.Int64(),
    }
)


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime"}}


def _instant(date: datetime.date, time: datetime.time, zone: datetime.tzinfo) -> datetime.datetime:
    return datetime.datetime.combine(date, time, zone).astimezone(datetime.UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class Clock:
    """A clock holds the present time, and the settings that say when people may be mailed."""

    now: datetime.datetime
    timezone: str  # the funnel's, whose dates the days of a path are
    delivery: Delivery
    last_run: datetime.datetime | None = None  # the time of the last run that stored its decisions

    def _local(self, zone: datetime.tzinfo) -> datetime.datetime:
        return self.now.replace(tzinfo=datetime.UTC).astimezone(zone)

    @property
    def date(self) -> datetime.date:
        return self._local(zoneinfo.ZoneInfo(self.timezone)).date()

    def midnight(self, days_ahead: int = 0) -> datetime.datetime:
        """Return when the funnel's present date began, or when a later one begins."""
        zone = zoneinfo.ZoneInfo(self.timezone)
        return _instant(self.date + days_ahead * _DAY, datetime.time(), zone)

    def in_zones(self, people: pl.DataFrame) -> pl.DataFrame:
        """Add the fields of `_LocalTime` as columns to `people`, who have the column `zone`."""
        times = [tuple(self._local_time(name)) for name in people["zone"].unique()]
        table = pl.DataFrame(times, _LOCAL_TIME_SCHEMA, orient="row")
        return people.join(table, "zone", "left", nulls_equal=True, maintain_order="left")

    def _local_time(self, name: str | None) -> _LocalTime:
        official_name = _zone_names().get((name or "").strip().lower().replace(" ", "_"))
        zone = zoneinfo.ZoneInfo(official_name or self.timezone)
        opens, closes = self.delivery.hours  # when the sending hours begin and end
        local = self._local(zone)
        dates = [local.date() - _DAY, local.date(), local.date() + _DAY]
        own_hours = [_instant(date, self.delivery.own_hour, zone) for date in dates]
        _, todays_own_hour, _ = own_hours

        came_on_this_date = max(hour for hour in own_hours if hour <= self.now) >= self.midnight()
        # Their own hour of today may have come before the funnel's midnight, with no run since.
        was_missed = (self.last_run or self.now) < todays_own_hour <= self.now
        # When the clocks change, a date of the funnel may contain no own hour at all.
        is_skipped = not any(self.midnight() <= hour < self.midnight(1) for hour in own_hours)

        changes = [*own_hours, *(_instant(date, opens, zone) for date in dates), self.midnight(1)]
        return _LocalTime(
            zone=name,
            is_zone_known=official_name is not None,
            is_awake=opens <= local.time() < closes,
            hour_has_come=came_on_this_date or was_missed or is_skipped,
            changes_at=min(change for change in changes if change > self.now),
            weekday=local.weekday(),
        )


def due_at_once() -> pl.Expr:
    """Return whether each person's first email is due without waiting for their own hour.

    On day 1 it goes at any hour. So it does on day 2 for someone who missed day 1 (`is_late`), if it has
    not been tried before. Any other late one goes once they are awake. None of this applies unless the
    path `starts_at_once` after what the person did; a win-back's starts weeks later.
    """
    day, is_late = pl.col("day"), pl.col("is_late")
    is_first_try_on_day_2 = is_late & (day == 2) & (pl.col("decided_days") == 0)
    is_late_and_awake = is_late & pl.col("is_awake")
    return pl.col("starts_at_once") & ((day == 1) | is_first_try_on_day_2 | is_late_and_awake)


def is_due(now: datetime.datetime) -> pl.Expr:
    """Return whether each person is due for their decision now.

    The rows need `not_before`, the earliest time at which the person may get their next email, and the
    columns of `Clock.in_zones` and of `due_at_once`.
    """
    is_their_time = pl.col("hour_has_come") & pl.col("is_awake")
    return (pl.col("not_before") <= now) & (due_at_once() | is_their_time)


def in_utc(now: datetime.datetime | None, timezone: str) -> datetime.datetime:
    """Return that time, or else the present, in UTC. One with no offset is in `timezone`."""
    now = now or datetime.datetime.now(datetime.UTC)
    now = now if now.tzinfo else now.replace(tzinfo=zoneinfo.ZoneInfo(timezone))
    return now.astimezone(datetime.UTC).replace(tzinfo=None)
