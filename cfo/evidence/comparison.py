"""Compare the arms of a randomised test. Live tests, a firm's own tests and holdouts all come here.

`compare` puts the people into strata, within which the arms' shares did not change, and checks the
randomisation. It then takes out of each outcome what the covariates predict, and gives each pair of
arms' stratified difference. A look is one reading of the results, and the intervals allow for a look
every day. The reward is a person's money: the worth of their orders, less the prices of their emails
and of an unsubscribe. The formulas are in `estimators`, and the input is three frames.

members     has a row for each person of the test.
    person              a number that identifies them in all three frames
    arm
    start_date          the date of their day 1
    days_followed       the number of their days that the log covers
    entered_at          when they were drawn
  Where cfo drew the arms, it also has:
    period              a value that changes whenever the arms' shares do
  Where only the firm's event log says who is in which arm, `strata` finds the periods, and
  `checks` reads:
    entered_by          the kind of row that gave them their arm, such as a sign-up or a send
    waited              the seconds from their last action until that row
    label               the name of the email on that row
    has_other_label     whether their rows with an arm name more than one email
    has_other_arm       whether a later row gives them another arm
    other_arms_label    the name of the email on the first such row

covariates  has `person`, and what was known of them beforehand. A column of floats is a quantity,
            and any other is a category.

outcomes    has `person`, `metric`, `day` and `value`. A yes-or-no metric, such as `clicked`, has one
            row with the value 1, on the day when it first happened.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.names import BETTER, LASTS, NOT_COMPARABLE, REWARD, UNCLEAR
from cfo.evidence import checks
from cfo.evidence.checks import Finding
from cfo.evidence.curves import Persistence, Point
from cfo.evidence.daily_gains import persistence_of, reward_curves
from cfo.evidence.estimators import false_discovery
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.mean import Sums, difference_of_means
from cfo.evidence.estimators.sequential import p_value_over_alpha
from cfo.evidence.estimators.stratified import Differences, Looks, intervals
from cfo.evidence.metrics import MetricEffect, counted_event, verdict_on
from cfo.evidence.sample import Pair, Residuals, Sample
from cfo.evidence.strata import Stratified, propensities_within, stratified


@dataclass(frozen=True, kw_only=True)
class Design:
    """This says what is compared, and by which rules. Days count from each person's own day 1."""

    arms: Sequence[str]  # The control, if there is one, comes first.
    pairs: Sequence[Pair]
    metrics: Sequence[str]  # With the reward or orders, they must include `converted`.
    metric: str = REWARD  # The verdicts go by this one.
    horizon: int  # the last day on which emails are sent
    outcome_days: int  # Every metric counts up to this day. Whoever has reached it has finished.
    persistence_days: int  # `outcomes` has the reward up to this day, to show whether a gain lasts.
    # These are the arms' planned shares of all members, in any unit. Empty means that they are unknown.
    shares: Mapping[str, float] = field(default_factory=dict)
    planned_size: int | None = None  # the number of finished people at which the verdict is due
    has_ended: bool = False  # If so, there is a single look, and not one every day.
    # It multiplies alpha, the chance of a false verdict. Bonferroni's for k pairs is 1 / k.
    alpha_fraction: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """This holds what one arm gained over another, per person."""

    design: Design
    differences: dict[str, Differences]  # the adjusted difference in each metric, at each look
    finished: np.ndarray  # the number of people, in all arms, who had finished at each look
    # This is the difference of each metric's plain means, with no strata and no adjustment.
    plain: dict[str, Estimate | None] = field(default_factory=dict)
    curve: list[Point] = field(default_factory=list)  # the gain in the reward up to each day
    curve_persistence: Persistence | None = None  # what the curve says, before any verdict
    is_comparable: bool = True  # It is False after a fatal finding.
    # `with_false_discovery_rate` sets these by metric. They replace the design's `alpha_fraction`,
    # since they already allow for every pair.
    alpha_fractions: Mapping[str, float] = field(default_factory=dict)

    def looks(self, metric: str) -> Looks:
        """Return the adjusted difference in this metric at each look, with its interval."""
        design = self.design
        return intervals(
            self.differences[metric],
            information_fraction=(
                self.finished / design.planned_size if design.planned_size else None
            ),
            alpha_fraction=self.alpha_fractions.get(metric, design.alpha_fraction),
            has_ended=design.has_ended,
        )

    def effect(self, metric: str) -> Estimate | None:
        """Return the adjusted effect at the latest look, or None until both arms have finished people."""
        if metric not in self.differences:
            return None
        looks = self.looks(metric)
        if np.isnan(looks.value[-1]):
            return None
        return Estimate(float(looks.value[-1]), float(looks.low[-1]), float(looks.high[-1]))

    @property
    def metrics(self) -> list[MetricEffect]:
        return [
            MetricEffect(name, self.effect(name), self.plain.get(name))
            for name in self.design.metrics
        ]

    @property
    def verdict(self) -> str:
        metric = self.design.metric
        return verdict_on(self.effect(metric), metric) if self.is_comparable else NOT_COMPARABLE

    @property
    def persistence(self) -> Persistence | None:
        """Return what becomes of the gain after the horizon.

        The curve's intervals hold for a single look only. So a gain is said to last only once both the
        verdict's metric and the reward are better by the intervals that allow for every look.
        """
        is_shown = self.verdict == BETTER and verdict_on(self.effect(REWARD), REWARD) == BETTER
        by_curve = self.curve_persistence
        if by_curve and by_curve.kind == LASTS and not is_shown:
            return replace(by_curve, kind=UNCLEAR)
        return by_curve

    def relative_p_value(self, metric: str) -> float:
        """Return the latest look's p-value divided by alpha, or infinity if it can give no verdict."""
        if self.effect(metric) is None:
            return np.inf
        difference = self.differences[metric]
        value = float(difference.value[-1])
        standard_error = float(difference.standard_error[-1])
        events = float(difference.expected_events[-1])
        if events < tuning.LEAST_FOR_A_VERDICT or not value:
            return np.inf
        z = value / standard_error if standard_error else np.inf
        return p_value_over_alpha(z, events, self.design.has_ended)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """This holds everything that `compare` has found out about one test."""

    sizes: dict[str, int]  # the people of each arm who can be compared, finished or not
    sums: dict[str, dict[str, Sums]]  # by metric and then by arm, of the people who have finished
    contrasts: dict[Pair, Contrast]
    look_dates: pl.Series  # the latest `start_date` that each look has seen
    findings: list[Finding]
    # These are by metric. They give the difference within any subset of the members, such as a segment.
    residuals: dict[str, Residuals] = field(default_factory=dict)


