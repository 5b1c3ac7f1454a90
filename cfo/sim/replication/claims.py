"""State each empirical claim of Iyengar and Singal's paper as one number and a condition on it.

The conditions are cfo's reading of the paper's words, and the paper's own figures meet them. A
ratio is the performance ratio: a learner's conversions over those of the best policy. The three
benchmarks are TS, PSRL and QL-UCB. Every number is of means over seeds, with no test of significance.

The paper proposes two learners: MFABL (model-free approximate Bayesian learning) and its pathwise
variant pMFABL. TS is Thompson sampling, PSRL is posterior sampling for reinforcement learning, and
QL-UCB is Q-learning with upper confidence bounds. A *study* is one experiment of studies.py, and a
*label* names a learner with its settings. A *model* is one of twelve numbered sets of features, of
which 12 has them all. A learner that *sees* a lower one has a coarser state.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from statistics import stdev

import numpy as np

from cfo.sim.replication.results import ClaimResult, StudyResult
from cfo.sim.replication.studies import BENCHMARKS, COARSE_MODELS, PROPOSED, RESOLVE_EVERY
from cfo.store.results import LearnerResult, ModelScores

_SAME = 0.05  # Two ratios that differ by less are taken to be the same.


def _number(value: float | None) -> float:
    """Return NaN for a missing figure, so that whatever is computed from it is NaN too."""
    return np.nan if value is None else value


class Figures:
    """This looks up the results of a reproduction by study and label."""

    def __init__(
        self, models: Sequence[ModelScores], studies: Sequence[StudyResult], random_ratio: float
    ) -> None:
        self.models = {scores.model: scores for scores in models}
        self.studies = {study.name: study for study in studies}
        self.random_ratio = random_ratio  # that of sending uniformly at random

    def auc(self, model: int) -> float:
        return _number(self.models[model].auc)

    def result(self, label: str, study: str = "learners") -> LearnerResult:
        return next(each for each in self.studies[study].results if each.label == label)

    def ratio(self, label: str, study: str = "learners") -> float:
        return self.result(label, study).pr

    def best_ratio(self, labels: Iterable[str]) -> float:
        return max(self.ratio(label) for label in labels)

    def ratio_after(self, consumers: int, label: str) -> float:
        return _number(self.studies["learners"].curves[label].get(consumers))

    def phase(self, number: int, label: str, study: str = "shift") -> float:
        """Return the learner's ratio before (phase 1) or after (phase 2) the concept shift."""
        return self.result(label, study).phases[number - 1].pr

    def swept(self, algo: str, study: str) -> list[float]:
        """Return the learner's ratio at each value of the study's sweep, in order."""
        return [each.pr for each in self.studies[study].results if each.algo == algo]

    def coarse_psrl(self, model: int) -> list[float]:
        """Return PSRL's ratios on a model's state, from the most frequent re-solving to the least."""
        labels = [f"psrl sees={model} resolve_every={every}" for every in RESOLVE_EVERY]
        return [self.ratio(label, "coarse_states") for label in labels]

    def time_over_ts(self, label: str) -> float:
        return self.result(label).seconds / self.result("ts").seconds


@dataclass(frozen=True)
class Claim:
    """A claim holds if its value lies above `above` and below `below`, where those are given."""

    name: str
    section: str
    claim: str
    measure: str  # says in words what `value` computes
    value: Callable[[Figures], float]
    published: float | None  # the same measure from the paper's figures, where they give it
    above: float | None = None
    below: float | None = None

    @property
    def condition(self) -> str:
        bounds = {"over": self.above, "under": self.below}
        return " and ".join(f"{word} {at:g}" for word, at in bounds.items() if at is not None)

    def holds_at(self, value: float) -> bool:
        is_high_enough = self.above is None or value > self.above
        is_low_enough = self.below is None or value < self.below
        return bool(is_high_enough and is_low_enough)


def _smallest_auc_step(figures: Figures) -> float:
    return np.min([figures.auc(b) - figures.auc(a) for a, b in pairwise((1, 5, 6, 12))])


def _lowest_outcome_auc(figures: Figures) -> float:
    aucs = [auc for auc in figures.models[12].auc_by_class.values() if auc is not None]
    return min(aucs, default=np.nan)


