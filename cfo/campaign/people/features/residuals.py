"""Compute what a person's opens, clicks and signals say about them, apart from what emails did.

Keen people open, and keen people buy. A model that took every open for a cause would plan emails
just to collect opens. So the covariate for keenness is a response's *residual*: what happened, less
what was expected. No email can raise that on average, so the emails' own terms are left with their
causal effect.

Each residual is summed in several ways: that of today, of yesterday, lately, and so far.
"""

from collections.abc import Sequence

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import NEVER, Paths

# This is the share of a residual that is left a day later, for each way of summing.
_RETENTIONS = {"yesterday": 0.0, "lately": tuning.RECENT_RETENTION}
# These are the sums that opens and clicks have. In a plan, today's residual is 0, as is any later one.
_OF_RESPONSES = ("today", "lately", "so far")


def names_of(signals: Sequence[str]) -> list[str]:
    """Return the names of the covariates that `response_residuals` computes."""
    kinds = [*_RETENTIONS, "so far"]
    of_signals = (f"signal {name}: {kind}" for name in signals for kind in kinds)
    of_responses = (f"{name}: {kind}" for name in ("opens", "clicks") for kind in _OF_RESPONSES)
    return [*of_responses, *of_signals]


def delay_shares(paths: Paths) -> np.ndarray:
    """Return the share of the opens that came 0, 1, 2 and more days after their email."""
    most = tuning.OPEN_DELAYS
    # An email counts only if the log has followed it for long enough to show a late open.
    followed = np.arange(paths.horizon) + most <= paths.seen[:, None]
    delays = paths.opened[followed & (paths.opened != NEVER)].clip(max=most - 1)
    # One same-day open is added, so that the shares are defined for a log with no opens.
    counts = np.bincount(np.append(delays, 0), minlength=most)
    return counts / counts.sum()


def _arriving(delays: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Move each amount from the day of an email to the day of its response, and add them up.

    Both arguments and the result have the shape (person, day).
    """
    person, day = np.nonzero(delays != NEVER)
    places = person * delays.shape[1] + day + delays[person, day]
    return np.bincount(places, amounts[person, day], delays.size).reshape(delays.shape)


def _sum_before(daily: np.ndarray, retention: float) -> np.ndarray:
    """Return each day's sum over the earlier days, discounted by `retention` for each further day."""
    total = np.zeros(daily.shape[::-1], np.float32)
    for day in range(1, len(total)):
        total[day] = retention * total[day - 1] + daily[:, day - 1]
    return total.T


def response_residuals(
    paths: Paths,
    signals: Sequence[str],
    opens: np.ndarray,
    clicks: np.ndarray,
    signal_chances: Sequence[np.ndarray],
    delays: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each residual covariate by its name, with the shape (person, day).

    `opens`, `clicks` and `signal_chances` have that shape too. They are the expected chances of an
    open, of a click after an open, and of each signal. `delays` is from `delay_shares`.
    """
    known = paths.known
    ones = np.ones(opens.shape)
    expected_opens = np.zeros(opens.shape)
    for delay, share in enumerate(delays[: paths.horizon]):
        expected_opens[:, delay:] += share * opens[:, : paths.horizon - delay]
    happened_and_expected = {
        "opens": (_arriving(paths.opened, ones), expected_opens),
        "clicks": (_arriving(paths.clicked, ones), _arriving(paths.opened, clicks)),
    }
    for at, name in enumerate(signals):
        happened_and_expected[f"signal {name}"] = paths.signals[..., at], signal_chances[at]
    covariates = {}
    for name, (happened, expected) in happened_and_expected.items():
        residual = (happened - expected) * known
        covariates[f"{name}: today"] = residual.astype(np.float32)
        for kind, retention in _RETENTIONS.items():
            covariates[f"{name}: {kind}"] = _sum_before(residual, retention)
        # This is the posterior mean of a lasting trait with a prior variance of 1, so each response
        # moves it less than the one before.
        information = _sum_before((expected * (1 - expected)).clip(0) * known, 1.0)
        covariates[f"{name}: so far"] = _sum_before(residual, 1.0) / (1 + information)
    return {name: covariates[name] for name in names_of(signals)}
