"""What a person's opens, clicks and signals say about them, apart from what the emails did.

Keen people open, and keen people buy. A model that took an open for a cause would plan to collect
opens. So the evidence in a response is its *residual*: what happened less what was expected. No
email can raise that on average, and what is left for the emails' own terms is their effect.
"""

from collections.abc import Sequence

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import NEVER, Paths

_MEMORY = {
    "yesterday": 0.0,
    "lately": tuning.RECENT_RETENTION,
}  # the share that is left a day later
_OF_RESPONSES = ("today", "lately", "so far")  # Today's is 0 in a plan, as any later one is.


def names_of(signals: Sequence[str]) -> list[str]:
    """Of the covariates that `response_residuals` gives."""
    kinds = [*_MEMORY, "so far"]
    of_signals = (f"signal {name}: {kind}" for name in signals for kind in kinds)
    of_responses = (f"{name}: {kind}" for name in ("opens", "clicks") for kind in _OF_RESPONSES)
    return [*of_responses, *of_signals]


def delay_shares(paths: Paths) -> np.ndarray:
    """Of the opens, the share that came so many days after their email."""
    most = tuning.OPEN_DELAYS
    followed = np.arange(paths.horizon) + most <= paths.seen[:, None]
    delays = paths.opened[followed & (paths.opened != NEVER)].clip(max=most - 1)
    counts = np.bincount(np.append(delays, 0), minlength=most)  # With none logged, all are prompt.
    return counts / counts.sum()


def _arriving(delays: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """[person, day]: the amounts of responses, each moved to the day on which it came."""
    person, day = np.nonzero(delays != NEVER)
    places = person * delays.shape[1] + day + delays[person, day]
    return np.bincount(places, amounts[person, day], delays.size).reshape(delays.shape)


def _before(daily: np.ndarray, kept: float) -> np.ndarray:
    total = np.zeros(daily.shape[::-1], np.float32)
    for day in range(1, len(total)):
        total[day] = kept * total[day - 1] + daily[:, day - 1]
    return total.T


def response_residuals(
    paths: Paths,
    signals: Sequence[str],
    opens: np.ndarray,
    clicks: np.ndarray,
    shown: Sequence[np.ndarray],
    delays: np.ndarray,
) -> dict[str, np.ndarray]:
    """From the chances, by [person, day], of an open, of a click after one, and of each signal."""
    known, ones, due = paths.known, np.ones(opens.shape), np.zeros(opens.shape)
    for delay, share in enumerate(delays[: paths.horizon]):
        due[:, delay:] += share * opens[:, : paths.horizon - delay]
    streams = {
        "opens": (_arriving(paths.opened, ones), due),
        "clicks": (_arriving(paths.clicked, ones), _arriving(paths.opened, clicks)),
    }
    for at, name in enumerate(signals):
        streams[f"signal {name}"] = paths.signals[..., at], shown[at]
    found = {}
    for name, (happened, expected) in streams.items():
        residual = (happened - expected) * known
        found[f"{name}: today"] = residual.astype(np.float32)
        for kind, kept in _MEMORY.items():
            found[f"{name}: {kind}"] = _before(residual, kept)
        # As for a lasting trait of unit variance: each response says less than the one before.
        information = _before((expected * (1 - expected)).clip(0) * known, 1.0)
        found[f"{name}: so far"] = _before(residual, 1.0) / (1 + information)
    return {name: found[name] for name in names_of(signals)}
