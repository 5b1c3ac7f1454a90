"""The people of the list, and each one's place in each holdout."""

import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cfo.base.settings.streams import Stream
from cfo.campaign import holdout_ledger
from cfo.campaign.campaign import Campaign
from cfo.campaign.programme.labels import Labels
from cfo.etl.days.rules import person_events
from cfo.etl.days.suppression import everyone_suppressed
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.storing.loads import narrowed


def seconds(instant: datetime.datetime) -> float:
    """Return a time in UTC as the seconds since 1970."""
    return instant.replace(tzinfo=datetime.UTC).timestamp()


def instant_of(seconds: float) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).replace(tzinfo=None)


def in_seconds(times: pl.Expr) -> pl.Expr:
    return times.dt.epoch("us") / 1e6


def times_of(rows: pl.DataFrame, column: str, missing: float = np.inf) -> np.ndarray:
    """Return a column of times in seconds."""
    return rows.select(in_seconds(pl.col(column)).fill_null(missing)).to_series().to_numpy()


def subscribers(campaign: Campaign, now: datetime.datetime) -> pl.DataFrame:
    """Return sql/programme/subscribers.sql, with `barred_at` for those who must not be mailed."""
    store, logs, context = campaign.store, campaign.logs, campaign.logs.context
    has_joined = pl.col("event").is_in(["signup", "background", *SENDS]) | (pl.col("agrees") > 0)
    words = context.meanings.filter(has_joined)
    people = store.sql.frame(
        "programme/subscribers",
        **narrowed(person_events(store, context, logs.loads), words),
        joining_words=words.select("word_id", is_signup=pl.col("event").eq_missing("signup")),
        at=now,
    )
    bars = everyone_suppressed(store, context, logs.loads, campaign.listed)
    # An entry of a list has no time, and has always barred.
    barred_at = pl.col("occurred_at").fill_null(datetime.datetime.min)
    bars = bars.select("consumer_id", barred_at=barred_at)
    return people.join(bars, "consumer_id", "left", maintain_order="left")


@dataclass(frozen=True, eq=False)
class Split:
    """One holdout. Each array has a value for every person of the list, and times are in seconds."""

    name: str
    stream: Stream
    labels: frozenset[int]
    first_date: datetime.date
    last_date: datetime.date  # up to which the log can judge it; before `first_date` if not at all
    end: float
    drawn_at: np.ndarray  # infinite for those who were not drawn
    since: np.ndarray
    draw: np.ndarray
    share: np.ndarray
    merged: int = 0  # people who turned out to have been drawn into both arms

    @property
    def days(self) -> int:
        return max((self.last_date - self.first_date).days + 1, 0)

    @property
    def is_drawn(self) -> np.ndarray:
        return np.isfinite(self.drawn_at)

    @property
    def is_held(self) -> np.ndarray:
        return np.asarray(self.is_drawn & (self.draw < self.share))

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct shares, and for each person twice the position of theirs, plus 1 if they are held."""
        shares, position = np.unique(self.share, return_inverse=True)
        return shares, (2 * position + self.is_held).astype(np.int32)


def stored_splits(campaign: Campaign, labels: Labels) -> tuple[pl.Series, list[Split]]:
    """Return the ids of all who have been drawn, and each holdout that has drawn any."""
    holdouts = holdout_ledger.stored_holdouts(campaign)
    if not holdouts:
        return pl.Series("consumer_id", [], pl.String), []
    ids, splits = campaign.sql.frame("programme/drawn_people")["consumer_id"], []
    for holdout in holdouts:
        stream = holdout.stream
        arms = holdout_ledger.arms(campaign, ids, {holdout.name: stream})
        if (began := arms.select(pl.min("drawn_at")).item()) is None:
            continue
        first_date = max(campaign.date_of(began), stream.first_date or datetime.date.min)
        known_until = campaign.logs.orders_known_until or first_date - datetime.timedelta(1)
        end = campaign.midnight(
            min(known_until, stream.until or known_until) + datetime.timedelta(1)
        )
        end = min(end, holdout.released_at or end)
        drawn_at = times_of(arms, "drawn_at")
        splits.append(
            Split(
                name=holdout.name,
                stream=stream,
                labels=labels.of(stream),
                first_date=first_date,
                last_date=campaign.date_of(end - datetime.timedelta.resolution),
                end=seconds(end),
                drawn_at=drawn_at,
                since=np.maximum(drawn_at, seconds(campaign.midnight(first_date))),
                draw=arms["draw"].to_numpy(),
                share=arms["share"].to_numpy(),
                merged=int(arms["was_in_both_arms"].sum()),
            )
        )
    return ids, splits
