"""Find groups of days that are mailed alike, with each group's send times and chance of an email.

A *day* is one person's day in the funnel, counted from 1. The results tell cfo whether a purchase
came before that day's email went or would have gone, and so whether the email can have caused it.

A send's time can be measured on three *clocks*: from midnight, from the time of day of the sign-up,
or from that of the person's previous send. A batch at nine is regular on the first, and a drip that
waits whole days on the second. One classification tree splits the days wherever their times differ,
by the features in store/send_times.py. A second tree finds the chance of an email. A person's later
sends are never used, because only those who did not buy have any. send_times.py calls both.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cfo.store.send_times import CLOCKS, FEATURES, MIDNIGHT, Propensity, Quantile, Timing

_DAY, _HOUR = 86400, 3600  # seconds
_BIN = 300  # seconds, the width of a histogram's bin
_HALF_HOURS = 48  # in a day
_NARROW = 1800  # seconds; if some clock has a smaller spread, no mixture of clocks is tried
_QUANTILES = 50  # that describe a group's send times
_LEAST_IN_GROUP = 8  # the fewest days that a split may leave on either side
_MOST_SPLITS = 8  # the depth of a tree
_LEAST_GAIN = 10.0  # in log-likelihood, which a split or a mixture of clocks must bring
_GAIN_PER_LABEL = 0.75  # A split must gain this much more for each class, as chance alone would.
_MIXTURE_GAIN_PER_SEND = 0.1  # A mixture must gain this much more for each send.
_TIE_PER_SEND = 0.02  # Clocks whose log-likelihoods differ by less for each send are tied.
_TIED_SPREAD = 1.1  # So are clocks whose spreads lie within this ratio.
_EM_STEPS = 12
_FINE_WEIGHT, _COARSE_WEIGHT = 0.8, 0.2  # of a bin itself, and of the hour around it, in a density
_UNBOUNDED = 10**9
_DAY_FEATURE, _PREVIOUS_DAY_FEATURE = FEATURES.index("day"), FEATURES.index("previous_day")

Bounds = tuple[list[int], list[int]]  # each feature's lowest and highest value, both included


def timings(features: np.ndarray, offsets: np.ndarray) -> list[Timing]:
    """Return the groups of days whose sends go at like times, each with quantiles of those times.

    `features` has the shape (send, feature). `offsets` has the shape (clock, send), and holds the
    send's time of day less that at which the clock starts, in seconds.
    """
    wrapped = offsets % _DAY

    def labels(rows: np.ndarray) -> np.ndarray:
        """Label each of these sends by its clock and its half hour on that clock."""
        clock = _clocks(wrapped[:, rows])
        # The half hours are shifted by a quarter, so that sends around a full hour share a label.
        half_hour = (wrapped[clock, rows] + _HOUR // 4) % _DAY // (_HOUR // 2)
        return clock * _HALF_HOURS + half_hour

    result = []
    for lowest, highest in _fixed_groups(features):
        members = np.flatnonzero(((features >= lowest) & (features <= highest)).all(axis=1))
        if len(members):
            groups = list(
                _tree_leaves(features, np.ones(len(features)), labels, members, (lowest, highest))
            )
        else:  # A group with no sends of its own borrows all the others.
            groups = [((lowest, highest), np.arange(len(features)))]
        # Day 1's email never goes before the sign-up. Any other may be a little early on its clock.
        may_be_early = lowest[_DAY_FEATURE] > 1 or not len(members)
        for bounds, rows in groups:
            clock = _clocks(wrapped[:, rows])
            seconds = offsets[clock, rows]
            if may_be_early:
                within_half_a_day = (seconds + _DAY // 2) % _DAY - _DAY // 2
                seconds = np.where(clock == MIDNIGHT, seconds, within_half_a_day)
            result.append(Timing(*bounds, *_quantiles(clock, seconds)))
    return result


def _fixed_groups(features: np.ndarray) -> list[Bounds]:
    """Return the groups that are kept apart whatever a tree would find.

    Day 1 has its own delay, so it is one group. For the same reason only a send of a later day
    shows a person's own hour. So the days that follow such a send are kept apart from the other
    later days, if there are enough of both.
    """

    def bounds(days: tuple[int, int], previous_days: tuple[int, int] = (0, _UNBOUNDED)) -> Bounds:
        lowest, highest = _no_bounds()
        lowest[_DAY_FEATURE], highest[_DAY_FEATURE] = days
        lowest[_PREVIOUS_DAY_FEATURE], highest[_PREVIOUS_DAY_FEATURE] = previous_days
        return lowest, highest

    first_day, later_days = (1, 1), (2, _UNBOUNDED)
    is_later = features[:, _DAY_FEATURE] > 1
    follows_later = features[:, _PREVIOUS_DAY_FEATURE] > 1
    if min(follows_later.sum(), (is_later & ~follows_later).sum()) < _QUANTILES:
        return [bounds(first_day), bounds(later_days)]
    return [
        bounds(first_day),
        bounds(later_days, previous_days=(0, 1)),  # 0 stands for no previous send.
        bounds(later_days, previous_days=later_days),
    ]


def propensities(features: np.ndarray, is_sent: np.ndarray, days: np.ndarray) -> list[Propensity]:
    """Return the groups of days that are equally likely to have an email, each with that chance.

    Each row stands for as many days as `days` says. One day with no email is added to each group,
    so that the chance is never 1, since an email can always fail to go.
    """
    groups = _tree_leaves(
        features, days, lambda rows: is_sent[rows], np.flatnonzero(days), _no_bounds()
    )
    return [
        Propensity(*bounds, round(float(days[rows] @ is_sent[rows] / (days[rows].sum() + 1)), 6))
        for bounds, rows in groups
    ]


def _no_bounds() -> Bounds:
    return [-_UNBOUNDED] * len(FEATURES), [_UNBOUNDED] * len(FEATURES)


def _tree_leaves(
    features: np.ndarray,
    weights: np.ndarray,
    labels: Callable[[np.ndarray], np.ndarray],
    rows: np.ndarray,
    bounds: Bounds,
    depth: int = _MOST_SPLITS,
) -> Iterator[tuple[Bounds, np.ndarray]]:
    """Grow a classification tree on these rows, and yield the bounds and the rows of each leaf.

    `labels` gives the classes of some rows. It is called anew in each branch, since the best clock
    can differ from one branch to another.
    """
    split = None
    if depth and len(rows):
        split = _best_split(features[rows], weights[rows], labels(rows))
    if split is None:
        yield bounds, rows
        return
    feature, threshold = split
    lowest, highest = bounds
    top_of_low_side, bottom_of_high_side = highest.copy(), lowest.copy()
    top_of_low_side[feature] = threshold
    bottom_of_high_side[feature] = threshold + 1
    is_low = features[rows, feature] <= threshold
    low_bounds, high_bounds = (lowest, top_of_low_side), (bottom_of_high_side, highest)
    yield from _tree_leaves(features, weights, labels, rows[is_low], low_bounds, depth - 1)
    yield from _tree_leaves(features, weights, labels, rows[~is_low], high_bounds, depth - 1)


def _best_split(
    features: np.ndarray, weights: np.ndarray, labels: np.ndarray
) -> tuple[int, int] | None:
    """Return the best feature to split by and its largest value on the low side.

    The result is None unless the gain in log-likelihood is well beyond chance.
    """
    classes, labels = np.unique(labels, return_inverse=True)
    n_classes = len(classes)
    if n_classes < 2:
        return None
    best_split = None
    best_gain = _LEAST_GAIN + _GAIN_PER_LABEL * n_classes
    for feature, column in enumerate(features.T):
        least = column.min()
        cells = (column - least) * n_classes + labels
        n_cells = (column.max() - least + 1) * n_classes
        # These count the rows on each side of each threshold, in the shape (threshold, class).
        low = np.bincount(cells, weights, n_cells).reshape(-1, n_classes).cumsum(axis=0)
        high = low[-1] - low
        gain = _log_likelihood(low) + _log_likelihood(high) - _log_likelihood(low[-1:])
        gain[np.minimum(low.sum(axis=1), high.sum(axis=1)) < _LEAST_IN_GROUP] = 0
        if gain.max() > best_gain + 1e-6:  # On a tie within rounding, the earlier feature stays.
            best_split = (feature, int(least + gain.argmax()))
            best_gain = gain.max()
    return best_split


def _log_likelihood(counts: np.ndarray) -> np.ndarray:
    """Return the multinomial log-likelihood of each row of counts, at that row's own shares."""
    shares = np.maximum(counts, 1) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return np.asarray((counts * np.log(shares)).sum(axis=1))


