"""Find when a flow's email could first have reached each person, whether or not it was sent to them.

A flow sends its email some time after a trigger, such as an abandoned cart. Until then the held and the
mailed people are treated alike, so what they do earlier adds only noise to the comparison. Counting each
person from that time narrows the interval; experimenters call this a triggered analysis. Times are
seconds since 1970, and infinity means never.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.evidence.streams.timeline import DAY, Events


@dataclass(frozen=True)
class Narrowing:
    """This says from when each person counts, and how well the log bears that out."""

    # This is when the email could first have reached each person. It is None if too many people were
    # mailed before that time, so that the trigger cannot be relied on.
    reached_at: np.ndarray | None
    early: int  # the people who were mailed before their trigger would have led to an email
    mailed: int  # all people who were mailed


def _nearest_times(
    events: Events, others: Events, direction: Literal["forward", "backward"]
) -> np.ndarray:
    """Return, for each event, the time of the same person's nearest event among `others`.

    Forward, that is the first one strictly after it, or infinity. Backward, it is the last one at or
    before it, or minus infinity.
    """
    left = pl.DataFrame({"person": events.person, "at": events.at}).with_row_index("row")
    right = pl.DataFrame({"person": others.person, "at": others.at, "nearest": others.at})
    joined = left.sort("at").join_asof(
        right.sort("at"),
        on="at",
        by="person",
        strategy=direction,
        allow_exact_matches=direction == "backward",
        check_sortedness=False,
    )
    if_none = np.inf if direction == "forward" else -np.inf
    return joined.sort("row")["nearest"].fill_null(if_none).to_numpy()


def _delays(
    triggers: Events, sends: Events, stated_days: float | None
) -> tuple[list[float], float]:
    """Return guesses at the flow's shortest delay, the longest guess first, and its longest delay.

    A delay is the seconds from a trigger to its email. It looks shorter than it was if a second trigger
    came within it, which is why the shortest is a guess. A range that is too wide only adds noise.
    `stated_days` is the delay in cfo.toml. It may be in calendar days, so it can be up to a day out.
    """
    stated_days = stated_days or 0
    least_possible = max(stated_days - 1, 0) * DAY
    observed = sends.at - _nearest_times(sends, triggers, "backward")
    observed = observed[np.isfinite(observed)]
    if not len(observed):
        return [least_possible], (stated_days + 1) * DAY
    shortest = np.quantile(observed, [1 - tuning.NEARLY_ALL, tuning.STRAY_DELAYS], method="lower")
    longest = np.quantile(observed, 1 - tuning.STRAY_DELAYS, method="higher")
    distinct_guesses = list(dict.fromkeys(shortest.clip(least_possible).tolist()))
    return distinct_guesses, max(float(longest), least_possible)


def narrowed(
    drawn_at: np.ndarray,
    end: float,
    triggers: Events,
    orders: Events,
    sends: Events,
    stated_days: float | None,
) -> Narrowing:
    """Find when each person's first trigger would have led to the email, and check that in the log.

    `drawn_at` is when each person was drawn for the holdout, and `end` is when the holdout ends.
    Several rules are tried, from the one that narrows most. The first is taken under which hardly
    anyone was mailed early. Most flows drop whoever buys during the delay, so that is tried first.
    """
    shortest_guesses, longest = _delays(triggers, sends, stated_days)
    # A trigger from before the draw still counts, if its email may have come after the draw.
    triggers = triggers.where(triggers.at + longest >= drawn_at[triggers.person])
    next_order_at = _nearest_times(triggers, orders, "forward")
    first_send_at = sends.where(sends.at < end).first_times(drawn_at)
    mailed = int(np.isfinite(first_send_at).sum())
    for drops_buyers in (True, False):
        for shortest in shortest_guesses:
            due_at = np.maximum(triggers.at + shortest, drawn_at[triggers.person])
            due_emails = replace(triggers, at=due_at)
            if drops_buyers:
                due_emails = due_emails.where(next_order_at >= due_at)
            reached_at = due_emails.first_times(drawn_at)
            early = int((first_send_at < reached_at).sum())
            if early <= tuning.LEAST_SHARE * mailed:
                # Count from an instant later, so that an order that is itself the trigger is no outcome.
                return Narrowing(np.nextafter(reached_at, np.inf), early=early, mailed=mailed)
    return Narrowing(reached_at=None, early=early, mailed=mailed)
