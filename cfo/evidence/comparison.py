"""The one comparison of arms, for every kind of test. It is a pure function of three frames.

members     a row for each person of the test
    person           a number of their own
    arm
    start_date       their day 1
    days_followed    the last day of theirs that the log covers
    entered_at       when they were drawn
    period           only where cfo drew them: it changes whenever the arms' shares do
  and, where the log alone says who is in which arm:
    entered_by       the kind of row that gave them their arm
    waited           seconds from what they last did until then
    label            of that row
    has_other_label, has_other_arm, other_arms_label    what their later rows say
covariates  `person`, and what was known of them before: floats are quantities, the rest categories
outcomes    person, metric, day, value. A share has one row of 1, on the day it first happened.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.names import BETTER, CONVERTED, LASTS, NOT_COMPARABLE, REWARD, UNCLEAR
from cfo.evidence import checks
from cfo.evidence.checks import Finding
from cfo.evidence.curves import Persistence, Point, days_followed
from cfo.evidence.estimators import false_discovery
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.mean import Sums, difference_of_means
from cfo.evidence.estimators.regression_adjustment import Regression
from cfo.evidence.estimators.sequential import least_error_share
from cfo.evidence.estimators.stratified import Differences, Looks, intervals
from cfo.evidence.metrics import MetricEffect, counted_event, verdict_on
from cfo.evidence.sample import Pair, Residuals, Sample
from cfo.evidence.strata import Stratified, chances_within, stratified


@dataclass(frozen=True, kw_only=True)
class Design:
    """What is compared, and by which rules."""

    arms: Sequence[str]  # A control comes first.
    pairs: Sequence[Pair]
    metrics: Sequence[str]
    metric: str = REWARD  # that the verdicts go by
    horizon: int  # the days on which emails go
    days: int  # over which every metric counts
    followed_days: int  # over which `outcomes` has the reward, to show whether a gain lasts
    shares: Mapping[str, float] = field(default_factory=dict)  # as planned, in any unit
    size: int | None = None  # the people that the test was planned for
    has_ended: bool = False  # so that there is one look, and not one every day
    error_share: float = 1.0  # of the chance of a false verdict, that each pair may spend


@dataclass(frozen=True)
class Contrast:
    """What one arm gained over another."""

    design: Design
    differences: dict[str, Differences]  # by metric, at each look
    plain: dict[str, Estimate | None]  # by metric
    curve: list[Point]
    fate: Persistence | None  # going by the curve alone
    finished: np.ndarray  # the people of all arms who had finished at each look
    is_comparable: bool = True
    error_shares: Mapping[str, float] = field(
        default_factory=dict
    )  # by metric, in place of the design's

    def looks(self, metric: str) -> Looks:
        design = self.design
        planned = self.finished / design.size if design.size else None
        share = self.error_shares.get(metric, design.error_share)
        return intervals(self.differences[metric], planned, share, design.has_ended)

    def effect(self, metric: str) -> Estimate | None:
        """Return the adjusted effect at the latest look, or None until both arms have finished people."""
        if metric not in self.differences:
            return None
        looks = self.looks(metric)
        latest = Estimate(*(float(each[-1]) for each in (looks.value, looks.low, looks.high)))
        return None if np.isnan(latest.value) else latest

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
        """A curve's intervals are for one look, so a gain only lasts once the verdict has shown it."""
        is_shown = self.verdict == verdict_on(self.effect(REWARD), REWARD) == BETTER
        if self.fate and self.fate.kind == LASTS and not is_shown:
            return replace(self.fate, kind=UNCLEAR)
        return self.fate

    def least_error_share(self, metric: str) -> float:
        """Return the share of the chance of a false verdict that would just make this effect clear."""
        if self.effect(metric) is None:
            return np.inf
        value, error, events = (float(each[-1]) for each in self.differences[metric])
        if events < tuning.LEAST_FOR_A_VERDICT or not value:
            return np.inf
        return least_error_share(value / error if error else np.inf, events, self.design.has_ended)


@dataclass(frozen=True)
class Comparison:
    sizes: dict[str, int]  # by arm, of all who can be compared
    sums: dict[str, dict[str, Sums]]  # by metric and arm, of those who have finished
    contrasts: dict[Pair, Contrast]
    look_dates: pl.Series  # the latest `start_date` that each look has seen
    findings: list[Finding]
    # By metric, for differences within any part of the members, such as a segment.
    residuals: dict[str, Residuals] = field(default_factory=dict)


def compare(
    members: pl.DataFrame,
    covariates: pl.DataFrame,
    outcomes: pl.DataFrame,
    design: Design,
    received: pl.DataFrame | None = None,
) -> Comparison:
    """Compare each pair of arms on every metric, and check the split.

    `received` is as in `checks.mailed_holdouts`. The sums are taken in the order of `members`.
    """
    strata = stratified(members, design.arms)
    people = strata.members
    known = people.select("person").join(covariates, "person", "left", maintain_order="left")
    sample = Sample(people, known.drop("person"), outcomes, design.arms)
    findings = [*_findings(strata, sample, known.drop("person"), design)]
    if fatal := [each for each in findings if each.fault in checks.FATAL]:
        return _without_lifts(members, outcomes, design, fatal)
    if received is not None:
        findings += checks.mailed_holdouts(members, received, design.arms, strata.has_moved)

    totals = {name: sample.outcome(name).between(1, design.days) for name in design.metrics}
    sums = _plain_sums(sample, design)
    looks = _looks(people.filter(pl.col("days_followed") >= design.days))
    finished, ends = looks["finished"].to_numpy(), looks["stratum"].to_numpy()
    regression = sample.reaching(design.days)
    residuals = {
        name: sample.residuals(regression, totals[name], totals[counted_event(name)])
        for name in (design.metrics if len(ends) else ())
    }
    adjusted = {name: each.differences(design.pairs, ends) for name, each in residuals.items()}
    curves, fates = _curves(sample, design), _fates(sample, design)
    contrasts = {
        (arm, other): Contrast(
            design,
            {name: each[arm, other] for name, each in adjusted.items()},
            {name: difference_of_means(each[arm], each[other]) for name, each in sums.items()},
            curves[arm, other],
            fates.get((arm, other)),
            finished,
        )
        for arm, other in design.pairs
    }
    return Comparison(sample.sizes, sums, contrasts, looks["start_date"], findings, residuals)