def _clocks(offsets: np.ndarray) -> np.ndarray:
    """Return the clock that each send goes by. `offsets` has the shape (clock, send).

    Usually one clock fits all sends, and of several that nearly tie the first and simplest wins.
    Otherwise a mixture of clocks is fitted by expectation-maximisation (EM), and is used if it is
    clearly better than any one clock.
    """
    bins = offsets // _BIN
    n_sends = offsets.shape[1]
    spreads = np.array([_spread(bins_on_clock) for bins_on_clock in bins])
    if spreads.min() < _NARROW:
        is_tied = spreads <= _TIED_SPREAD * spreads.min() + _BIN / 2
        return np.full(n_sends, np.argmax(is_tied))
    log_likelihoods = np.log(_densities(bins, np.ones(bins.shape))).sum(axis=1)
    membership = np.full(bins.shape, 1 / len(CLOCKS))
    for _ in range(_EM_STEPS):
        joint = _densities(bins, membership)
        membership = joint / joint.sum(axis=0)
    of_mixture = np.log(joint.sum(axis=0)).sum()
    if of_mixture > log_likelihoods.max() + _LEAST_GAIN + _MIXTURE_GAIN_PER_SEND * n_sends:
        return np.asarray(joint.argmax(axis=0))
    is_tied = log_likelihoods >= log_likelihoods.max() - 1 - _TIE_PER_SEND * n_sends
    return np.full(n_sends, np.argmax(is_tied))


