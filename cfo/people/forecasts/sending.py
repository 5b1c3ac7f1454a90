"""How the past's emails went out, and so what the log can and cannot say about them."""

from collections.abc import Iterator, Sequence

import numpy as np

from cfo.people.features.attributes import learn_attributes
from cfo.people.features.paths import Paths
from cfo.people.planning.segments import meets, possible_splits
from cfo.store.plans import Sending

_DECIDES, _MOSTLY_DECIDES = 0.9, 0.7  # shares of the variance in whether a type is sent
_UNLIKELY, _NOTICEABLE = 4.5, 0.02  # standard errors, and a correlation
_LEAST_DAYS, _NEARLY_ALL = 20, 0.9


def _within(groups: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each value less its group's mean."""
    means = np.bincount(groups, weights * values) / np.bincount(groups, weights).clip(1e-12)
    return values - means[groups]


def _traits(paths: Paths, signals: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """[person, day]: what a sender could have gone by."""

    def before(happened: np.ndarray) -> np.ndarray:
        return np.pad(happened[:, :-1], ((0, 0), (1, 0)))

    for split in possible_splits(learn_attributes(paths.attributes)):
        yield split.attribute, np.broadcast_to(meets([split], paths)[:, None], paths.sent.shape)
    for at, name in enumerate(signals):
        yield name, before(paths.signals[..., at])
        yield name, before(paths.signals[..., at].cumsum(axis=1) > 0)
    emailed = paths.sent > 0
    for name, delays in (("opens", paths.opened), ("clicks", paths.clicked)):
        # Less what is usual, so that a cap on emails does not pass for a reaction to them.
        at_once = (delays == 0) - emailed * (delays == 0).sum() / max(emailed.sum(), 1)
        yield name, before(at_once)
        yield name, before(at_once.cumsum(axis=1))


def sending_patterns(
    paths: Paths, among: np.ndarray, types: Sequence[str], signals: Sequence[str]
) -> list[Sending]:
    """`among` [person, day] are the days that cfo did not decide itself."""
    person, day = np.nonzero(among & paths.mailable)
    weights, action = paths.weight[person], paths.sent[person, day]
    date = paths.start[person] + day
    date -= date.min(initial=10**9)
    stray = np.stack(
        [_within(day, action == at + 1, weights) for at in range(len(types))], dtype=np.float32
    )
    strongest: list[tuple[float, str | None]] = [(0.0, None)] * len(types)
    pulls, squares = stray * weights.astype(np.float32), stray**2 * weights.astype(np.float32)
    for name, trait in _traits(paths, signals) if len(day) else ():
        centred = _within(day, trait[person, day], weights).astype(np.float32)
        covariance = np.abs(pulls @ centred)
        noise = np.sqrt(
            np.maximum(
                squares @ (weights * centred**2), squares.mean(axis=1) * (weights @ centred**2)
            )
        )
        whole = np.sqrt(squares.sum(axis=1) * (weights @ centred**2))
        for at in np.flatnonzero(
            (covariance > _UNLIKELY * noise) & (covariance > _NOTICEABLE * whole)
        ):
            strongest[at] = max(
                strongest[at], (covariance[at] / whole[at], name), key=lambda each: each[0]
            )
    found = []
    for number, name in enumerate(types):
        is_sent = (action == number + 1).astype(np.float64)
        had_it = (paths.sent == number + 1).cumsum(axis=1)[person, day] > is_sent
        left = [
            float(weights @ _within(g, is_sent, weights) ** 2)
            for g in (0 * day, day, date, 2 * day + had_it)
        ]
        decided = 1 - min(left[1:3]) / left[0] if left[0] else 1.0
        by = strongest[number][1] if decided < _DECIDES else None
        is_fixed = decided >= _DECIDES or min(left[1:]) < (1 - _MOSTLY_DECIDES) * left[0]
        pattern = "targeted" if by else "fixed" if is_fixed else "random"
        found.append(Sending(name, pattern if len(day) else "random", round(weights @ is_sent), by))
    return found


def overlap(paths: Paths, actions: int) -> np.ndarray:
    """[day, action]: whether the log has tried it. The stray exceptions to a drip are no trial."""
    person, day = np.nonzero(paths.mailable)
    cells, size = day * actions + paths.sent[person, day], paths.horizon * actions
    is_trusted = paths.trusted[person, day]
    trusted, others = (
        np.bincount(cells[c], minlength=size).reshape(-1, actions)
        for c in (is_trusted, ~is_trusted)
    )
    most = others.max(axis=1, keepdims=True)
    is_stray = (most > _NEARLY_ALL * others.sum(axis=1, keepdims=True)) & (others < most)
    is_stray &= others.argmax(axis=1)[:, None] > 0
    return trusted + others * ~is_stray >= _LEAST_DAYS
