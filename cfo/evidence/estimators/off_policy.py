"""Estimate what a fixed schedule of emails would gain, from a randomised log and no model of people.

`cfo plan` checks its model's forecasts against this. The method is per-decision doubly robust
estimation (Jiang and Li, 2016). On day t, a person got the action A_t, the schedule asks for a_t, and
the propensity of that is p_t(a_t). The residual e_t is the day's reward less what was expected from
the day alone. The schedule's gain over the logged sending is the mean over people of

    sum_t (prod_{s <= t} r_s - 1) e_t,    with the importance ratio r_t = 1[A_t = a_t] / p_t(a_t)

Over many days that product is too noisy to use whole. So the gain is given in two parts, each with
its own variance, and an axis called `part` has them in this order:

    main effects    sum_t (r_t - 1) sum_{s >= t} e_s, which changes each day alone
    interactions    the rest
"""

from dataclasses import dataclass

import numpy as np

_INTERACTIONS = 1  # their position on the axis `part`
_LARGEST_WEIGHT = 1e12  # It keeps squares finite, and such a weight carries no information anyway.
_TINY = 1e-300  # As a divisor's floor, it turns 0 / 0 into 0.


@dataclass(frozen=True)
class Terms:
    """These are each person's terms of one schedule's gain. Both have the shape (part, person)."""

    values: np.ndarray
    expected_squares: np.ndarray  # of the values, over the draws that the person could have had


@dataclass(frozen=True)
class Trial:
    """This holds the log of people whose propensities depended on the day alone.

    The first three arrays have the shape (person, day).
    """

    actions: np.ndarray  # A_t
    is_drawn: np.ndarray  # The person could still be mailed, so their action was a random draw.
    residuals: np.ndarray  # e_t
    weight: np.ndarray  # each person's sampling weight; they add up to 1
    chances: np.ndarray  # the propensities, shape (day, action); all are 0 on a day with no draw

    @classmethod
    def of(
        cls,
        actions: np.ndarray,
        is_drawn: np.ndarray,
        is_open: np.ndarray,
        rewards: np.ndarray,
        weight: np.ndarray,
        action_count: int,
    ) -> "Trial":
        """Estimate the propensities and the residuals from a log.

        `is_open` marks the days on which a person can still bring a reward. It and `rewards` have the
        shape (person, day). A propensity is the action's share of that day's draws.
        """
        weight = weight / weight.sum()
        drawn = np.stack(
            [weight @ (is_drawn & (actions == action)) for action in range(action_count)], axis=1
        )
        propensities = drawn / drawn.sum(axis=1, keepdims=True).clip(_TINY)

        # The value of a day is the mean reward from then on, among the people who are still open.
        reward_to_go = (weight @ rewards)[::-1].cumsum()[::-1]
        day_value = reward_to_go / (weight @ is_open).clip(_TINY)
        value = np.pad(day_value * is_open, ((0, 0), (0, 1)))  # It is 0 after the last day.
        residuals = rewards + value[:, 1:] - value[:, :-1]
        return cls(
            actions=actions,
            is_drawn=is_drawn,
            residuals=residuals,
            weight=weight,
            chances=propensities,
        )

    def terms(self, schedules: np.ndarray) -> Terms:
        """Return each person's terms of the gain of `schedules`, which has the shape (person, day).

        A day whose scheduled action had no chance of being drawn is left as it was, with r_t = 1.
        """
        propensity = self.chances[np.arange(schedules.shape[1]), schedules]
        has_support = self.is_drawn & (propensity > 0)
        inverse_propensity = 1 / np.where(has_support, propensity, 1.0)
        ratios = inverse_propensity * ((self.actions == schedules) | ~has_support)
        # The mean of a squared ratio is the inverse propensity, so the same sums give the variances.
        return Terms(
            values=(_weights_by_part(ratios) * self.residuals).sum(axis=2),
            expected_squares=(_weights_by_part(inverse_propensity) * self.residuals**2).sum(axis=2),
        )

    def gain(self, one: Terms, over: Terms | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain of one schedule over another, and its variance, each with the shape (part,).

        Without `over`, the gain is over the logged sending.
        """
        values = one.values - (over.values if over else 0)
        expected_squares = one.expected_squares + (over.expected_squares if over else 0)
        mean = values @ self.weight
        variance = (values - mean[:, None]) ** 2 @ self.weight**2
        # The sample variance misses a product of ratios that is huge but seldom met.
        design_variance = expected_squares[_INTERACTIONS] @ self.weight**2
        variance[_INTERACTIONS] = max(variance[_INTERACTIONS], design_variance)
        return mean, variance


def _weights_by_part(ratios: np.ndarray) -> np.ndarray:
    """Return what multiplies each residual in each part. The result has the shape (part, person, day)."""
    main_effects = (ratios - 1).cumsum(axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        products = np.nan_to_num(ratios.cumprod(axis=1)).clip(max=_LARGEST_WEIGHT)
    interactions = products - 1 - main_effects
    return np.stack([main_effects, interactions])
