"""Read who is on the list, and which arm each person has in each stream's holdout.

For every holdout, each person has a uniform random number, their draw. They are held, which means spared
the stream's mail, if it is under the holdout's share. `Assignment` holds that as arrays, for the rest of
this folder. Times in those arrays are seconds since 1970, and the first functions here convert them.
"""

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
    """Return the seconds since 1970 as a time in UTC, with no time zone attached."""
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).replace(tzinfo=None)


def in_seconds(times: pl.Expr) -> pl.Expr:
    return times.dt.epoch("us") / 1e6


def times_of(rows: pl.DataFrame, column: str, missing: float = np.inf) -> np.ndarray:
    """Return a column of times in seconds. A null becomes `missing`, which by default means never."""
    return rows.select(in_seconds(pl.col(column)).fill_null(missing)).to_series().to_numpy()


def subscribers(campaign: Campaign, now: datetime.datetime) -> pl.DataFrame:
    """Return everyone who had joined the list by `now`, as sql/programme/subscribers.sql gives them.

    The added column `suppressed_at` is the time from which a person must not be mailed, or else null.
    """
    store, logs, context = campaign.store, campaign.logs, campaign.logs.context
    is_joining = pl.col("event").is_in(["signup", "background", *SENDS]) | (pl.col("agrees") > 0)
    words = context.meanings.filter(is_joining)
    people = store.sql.frame(
        "programme/subscribers",
        **narrowed(person_events(store, context, logs.loads), words),
        joining_words=words.select("word_id", is_signup=pl.col("event").eq_missing("signup")),
        at=now,
    )
    # An entry of a suppression list has no time, and counts as if it had always been there.
    suppressed_at = pl.col("occurred_at").fill_null(datetime.datetime.min)
    suppressions = everyone_suppressed(store, context, logs.loads, campaign.listed).select(
        "consumer_id", suppressed_at=suppressed_at
    )
    return people.join(suppressions, "consumer_id", "left", maintain_order="left")


@dataclass(frozen=True, eq=False, kw_only=True)
class Assignment:
    """This holds the random assignment of one holdout. Each array has a value for every person."""

    name: str  # of the stream
    stream: Stream  # its settings
    labels: frozenset[int]  # the numbers of its emails' labels
    first_date: datetime.date
    last_date: datetime.date  # the last that the log covers; before `first_date` if it covers none
    end: float  # the first instant whose outcomes no longer count
    drawn_at: np.ndarray  # It is infinite for the people who were never drawn for this holdout.
    # This is when each begins to count: at their draw, or at `first_date` if that is later.
    since: np.ndarray
    draw: np.ndarray  # each person's uniform random number
    share: np.ndarray  # the holdout's share at the time of their draw
    # So many people were drawn into both arms, under ids that were later merged.
    in_both_arms: int = 0

    @property
    def days(self) -> int:
        """Return the number of the holdout's days that the log covers."""
        return max((self.last_date - self.first_date).days + 1, 0)

    @property
    def is_drawn(self) -> np.ndarray:
        return np.isfinite(self.drawn_at)

    @property
    def is_held(self) -> np.ndarray:
        return np.asarray(self.is_drawn & (self.draw < self.share))

    @cached_property
    def shares_and_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct shares, and each person's cell in a table of the shape (share, arm).

        A cell is a position in the flattened table, in which the mailed arm comes before the held one.
        """
        shares, share_number = np.unique(self.share, return_inverse=True)
        return shares, (2 * share_number + self.is_held).astype(np.int32)


def stored_assignments(campaign: Campaign, labels: Labels) -> tuple[pl.Series, list[Assignment]]:
    """Return the ids of all who have been drawn, and the assignment of each holdout that has drawn any.

    The assignments' arrays are in the order of those ids.
    """
    holdouts = holdout_ledger.stored_holdouts(campaign)
    if not holdouts:
        return pl.Series("consumer_id", [], pl.String), []
    ids = campaign.sql.frame("programme/drawn_people")["consumer_id"]
    assignments = []
    for holdout in holdouts:
        stream = holdout.stream
        arms = holdout_ledger.arms(campaign, ids, {holdout.name: stream})
        first_draw = arms.select(pl.min("drawn_at")).item()
        if first_draw is None:
            continue
        first_date = max(campaign.date_of(first_draw), stream.first_date or datetime.date.min)

        # Outcomes count until the log's orders end, the holdout's `until` passes or it is released.
        last_full_date = campaign.logs.orders_known_until or first_date - datetime.timedelta(1)
        if stream.until:
            last_full_date = min(last_full_date, stream.until)
        end = campaign.midnight(last_full_date + datetime.timedelta(1))
        if holdout.released_at:
            end = min(end, holdout.released_at)

        drawn_at = times_of(arms, "drawn_at")
        assignments.append(
            Assignment(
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
                in_both_arms=int(arms["was_in_both_arms"].sum()),
            )
        )
    return ids, assignments