def with_false_discovery_rate(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Return the comparisons with intervals that hold each metric's false discovery rate over them all."""
    contrasts = [one for each in comparisons for one in each.contrasts.values()]
    shares = {
        metric: false_discovery.error_share([one.least_error_share(metric) for one in contrasts])
        for metric in contrasts[0].design.metrics
    }

    def judged(contrast: Contrast) -> Contrast:
        return replace(contrast, error_shares=shares)

    return [
        replace(each, contrasts={pair: judged(one) for pair, one in each.contrasts.items()})
        for each in comparisons
    ]


def _without_lifts(
    members: pl.DataFrame, outcomes: pl.DataFrame, design: Design, findings: list[Finding]
) -> Comparison:
    """Return everyone's plain means alone, for arms that cannot be compared."""
    sample = Sample(members.with_columns(stratum=0), pl.DataFrame(), outcomes, design.arms)
    nothing = Contrast(design, {}, {}, [], None, np.zeros(0), is_comparable=False)
    contrasts, no_looks = dict.fromkeys(design.pairs, nothing), members["start_date"].clear()
    return Comparison(sample.sizes, _plain_sums(sample, design), contrasts, no_looks, findings)


def _plain_sums(sample: Sample, design: Design) -> dict[str, dict[str, Sums]]:
    return {name: sample.plain_sums(name, design.days) for name in design.metrics}


def _findings(
    strata: Stratified,
    sample: Sample,
    covariates: pl.DataFrame,
    design: Design,
) -> Iterator[Finding]:
    people = strata.members
    if people.is_empty():
        return
    # Where shares have moved, only the plan can say what the sizes should be.
    if design.shares or not strata.has_moved:
        yield from checks.sample_ratio(sample.sizes, design.shares)
    chances = chances_within(sample.stratum, sample.arm, len(design.arms))
    yield from checks.balance(covariates, sample.arm, chances)
    yield from strata.findings
    if "entered_by" in people.columns:
        largest = people["period"].mode().min()
        yield from checks.entry(people.filter(period=largest), design.arms)
        yield from checks.crossover(people)


def _looks(finished: pl.DataFrame) -> pl.DataFrame:
    """Return a look for each date on which a stratum's last people started, with all finished by then."""
    strata = finished.group_by("stratum").agg(pl.max("start_date"), finished=pl.len())
    strata = strata.sort("stratum").with_columns(pl.col("finished").cum_sum())
    return strata.filter(pl.col("start_date").is_last_distinct())


def _gains(
    sample: Sample,
    pairs: Sequence[Pair],
    regression: Regression,
    rewards: np.ndarray,
    bought: np.ndarray,
) -> dict[Pair, Differences]:
    """Return the difference of each pair that has people in both arms, at one look."""
    found = sample.residuals(regression, rewards, bought).differences(pairs)
    return {pair: each for pair, each in found.items() if not np.isnan(each.value[0])}


def _point(day: int, gain: Differences) -> Point:
    return Point(day, Estimate.normal(float(gain.value[0]), float(gain.error[0])))


def _curves(sample: Sample, design: Design) -> dict[Pair, list[Point]]:
    curves: dict[Pair, list[Point]] = {pair: [] for pair in design.pairs}
    reward, so_far, nobody = sample.outcome(REWARD), *np.zeros((2, sample.people))
    last_day = min(design.days, int(sample.reached.max(initial=0)))
    for day, regression in enumerate(sample.day_by_day(last_day), 1):
        so_far += reward.between(day, day)
        for pair, gain in _gains(sample, design.pairs, regression, so_far, nobody).items():
            curves[pair].append(_point(day, gain))
    return curves


def _fates(sample: Sample, design: Design) -> dict[Pair, Persistence | None]:
    """Set the gain at the horizon against that on the last day which enough of the pair have reached."""
    reward, converted, horizon = sample.outcome(REWARD), sample.outcome(CONVERTED), design.horizon
    fates = {}
    for pair in design.pairs:
        reached = sample.reached[np.isin(sample.arm, [design.arms.index(arm) for arm in pair])]
        day = min(days_followed(*np.unique(reached, return_counts=True)), design.followed_days)
        if day <= horizon:
            continue
        bought, late = converted.between(1, day), sample.reaching(day)
        early, whole, change = (
            _gains(sample, [pair], people, rewards, bought).get(pair)
            for people, rewards in (
                (sample.reaching(horizon), reward.between(1, horizon)),
                (late, reward.between(1, day)),
                (late, reward.between(horizon + 1, day)),
            )
        )
        if early and whole and change and whole.conversions[0] >= tuning.LEAST_FOR_A_VERDICT:
            fates[pair] = Persistence.of(
                _point(horizon, early), _point(day, whole), _point(day, change).reward
            )
    return fates
