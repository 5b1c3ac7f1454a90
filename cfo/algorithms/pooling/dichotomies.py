"""An outcome as nested dichotomies (continuation ratios), each with a regression of its own."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cfo.mdp.funnel import CLICK, CONVERT, IGNORE, OPEN, OUTCOMES, UNSUBSCRIBE


class Dichotomy(NamedTuple):
    name: str
    yes: tuple[int, ...]
    no: tuple[int, ...]
    prior_logit: float

    def counts(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(times yes, times asked), from counts whose last axis is the outcome."""
        yes = np.asarray(sum(outcomes[..., outcome] for outcome in self.yes))
        return yes, yes + sum(outcomes[..., outcome] for outcome in self.no)


DICHOTOMIES = (
    Dichotomy("convert", (CONVERT,), (IGNORE, OPEN, CLICK, UNSUBSCRIBE), -5.5),
    Dichotomy("unsubscribe", (UNSUBSCRIBE,), (IGNORE, OPEN, CLICK), -5.5),
    Dichotomy("open", (OPEN, CLICK), (IGNORE,), -1.0),
    Dichotomy("click", (CLICK,), (OPEN,), -1.5),
)


def outcome_chances(probabilities: Mapping[str, np.ndarray]) -> np.ndarray:
    """Chances with the outcome as last axis, from each dichotomy's chance of a yes (default 0)."""
    convert, leave, opens, clicks = (probabilities.get(q.name, np.zeros(1)) for q in DICHOTOMIES)
    stays = (1 - convert) * (1 - leave)
    chances = np.empty((*np.broadcast(convert, leave, opens, clicks).shape, len(OUTCOMES)))
    chances[..., IGNORE] = stays * (1 - opens)
    chances[..., OPEN] = stays * opens * (1 - clicks)
    chances[..., CLICK] = stays * opens * clicks
    chances[..., CONVERT] = convert
    chances[..., UNSUBSCRIBE] = (1 - convert) * leave
    return chances
