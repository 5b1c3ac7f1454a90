"""Estimate one arm's gain in reward over another up to each day, and whether that gain lasts.

`comparison.compare` calls these functions. People enter a test on different dates, so each day's gain is
estimated among those whom the log has followed up to that day, with a regression adjustment of its
own. Every interval here holds for a single look.
"""

from collections.abc import Sequence

import numpy as np

from cfo.base import tuning
from cfo.base.names import CONVERTED, REWARD
from cfo.evidence.curves import Persistence, Point, days_followed
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.regression_adjustment import Regression
from cfo.evidence.estimators.stratified import Differences
from cfo.evidence.sample import Pair, Sample


def reward_curves(sample: Sample, pairs: Sequence[Pair], last_day: int) -> dict[Pair, list[Point]]:
    """Return each pair's gain from day 1 up to each day that people of both arms have reached."""
    curves: dict[Pair, list[Point]] = {pair: [] for pair in pairs}
    reward = sample.outcome(REWARD)
    reward_so_far = np.zeros(sample.people)
    no_events = np.zeros(sample.people)  # A curve's intervals do not use the count of events.
    last_day = min(last_day, int(sample.days_followed.max(initial=0)))
    for day, regression in enumerate(sample.daily_regressions(last_day), 1):
        reward_so_far += reward.between(day, day)
        for pair, gain in _gains(sample, pairs, regression, reward_so_far, no_events).items():
            curves[pair].append(Point(day, _as_estimate(gain)))
    return curves


def persistence_of(sample: Sample, pair: Pair, horizon: int, last_day: int) -> Persistence | None:
    """Set the pair's gain at the horizon against its gain on a late day, which is `last_day` at most.

    The late day is the last that enough of the pair's people have reached. Return None if it is not
    past the horizon, or if there are too few buyers to tell.
    """
    is_in_pair = np.isin(sample.arm, [sample.arms.index(arm) for arm in pair])
    reached, people = np.unique(sample.days_followed[is_in_pair], return_counts=True)
    late_day = min(days_followed(reached, people), last_day)
    if late_day <= horizon:
        return None
    reward = sample.outcome(REWARD)
    has_bought = sample.outcome(CONVERTED).between(1, late_day)  # Only the late gain uses it.

    def gain(regression: Regression, rewards: np.ndarray) -> Differences | None:
        return _gains(sample, [pair], regression, rewards, has_bought).get(pair)

    # The early gain is among all who have reached the horizon, as on the curve. The change is among
    # the fewer who have reached the late day, so it is not simply the late gain less the early one.
    late_regression = sample.regression_up_to(late_day)
    early = gain(sample.regression_up_to(horizon), reward.between(1, horizon))
    late = gain(late_regression, reward.between(1, late_day))
    change = gain(late_regression, reward.between(horizon + 1, late_day))
    if early and late and change and late.expected_events[0] >= tuning.LEAST_FOR_A_VERDICT:
        return Persistence.of(
            early=Point(horizon, _as_estimate(early)),
            late=Point(late_day, _as_estimate(late)),
            change=_as_estimate(change),
        )
    return None


def _gains(
    sample: Sample,
    pairs: Sequence[Pair],
    regression: Regression,
    rewards: np.ndarray,
    has_bought: np.ndarray,
) -> dict[Pair, Differences]:
    """Return each pair's adjusted difference in `rewards` among the regression's people, at one look.

    A pair is left out if no stratum has people of both its arms.
    """
    by_pair = sample.residuals(regression, rewards, has_bought).differences(pairs)
    return {pair: gain for pair, gain in by_pair.items() if not np.isnan(gain.value[0])}


def _as_estimate(gain: Differences) -> Estimate:
    return Estimate.normal(float(gain.value[0]), float(gain.standard_error[0]))
