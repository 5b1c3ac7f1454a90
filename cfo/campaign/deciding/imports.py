"""Old contacts who were imported look like sign-ups, but come in bursts."""

import datetime

import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.constraints import DISMISSED
from cfo.store import notes

_WINDOW = "10m"
_BURST, _LEAST_BURST = 4, 20  # times the sign-ups of the usual window that has any; people
_LEAST_TRICKLE = 20  # windows


def bursts(campaign: Campaign, people: pl.DataFrame) -> pl.DataFrame:
    """The `first` and `last` sign-up of each, and its `people`. `people` has `started_at` and `was_grouped`.

    Where some bursts are new to cfo, those of other dates passed the brake, and are left alone.
    A journey has none: its people are customers, and a date's paths may all start at one time.
    """
    people = people.clear() if campaign.logs.config.journey else people
    start = pl.col("started_at")
    windows = people.group_by(start.dt.truncate(_WINDOW)).agg(
        first=start.min(), last=start.max(), people=pl.len(), is_new=~pl.col("was_grouped").all()
    )
    size = pl.col("people")
    is_burst = (size >= _LEAST_BURST) & (size > _BURST * size.quantile(0.5, "lower"))
    is_new = pl.col("is_new").any()
    found = windows.filter(is_burst).filter(is_new.over(pl.col("first").dt.date()) | ~is_new)
    return found.sort("first").select("first", "last", "people")


def stand_out(people: pl.DataFrame, found: pl.DataFrame) -> bool:
    """Whether these bursts are among a trickle. A firm whose sign-ups all come in batches has none."""
    windows = people["started_at"].dt.truncate(_WINDOW).n_unique()
    return bool(found.height) and windows - found.height >= _LEAST_TRICKLE


def is_in(found: pl.DataFrame) -> pl.Expr:
    """Return whether each `started_at` is in one of these bursts."""
    windows = found["first"].dt.truncate(_WINDOW).implode()
    return pl.col("started_at").dt.truncate(_WINDOW).is_in(windows)


def dismiss(campaign: Campaign, people: pl.DataFrame, found: pl.DataFrame) -> None:
    """Store those of `people` who are dismissed, and the bursts just `found`, for rows that come late."""
    store = campaign.store
    if found.height:
        spans = {
            first.isoformat(): last for first, last in found.select("first", "last").iter_rows()
        }
        notes.DISMISSED.write(store, _spans(campaign) | spans)
        notes.DISMISSED_ZONES.write(store, _zones(campaign))
    new = people.filter(pl.col("is_dismissed"), ~_is_stored(campaign))
    if new.height:
        store.append(notes.DISMISSED_TABLE, new.select("consumer_id"))


def with_dismissals(campaign: Campaign, people: pl.DataFrame) -> pl.DataFrame:
    """Return `people`, who have `started_at` and `bar`, with those barred who were dismissed."""
    start = pl.col("started_at")
    spans = [
        (datetime.datetime.fromisoformat(first), last) for first, last in _spans(campaign).items()
    ]
    return barring(
        people,
        pl.any_horizontal(_is_stored(campaign), *(start.is_between(*each) for each in spans)),
    )


def barring(people: pl.DataFrame, is_dismissed: pl.Expr) -> pl.DataFrame:
    """Return `people` with these dismissed too, in `is_dismissed` and in `bar`."""
    if "is_dismissed" in people:
        is_dismissed |= pl.col("is_dismissed")
    return people.with_columns(
        is_dismissed=is_dismissed,
        bar=pl.coalesce("bar", pl.when(is_dismissed).then(pl.lit(DISMISSED))),
    )


def _is_stored(campaign: Campaign) -> pl.Expr:
    """Return whether each `consumer_id` was dismissed, under any of their names."""
    stored = campaign.store.read(notes.DISMISSED_TABLE)
    if stored is None:
        return pl.lit(False)
    names = stored["consumer_id"]
    people = campaign.logs.context.names.filter(pl.col("name").is_in(names.implode()))["person"]
    return pl.col("consumer_id").is_in(pl.concat([names, people]).implode())


def _spans(campaign: Campaign) -> dict[str, datetime.datetime]:
    """Return the dismissed bursts. Under another timezone, their times would be other people's."""
    zones = notes.DISMISSED_ZONES.read(campaign.store)
    return (notes.DISMISSED.read(campaign.store) or {}) if zones in (None, _zones(campaign)) else {}


def _zones(campaign: Campaign) -> list[str]:
    config = campaign.logs.config
    return sorted({config.timezone, *(each.timezone for each in config.sources if each.timezone)})
