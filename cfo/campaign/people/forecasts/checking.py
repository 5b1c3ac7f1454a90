"""Check the model's gains against what the randomised sends show alone, with no model of people.

The *trial* is the part of the log whose emails varied at random. A policy's gain has two parts. Its
main effects add up what changing each day alone would do, and its interactions are the rest. For
each part, the model's figure and the trial's are averaged by their precision:

    checked = modelled + weight * (observed - modelled)
    weight  = model variance / (model variance + trial variance)

The model multiplies effects, so together they can make more than their sum. They may as well just
add up, and a long funnel cannot show which. So this *synergy* is halved, and is given a standard
deviation as large as what is left.
"""

from dataclasses import dataclass

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.model.joint import Firm
from cfo.campaign.people.planning.valuation import MEAN, Valuation, paid
from cfo.evidence.estimators.off_policy import Terms, Trial

PARTS = MAIN_EFFECTS, INTERACTIONS = range(2)  # of a gain


@dataclass(frozen=True)
class TrialSample:
    """This holds the finished paths whose emails varied."""

    paths: Paths
    varies: np.ndarray  # (day, action): it is one of several that the log can compare on that day
    is_fair: bool  # the chances went by the day alone; if not, the trial gives only a variance
    is_whole_log: bool  # these are all the finished paths, so their sending is the logged sending


@dataclass(frozen=True)
class Checked:
    """This holds a policy's gain in first purchases over the logged sending, net of prices."""

    value: float
    draws: np.ndarray  # the posterior mean and draws of the model's own figure
    # This is the standard deviation that is left of its synergy. It is below 0 if the policy has less
    # synergy than the logged sending, so that two policies' doubts can be subtracted.
    doubt: float = 0.0
    terms: Terms | None = None  # each trial person's part in the trial's estimate


class Check:
    """This holds the trial, and the sending that both parts of a gain are measured from."""

    def __init__(self, valuation: Valuation, sample: TrialSample, rng: np.random.Generator) -> None:
        self.valuation, self.sample = valuation, sample
        self.trial = _trial(sample, valuation.firm)
        # The reference sending draws each day's action with the trial's chances, where it has any.
        bounds = self.trial.chances.cumsum(axis=1)[:, :-1]
        redrawn = (rng.random((*valuation.logged.shape, 1)) >= bounds).sum(axis=2)
        self.reference = np.where(self.trial.chances.any(axis=1), redrawn, valuation.logged)
        self.logged_parts = np.zeros(len(PARTS))
        self.logged_terms = None
        if not sample.is_whole_log:
            self.logged_parts = self._modelled(valuation.logged)
            self.logged_terms = self.trial.terms(rng.choice(valuation.logged, len(sample.paths)))

    def _modelled(self, schedules: np.ndarray) -> np.ndarray:
        """Return the main effects and the interactions of these people's schedules, by the model.

        A day whose action never occurred in the trial is left as it is in the reference sending.
        """
        days = np.arange(schedules.shape[1])
        schedules = np.where(self.trial.chances[days, schedules] > 0, schedules, self.reference)
        one_day = (days == days[(schedules != self.reference).any(axis=0), None])[None]
        changed = np.where(one_day, schedules[:, None], self.reference[:, None])
        options = np.concatenate([self.reference[:, None], schedules[:, None], changed], axis=1)
        start, whole, *alone = self.valuation.of_sent(self.valuation.everyone, options).mean(axis=0)
        main = float(np.sum(np.array(alone) - start))
        return np.array([main, whole - start - main])

    def checked(self, draws: np.ndarray, schedules: np.ndarray, of_trial: np.ndarray) -> Checked:
        """Return a policy's gain after the check. `draws` are the model's own, with the mean first.

        `schedules` are the policy's for the valuation's people, and `of_trial` for the trial's
        people.
        """
        modelled = self._modelled(schedules)
        terms = self.trial.terms(of_trial)
        added_synergy = max(modelled[INTERACTIONS], 0) - max(self.logged_parts[INTERACTIONS], 0)
        doubted = tuning.DOUBTED_SYNERGY * added_synergy
        expected = modelled - self.logged_parts - [0, doubted]
        model_variance = np.array([draws[MEAN + 1 :].var(), doubted**2])
        observed, trial_variance = self._observed(terms, self.logged_terms)
        misfit = observed - expected
        # Where the trial refutes the model, the misfit itself says how wrong the model may be.
        unexplained = misfit**2 - tuning.REFUTED_AT**2 * trial_variance
        model_variance = np.maximum(model_variance, unexplained)
        can_check = self.sample.is_fair & (trial_variance > 0)
        weight = can_check * model_variance / (model_variance + trial_variance).clip(1e-300)
        return Checked(
            value=float(draws[MEAN] - doubted + weight @ misfit),
            draws=draws,
            doubt=float(doubted * np.sqrt(1 - weight[INTERACTIONS])),
            terms=terms,
        )

    def _observed(self, one: Terms, over: Terms | None) -> tuple[np.ndarray, np.ndarray]:
        """Return both parts of a gain per sign-up by the trial alone, and their variances."""
        parts, variances = self.trial.gain(one, over)
        return self.valuation.reached * parts, self.valuation.reached**2 * variances

    def variance(self, one: Checked, over: Checked) -> float:
        """Return the trial's variance for the main effects of one policy's gain over another."""
        if not one.terms:
            return self.variance(over, one) if over.terms else 0.0
        _, variances = self._observed(one.terms, over.terms)
        return float(variances[MAIN_EFFECTS])


def _trial(sample: TrialSample, firm: Firm) -> Trial:
    """Return the sample's sends and daily rewards in the form that the off-policy estimator takes."""
    paths = sample.paths
    leaves = np.arange(paths.horizon) == paths.left[:, None]
    sales = paths.bought * paid(paths, firm)[:, None]
    rewards = (firm.email[paths.sent] + firm.unsubscribe * leaves + sales) * paths.known
    is_drawn = paths.mailable & sample.varies[np.arange(paths.horizon), paths.sent]
    return Trial.of(paths.sent, is_drawn, paths.known, rewards, paths.weight, firm.types + 1)
