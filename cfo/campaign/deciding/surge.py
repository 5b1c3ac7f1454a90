"""Notice when far more emails would go today than on a usual day. `brake.py` runs this check.

The usual cause is an import of old contacts, who look like new sign-ups. In a journey, which starts
after a purchase or a signal, it is a sale. A surge always stops `cfo run`, which mails at once. A send
list still passes through a person's hands, so it is stopped only for an obvious import, and otherwise
gets a warning.
"""

import datetime
from dataclasses import dataclass, field

import polars as pl

from cfo.base.errors import listing
from cfo.base.plurals import plural
from cfo.base.settings.starts import PURCHASE
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding import imports
from cfo.campaign.deciding.daily_emails import emails_by_date
from cfo.campaign.deciding.morning import Morning
from cfo.etl.read.meaning.event_names import SENDS

_USUAL_DAYS = 7  # The usual day is the median of this many of the latest dates that had any.
_TIMES_THE_USUAL = 4  # A surge has more than this many times the usual day's emails,
_LEAST_EMAILS = 100  # and more than this many, so that a small firm's good day is none.
_BURSTS_SHOWN = 5


@dataclass(frozen=True)
class Surge:
    """This holds what to tell the user about a surge, and whether it is an error or a warning."""

    message: str
    stops_the_run: bool
    bursts: pl.DataFrame = field(default_factory=pl.DataFrame)  # as from `imports.bursts`


def find_surge(
    campaign: Campaign, morning: Morning, outlook: pl.DataFrame, after: datetime.datetime
) -> Surge | None:
    """Return the surge among the people who started after `after`, or None if there is none.

    `outlook` has a row for each person in the drip, with `started_at`, `was_grouped` (cfo has decided
    for them before) and `expected`: the probability that they get an email on this date.
    """
    recent = outlook.filter(pl.col("started_at") > after)
    excess = _too_many_emails(campaign, morning.date, recent)
    if campaign.logs.config.journey:
        # Its people are customers, and a date's paths may all start at once, so bursts mean nothing.
        return _surge_in_journey(campaign, morning, excess, recent) if excess else None

    bursts = imports.bursts(outlook)
    is_obvious_import = imports.is_obvious(outlook, bursts)
    # A burst is a few minutes with far more sign-ups than usual. It may be too large by itself.
    if not excess and is_obvious_import:
        excess = _too_many_in_bursts(campaign, morning.date, recent.filter(imports.is_in(bursts)))
    if not excess:
        return None
    if morning.is_for_send_list and not is_obvious_import:
        return Surge(
            f"{excess} Before you send the list, check that it holds no imported contacts.",
            stops_the_run=False,
        )
    if bursts.height:
        times = listing(bursts["first"].dt.strftime("%F %R"), _BURSTS_SHOWN)
        mend = (
            f"{bursts['people'].sum():,} people signed up in bursts, at {times} UTC. To suppress them "
            "and go on with the others, run once with --dismiss"
        )
    else:
        mend = "See who they are with --dry-run. To suppress them, list them in suppress_file under [live]"
    return Surge(
        f"{excess} Were old contacts imported? {mend}; to mail them all the same, run once with --force.",
        stops_the_run=True,
        bursts=bursts,
    )


def _surge_in_journey(
    campaign: Campaign, morning: Morning, excess: str, people: pl.DataFrame
) -> Surge:
    """Return a surge that names the date on which so many people bought, or gave the signal."""
    journey = campaign.logs.config.journey
    assert journey is not None
    zone = campaign.logs.config.timezone
    local_start = pl.col("started_at").dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    event_date = (local_start.dt.replace_time_zone(None) - journey.delay).dt.date().alias("date")
    by_date = people.group_by(event_date).agg(pl.sum("expected"), people=pl.len())
    busiest = by_date.sort("expected", "date").row(-1, named=True)
    did = "bought" if journey.after == PURCHASE else f"gave the signal {journey.after}"
    cause = (
        f"{excess} The journey has reached the {plural(busiest['people'], 'person', 'people')} who "
        f"{did} on {busiest['date']}, as it would after a sale."
    )
    if morning.is_for_send_list:
        return Surge(
            f"{cause} Before you send the list, check that this is so.", stops_the_run=False
        )
    return Surge(
        f"{cause} See who they are with --dry-run. If that is right, run once with --force.",
        stops_the_run=True,
    )


def _too_many_emails(campaign: Campaign, date: datetime.date, people: pl.DataFrame) -> str | None:
    """Return a sentence if these people would get far more emails than go on a usual day."""
    emails = round(people["expected"].sum())
    usual_emails = _usual_emails(campaign, date)
    if not _is_surge(emails, usual_emails):
        return None
    return f"Today would have about {emails:,} emails, and a usual day has {usual_emails:,}."


def _too_many_in_bursts(
    campaign: Campaign, date: datetime.date, people: pl.DataFrame
) -> str | None:
    """Return a sentence if one date's bursts would get far more emails than a usual day has sign-ups.

    A long drip sends many emails a day for each sign-up, so an import could hide in the total. People
    who signed up on one date get at most one email each, so their emails compare with a day's sign-ups.
    """
    by_date = people.group_by(pl.col("started_at").dt.date()).agg(pl.sum("expected"))
    emails = round(max(by_date["expected"], default=0))
    signups = campaign.logs.tallies["start_dates"]  # by ISO date
    usual_signups = _usual(pl.Series([signups[day] for day in sorted(signups) if day < str(date)]))
    if not _is_surge(emails, usual_signups):
        return None
    return (
        f"About {emails:,} emails would go to one day's sudden sign-ups, and a usual day has "
        f"{plural(usual_signups, 'sign-up')} in all."
    )


def _usual_emails(campaign: Campaign, date: datetime.date) -> int:
    """Return the number of emails on a usual day before this date.

    It counts the types that cfo chooses among, since the size of a newsletter says nothing about the
    drip. Only if the log has none of those do its other sends stand in.
    """
    context = campaign.logs.context
    sends = context.usable.filter(pl.col("event").is_in(SENDS), pl.col("date") < date)
    labels_of_types = context.meanings.filter(pl.col("type_name").is_in(context.types))
    sends_of_types = sends.join(labels_of_types, "word_id", "semi")
    days = emails_by_date(campaign, sends_of_types if sends_of_types.height else sends, before=date)
    days = days.filter(pl.col("emails") > 0)
    # A campaign's first date may have been a single hour.
    whole_days = days.filter(pl.col("date") != campaign.first_date(date))
    return _usual((whole_days if whole_days.height else days).sort("date")["emails"])


def _usual(daily_counts: pl.Series) -> int:
    """Return the median of the latest of these counts, which are in order of date, or 0 if none."""
    return int(daily_counts.cast(pl.Int64).tail(_USUAL_DAYS).quantile(0.5, "lower") or 0)


def _is_surge(emails: int, usual: int) -> bool:
    return usual > 0 and emails > max(_TIMES_THE_USUAL * usual, _LEAST_EMAILS)
