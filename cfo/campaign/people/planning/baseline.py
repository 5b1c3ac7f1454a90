"""Keep a firm's own schedule, the *baseline*, until the model's plans beat it on evidence.

As in conservative bandits (Wu and others, 2016), only a share of the people get the learner's plans,
and the others get the baseline. With z the plans' posterior gain over the baseline in standard
deviations, and c the firm's conversions in 30 days:

    share = max(sqrt(c / FULL_VOLUME), Phi(SLOPE * (z - MARGIN)))

The first term is the exploration that the firm's size can repay. The margin in the second stands for
what the model does not know: that someone chose the baseline with care.
"""

import numpy as np
from scipy.special import ndtr

from cfo.base import tuning
from cfo.base.periods import MONTH
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.planner import Planner, with_floor
from cfo.campaign.people.rules.caps import WEEK


def exploring_share(conversions: float) -> float:
    """Return the share of the people on whom a firm with so many conversions in 30 days explores."""
    return float(np.clip(np.sqrt(conversions / tuning.FULL_VOLUME), tuning.LEAST_EXPLORING, 1))


def _monthly_conversions(paths: Paths) -> float:
    """Estimate a month's conversions from the last week's sign-ups and everyone's conversion rate."""
    if not paths.converted.any():
        return 0.0
    last = paths.start.max()
    daily = paths.weight[paths.start > last - WEEK].sum()
    daily /= min(WEEK, last - paths.start.min() + 1)
    return float(MONTH * daily * np.average(paths.converted, weights=paths.weight))


def gain_over(baseline: np.ndarray, planner: Planner, paths: Paths, seed: int) -> float:
    """Return what new sign-ups' own plans gain over the baseline, in posterior standard deviations."""
    rng = np.random.default_rng(seed)
    people = paths[rng.choice(len(paths), tuning.STAND_INS, p=paths.weight / paths.weight.sum())]
    inputs = planner.prepare(people.at_signup())
    plans = planner.first_plans(inputs)
    both = np.stack([np.broadcast_to(baseline, plans.shape), plans], axis=1)
    gain, *gain_draws = (
        np.diff(planner.action_values(inputs, both, each)).mean()
        for each in (planner.mean, *planner.draws(tuning.FORECAST_DRAWS, rng))
    )
    # If no email does anything, the gain is known: it is the price of the baseline's emails.
    variance = np.var(gain_draws) * (1 - planner.null_probability)
    return float(gain / np.sqrt(max(variance, 1e-300)))


def planned_share(baseline: np.ndarray | None, planner: Planner, paths: Paths, seed: int) -> float:
    """Return the share of the people who get their own plans. The model was fitted on `paths`."""
    if baseline is None:
        return 1.0
    share = exploring_share(_monthly_conversions(paths))
    if share == 1 or not paths.converted.any():
        return share
    z = gain_over(baseline, planner, paths, seed)
    return max(share, float(ndtr(tuning.SLOPE * (z - tuning.MARGIN))))


def with_baseline(
    planner: Planner,
    paths: Paths,
    allowed: np.ndarray,
    seed: int,
    baseline: np.ndarray | None,
    follows: np.ndarray,
) -> np.ndarray:
    """Return the chance of each action, with the shape (person, action).

    People for whom `follows` is true get the baseline's action if it is allowed, apart from a small
    floor of exploration. The others get the planner's chances.
    """
    chances = np.zeros(allowed.shape)
    if not follows.all():
        chances[~follows] = planner.chances(
            paths[np.flatnonzero(~follows)], allowed[~follows], seed
        )
    if baseline is not None:
        who = np.flatnonzero(follows)
        # `seen` counts a person's known days, so it is the position of their today. A blocked action
        # becomes 0, which is no email.
        action = baseline[paths.seen[who]]
        chances[who, action * allowed[who, action]] = 1
        chances[who] = with_floor(chances[who], allowed[who])
    return chances