def compare(
    members: pl.DataFrame,
    covariates: pl.DataFrame,
    outcomes: pl.DataFrame,
    design: Design,
    received: pl.DataFrame | None = None,
) -> Comparison:
    """Check the randomisation, and compare each pair of arms on every metric.

    `received` has the number of `people` of each `arm` who got each `label`. If it is given, it is
    checked for mail that reached a holdout. Floating-point sums are taken in the order of `members`,
    so a caller that sorts them gets the same last digits on every run.
    """
    strata = stratified(members, design.arms)
    comparable = strata.members
    covariates = (
        comparable.select("person")
        .join(covariates, "person", "left", maintain_order="left")
        .drop("person")
    )
    sample = Sample(comparable, covariates, outcomes, design.arms)

    findings = list(_check_randomisation(strata, sample, covariates, design))
    fatal_findings = [finding for finding in findings if finding.fault in checks.FATAL]
    if fatal_findings:
        return _without_lifts(members, outcomes, design, fatal_findings)
    if received is not None:
        findings += checks.mailed_holdouts(members, received, design.arms, strata.shares_moved)

    looks = _looks(comparable.filter(pl.col("days_followed") >= design.outcome_days))
    residuals = _residuals(sample, design) if looks.height else {}
    adjusted = {
        metric: of_metric.differences(design.pairs, looks["last_stratum"].to_numpy())
        for metric, of_metric in residuals.items()
    }
    sums = _plain_sums(sample, design)
    curves = reward_curves(sample, design.pairs, design.outcome_days)

    def contrast(pair: Pair) -> Contrast:
        arm, other = pair
        return Contrast(
            design=design,
            differences={metric: by_pair[pair] for metric, by_pair in adjusted.items()},
            finished=looks["finished_so_far"].to_numpy(),
            plain={
                metric: difference_of_means(by_arm[arm], by_arm[other])
                for metric, by_arm in sums.items()
            },
            curve=curves[pair],
            curve_persistence=persistence_of(sample, pair, design.horizon, design.persistence_days),
        )

    return Comparison(
        sizes=sample.sizes,
        sums=sums,
        contrasts={pair: contrast(pair) for pair in design.pairs},
        look_dates=looks["start_date"],
        findings=findings,
        residuals=residuals,
    )


