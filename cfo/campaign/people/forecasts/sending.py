"""How the past's emails went out, and so what the log can and cannot say about them."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from cfo.base import tuning
from cfo.campaign.people.features.attributes import learn_attributes
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import meets, possible_splits
from cfo.store.plans import Sending

BY_OTHER_DRAWS = "their other emails"


def _within(groups: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each value less its group's mean."""
    means = np.bincount(groups, weights * values) / np.bincount(groups, weights).clip(1e-12)
    return values - means[groups]


def _correlations(
    one: np.ndarray, others: Iterable[np.ndarray], weights: np.ndarray, tests: int
) -> np.ndarray:
    """Between the rows of centred arrays, and 0 where chance could explain it in so many tests."""
    root, found = np.sqrt(weights).astype(np.float32), []
    one, least = one * root, -ndtri(tuning.FALSE_ALARMS / 2 / max(tests, 1))
    squares = one**2
    totals = squares.sum(axis=1)
    for block in others:
        other = block.astype(np.float32) * root
        products, whole = np.abs(one @ other.T), np.outer(totals, (other**2).sum(axis=1))
        # Two rare events may not have met yet, so the variance is no less than under independence.
        variance = np.maximum(squares @ (other**2).T, whole / len(weights))
        found.append((products > least * np.sqrt(variance)) * products / np.sqrt(whole).clip(1e-30))
    return np.hstack(found)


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


def cell_counts(paths: Paths, among: np.ndarray, actions: int, weighted: bool = True) -> np.ndarray:
    """[day, action]: the people who could be mailed, on the days `among` [person, day]."""
    person, day = np.nonzero(among & paths.mailable)
    weights = paths.weight[person] if weighted else None
    counts = np.bincount(day * actions + paths.sent[person, day], weights, paths.horizon * actions)
    return counts.reshape(-1, actions)


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / counts.sum(axis=1, keepdims=True).clip(1e-12)


