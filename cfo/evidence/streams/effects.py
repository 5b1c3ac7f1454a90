"""What each stream adds with the rest of the mail going as usual, while several holdouts run at once.

Every figure is a weighted sum of comparisons of held people with the others. What another holdout
does to a stream's figure depends on the mail that the two share.

    none        It is in both arms alike, and is ignored, unless the two streams interact. Then the
                people who are held from it are left out.
    some        The people who are held from it are left out.
    all of its  It takes mail from the mailed arm alone. So its own effect is added back, times the
                share that it holds. That is the case of a flow within a global holdout.
"""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.names import REWARD
from cfo.base.threads import side_by_side
from cfo.evidence.checks import Finding
from cfo.evidence.comparison import Comparison, Contrast, Design, compare
from cfo.evidence.curves import Point
from cfo.evidence.estimators.estimate import Estimate, Z
from cfo.evidence.estimators.stratified import Differences
from cfo.evidence.metrics import is_a_share
from cfo.evidence.streams.timeline import Timeline, Window

HELD, MAILED = "held", "mailed"
_PAIR = MAILED, HELD
_CLEAR_INTERACTION = -NormalDist().inv_cdf(tuning.FALSE_ALARMS / 2)


@dataclass(frozen=True, eq=False)
class Holdout:
    """Each array has a value for every person."""

    labels: frozenset[int]  # of the mail that it withholds
    window: Window
    share: np.ndarray  # with which each was drawn, or else 0
    is_held: np.ndarray
    # As if everyone had been drawn, at its largest share. Leaving these out favours nobody.
    may_be_held: np.ndarray
    reached_at: np.ndarray  # its mail could reach nobody sooner, so what came before is known
    planned_days: int | None = None

    @property
    def is_member(self) -> np.ndarray:
        return np.isfinite(self.window.since)

    def runs_beside(self, other: "Holdout") -> bool:
        one, two = self.window, other.window
        overlaps = one.midnights[0] < two.end and two.midnights[0] < one.end
        return other is not self and overlaps and bool(other.labels)


@dataclass(frozen=True)
class _Term:
    """One comparison. Its weight is the share of `base` that is `counted`."""

    who: np.ndarray  # its members
    comparison: Comparison
    counted: np.ndarray
    base: np.ndarray
    is_added_back: bool = False

    def weight(self, among: np.ndarray) -> float:
        counted, base = (int(np.count_nonzero(each & among)) for each in (self.counted, self.base))
        return counted / max(base, 1)

    def difference(self, metric: str, among: np.ndarray) -> Differences:
        """Return this term's part of the effect on the people `among`."""
        found = self.comparison.residuals[metric].differences([_PAIR], among=among[self.who])[_PAIR]
        weight = self.weight(among)
        conversions = found.conversions * (not self.is_added_back)
        return Differences(weight * found.value, weight * found.error, conversions)


def _sum(parts: Sequence[Differences]) -> Differences:
    """The draws of different holdouts are independent, so the variances add up."""
    known = np.array([np.concatenate(each) for each in parts if not np.isnan(each.value[0])])
    if not len(known):
        return Differences(np.array([np.nan]), np.zeros(1), np.zeros(1))
    value, error, conversions = known.T[:, :, None]
    return Differences(value.sum(axis=0), np.sqrt((error**2).sum(axis=0)), conversions.sum(axis=0))


def _weighted(terms: Sequence[tuple[float, Estimate]]) -> Estimate:
    value = sum(weight * each.value for weight, each in terms)
    variance = sum((weight * each.standard_error) ** 2 for weight, each in terms)
    return Estimate.normal(value, float(np.sqrt(variance)))


