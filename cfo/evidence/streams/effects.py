"""Estimate what each stream adds with all other mail going as usual, while several holdouts run at once.

A stream is a set of emails, each known by a label. Its holdout is a random share of the list, the held
people, who are spared those emails. Each person has one fixed uniform random number for each holdout, and
is held if it is under the share that was in force when they were drawn. The numbers are independent, so a
person may be held from several holdouts.

What another holdout does to a stream's comparison depends on the mail that the two have in common:

    disjoint       They have none. The other is in both arms alike and is ignored, unless the two
                   streams interact. Then the people whom it may hold are left out.
    nested         The other's mail is a strict subset, as a flow is within a global holdout. It takes
                   mail from the mailed arm alone, so its own effect is added back.
    overlapping    They have mail in common in any other way. The people whom it may hold are left out.

So, with each difference being the mailed people's mean less the held people's, from `compare`:

    effect = own difference + sum over nested holdouts of (share that it holds) x (its difference)

Each of these components has one term for each share with which its holdout has drawn people.
Every mask and array here has a value for each person of the list, and times are in seconds.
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

HELD, MAILED = "held", "mailed"  # the two arms
_PAIR = MAILED, HELD
_INTERACTION_CRITICAL_VALUE = -NormalDist().inv_cdf(tuning.FALSE_ALARMS / 2)


@dataclass(frozen=True, eq=False)
class Holdout:
    """This holds one stream's holdout, as its effect is estimated."""

    labels: frozenset[int]  # of the mail that it withholds
    # These are the days on which outcomes count. Its `since` has a time for each person: that of their
    # draw or, if later, the start of the first day. It is infinite for those who were never drawn.
    window: Window
    share: np.ndarray  # the chance of being held with which each was drawn, or 0 if they were not
    is_held: np.ndarray
    # These people's random number is under the largest share that the holdout has had. They include all
    # the held people, and some mailed ones if the share has changed. Unlike `is_held`, this does not
    # depend on when someone joined, so leaving them out biases nothing.
    may_be_held: np.ndarray
    # This is the first time at which the stream's mail could have reached each person, and is
    # infinite for those who were never drawn. What they did before it is a covariate. Their outcomes
    # count from then or from their `window.since`, whichever is later.
    reached_at: np.ndarray
    planned_days: int | None = None  # how long it is to run, if the stream has a last date

    @property
    def is_member(self) -> np.ndarray:
        """Return who has been drawn, into either arm."""
        return np.isfinite(self.window.since)

    def runs_beside(self, other: "Holdout") -> bool:
        """Return whether another holdout withholds any mail during this one's window."""
        window, other_window = self.window, other.window
        overlaps_in_time = window.start < other_window.end and other_window.start < window.end
        return other is not self and overlaps_in_time and bool(other.labels)


@dataclass(frozen=True)
class _Term:
    """This is one comparison of mailed with held people, and its weight in a stream's effect.

    The weight is the share of the `population` that is `affected`. For example, a flow adds nothing for
    the people whom it could never have reached, so they are in the population and are not affected.
    """

    members: np.ndarray  # the numbers of the people who are compared
    comparison: Comparison
    affected: np.ndarray  # a mask of the people to whom the difference applies
    population: np.ndarray  # a mask of the people over whom the effect is averaged
    is_added_back: bool = False  # The comparison is that of a nested holdout.

    def weight(self, among: np.ndarray) -> float:
        affected = int(np.count_nonzero(self.affected & among))
        population = int(np.count_nonzero(self.population & among))
        return affected / max(population, 1)

    def difference(self, metric: str, among: np.ndarray) -> Differences:
        """Return this term's weighted part of the effect on the people in the mask `among`."""
        residuals = self.comparison.residuals[metric]
        difference = residuals.differences([_PAIR], among=among[self.members])[_PAIR]
        weight = self.weight(among)
        events = difference.expected_events
        # Only the stream's own comparison says whether it has enough events.
        if self.is_added_back:
            events = np.zeros_like(events)
        return Differences(weight * difference.value, weight * difference.standard_error, events)


