"""Hold the model's gains against what the draws alone show, with no model of people.

A gain has two parts. Its main effects add up what changing each day alone would do, and its
interactions are the rest. For each, the model's figure and the trial's are averaged by precision.

The model multiplies effects, so that they can make more than their sum. They may as well just add up,
and a long funnel cannot show which. So that synergy has the mean and spread of an even bet.
"""

from dataclasses import dataclass

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.model.joint import Firm
from cfo.campaign.people.planning.valuation import Valuation, paid
from cfo.evidence.estimators.off_policy import Terms, Trial


@dataclass(frozen=True)
class Drawn:
    """The finished paths whose emails varied."""

    paths: Paths
    varies: np.ndarray  # [day, action]: it is one of several that the log can compare on that day
    is_fair: bool  # they were drawn by day alone; else they show only how much there is to go by
    is_whole_log: bool


@dataclass(frozen=True)
class Checked:
    """A policy's gain in first purchases over the logged sending, net of prices."""

    value: float
    draws: np.ndarray  # of the model's own figure
    doubt: float = 0.0  # the standard deviation that is left of its synergy
    terms: Terms | None = None


class Check:
    def __init__(self, valuation: Valuation, drawn: Drawn, rng: np.random.Generator) -> None:
        self.valuation, self.drawn = valuation, drawn
        self.trial = _trial(drawn, valuation.firm)
        # The sending that the parts are measured from.
        bounds = self.trial.chances.cumsum(axis=1)[:, :-1]
        tried = (rng.random((*valuation.logged.shape, 1)) >= bounds).sum(axis=2)
        self.usual = np.where(self.trial.chances.any(axis=1), tried, valuation.logged)
        self.logged_parts, self.logged_terms = np.zeros(2), None
        if not drawn.is_whole_log:
            self.logged_parts = self._modelled(valuation.logged)
            self.logged_terms = self.trial.terms(rng.choice(valuation.logged, len(drawn.paths)))

    def _modelled(self, schedules: np.ndarray) -> np.ndarray:
        """[part]: by the model, on the days that the trial can speak of."""
        days = np.arange(schedules.shape[1])
        schedules = np.where(self.trial.chances[days, schedules] > 0, schedules, self.usual)
        one_day = (days == days[(schedules != self.usual).any(axis=0), None])[None]
        changed = np.where(one_day, schedules[:, None], self.usual[:, None])
        options = np.concatenate([self.usual[:, None], schedules[:, None], changed], axis=1)
        start, whole, *alone = self.valuation.of_sent(self.valuation.everyone, options).mean(axis=0)
        main = float(np.sum(np.array(alone) - start))
        return np.array([main, whole - start - main])

    def checked(self, draws: np.ndarray, schedules: np.ndarray, of_trial: np.ndarray) -> Checked:
        """The policy's schedules are given for the valuation's people, and for those of the trial."""
        own, terms = self._modelled(schedules), self.trial.terms(of_trial)
        synergy = tuning.DOUBTED_SYNERGY * (max(own[1], 0) - max(self.logged_parts[1], 0))
        expected = own - self.logged_parts - [0, synergy]
        spread = np.array([draws[1:].var(), synergy**2])
        observed, noise = self._observed(terms, self.logged_terms)
        # Where the trial refutes the model, the misfit itself says how wrong the model may be.
        spread = np.maximum(spread, (observed - expected) ** 2 - tuning.REFUTED_AT**2 * noise)
        weight = self.drawn.is_fair * spread / (spread + noise).clip(1e-300) * (noise > 0)
        value = draws[0] - synergy + weight @ (observed - expected)
        return Checked(float(value), draws, float(synergy * np.sqrt(1 - weight[1])), terms)

    def _observed(self, one: Terms, over: Terms | None) -> tuple[np.ndarray, np.ndarray]:
        parts, variances = self.trial.gain(one, over)
        return self.valuation.reached * parts, self.valuation.reached**2 * variances

    def variance(self, one: Checked, over: Checked) -> float:
        """Of the main effects of one policy's gain over another, by the draws alone."""
        if not one.terms:
            return self.variance(over, one) if over.terms else 0.0
        return float(self._observed(one.terms, over.terms)[1][0])


def _trial(drawn: Drawn, firm: Firm) -> Trial:
    paths, leaves = drawn.paths, np.arange(drawn.paths.horizon) == drawn.paths.left[:, None]
    sales = paths.bought * paid(paths, firm)[:, None]
    rewards = (firm.email[paths.sent] + firm.unsubscribe * leaves + sales) * paths.known
    is_drawn = paths.mailable & drawn.varies[np.arange(paths.horizon), paths.sent]
    return Trial.of(paths.sent, is_drawn, paths.known, rewards, paths.weight, firm.types + 1)