def with_false_discovery_rate(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Return the comparisons with intervals that control each metric's false discovery rate.

    The rate is over all pairs of arms in all these comparisons.
    """
    all_contrasts = [
        contrast for comparison in comparisons for contrast in comparison.contrasts.values()
    ]
    alpha_fractions = {
        metric: false_discovery.alpha_fraction(
            [contrast.relative_p_value(metric) for contrast in all_contrasts]
        )
        for metric in all_contrasts[0].design.metrics
    }

    def corrected(comparison: Comparison) -> Comparison:
        contrasts = {
            pair: replace(contrast, alpha_fractions=alpha_fractions)
            for pair, contrast in comparison.contrasts.items()
        }
        return replace(comparison, contrasts=contrasts)

    return [corrected(comparison) for comparison in comparisons]


def _check_randomisation(
    strata: Stratified, sample: Sample, covariates: pl.DataFrame, design: Design
) -> Iterator[Finding]:
    members = strata.members
    if members.is_empty():
        return
    # With no planned shares, the check tries some usual ones. Shares that moved would fit none of those.
    if design.shares or not strata.shares_moved:
        yield from checks.sample_ratio(sample.sizes, design.shares)
    propensities = propensities_within(sample.stratum, sample.arm, len(design.arms))
    yield from checks.balance(covariates, sample.arm, propensities)
    yield from strata.findings
    if "entered_by" in members.columns:
        # Across periods, a change of shares could look like a later entry. So only one is checked.
        most_populous_period = members["period"].mode().min()
        yield from checks.entry(members.filter(period=most_populous_period), design.arms)
        yield from checks.crossover(members)


def _without_lifts(
    members: pl.DataFrame, outcomes: pl.DataFrame, design: Design, findings: list[Finding]
) -> Comparison:
    """Return only each arm's plain sums, for arms that cannot be compared."""
    sample = Sample(members.with_columns(stratum=0), pl.DataFrame(), outcomes, design.arms)
    no_contrast = Contrast(design=design, differences={}, finished=np.zeros(0), is_comparable=False)
    return Comparison(
        sizes=sample.sizes,
        sums=_plain_sums(sample, design),
        contrasts=dict.fromkeys(design.pairs, no_contrast),
        look_dates=members["start_date"].clear(),
        findings=findings,
    )


def _plain_sums(sample: Sample, design: Design) -> dict[str, dict[str, Sums]]:
    return {metric: sample.plain_sums(metric, design.outcome_days) for metric in design.metrics}


def _residuals(sample: Sample, design: Design) -> dict[str, Residuals]:
    """Return each metric's total less what the covariates predict, among the people who have finished."""
    regression = sample.regression_up_to(design.outcome_days)
    totals = {
        metric: sample.outcome(metric).between(1, design.outcome_days) for metric in design.metrics
    }
    return {
        metric: sample.residuals(regression, values, has_event=totals[counted_event(metric)])
        for metric, values in totals.items()
    }


def _looks(finished_members: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each look that could have been taken so far, in order.

    Strata are numbered in the order of their dates, and there is a look whenever the strata of another
    `start_date` have finished. It sees all strata up to `last_stratum`, with `finished_so_far` people.
    """
    strata = finished_members.group_by("stratum").agg(pl.max("start_date"), people=pl.len())
    return (
        strata.sort("stratum")
        .select("start_date", last_stratum="stratum", finished_so_far=pl.col("people").cum_sum())
        .filter(pl.col("start_date").is_last_distinct())
    )