def _spread(bins: np.ndarray) -> float:
    """Return the mean distance in seconds between two of these sends, the short way round the clock."""
    steps = np.arange(_DAY // _BIN)
    shares = np.bincount(bins, minlength=len(steps)) / len(bins)
    apart = abs(steps - steps[:, None])
    return float(_BIN * shares @ np.minimum(apart, len(steps) - apart) @ shares)


def _densities(bins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the density at each send on each clock, times that clock's share of the `weights`.

    The density is a smoothed histogram that leaves out the send itself. All three arrays have the
    shape (clock, send).
    """
    n_bins = _DAY // _BIN
    width = _HOUR // _BIN + 1  # of the moving average, in bins
    densities = np.empty(bins.shape)
    for clock, (send_bins, weight) in enumerate(zip(bins, weights, strict=True)):
        fine = np.bincount(send_bins, weight, n_bins)
        # Three days are laid end to end, so that the average wraps around midnight.
        coarse = np.convolve(np.tile(fine, 3), np.ones(width) / width, "same")[n_bins:-n_bins]
        smoothed = (_FINE_WEIGHT * fine + _COARSE_WEIGHT * coarse)[send_bins]
        of_others = smoothed - (_FINE_WEIGHT + _COARSE_WEIGHT / width) * weight
        # One more send, spread over the whole day, keeps every density above 0.
        densities[clock] = (of_others + 1 / n_bins) / len(send_bins)
    return densities


def _quantiles(clock: np.ndarray, seconds: np.ndarray) -> tuple[list[Quantile], Quantile]:
    """Return evenly spaced quantiles of the sends, and the median on the commonest clock."""
    order = np.lexsort((seconds, clock))
    count = min(_QUANTILES, len(order))
    picked = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    points, repeats = np.unique(np.c_[clock[picked], seconds[picked]], axis=0, return_counts=True)
    commonest = int(np.bincount(clock).argmax())
    median = np.quantile(seconds[clock == commonest], 0.5, method="lower")
    quantiles = [
        Quantile(clock=int(its_clock), seconds=int(offset), share=int(times) / count)
        for (its_clock, offset), times in zip(points, repeats, strict=True)
    ]
    return quantiles, Quantile(clock=commonest, seconds=int(median), share=1.0)