def _largest_holdout_gap(figures: Figures) -> float:
    models = figures.models.values()
    return np.max([abs(_number(each.auc_holdout) - _number(each.auc)) for each in models])


def _early_lead_of_mfabl(figures: Figures) -> float:
    best_benchmark = np.max([figures.ratio_after(10_000, label) for label in BENCHMARKS])
    return figures.ratio_after(10_000, "mfabl") - best_benchmark


def _chance_of_the_best_action(figures: Figures) -> float:
    beliefs = figures.studies["beliefs"].beliefs
    return max(each.p_best for each in beliefs if each.consumers == beliefs[-1].consumers)


def _late_lead_over_psrl(figures: Figures, label: str) -> float:
    return figures.ratio(label, "long_run") - figures.ratio("psrl", "long_run")


def _lead_after_shift(figures: Figures, label: str) -> float:
    return figures.phase(2, label) - max(figures.phase(2, other) for other in BENCHMARKS)


def _change_at_shift(figures: Figures, label: str) -> float:
    return figures.phase(2, label) - figures.phase(1, label)


def _change_if_gradual(figures: Figures, label: str, phase: int) -> float:
    return figures.phase(phase, label, "gradual_long") - figures.phase(phase, label, "shift")


def _range_over_priors_after_shift(figures: Figures) -> float:
    others = [figures.phase(2, f"pmfabl beta0={beta0}", "shift_priors") for beta0 in (4, 19)]
    return np.ptp([figures.phase(2, "pmfabl"), *others])


def _lead_over_coarse_psrl(figures: Figures, label: str, models: Sequence[int]) -> float:
    return figures.ratio(label) - max(max(figures.coarse_psrl(model)) for model in models)


def _leads_on_the_same_state(figures: Figures, algo: str) -> list[float]:
    return [
        figures.ratio(f"{algo} sees={model}", "coarse_states") - max(figures.coarse_psrl(model))
        for model in COARSE_MODELS
    ]


def _loss_of_coarse_mfabl(figures: Figures) -> float:
    coarse = [figures.ratio(f"mfabl sees={model}", "coarse_states") for model in COARSE_MODELS]
    return figures.ratio("mfabl") - max(coarse)


def _change_with_epsilon(figures: Figures, label: str) -> float:
    """Return the change over the whole sweep by a fitted line, which is steadier than its two ends."""
    ratios = figures.swept(label, "epsilon")
    return np.polyfit(np.linspace(0, 1, len(ratios)), ratios, deg=1)[0]


def _for_both(
    name: str,
    section: str,
    claim: str,
    measure: str,
    value: Callable[..., float],
    published: tuple[float | None, float | None],
    **condition: float,
) -> list[Claim]:
    """Return a claim about pMFABL and the same about MFABL, since one may hold without the other.

    `claim` has {} for the learner's name, `value` takes its `label`, and `published` is in that order.
    """
    return [
        Claim(
            f"{name}_{learner.lower()}",
            section,
            claim.format(learner),
            measure,
            partial(value, label=learner.lower()),
            figure,
            **condition,
        )
        for learner, figure in zip(("pMFABL", "MFABL"), published, strict=True)
    ]