class Past:
    """The sending on the days that cfo did not decide itself, which are `among` [person, day]."""

    def __init__(
        self, paths: Paths, among: np.ndarray, types: Sequence[str], signals: Sequence[str]
    ) -> None:
        self.paths, self.among, self.types, self.signals = paths, among, types, signals
        self.actions = np.arange(len(types) + 1)
        self._person, self._day = np.nonzero(among & paths.mailable)
        self._weights = paths.weight[self._person]
        self._action = paths.sent[self._person, self._day]
        self._counts = cell_counts(paths, among, len(self.actions))

    @cached_property
    def _explained(self) -> np.ndarray:
        """[action, by]: the share of the variance in its sending that the calendar alone explains,
        and that it explains with whether the person has had that type."""
        person, day, weights = self._person, self._day, self._weights
        date = self.paths.start[person] + day
        explained = np.ones((len(self.actions), 2))
        for action in np.flatnonzero(self._counts[:, 1:].any(axis=0)) + 1:
            is_sent = (self._action == action).astype(np.float64)
            had_it = (self.paths.sent == action).cumsum(axis=1)[person, day] > is_sent
            groupings = 0 * day, day, date - date.min(), 2 * day + had_it
            whole, *left = (weights @ _within(each, is_sent, weights) ** 2 for each in groupings)
            if whole:
                explained[action] = 1 - np.array([min(left[:2]), min(left)]) / whole
        return explained

    @cached_property
    def is_split(self) -> np.ndarray:
        """[action]: whether it goes with what was drawn on another day, as in a split of people."""
        paths, shares = self.paths, _shares(self._counts)
        spread = (self._counts * (1 - shares))[:, 1:]
        cells = np.argsort(-spread, axis=None, kind="stable")[: tuning.MOST_CELLS]
        day, kind = np.unravel_index(cells[spread.flat[cells] >= tuning.LEAST_PEOPLE], spread.shape)
        is_split = np.zeros(len(self.actions), np.bool_)
        if len(set(day)) < 2:
            return is_split
        is_drawn, cohort = self.among & paths.mailable, paths.start - paths.start.min()
        draws = np.array(
            [
                is_drawn[:, d]
                * _within(cohort, paths.sent[:, d] == k + 1, paths.weight * is_drawn[:, d])
                for d, k in zip(day, kind, strict=True)
            ],
            np.float32,
        )
        found = _correlations(draws, [draws], paths.weight, len(day) ** 2 // 2) * (
            day[:, None] != day
        )
        is_split[kind[(found > tuning.NOTICEABLE_SPLIT).any(axis=1)] + 1] = True
        return is_split

    @cached_property
    def _targeted_by(self) -> list[str | None]:
        """For each type, what predicts it best, if anything does."""
        person, day, weights = self._person, self._day, self._weights
        varied = np.flatnonzero(self._explained[:, 0] < tuning.NEARLY_ALL)
        found: list[str | None] = [None] * len(self.actions)
        if len(varied):
            draws = np.array([_within(day, self._action == a, weights) for a in varied], np.float32)
            traits = list(_traits(self.paths, self.signals))
            centred = (_within(day, trait[person, day], weights)[None] for _, trait in traits)
            tests = len(traits) * len(varied)
            strengths = _correlations(draws, centred, weights, tests)
            for action, row in zip(varied, strengths, strict=True):
                if row.max() > tuning.NOTICEABLE_TARGETING:
                    found[action] = traits[row.argmax()][0]
        return found[1:]

    @cached_property
    def _is_fixed(self) -> np.ndarray:
        """[action]."""
        return np.asarray((self._explained[:, 1] > tuning.MOST) & bool(len(self._day)))

    @cached_property
    def sending(self) -> list[Sending]:
        """Each type's pattern: random, fixed or targeted."""
        found = []
        for action, (name, by) in enumerate(zip(self.types, self._targeted_by, strict=True), 1):
            if self.is_split[action] and not self._is_fixed[action]:
                by = by or BY_OTHER_DRAWS
            pattern = "targeted" if by else "fixed" if self._is_fixed[action] else "random"
            found.append(Sending(name, pattern, round(self._counts[:, action].sum()), by))
        return found

    @property
    def looks_random(self) -> bool:
        """All of it. Beside a drip, mail that follows no rule in the log was most likely triggered."""
        return all(each.pattern == "random" for each in self.sending if each.sends)

    @property
    def targeted(self) -> list[str]:
        """The types that went by who the person is, or by what they did."""
        return [name for name, by in zip(self.types, self._targeted_by, strict=True) if by]

    @cached_property
    def drip(self) -> np.ndarray | None:
        """The action of each day, where most people lately got the same email."""
        paths = self.paths
        is_mailed = (self.among & (paths.sent > 0)).any(axis=1)
        last = paths.start[is_mailed].max(initial=0)
        who = (paths.start <= last) & (paths.start > last - tuning.DRIP_DAYS - paths.horizon)
        who &= is_mailed | (not self.is_split.any())  # The others were then a holdout.
        counts = cell_counts(paths, self.among & who[:, None], len(self.actions))
        shares = _shares(counts) * (counts.sum(axis=1, keepdims=True) >= tuning.LEAST_PEOPLE)
        # A delay of some hours puts an email on either of two days. It counts on the commoner.
        before, after = np.pad(shares, ((1, 1), (0, 0)))[:-2], np.pad(shares, ((1, 1), (0, 0)))[2:]
        over_two = shares + np.maximum(before, after) * (shares > before) * (shares >= after)
        is_usual = np.where(self.is_split, over_two, shares) >= tuning.NEARLY_ALL
        is_usual |= self._is_fixed & (over_two >= tuning.MOST)
        drip = (shares * is_usual * (self.actions > 0)).argmax(axis=1).astype(np.int8)
        return drip if drip.any() else None


def known_cells(paths: Paths, actions: int, looks_random: bool) -> np.ndarray:
    """[day, action]: whether the log can say what it does.

    It can where the action was drawn, where it is what most people got, and where all the sending
    looks random. Who was left out of a drip, or chosen for an email, is no evidence.
    """
    drawn, others = (
        cell_counts(paths, days, actions, False) for days in (paths.trusted, ~paths.trusted)
    )
    shares = _shares(cell_counts(paths, ~paths.trusted, actions))
    has_strays = shares[:, 1:].max(axis=1, keepdims=True) > tuning.NEARLY_ALL
    is_evidence = (looks_random & ~has_strays) | (shares >= tuning.MOST)
    return np.asarray(drawn + others * is_evidence >= tuning.LEAST_PEOPLE)
