"""Recognise imported contacts among the sign-ups, and remember those whom the user dismissed.

Old contacts who are imported look like new sign-ups, but they come in bursts: windows of ten minutes
with far more sign-ups than usual. `surge.py` stops a run that would mail them. The user may then run
with --dismiss, which suppresses everyone in those bursts for good.
"""

import datetime

import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.constraints import DISMISSED, SUPPRESSION
from cfo.store import notes

_WINDOW = "10m"
_TIMES_THE_USUAL = 4  # A burst has over this many times the sign-ups of the median window with any,
_LEAST_PEOPLE = 20  # and at least this many people.
_LEAST_ORDINARY_WINDOWS = 20  # So many other windows with sign-ups make a burst an obvious import.


def bursts(people: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each burst: the times of its `first` and `last` sign-up, and its `people`.

    The argument has `started_at`, and `was_grouped` for those whom cfo has decided for before. If some
    bursts have new people, only the bursts of those dates are returned: the others passed earlier runs.
    """
    start = pl.col("started_at")
    windows = people.group_by(start.dt.truncate(_WINDOW)).agg(
        first=start.min(), last=start.max(), people=pl.len(), is_new=~pl.col("was_grouped").all()
    )
    size = pl.col("people")
    is_burst = (size >= _LEAST_PEOPLE) & (size > _TIMES_THE_USUAL * size.quantile(0.5, "lower"))
    any_is_new = pl.col("is_new").any()
    date_has_new = any_is_new.over(pl.col("first").dt.date())
    relevant = windows.filter(is_burst).filter(date_has_new | ~any_is_new)
    return relevant.sort("first").select("first", "last", "people")


def is_obvious(people: pl.DataFrame, bursts: pl.DataFrame) -> bool:
    """Return whether there are bursts, and they stand out from a steady flow of other sign-ups.

    That is false for a firm whose sign-ups all arrive in batches.
    """
    windows = people["started_at"].dt.truncate(_WINDOW).n_unique()
    return bool(bursts.height) and windows - bursts.height >= _LEAST_ORDINARY_WINDOWS


def is_in(bursts: pl.DataFrame) -> pl.Expr:
    """Return whether each `started_at` is in one of these bursts."""
    windows = bursts["first"].dt.truncate(_WINDOW).implode()
    return pl.col("started_at").dt.truncate(_WINDOW).is_in(windows)


def store_dismissals(campaign: Campaign, people: pl.DataFrame, new_bursts: pl.DataFrame) -> None:
    """Store the ids of the dismissed among `people`, and the times of the bursts just dismissed.

    The times catch people of the same import whose rows reach the logs later.
    """
    store = campaign.store
    if new_bursts.height:
        spans = {
            first.isoformat(): last for first, last in new_bursts.select("first", "last").rows()
        }
        notes.DISMISSED.write(store, _dismissed_spans(campaign) | spans)
        notes.DISMISSED_ZONES.write(store, _timezones(campaign))
    if people["is_dismissed"].any():
        new = people.filter(pl.col("is_dismissed"), ~_is_stored_as_dismissed(campaign))
        if new.height:
            store.append(notes.DISMISSED_TABLE, new.select("consumer_id"))


def with_dismissals(campaign: Campaign, people: pl.DataFrame) -> pl.DataFrame:
    """Mark the people whom an earlier run dismissed, by their id or by their `started_at`."""
    is_in_span = [
        pl.col("started_at").is_between(datetime.datetime.fromisoformat(first), last)
        for first, last in _dismissed_spans(campaign).items()
    ]
    return mark_dismissed(people, pl.any_horizontal(_is_stored_as_dismissed(campaign), *is_in_span))


def mark_dismissed(people: pl.DataFrame, is_dismissed: pl.Expr) -> pl.DataFrame:
    """Set `is_dismissed` for these people too, and suppress those who are not suppressed yet."""
    if "is_dismissed" in people:
        is_dismissed |= pl.col("is_dismissed")
    suppression = pl.coalesce(SUPPRESSION, pl.when(is_dismissed).then(pl.lit(DISMISSED)))
    return people.with_columns(suppression.alias(SUPPRESSION), is_dismissed=is_dismissed)


def _is_stored_as_dismissed(campaign: Campaign) -> pl.Expr:
    """Return whether each `consumer_id` was dismissed, under any of their names."""
    stored = campaign.store.read(notes.DISMISSED_TABLE)
    if stored is None:
        return pl.lit(False)
    names = stored["consumer_id"]
    people = campaign.logs.context.names.filter(pl.col("name").is_in(names.implode()))["person"]
    return pl.col("consumer_id").is_in(pl.concat([names, people]).implode())


def _dismissed_spans(campaign: Campaign) -> dict[str, datetime.datetime]:
    """Return the end of each dismissed burst, by its start in ISO form.

    There are none if a timezone has changed since: the same times would then be other people's.
    """
    stored_timezones = notes.DISMISSED_ZONES.read(campaign.store)
    if stored_timezones not in (None, _timezones(campaign)):
        return {}
    return notes.DISMISSED.read(campaign.store) or {}


def _timezones(campaign: Campaign) -> list[str]:
    config = campaign.logs.config
    return sorted({config.timezone, *(each.timezone for each in config.sources if each.timezone)})
