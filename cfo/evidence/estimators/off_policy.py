"""What a randomised log says of fixed schedules, by importance weights and with no model of people.

With r_t = 1[A_t = a_t] / p_t(a_t), a schedule's gain over the logged sending is the mean of
sum_t (prod_{s<=t} r_s - 1) e_t, where e_t is the day's reward less what was expected by day alone
(per-decision doubly robust estimation; Jiang and Li, 2016). Over many days that product is too
noisy to use, so the gain is split in two, and each part has its own variance:

main effects    sum_t (r_t - 1) sum_{s>=t} e_s: each day changed alone, the others as logged
interactions    the rest
"""

from dataclasses import dataclass

import numpy as np

_LARGEST_WEIGHT = 1e12  # keeps squares finite; such a weight carries no information anyway


@dataclass(frozen=True)
class Terms:
    """Each person's share of one schedule's gain. The arrays are [part, person]."""

    values: np.ndarray
    expected_squares: np.ndarray  # of the values, over the draws that the person could have had


@dataclass(frozen=True)
class Trial:
    """People whose emails were drawn by day alone. The arrays are [person, day]."""

    actions: np.ndarray
    is_drawn: np.ndarray  # the person could still be mailed
    residuals: np.ndarray
    weight: np.ndarray  # [person]: adds up to 1
    chances: np.ndarray  # [day, action]: all 0 on a day with no draw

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
        """`is_open` marks the days that can still bring a reward."""
        weight = weight / weight.sum()
        counts = np.stack([weight @ (is_drawn & (actions == a)) for a in range(action_count)], 1)
        to_go = (weight @ rewards)[::-1].cumsum()[::-1] / (weight @ is_open).clip(1e-300)
        expected = np.pad(to_go * is_open, ((0, 0), (0, 1)))
        residuals = rewards + expected[:, 1:] - expected[:, :-1]
        return cls(
            actions,
            is_drawn,
            residuals,
            weight,
            counts / counts.sum(axis=1, keepdims=True).clip(1e-300),
        )

    def terms(self, schedules: np.ndarray) -> Terms:
        """`schedules` is [person, day]. A day whose action has no chance stays as it was drawn."""
        chances = self.chances[np.arange(schedules.shape[1]), schedules]
        is_set = self.is_drawn & (chances > 0)
        inverse = 1 / np.where(is_set, chances, 1.0)
        ratio = inverse * ((self.actions == schedules) | ~is_set)

        def parts(factors: np.ndarray) -> np.ndarray:
            main = (factors - 1).cumsum(axis=1)
            with np.errstate(over="ignore", invalid="ignore"):
                whole = np.nan_to_num(factors.cumprod(axis=1)).clip(max=_LARGEST_WEIGHT)
            return np.stack([main, whole - 1 - main])

        # The mean of a ratio's square is its inverse chance, so `parts` gives the variances too.
        return Terms(
            (parts(ratio) * self.residuals).sum(axis=2),
            (parts(inverse) * self.residuals**2).sum(axis=2),
        )

    def gain(self, one: Terms, over: Terms | None = None) -> tuple[np.ndarray, np.ndarray]:
        """[part]: the estimates and their variances, against the logged sending by default."""
        values = one.values - (over.values if over else 0)
        expected = one.expected_squares + (over.expected_squares if over else 0)
        mean = values @ self.weight
        variance = (values - mean[:, None]) ** 2 @ self.weight**2
        # A weight that is huge but seldom met leaves no trace in the sample's own variance.
        variance[1] = max(variance[1], expected[1] @ self.weight**2)
        return mean, variance