class Effects:
    """The effects of holdouts that were drawn independently among one list of people."""

    def __init__(
        self, holdouts: Sequence[Holdout], timeline: Timeline, metrics: Sequence[str]
    ) -> None:
        self.holdouts, self.timeline, self.metrics = holdouts, timeline, metrics
        self._everyone = np.ones(len(holdouts[0].share) if holdouts else 0, np.bool_)
        self._compared: dict[tuple[object, ...], Comparison] = {}
        self._apart: dict[tuple[Holdout, str], list[Holdout]] = {}

    def contrasts(self, holdout: Holdout, segments: Sequence[np.ndarray] = ()) -> list[Contrast]:
        """Return the stream's effect on each person drawn, and then on each person of these segments."""
        terms = {each: self._terms(holdout, each) for each in self._summands(holdout)}
        design = replace(self._design(holdout.window), size=holdout.planned_days)
        finished = np.array([holdout.window.days])
        found = []
        for segment in (self._everyone, *segments):
            differences = {}
            for metric in self.metrics:
                parts = []
                for each, own in terms.items():
                    among = segment & self._without(self._left_out(holdout, each, metric))
                    parts += [term.difference(metric, among) for term in own]
                differences[metric] = _sum(parts if terms[holdout] else [])
            found.append(Contrast(design, differences, {}, [], None, finished))
        every_term = [term for own in terms.values() for term in own]
        curve = self._curve(every_term) if terms[holdout] else []
        return [replace(found[0], curve=curve, plain=self._plain(terms[holdout])), *found[1:]]

    def findings(self, holdout: Holdout) -> list[Finding]:
        """Return what the checks of the split have found."""
        return [each for term in self._marginal_terms[holdout] for each in term.comparison.findings]

    def _summands(self, holdout: Holdout) -> list[Holdout]:
        """Return the holdout, and then those within it, the widest first."""
        within = [o for o in self.holdouts if holdout.runs_beside(o) and o.labels < holdout.labels]
        return [holdout, *sorted(within, key=lambda other: -len(other.labels))]

    def _sharing(self, holdout: Holdout) -> list[Holdout]:
        beside = (other for other in self.holdouts if holdout.runs_beside(other))
        return [o for o in beside if o.labels & holdout.labels and not o.labels < holdout.labels]

    def _left_out(self, holdout: Holdout, summand: Holdout, metric: str) -> list[Holdout]:
        """Return the holdouts whose people do not count in this summand of the holdout's effect.

        Each stream within it is added back with those before it going, so no mail counts twice.
        """
        summands = self._summands(holdout)
        earlier = summands[1 : summands.index(summand)]
        return [
            *self._kept_apart(holdout, metric),
            *(other for other in self._kept_apart(summand, metric) if other in earlier),
        ]

    def _kept_apart(self, holdout: Holdout, metric: str) -> list[Holdout]:
        if (holdout, metric) not in self._apart:
            beside = (other for other in self.holdouts if holdout.runs_beside(other))
            disjoint = (other for other in beside if not other.labels & holdout.labels)
            interacting = [other for other in disjoint if self._interact(holdout, other, metric)]
            self._apart[holdout, metric] = [*self._sharing(holdout), *interacting]
        return self._apart[holdout, metric]

    def _interact(self, holdout: Holdout, other: Holdout, metric: str) -> bool:
        """Return whether the stream's effect depends on whether the other one goes.

        Nobody unsubscribes twice, so two streams that both move a share cannot simply add up.
        """
        if is_a_share(metric):
            moved = self._marginal_effect(other, metric, self._everyone)
            return bool(abs(moved.value[0]) > Z * moved.error[0])
        one, two = (
            self._marginal_effect(holdout, metric, half)
            for half in (other.may_be_held, ~other.may_be_held)
        )
        if min(one.conversions[0], two.conversions[0]) < tuning.LEAST_FOR_A_VERDICT:
            return False
        return bool(
            abs(one.value - two.value)[0] > _CLEAR_INTERACTION * np.hypot(one.error, two.error)[0]
        )

    def _marginal_effect(self, holdout: Holdout, metric: str, among: np.ndarray) -> Differences:
        return _sum([term.difference(metric, among) for term in self._marginal_terms[holdout]])

    @cached_property
    def _marginal_terms(self) -> dict[Holdout, list[_Term]]:
        """The terms of each stream's effect, with the others held as they were drawn."""

        def terms(holdout: Holdout) -> list[_Term]:
            base = holdout.is_member & self._without(self._sharing(holdout))
            return list(self._compare(holdout, holdout.window, base))

        return dict(zip(self.holdouts, side_by_side(terms, self.holdouts), strict=True))

    def _terms(self, holdout: Holdout, summand: Holdout) -> list[_Term]:
        base = holdout.is_member & self._without(self._left_out(holdout, summand, REWARD))
        if summand is holdout:
            return list(self._compare(holdout, holdout.window, base))
        return [
            replace(term, counted=term.counted & summand.is_held, is_added_back=True)
            for term in self._compare(summand, holdout.window, base & ~holdout.is_held)
        ]

    def _without(self, holdouts: Sequence[Holdout]) -> np.ndarray:
        return np.asarray(
            np.all([self._everyone, *(~each.may_be_held for each in holdouts)], axis=0)
        )

    def _design(self, window: Window) -> Design:
        days = window.days
        return Design(
            arms=[HELD, MAILED],
            pairs=[_PAIR],
            metrics=self.metrics,
            horizon=days,
            days=days,
            followed_days=days,
        )

    def _compare(self, holdout: Holdout, window: Window, base: np.ndarray) -> Iterator[_Term]:
        """Yield a term for each share with which the holdout has drawn, on the outcomes of `window`."""
        start = np.maximum(holdout.reached_at, window.since)
        is_reached = base & (start < min(window.end, holdout.window.end))
        for share in np.unique(holdout.share[is_reached]):
            counted = is_reached & (holdout.share == share)
            who = np.flatnonzero(counted)
            if holdout.is_held[who].all() or not holdout.is_held[who].any():
                continue
            key = (
                holdout,
                window.midnights[0],
                window.end,
                who.tobytes(),
                window.since[who].tobytes(),
            )
            if key not in self._compared:
                own_start = np.where(counted, start, np.inf)
                self._compared[key] = self._comparison(
                    holdout, window, who, own_start, float(share)
                )
            yield _Term(who, self._compared[key], counted, base)

    def _comparison(
        self, holdout: Holdout, window: Window, who: np.ndarray, start: np.ndarray, share: float
    ) -> Comparison:
        # Days are the window's own, so everyone has been followed for all of them.
        members = pl.DataFrame(
            {"person": who.astype(np.int32), "is_held": holdout.is_held[who]}
        ).select(
            "person",
            arm=pl.when("is_held").then(pl.lit(HELD)).otherwise(pl.lit(MAILED)),
            days_followed=window.days,
            start_date=datetime.date.min,
            entered_at=0,
            period=0,
        )
        exposure = (window.end - start).clip(0) / (window.end - window.midnights[0])
        known = self.timeline.covariates(who.astype(np.int32), holdout.reached_at, exposure)
        design = replace(self._design(window), shares={HELD: share, MAILED: 1 - share})
        return compare(members, known, self.timeline.outcomes(window, start), design)

    def _curve(self, terms: Sequence[_Term]) -> list[Point]:
        weights = [term.weight(self._everyone) for term in terms]
        curves = [term.comparison.contrasts[_PAIR].curve for term in terms]
        return [
            Point(
                points[0].day,
                _weighted([(w, p.reward) for w, p in zip(weights, points, strict=True)]),
            )
            for points in zip(*curves, strict=True)
        ]

    def _plain(self, terms: Sequence[_Term]) -> dict[str, Estimate | None]:
        plain: dict[str, Estimate | None] = {}
        for metric in self.metrics:
            found = [
                (term.weight(self._everyone), each)
                for term in terms
                if (each := term.comparison.contrasts[_PAIR].plain[metric])
            ]
            plain[metric] = _weighted(found) if found else None
        return plain
