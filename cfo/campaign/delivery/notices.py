"""Word the warnings of `cfo run` about how it is set up: other senders, timezones and its schedule.

Each function yields nothing if all is well. `everyone` has a row for each person in the drip, with the
columns of sql/outbox/clocks.sql and those that `Clock.in_zones` adds.
"""

import datetime
from collections.abc import Iterator

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.plurals import plural
from cfo.campaign.delivery.timing import Clock

_CLOCK_TOLERANCE = datetime.timedelta(hours=1)  # by which an earlier run's time may lie ahead
_DAILY_GAP = datetime.timedelta(hours=20)  # Runs that are further apart are taken to be daily.
_ZONES_SHOWN = 4


def of_other_senders(everyone: pl.DataFrame) -> Iterator[str]:
    if mailed := int(everyone["has_stray_sends"].sum()):
        yield (
            f"Something else is still mailing the people whom cfo decides for: {mailed:,} of them got "
            "emails in the last days that cfo did not ask for. Turn the old drip off for them, or "
            "list its labels in cfo.toml: under background if it is a newsletter or triggered "
            "mail, and under transactional if it is not marketing."
        )


def of_send_lists(everyone: pl.DataFrame, date: datetime.date) -> Iterator[str]:
    if listed := int(everyone["is_on_a_list"].sum()):
        emails = plural(listed, "person's email", "people's emails")
        them = "it" if listed == 1 else "them"
        yield (
            f"`cfo decide` has put {emails} of {date} on a send list, so `cfo run` does not send "
            f"{them}. If that list was never mailed, `cfo forget --date {date}` frees {them} for the "
            "next run."
        )


def of_unknown_zones(without_zone: pl.DataFrame, clock: Clock) -> Iterator[str]:
    if without_zone.height:
        names = without_zone["zone"].drop_nulls().unique().sort()
        examples = f" ({listing(map(quoted, names), _ZONES_SHOWN)})" if len(names) else ""
        yield (
            f"People whose time zone is missing or unknown go by {clock.timezone}: "
            f"{without_zone.height:,}{examples}. Give the column {quoted(clock.delivery.zone)} names "
            "like Europe/Paris."
        )


def of_run_times(everyone: pl.DataFrame, clock: Clock) -> Iterator[str]:
    """Warn if an earlier run had a later time, or if runs are too rare to meet some people's hours."""
    if clock.last_run is None:
        return
    if clock.last_run - clock.now > _CLOCK_TOLERANCE:
        yield (
            f"An earlier run had the later time {clock.last_run:%F %R} UTC. Nobody whom it decided for "
            "gets an email before then. Keep replays in a workspace of their own."
        )
    can_be_mailed_now = pl.col("is_awake") & pl.col("hour_has_come")
    out_of_hours = everyone.filter(pl.col("day") > 1, ~can_be_mailed_now).height
    if out_of_hours and clock.now - clock.last_run > _DAILY_GAP:
        _, closes = clock.delivery.hours
        yield (
            f"It is not between {clock.delivery.own_hour:%H:%M} and {closes:%H:%M} for "
            f"{plural(out_of_hours, 'person', 'people')}. If cfo runs only once a day at this time, they "
            "get no email after day 1: run it every hour."
        )
