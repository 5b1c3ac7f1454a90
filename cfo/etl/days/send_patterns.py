"""Find groups of days that are mailed alike, and describe each group's times and chance of an email.

One classification tree splits days wherever their times differ: by day of the path, date, weekday, hour
of sign-up, and the day and date of the previous send. A second finds the chance of an email, by the first
three. A person's later sends are never used, because only those who did not buy have any.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cfo.store.send_times import CLOCKS, FEATURES, Propensity, Quantile, Timing

_DAY, _HOUR, _BIN = 86400, 3600, 300  # in seconds
_NARROW = 1800  # a clock with a smaller spread needs no other
_QUANTILES = 50
_LEAST_IN_GROUP, _MOST_SPLITS = 8, 8
_EVIDENCE = 10.0  # the log-likelihood that a split, or a mixture of clocks, must gain
_UNBOUNDED = 10**9

Bounds = tuple[list[int], list[int]]


def timings(features: np.ndarray, offsets: np.ndarray) -> list[Timing]:
    """`offsets[clock, send]` is the send's time of day less that at which the clock starts."""
    around = offsets % _DAY
    day, previous = FEATURES.index("day"), FEATURES.index("previous_day")

    def labels(rows: np.ndarray) -> np.ndarray:
        clock = _clocks(around[:, rows])
        # Shifted, so that sends around a full hour share a label.
        return clock * 48 + (around[clock, rows] + _HOUR // 4) % _DAY // (_HOUR // 2)

    # Day 1 has its own delay, so only a send of a later day shows a person's own hour.
    kinds = [(1, 1, 0, _UNBOUNDED), (2, _UNBOUNDED, 0, _UNBOUNDED)]
    is_later, follows_later = features[:, day] > 1, features[:, previous] > 1
    if min(follows_later.sum(), (is_later & ~follows_later).sum()) >= _QUANTILES:
        kinds[1:] = [(2, _UNBOUNDED, 0, 1), (2, _UNBOUNDED, 2, _UNBOUNDED)]
    found = []
    for first, *limits in kinds:
        lowest, highest = _everything()
        lowest[day], highest[day], lowest[previous], highest[previous] = first, *limits
        own = np.flatnonzero(((features >= lowest) & (features <= highest)).all(axis=1))
        groups = (
            _groups(features, np.ones(len(features)), labels, own, (lowest, highest))
            if len(own)
            else [((lowest, highest), np.arange(len(features)))]
        )
        for bounds, rows in groups:
            clock = _clocks(around[:, rows])
            seconds = offsets[clock, rows]
            if first > 1 or not len(own):
                centred = (seconds + _DAY // 2) % _DAY - _DAY // 2
                seconds = np.where(clock == 0, seconds, centred)
            found.append(Timing(*bounds, *_quantiles(clock, seconds)))
    return found


def propensities(features: np.ndarray, is_sent: np.ndarray, days: np.ndarray) -> list[Propensity]:
    """Each row stands for `days` days. The chance is never 1, as one email may always fail to go."""
    groups = _groups(features, days, is_sent.__getitem__, np.flatnonzero(days), _everything())
    return [
        Propensity(*bounds, round(float(days[rows] @ is_sent[rows] / (days[rows].sum() + 1)), 6))
        for bounds, rows in groups
    ]


def _everything() -> Bounds:
    return [-_UNBOUNDED] * len(FEATURES), [_UNBOUNDED] * len(FEATURES)


def _groups(
    features: np.ndarray,
    weights: np.ndarray,
    labels: Callable[[np.ndarray], np.ndarray],
    rows: np.ndarray,
    bounds: Bounds,
    splits: int = _MOST_SPLITS,
) -> Iterator[tuple[Bounds, np.ndarray]]:
    """The leaves of a classification tree, whose labels are worked out anew in each branch."""
    split = splits and len(rows) and _best_split(features[rows], weights[rows], labels(rows))
    if not isinstance(split, tuple):
        yield bounds, rows
        return
    (feature, value), (lowest, highest) = split, bounds
    is_low, up_to, beyond = features[rows, feature] <= value, highest.copy(), lowest.copy()
    up_to[feature], beyond[feature] = value, value + 1
    yield from _groups(features, weights, labels, rows[is_low], (lowest, up_to), splits - 1)
    yield from _groups(features, weights, labels, rows[~is_low], (beyond, highest), splits - 1)


def _best_split(
    features: np.ndarray, weights: np.ndarray, labels: np.ndarray
) -> tuple[int, int] | None:
    """The feature and its largest value on the low side, if the gain is well beyond chance."""
    kinds, labels = np.unique(labels, return_inverse=True)
    if len(kinds) < 2:
        return None
    best, most = None, _EVIDENCE + 0.75 * len(kinds)
    for feature, column in enumerate(features.T):
        least = column.min()
        cells = (column - least) * len(kinds) + labels
        size = (column.max() - least + 1) * len(kinds)
        low = np.bincount(cells, weights, size).reshape(-1, len(kinds)).cumsum(axis=0)
        high = low[-1] - low
        gain = _log_likelihood(low) + _log_likelihood(high) - _log_likelihood(low[-1:])
        gain[np.minimum(low.sum(axis=1), high.sum(axis=1)) < _LEAST_IN_GROUP] = 0
        if gain.max() > most + 1e-6:
            best, most = (feature, int(least + gain.argmax())), gain.max()
    return best


def _log_likelihood(counts: np.ndarray) -> np.ndarray:
    shares = np.maximum(counts, 1) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return np.asarray((counts * np.log(shares)).sum(axis=1))


def _clocks(offsets: np.ndarray) -> np.ndarray:
    """Each send's clock: one for all (the simplest on a near tie), or else a mixture fitted by EM."""
    bins, sends = offsets // _BIN, offsets.shape[1]
    spreads = np.array([_spread(own) for own in bins])
    if spreads.min() < _NARROW:
        return np.full(sends, np.argmax(spreads <= 1.1 * spreads.min() + _BIN / 2))
    alone = np.log(_densities(bins, np.ones(bins.shape))).sum(axis=1)
    membership = np.full(bins.shape, 1 / len(CLOCKS))
    for _ in range(12):
        joint = _densities(bins, membership)
        membership = joint / joint.sum(axis=0)
    if np.log(joint.sum(axis=0)).sum() > alone.max() + _EVIDENCE + 0.1 * sends:
        return np.asarray(joint.argmax(axis=0))
    return np.full(sends, np.argmax(alone >= alone.max() - 1 - 0.02 * sends))


def _spread(bins: np.ndarray) -> float:
    """The mean seconds between two sends, the short way round the clock."""
    steps = np.arange(_DAY // _BIN)
    shares, apart = np.bincount(bins, minlength=len(steps)) / len(bins), abs(steps - steps[:, None])
    return float(_BIN * shares @ np.minimum(apart, len(steps) - apart) @ shares)


def _densities(bins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At each send, by clock: a smoothed histogram of the other sends, times the clock's share."""
    count, wide = _DAY // _BIN, _HOUR // _BIN + 1
    densities = np.empty(bins.shape)
    for clock, (own, weight) in enumerate(zip(bins, weights, strict=True)):
        fine = np.bincount(own, weight, count)
        coarse = np.convolve(np.tile(fine, 3), np.ones(wide) / wide, "same")[count:-count]
        others = (0.8 * fine + 0.2 * coarse)[own] - (0.8 + 0.2 / wide) * weight
        densities[clock] = (others + 1 / count) / len(own)
    return densities


def _quantiles(clock: np.ndarray, seconds: np.ndarray) -> tuple[list[Quantile], Quantile]:
    """Evenly spaced sends, and the median of the commonest clock."""
    order = np.lexsort((seconds, clock))
    count = min(_QUANTILES, len(order))
    picked = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    points, repeats = np.unique(np.c_[clock[picked], seconds[picked]], axis=0, return_counts=True)
    commonest = int(np.bincount(clock).argmax())
    median = np.quantile(seconds[clock == commonest], 0.5, method="lower")
    return [
        Quantile(int(own), int(offset), int(times) / count)
        for (own, offset), times in zip(points, repeats, strict=True)
    ], Quantile(commonest, int(median), 1.0)