def _sum_of_differences(parts: Sequence[Differences]) -> Differences:
    """Add up differences. An unknown one counts as 0, and the sum is unknown only if all of them are.

    `Differences` has a value for each look, which is an interim analysis of a running test. Here there
    is only the present one, so every array has the length 1. A difference is unknown (NaN) if one of its
    arms has nobody. The draws of different holdouts are independent, so the variances add up.
    """
    known_parts = [part for part in parts if not np.isnan(part.value[0])]
    if not known_parts:
        return Differences(np.array([np.nan]), np.zeros(1), np.zeros(1))
    # Each of these has the shape (part, look).
    values = np.array([part.value for part in known_parts])
    standard_errors = np.array([part.standard_error for part in known_parts])
    events = np.array([part.expected_events for part in known_parts])
    return Differences(
        value=values.sum(axis=0),
        standard_error=np.sqrt((standard_errors**2).sum(axis=0)),
        expected_events=events.sum(axis=0),
    )


def _weighted_sum(terms: Sequence[tuple[float, Estimate]]) -> Estimate:
    """Add up independent estimates, each times the weight that it is paired with."""
    value = sum(weight * estimate.value for weight, estimate in terms)
    variance = sum((weight * estimate.standard_error) ** 2 for weight, estimate in terms)
    return Estimate.normal(value, float(np.sqrt(variance)))


