"""This module splits a day's five outcomes into four nested yes-or-no questions, or *dichotomies*.

Did the consumer convert? If not, did they unsubscribe? If not, did they open? If so, did they
click? The likelihood factors over these questions (a continuation-ratio model), so each gets a
binary regression of its own.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cfo.mdp.funnel import CLICK, CONVERT, IGNORE, OPEN, OUTCOMES, UNSUBSCRIBE


class Dichotomy(NamedTuple):
    """A dichotomy is one question about an outcome. Only those in `yes` or `no` are its trials."""

    name: str
    yes: tuple[int, ...]  # the outcomes that count as a success
    no: tuple[int, ...]  # the outcomes that count as a failure
    prior_logit: float  # the log-odds of a success that are expected before any data

    def counts(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the successes and the trials, from counts whose last axis is the outcome."""
        successes = np.asarray(sum(outcomes[..., outcome] for outcome in self.yes))
        failures = sum(outcomes[..., outcome] for outcome in self.no)
        return successes, successes + failures


DICHOTOMIES = (
    Dichotomy("convert", yes=(CONVERT,), no=(IGNORE, OPEN, CLICK, UNSUBSCRIBE), prior_logit=-5.5),
    Dichotomy("unsubscribe", yes=(UNSUBSCRIBE,), no=(IGNORE, OPEN, CLICK), prior_logit=-5.5),
    Dichotomy("open", yes=(OPEN, CLICK), no=(IGNORE,), prior_logit=-1.0),
    Dichotomy("click", yes=(CLICK,), no=(OPEN,), prior_logit=-1.5),
)


def outcome_chances(probabilities: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the probability of each outcome, on a new last axis.

    `probabilities` gives the probability of a success under each dichotomy's name. A dichotomy that
    it leaves out never succeeds.
    """
    converts, unsubscribes, opens, clicks = (
        probabilities.get(dichotomy.name, np.zeros(1)) for dichotomy in DICHOTOMIES
    )
    stays = (1 - converts) * (1 - unsubscribes)
    chances = np.empty((*np.broadcast(converts, unsubscribes, opens, clicks).shape, len(OUTCOMES)))
    chances[..., IGNORE] = stays * (1 - opens)
    chances[..., OPEN] = stays * opens * (1 - clicks)
    chances[..., CLICK] = stays * opens * clicks
    chances[..., CONVERT] = converts
    chances[..., UNSUBSCRIBE] = (1 - converts) * unsubscribes
    return chances
