"""Store who was drawn for each stream's holdout, and say which of cfo's own emails they are spared.

A stream is a named set of the firm's emails under [streams] in cfo.toml. Its holdout is a random
share of people who get none of them. Each person gets one stored random number per stream, their
draw, and is held if it is below the share. `programme/` tells the mailer and measures the effect;
the drip asks here so that it respects the same holdouts.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.base.settings.streams import Stream
from cfo.base.settings.values import listed
from cfo.campaign.campaign import Campaign
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR, matches_stream
from cfo.mdp.funnel import NO_EMAIL


@dataclass(frozen=True)
class StoredHoldout:
    """This holds one stream's holdout, as the workspace has stored it."""

    name: str
    stream: Stream  # as cfo.toml has it now or, if the holdout has been taken out, as it last was
    released_at: datetime.datetime | None  # when it ended, in UTC; None while it is open
    erased: int  # how many of the people who were drawn have since been erased


def stored_holdouts(campaign: Campaign) -> list[StoredHoldout]:
    rows = campaign.db.table("holdouts").fetchall() if campaign.store.has("holdouts") else []
    configured = {name: each for name, each in campaign.config.streams.items() if each.holdout}
    return [
        StoredHoldout(
            name=name,
            stream=configured.get(name) or Stream.model_validate_json(settings),
            released_at=released_at,
            erased=erased,
        )
        for name, settings, released_at, erased in sorted(rows)
    ]


def has_holdouts(campaign: Campaign) -> bool:
    """Return whether there may be anyone to draw, to hold or to release."""
    streams = campaign.config.streams.values()
    return campaign.store.has("holdouts") or any(each.holdout for each in streams)


def open_streams(campaign: Campaign, date: datetime.date) -> dict[str, Stream]:
    """Return the streams whose holdout has not ended by that date."""
    streams = campaign.config.streams.items()
    return {name: each for name, each in streams if each.holdout and date <= (each.until or date)}


def _shares(streams: Mapping[str, Stream]) -> pl.DataFrame:
    shares = {"stream": list(streams), "share": [each.holdout for each in streams.values()]}
    return pl.DataFrame(shares, {"stream": pl.String, "share": pl.Float64})


def keep_settings(
    campaign: Campaign, streams: Mapping[str, Stream], now: datetime.datetime
) -> None:
    """Store the holdouts of these streams as the open ones, which releases all others."""
    rows = [(name, each.model_dump_json(by_alias=True)) for name, each in streams.items()]
    configured = pl.DataFrame(rows, {"stream": pl.String, "settings": pl.String}, orient="row")
    campaign.sql.run("programme/keep_holdouts", configured=configured, at=now)


def draw(
    campaign: Campaign, people: pl.DataFrame, streams: Mapping[str, Stream], now: datetime.datetime
) -> int:
    """Store a draw for each stream and each of `people` who has none. Return how many people got one."""
    asked = people.select("consumer_id", "spelling")
    return int(
        campaign.sql.run("programme/draw", asked=asked, shares=_shares(streams), at=now)[0][0]
    )


def draw_newcomers(campaign: Campaign, people: pl.DataFrame, now: datetime.datetime) -> None:
    """Draw people whom cfo decides for, in the holdouts that `cfo holdouts` has begun."""
    begun = {each.name for each in stored_holdouts(campaign) if not each.released_at}
    streams = open_streams(campaign, campaign.date_of(now))
    streams = {name: each for name, each in streams.items() if name in begun}
    if streams:
        draw(campaign, people, streams, now)


def arms(
    campaign: Campaign, consumer_ids: pl.Series, streams: Mapping[str, Stream]
) -> pl.DataFrame:
    """Return the rows of sql/programme/arms.sql for these people and streams, with `is_held`.

    They are sorted by `person`, which is a position in `consumer_ids`.
    """
    campaign.store.create("programme/tables")
    asked = consumer_ids.to_frame("consumer_id").with_row_index("person")
    rows = campaign.sql.frame("programme/arms", asked=asked, shares=_shares(streams))
    return rows.with_columns(is_held=pl.col("draw") < pl.col("share")).sort("person")


def has_type(campaign: Campaign, stream: Stream, name: str) -> bool:
    """Return whether the stream includes the email type `name`, which cfo itself sends.

    The stream's patterns are tried on the type's name, its patterns, its templates and its labels. A
    stream that is limited to some weekdays includes no such type.
    """
    config = campaign.logs.config
    delivery = campaign.config.delivery
    templates = listed(delivery.templates.get(name, [])) if delivery else []
    labels = campaign.logs.context.meanings.filter(type_name=name)["label"].unique().sort()
    names = [name, *config.types.get(name, []), *templates, *labels]
    return (
        name != NO_EMAIL
        and not stream.weekdays
        and matches_stream(LABEL_SEPARATOR.join(names), stream)
    )


def spared(campaign: Campaign, consumer_ids: pl.Series, date: datetime.date) -> np.ndarray:
    """Return whether a stream's holdout spares each person each email on this date.

    The result has the shape (person, action).
    """
    actions = campaign.logs.funnel.actions
    is_spared = np.zeros((len(consumer_ids), len(actions)), np.bool_)
    for name, stream in campaign.config.streams.items():
        covers = [stream.holds_on(date) and has_type(campaign, stream, each) for each in actions]
        if any(covers):
            is_held = arms(campaign, consumer_ids, {name: stream})["is_held"].to_numpy()
            is_spared |= is_held[:, None] & np.array(covers)
    return is_spared


def ever_spared(campaign: Campaign, people: pl.DataFrame) -> pl.Series:
    """Return whether each person was held out of some of cfo's own emails during their horizon.

    `people` has `consumer_id` and `start_date`. A live test leaves such people out of its lifts.
    """
    is_spared = pl.repeat(False, people.height, eager=True)
    start = people["start_date"]
    last_day = start + datetime.timedelta(campaign.logs.funnel.horizon - 1)
    for holdout in stored_holdouts(campaign):
        stream = holdout.stream
        if any(has_type(campaign, stream, name) for name in campaign.logs.funnel.types):
            draws = arms(campaign, people["consumer_id"], {holdout.name: stream})
            drawn_on = draws["drawn_at"].dt.date().min() or datetime.date.max
            released_on = holdout.released_at.date() if holdout.released_at else None
            until = min(filter(None, [stream.until, released_on, datetime.date.max]))
            has_begun = (last_day >= drawn_on) & (last_day >= (stream.first_date or drawn_on))
            is_spared |= draws["is_held"] & has_begun & (start <= until)
    return is_spared
