"""The stored holdouts of streams: who was drawn for each, and which of cfo's emails they are spared."""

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
    name: str
    stream: Stream  # as cfo.toml has it now or, if the holdout has been taken out, as it last was
    released_at: datetime.datetime | None
    erased: int


def stored_holdouts(campaign: Campaign) -> list[StoredHoldout]:
    rows = campaign.db.table("holdouts").fetchall() if campaign.store.has("holdouts") else []
    configured = {name: each for name, each in campaign.config.streams.items() if each.holdout}
    return [
        StoredHoldout(name, configured.get(name) or Stream.model_validate_json(settings), *rest)
        for name, settings, *rest in sorted(rows)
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
    if streams := {name: each for name, each in streams.items() if name in begun}:
        draw(campaign, people, streams, now)


def arms(
    campaign: Campaign, consumer_ids: pl.Series, streams: Mapping[str, Stream]
) -> pl.DataFrame:
    """Return sql/programme/arms.sql in order. A `person` is a position among the ids."""
    campaign.store.create("programme/tables")
    asked = consumer_ids.to_frame("consumer_id").with_row_index("person")
    rows = campaign.sql.frame("programme/arms", asked=asked, shares=_shares(streams))
    return rows.with_columns(is_held=pl.col("draw") < pl.col("share")).sort("person")


def has_type(campaign: Campaign, stream: Stream, name: str) -> bool:
    """Return whether an email of cfo's own is of the stream, by any of the names that it goes under."""
    config, words = campaign.logs.config, campaign.logs.context.meanings
    delivery = campaign.config.delivery
    templates = listed(delivery.templates.get(name, [])) if delivery else []
    labels = words.filter(type_name=name)["label"].unique().sort()
    names = [name, *config.types.get(name, []), *templates, *labels]
    return (
        name != NO_EMAIL
        and not stream.weekdays
        and matches_stream(LABEL_SEPARATOR.join(names), stream)
    )


def spared(campaign: Campaign, consumer_ids: pl.Series, date: datetime.date) -> np.ndarray:
    """Return [person, action]: whether a stream's holdout spares them that email on that date."""
    actions = campaign.logs.funnel.actions
    found = np.zeros((len(consumer_ids), len(actions)), np.bool_)
    for name, stream in campaign.config.streams.items():
        covers = [stream.holds_on(date) and has_type(campaign, stream, each) for each in actions]
        if any(covers):
            is_held = arms(campaign, consumer_ids, {name: stream})["is_held"].to_numpy()
            found |= is_held[:, None] & np.array(covers)
    return found


def ever_spared(campaign: Campaign, people: pl.DataFrame) -> pl.Series:
    """Return whether a holdout of cfo's own emails ran within each horizon, and held that person.

    `people` has `consumer_id` and `start_date`.
    """
    found, start = pl.repeat(False, people.height, eager=True), people["start_date"]
    last_day = start + datetime.timedelta(campaign.logs.funnel.horizon - 1)
    for holdout in stored_holdouts(campaign):
        stream = holdout.stream
        if any(has_type(campaign, stream, name) for name in campaign.logs.funnel.types):
            own = arms(campaign, people["consumer_id"], {holdout.name: stream})
            drawn_on = own["drawn_at"].dt.date().min() or datetime.date.max
            released_on = holdout.released_at.date() if holdout.released_at else None
            until = min(filter(None, [stream.until, released_on, datetime.date.max]))
            has_begun = (last_day >= drawn_on) & (last_day >= (stream.first_date or drawn_on))
            found |= own["is_held"] & has_begun & (start <= until)
    return found