class Effects:
    """This estimates the effects of holdouts that were drawn independently among one list of people."""

    def __init__(
        self, holdouts: Sequence[Holdout], timeline: Timeline, metrics: Sequence[str]
    ) -> None:
        self.holdouts = holdouts
        self.timeline = timeline
        self.metrics = metrics
        self._everyone = np.ones(len(holdouts[0].share) if holdouts else 0, np.bool_)
        # The effects of different streams need many of the same steps, so these two keep their results.
        self._comparisons: dict[tuple[object, ...], Comparison] = {}
        self._interfering_by_metric: dict[tuple[Holdout, str], list[Holdout]] = {}

    def contrasts(self, holdout: Holdout, segments: Sequence[np.ndarray] = ()) -> list[Contrast]:
        """Return the stream's effect per person drawn, and then its effect within each segment.

        A segment is a mask of people. Only the first contrast has a curve and plain differences.
        """
        terms = {
            component: self._terms(holdout, component) for component in self._components(holdout)
        }
        # A holdout is planned in days, so its progress is counted in days too, and not in people.
        design = replace(self._design(holdout.window), planned_size=holdout.planned_days)
        days_so_far = np.array([holdout.window.days])

        def contrast_among(segment: np.ndarray) -> Contrast:
            differences = {
                metric: self._effect(holdout, terms, metric, segment) for metric in self.metrics
            }
            return Contrast(design=design, differences=differences, finished=days_so_far)

        own_terms = terms[holdout]
        all_terms = [term for of_component in terms.values() for term in of_component]
        overall = replace(
            contrast_among(self._everyone),
            curve=self._curve(all_terms) if own_terms else [],
            plain=self._plain_differences(own_terms),
        )
        return [overall, *(contrast_among(segment) for segment in segments)]

    def findings(self, holdout: Holdout) -> list[Finding]:
        """Return the faults that the checks of the holdout's randomisation have found."""
        terms = self._marginal_terms[holdout]
        return [finding for term in terms for finding in term.comparison.findings]

    def _effect(
        self, holdout: Holdout, terms: dict[Holdout, list[_Term]], metric: str, segment: np.ndarray
    ) -> Differences:
        """Return the effect on one metric within a segment, as the sum of all components' terms.

        It is unknown if the holdout has no terms of its own. If it has some, but none has both arms in
        this segment, only what is added back remains. That counts no events, so its interval is infinite.
        """
        parts = []
        if terms[holdout]:
            for component, of_component in terms.items():
                among = segment & self._not_held_by(self._left_out(holdout, component, metric))
                parts += [term.difference(metric, among) for term in of_component]
        return _sum_of_differences(parts)

    def _concurrent(self, holdout: Holdout) -> list[Holdout]:
        return [other for other in self.holdouts if holdout.runs_beside(other)]

    def _components(self, holdout: Holdout) -> list[Holdout]:
        """Return the holdout itself, and then those that are nested in it, the widest first."""
        nested = [other for other in self._concurrent(holdout) if other.labels < holdout.labels]
        return [holdout, *sorted(nested, key=lambda other: -len(other.labels))]

    def _overlapping(self, holdout: Holdout) -> list[Holdout]:
        """Return the holdouts that have mail in common with this one, and are not nested in it."""
        return [
            other
            for other in self._concurrent(holdout)
            if other.labels & holdout.labels and not other.labels < holdout.labels
        ]

    def _interfering(self, holdout: Holdout, metric: str) -> list[Holdout]:
        """Return the holdouts that overlap this one, and the disjoint ones that interact with it."""
        if (holdout, metric) not in self._interfering_by_metric:
            interacting = [
                other
                for other in self._concurrent(holdout)
                if not other.labels & holdout.labels and self._interact(holdout, other, metric)
            ]
            interfering = [*self._overlapping(holdout), *interacting]
            self._interfering_by_metric[holdout, metric] = interfering
        return self._interfering_by_metric[holdout, metric]

    def _left_out(self, holdout: Holdout, component: Holdout, metric: str) -> list[Holdout]:
        """Return the holdouts whose held people do not count in this component of the holdout's effect.

        Those that interfere with the holdout are left out of every component. Nested streams are added
        back one after another, the widest first. Each also leaves out the earlier ones that overlap it or
        interact with it, so that no effect is added back twice. An earlier one that contains it counts as
        overlapping. Any other earlier one does not change its effect, and need not be left out.
        """
        components = self._components(holdout)
        # Position 0 is the holdout itself, for which this slice is empty.
        added_back_earlier = components[1 : components.index(component)]
        return [
            *self._interfering(holdout, metric),
            *(
                other
                for other in self._interfering(component, metric)
                if other in added_back_earlier
            ),
        ]

    def _interact(self, holdout: Holdout, other: Holdout, metric: str) -> bool:
        """Return whether the stream's effect on the metric depends on whether the other stream is sent.

        For an amount, such as the reward, this tests whether the effect differs between the people whom
        the other may hold and the rest, at the strict level `tuning.FALSE_ALARMS`.

        Effects on a yes-or-no metric (`is_a_share`) cannot simply add up: whoever one stream has driven
        to unsubscribe cannot be driven to it by another. So there the test is only whether the other
        stream moves the metric at all, by its ordinary 95% interval, whose critical value is `Z`.
        """
        if is_a_share(metric):
            of_other = self._marginal_effect(other, metric, self._everyone)
            return bool(abs(of_other.value[0]) > Z * of_other.standard_error[0])
        # If the other's share has changed, some of those whom it may hold did get its mail.
        without_other = self._marginal_effect(holdout, metric, other.may_be_held)
        with_other = self._marginal_effect(holdout, metric, ~other.may_be_held)
        events = min(without_other.expected_events[0], with_other.expected_events[0])
        if events < tuning.LEAST_FOR_A_VERDICT:
            return False
        interaction = without_other.value[0] - with_other.value[0]
        standard_error = np.hypot(without_other.standard_error[0], with_other.standard_error[0])
        return bool(abs(interaction) > _INTERACTION_CRITICAL_VALUE * standard_error)

    def _marginal_effect(self, holdout: Holdout, metric: str, among: np.ndarray) -> Differences:
        terms = self._marginal_terms[holdout]
        return _sum_of_differences([term.difference(metric, among) for term in terms])

    @cached_property
    def _marginal_terms(self) -> dict[Holdout, list[_Term]]:
        """Return the terms of each holdout's marginal effect.

        That is its own difference, averaged over the arms of the disjoint and the nested holdouts.
        """

        def terms(holdout: Holdout) -> list[_Term]:
            population = holdout.is_member & self._not_held_by(self._overlapping(holdout))
            return list(self._terms_by_share(holdout, holdout.window, population))

        return dict(zip(self.holdouts, side_by_side(terms, self.holdouts), strict=True))

    def _terms(self, holdout: Holdout, component: Holdout) -> list[_Term]:
        """Return the terms of one component of the holdout's effect.

        One comparison serves all metrics, and it is fitted without the people whom the reward leaves out.
        So they are missing from every metric, and from the curve and the plain differences. `_effect`
        leaves out any others that a particular metric calls for, without fitting again.
        """
        left_out = self._left_out(holdout, component, REWARD)
        population = holdout.is_member & self._not_held_by(left_out)
        if component is holdout:
            return list(self._terms_by_share(holdout, holdout.window, population))
        # A nested holdout is compared within the mailed arm, and is added back for those whom it holds.
        mailed_arm = population & ~holdout.is_held
        return [
            replace(term, affected=term.affected & component.is_held, is_added_back=True)
            for term in self._terms_by_share(component, holdout.window, mailed_arm)
        ]

    def _not_held_by(self, holdouts: Sequence[Holdout]) -> np.ndarray:
        """Return a mask of the people whom none of these holdouts may hold."""
        masks = [self._everyone, *(~holdout.may_be_held for holdout in holdouts)]
        return np.asarray(np.all(masks, axis=0))

    def _design(self, window: Window) -> Design:
        """Return the design of a comparison in which mail goes, and outcomes count, on all these days."""
        return Design(
            arms=[HELD, MAILED],
            pairs=[_PAIR],
            metrics=self.metrics,
            horizon=window.days,
            outcome_days=window.days,
            persistence_days=window.days,
        )

    def _terms_by_share(
        self, holdout: Holdout, window: Window, population: np.ndarray
    ) -> Iterator[_Term]:
        """Yield a term for each share with which the holdout has drawn people of the population.

        The outcomes are those of `window`. For a nested holdout, that is the wider holdout's window.
        """
        # This is infinite, so that they are not reached, for anyone whom either holdout never drew.
        counts_from = np.maximum(holdout.reached_at, window.since)
        is_reached = population & (counts_from < min(window.end, holdout.window.end))
        for share in np.unique(holdout.share[is_reached]):
            is_compared = is_reached & (holdout.share == share)
            members = np.flatnonzero(is_compared)
            # With one arm empty there is nothing to compare. These people stay in the population, so
            # their part of the effect counts as 0.
            if holdout.is_held[members].all() or not holdout.is_held[members].any():
                continue
            key = (
                holdout,
                window.start,
                window.end,
                members.tobytes(),
                window.since[members].tobytes(),
            )
            if key not in self._comparisons:
                self._comparisons[key] = self._compare(
                    holdout,
                    window,
                    people=members,
                    counts_from=np.where(is_compared, counts_from, np.inf),
                    share=float(share),
                )
            yield _Term(
                members=members,
                comparison=self._comparisons[key],
                affected=is_compared,
                population=population,
            )

    def _compare(
        self,
        holdout: Holdout,
        window: Window,
        people: np.ndarray,
        counts_from: np.ndarray,
        share: float,
    ) -> Comparison:
        """Compare the mailed with the held among these people, who were all drawn with that share."""
        # Days are those of the window, and not each person's own. So everyone has been followed for all
        # of them. `compare` makes its strata from the last three columns. Here they are placeholders that
        # are the same for everyone, which gives one stratum and one look.
        members = pl.DataFrame(
            {"person": people.astype(np.int32), "is_held": holdout.is_held[people]}
        ).select(
            "person",
            arm=pl.when("is_held").then(pl.lit(HELD)).otherwise(pl.lit(MAILED)),
            days_followed=window.days,
            start_date=datetime.date.min,
            entered_at=0,
            period=0,
        )
        # This is the part of the window, from 0 to 1, for which each person's outcomes count.
        exposure = (window.end - counts_from).clip(0) / (window.end - window.start)
        covariates = self.timeline.covariates(people.astype(np.int32), holdout.reached_at, exposure)
        design = replace(self._design(window), shares={HELD: share, MAILED: 1 - share})
        return compare(members, covariates, self.timeline.outcomes(window, counts_from), design)

    def _curve(self, terms: Sequence[_Term]) -> list[Point]:
        """Return the weighted sum of the terms' curves, which is the gain in reward up to each day."""
        weights = [term.weight(self._everyone) for term in terms]
        curves = [term.comparison.contrasts[_PAIR].curve for term in terms]
        summed = []
        for points_of_day in zip(*curves, strict=True):
            gains = [point.reward for point in points_of_day]
            gain = _weighted_sum(list(zip(weights, gains, strict=True)))
            summed.append(Point(points_of_day[0].day, gain))
        return summed

    def _plain_differences(self, terms: Sequence[_Term]) -> dict[str, Estimate | None]:
        """Return, for each metric, the weighted sum of the terms' unadjusted differences."""
        by_metric: dict[str, Estimate | None] = {}
        for metric in self.metrics:
            weighted = []
            for term in terms:
                difference = term.comparison.contrasts[_PAIR].plain[metric]
                if difference:
                    weighted.append((term.weight(self._everyone), difference))
            by_metric[metric] = _weighted_sum(weighted) if weighted else None
        return by_metric
