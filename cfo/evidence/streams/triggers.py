"""From when a flow's email could have reached each person, whether or not it was sent to them.

Until then the two arms are alike, so what people do earlier adds only noise to the comparison.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.evidence.streams.timeline import DAY, Events


@dataclass(frozen=True)
class Narrowing:
    reached_at: np.ndarray | None  # for each person; None if some emails came before that
    early: int  # people who were mailed before their trigger would have led to an email
    mailed: int


def _nearest(events: Events, others: Events, later: bool) -> np.ndarray:
    """Return for each event the time of that person's next other one, or else of their latest so far."""
    ours = pl.DataFrame({"person": events.person, "at": events.at}).with_row_index("row").sort("at")
    theirs = pl.DataFrame({"person": others.person, "at": others.at, "found": others.at}).sort("at")
    joined = ours.join_asof(
        theirs,
        on="at",
        by="person",
        strategy="forward" if later else "backward",
        allow_exact_matches=not later,
        check_sortedness=False,
    )
    return joined.sort("row")["found"].fill_null(np.inf if later else -np.inf).to_numpy()


def waits(triggers: Events, sends: Events) -> np.ndarray:
    """Return the seconds from each send's latest trigger, or infinity where it has none."""
    return np.asarray(sends.at - _nearest(sends, triggers, later=False))


def delays(triggers: Events, sends: Events, days: float | None) -> tuple[list[float], float]:
    """Return guesses at the shortest wait for the email, the boldest first, and the longest wait.

    They are in seconds, and a range that is too wide only adds noise. A wait looks shorter than it was
    if a second trigger came within it. `days` is the user's figure, which may be in calendar days.
    """
    seen = waits(triggers, sends)
    seen, least = seen[np.isfinite(seen)], max((days or 0) - 1, 0) * DAY
    if not len(seen):
        return [least], ((days or 0) + 1) * DAY
    shortest = np.quantile(seen, [1 - tuning.NEARLY_ALL, tuning.STRAY_DELAYS], method="lower")
    longest = np.quantile(seen, 1 - tuning.STRAY_DELAYS, method="higher")
    return list(dict.fromkeys(shortest.clip(least).tolist())), max(float(longest), least)


def narrowed(
    drawn_at: np.ndarray,
    end: float,
    triggers: Events,
    orders: Events,
    sends: Events,
    days: float | None,
) -> Narrowing:
    """Find when each person's first trigger would have led to the email, and check that in the log.

    Most flows drop whoever buys meanwhile, so that is tried first.
    """
    guesses, longest = delays(triggers, sends, days)
    triggers = triggers.where(triggers.at + longest >= drawn_at[triggers.person])
    next_order = _nearest(triggers, orders, later=True)
    first_send = sends.where(sends.at < end).first_from(drawn_at)
    mailed = int(np.isfinite(first_send).sum())
    for drops_buyers, shortest in product((True, False), guesses):
        due = replace(triggers, at=np.maximum(triggers.at + shortest, drawn_at[triggers.person]))
        reached_at = (due.where(next_order >= due.at) if drops_buyers else due).first_from(drawn_at)
        early = int((first_send < reached_at).sum())
        if early <= tuning.LEAST_SHARE * mailed:
            # An order that is itself the trigger lies before this.
            return Narrowing(np.nextafter(reached_at, np.inf), early, mailed)
    return Narrowing(None, early, mailed)