CLAIMS = (
    Claim(
        "auc",
        "Section 2.2",
        "Model 12 predicts a day's outcome very well.",
        "Its AUC",
        lambda f: f.auc(12),
        published=0.96,
        above=0.95,
    ),
    Claim(
        "features",
        "Section 2.2",
        "Engagement, awareness and the email's type each improve the prediction.",
        "The smallest gain in AUC along models 1, 5, 6 and 12",
        _smallest_auc_step,
        published=0.08,
        above=0,
    ),
    Claim(
        "every_outcome",
        "Appendix",
        "Model 12 predicts every outcome well, conversion included.",
        "The lowest AUC of one outcome",
        _lowest_outcome_auc,
        published=0.93,
        above=0.9,
    ),
    Claim(
        "holdout",
        "Appendix",
        "The models do not overfit.",
        "The largest gap between a model's AUC on the holdout and in cross-validation",
        _largest_holdout_gap,
        published=None,
        below=0.01,
    ),
    *_for_both(
        "wins",
        "Section 5.2",
        "{} beats TS, PSRL and QL-UCB.",
        "Its ratio less the best of theirs",
        lambda f, label: f.ratio(label) - f.best_ratio(BENCHMARKS),
        published=(0.54, 0.37),
        above=0,
    ),
    Claim(
        "pathwise",
        "Section 5.2",
        "pMFABL learns faster than MFABL.",
        "Its ratio less MFABL's",
        lambda f: f.ratio("pmfabl") - f.ratio("mfabl"),
        published=0.17,
        above=0,
    ),
    Claim(
        "fast_start",
        "Section 5.2",
        "pMFABL reaches a ratio of 0.6 within 50,000 consumers.",
        "Its ratio by then",
        lambda f: f.ratio_after(50_000, "pmfabl"),
        published=None,
        above=0.6,
    ),
    Claim(
        "psrl_slow",
        "Section 5.2",
        "PSRL barely learns from 500,000 consumers, and does worse than TS.",
        "Its ratio less that of TS",
        lambda f: f.ratio("psrl") - f.ratio("ts"),
        published=-0.13,
        below=0,
    ),
    Claim(
        "qlucb_random",
        "Section 5.2",
        "QL-UCB plays at random.",
        "Its ratio less that of random sending",
        lambda f: f.ratio("qlucb") - f.random_ratio,
        published=None,
        above=-_SAME,
        below=_SAME,
    ),
    Claim(
        "ts_stalls",
        "Section 5.2",
        "TS has stopped improving by 500,000 consumers.",
        "Its gain in ratio from there to three million",
        lambda f: f.ratio("ts", "long_run") - f.ratio("ts"),
        published=0.0,
        below=_SAME,
    ),
    Claim(
        "psrl_learns",
        "Section 5.2",
        "PSRL does learn, given three million consumers.",
        "Its gain in ratio from 500,000 to there",
        lambda f: f.ratio("psrl", "long_run") - f.ratio("psrl"),
        published=0.49,
        above=_SAME,
    ),
    *_for_both(
        "still_ahead",
        "Section 5.2",
        "{} is still ahead of PSRL at three million consumers.",
        "Its ratio less PSRL's",
        _late_lead_over_psrl,
        published=(0.25, 0.14),
        above=0,
    ),
    Claim(
        "early_mfabl",
        "Appendix",
        "MFABL is ahead of the benchmarks by 10,000 consumers.",
        "Its ratio by then less the best of theirs",
        _early_lead_of_mfabl,
        published=None,
        above=0,
    ),
    Claim(
        "early_pmfabl",
        "Appendix",
        "pMFABL is ahead of MFABL by 10,000 consumers.",
        "Its ratio by then over MFABL's",
        lambda f: np.divide(f.ratio_after(10_000, "pmfabl"), f.ratio_after(10_000, "mfabl")),
        published=1.63,
        above=1,
    ),
    Claim(
        "beliefs",
        "Appendix",
        "After 25,000 consumers, pMFABL is sure of the best first email.",
        "The chance that it gives its favourite of being the best",
        _chance_of_the_best_action,
        published=None,
        above=0.95,
    ),
    Claim(
        "cheap",
        "Section 5.2",
        "MFABL and pMFABL take about as long as TS.",
        "The greater of their times over that of TS",
        lambda f: max(f.time_over_ts(label) for label in PROPOSED),
        published=1.6,
        below=10,
    ),
    Claim(
        "psrl_costly",
        "Section 5.2",
        "PSRL takes orders of magnitude longer than TS.",
        "Its time over that of TS",
        lambda f: f.time_over_ts("psrl"),
        published=177.8,
        above=10,
    ),
    *_for_both(
        "after_shift",
        "Section 5.3",
        "{} is still ahead of the benchmarks after a concept shift.",
        "Its ratio in phase 2 less the best of theirs",
        _lead_after_shift,
        published=(None, None),
        above=0,
    ),
    *_for_both(
        "shift_costs",
        "Section 5.3",
        "{} does worse after the shift than before it.",
        "Its ratio in phase 2 less that in phase 1",
        _change_at_shift,
        published=(-0.14, -0.12),
        below=0,
    ),
    *_for_both(
        "gradual_before",
        "Appendix",
        "A gradual shift lowers {}'s ratio in phase 1.",
        "The change from the abrupt shift to the most gradual",
        partial(_change_if_gradual, phase=1),
        published=(-0.06, -0.11),
        below=0,
    ),
    *_for_both(
        "gradual_after",
        "Appendix",
        "A gradual shift raises {}'s ratio in phase 2.",
        "The change from the abrupt shift to the most gradual",
        partial(_change_if_gradual, phase=2),
        published=(0.1, 0.06),
        above=0,
    ),
    Claim(
        "shift_prior",
        "Appendix",
        "pMFABL's recovery from a shift does not depend on its prior.",
        "The range of its ratio in phase 2 over three priors",
        _range_over_priors_after_shift,
        published=0.03,
        below=_SAME,
    ),
    Claim(
        "coarse_psrl_pmfabl",
        "Section 6",
        "pMFABL on the whole state beats PSRL on any coarser one.",
        "Its ratio less the best of those nine",
        lambda f: _lead_over_coarse_psrl(f, "pmfabl", COARSE_MODELS),
        published=0.10,
        above=0,
    ),
    Claim(
        "coarse_psrl_mfabl",
        "Section 6",
        "MFABL on the whole state beats PSRL on the states of models 7 and 11.",
        "Its ratio less the best of those six",
        lambda f: _lead_over_coarse_psrl(f, "mfabl", (7, 11)),
        published=0.30,
        above=0,
    ),
    Claim(
        "resolving_small",
        "Section 6",
        "How often PSRL re-solves does not matter on the states of models 7 and 11.",
        "The larger range of its ratio",
        lambda f: max(np.ptp(f.coarse_psrl(model)) for model in (7, 11)),
        published=0.0,
        below=_SAME,
    ),
    Claim(
        "resolving_large",
        "Section 6",
        "On model 10's state, PSRL gains much by re-solving more often.",
        "Its ratio at every 10 consumers less that at every 1,000",
        lambda f: f.coarse_psrl(10)[0] - f.coarse_psrl(10)[-1],
        published=0.51,
        above=_SAME,
    ),
    Claim(
        "coarse_pmfabl",
        "Section 6",
        "On each coarser state, pMFABL beats PSRL on that same state.",
        "Its smallest lead",
        lambda f: min(_leads_on_the_same_state(f, "pmfabl")),
        published=0.07,
        above=0,
    ),
    Claim(
        "coarse_mfabl",
        "Section 6",
        "MFABL needs the right state.",
        "Its ratio on the whole state less its best on a coarser one",
        _loss_of_coarse_mfabl,
        published=0.09,
        above=0,
    ),
    Claim(
        "prior_pmfabl",
        "Appendix",
        "TS and pMFABL hardly depend on the prior.",
        "The larger standard deviation of their ratio over 16 priors",
        lambda f: max(stdev(f.swept(algo, "priors")) for algo in ("ts", "pmfabl")),
        published=0.006,
        below=_SAME,
    ),
    Claim(
        "prior_mfabl",
        "Appendix",
        "MFABL depends on the prior more than pMFABL does.",
        "The range of its ratio over 16 priors less that of pMFABL",
        lambda f: np.ptp(f.swept("mfabl", "priors")) - np.ptp(f.swept("pmfabl", "priors")),
        published=0.15,
        above=0,
    ),
    *_for_both(
        "epsilon",
        "Appendix",
        "A larger ε lowers {}'s ratio.",
        "Its change from ε = 0 to 0.1, along a fitted line",
        _change_with_epsilon,
        published=(-0.09, -0.09),
        below=0,
    ),
)


def check_claims(figures: Figures) -> list[ClaimResult]:
    results = []
    for claim in CLAIMS:
        with np.errstate(divide="ignore", invalid="ignore"):
            value = float(claim.value(figures))
        is_known = bool(np.isfinite(value))
        results.append(
            ClaimResult(
                name=claim.name,
                section=claim.section,
                claim=claim.claim,
                measure=claim.measure,
                condition=claim.condition,
                published=claim.published,
                value=value if is_known else None,
                holds=claim.holds_at(value) if is_known else None,
            )
        )
    return results
