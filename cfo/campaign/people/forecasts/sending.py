"""Work out how the past's emails went out, and so what the log can and cannot say about them.

A type is *fixed* if the calendar explains who got it, as in a drip. It is *targeted* if something
about the person predicts it, and *random* otherwise. A *split* of people, such as an A/B test,
draws once for a whole path. It looks random on any one day, but cannot tell one day's email from
another's. A *cell* is a pair of a day and an action, where action 0 is no email. A *path* is one
person's days from their sign-up, and `paths.trusted` marks the days whose action was randomised.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cfo.base import tuning
from cfo.campaign.people.features.attributes import learn_attributes
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import meets, possible_splits
from cfo.store.plans import Sending

BY_OTHER_DRAWS = "their other emails"  # what a type is said to be targeted by, if people were split


def _within(groups: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each value less the weighted mean of its group."""
    means = np.bincount(groups, weights * values) / np.bincount(groups, weights).clip(1e-12)
    return values - means[groups]


def _correlations(
    one: np.ndarray, others: Iterable[np.ndarray], weights: np.ndarray, tests: int
) -> np.ndarray:
    """Return the absolute correlation of each row of `one` with each row of the `others`.

    All rows must be centred. A correlation is set to 0 if chance could explain it in so many
    `tests`.
    """
    root = np.sqrt(weights).astype(np.float32)
    critical_value = -ndtri(tuning.FALSE_ALARMS / 2 / max(tests, 1))
    one = one * root
    blocks = []
    squares = one**2
    totals = squares.sum(axis=1)
    for block in others:
        other = block.astype(np.float32) * root
        products = np.abs(one @ other.T)
        whole = np.outer(totals, (other**2).sum(axis=1))
        # Two rare events may not have met yet, so the variance is no less than under independence.
        variance = np.maximum(squares @ (other**2).T, whole / len(weights))
        is_significant = products > critical_value * np.sqrt(variance)
        blocks.append(is_significant * products / np.sqrt(whole).clip(1e-30))
    return np.hstack(blocks)


def _traits(paths: Paths, signals: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each thing that a sender could have gone by, with its values by person and day."""

    def before(happened: np.ndarray) -> np.ndarray:
        return np.pad(happened[:, :-1], ((0, 0), (1, 0)))

    for split in possible_splits(learn_attributes(paths.attributes)):
        yield split.attribute, np.broadcast_to(meets([split], paths)[:, None], paths.sent.shape)
    for at, name in enumerate(signals):
        yield name, before(paths.signals[..., at])
        yield name, before(paths.signals[..., at].cumsum(axis=1) > 0)
    emailed = paths.sent > 0
    for name, delays in (("opens", paths.opened), ("clicks", paths.clicked)):
        # The usual rate is taken off, so that a cap on emails does not pass for a reaction to them.
        at_once = (delays == 0) - emailed * (delays == 0).sum() / max(emailed.sum(), 1)
        yield name, before(at_once)
        yield name, before(at_once.cumsum(axis=1))


def cell_counts(paths: Paths, among: np.ndarray, actions: int, weighted: bool = True) -> np.ndarray:
    """Count the mailable people who got each action, with the shape (day, action).

    Only the days marked in `among`, which has the shape (person, day), are counted.
    """
    person, day = np.nonzero(among & paths.mailable)
    weights = paths.weight[person] if weighted else None
    counts = np.bincount(day * actions + paths.sent[person, day], weights, paths.horizon * actions)
    return counts.reshape(-1, actions)


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / counts.sum(axis=1, keepdims=True).clip(1e-12)


class _Explained(NamedTuple):
    """This holds, by action, the share of the variance in its sending that is explained."""

    by_calendar: np.ndarray  # by the day of the path or by the date, whichever explains more
    with_history: np.ndarray  # by those, or by the day and whether the person has had that type


class Past:
    """This describes the sending on the days that cfo did not decide, which `among` marks."""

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
    def _explained(self) -> _Explained:
        person, day, weights = self._person, self._day, self._weights
        date = self.paths.start[person] + day
        by_calendar, with_history = np.ones((2, len(self.actions)))
        for action in np.flatnonzero(self._counts[:, 1:].any(axis=0)) + 1:
            is_sent = (self._action == action).astype(np.float64)
            had_it = (self.paths.sent == action).cumsum(axis=1)[person, day] > is_sent
            # The groups are: everyone together, the day of the path, the date, and the day of the path
            # crossed with whether the person has had the type before.
            groupings = 0 * day, day, date - date.min(), 2 * day + had_it
            total, within_day, within_date, within_history = (
                weights @ _within(groups, is_sent, weights) ** 2 for groups in groupings
            )
            if total:
                by_calendar[action] = 1 - min(within_day, within_date) / total
                with_history[action] = 1 - min(within_day, within_date, within_history) / total
        return _Explained(by_calendar, with_history)

    @cached_property
    def is_split(self) -> np.ndarray:
        """Return, by action, whether its sending is correlated with another day's, as in a split."""
        paths = self.paths
        # Only the cells whose sending varies most are tested, by their binomial variance.
        spread = (self._counts * (1 - _shares(self._counts)))[:, 1:]
        cells = np.argsort(-spread, axis=None, kind="stable")[: tuning.MOST_CELLS]
        cells = cells[spread.flat[cells] >= tuning.LEAST_PEOPLE]
        days, types = np.unravel_index(cells, spread.shape)
        actions = types + 1
        is_split = np.zeros(len(self.actions), np.bool_)
        if len(set(days)) < 2:
            return is_split
        is_counted = self.among & paths.mailable
        cohort = paths.start - paths.start.min()

        def centred_sends(day: np.intp, action: np.intp) -> np.ndarray:
            weights = paths.weight * is_counted[:, day]
            return is_counted[:, day] * _within(cohort, paths.sent[:, day] == action, weights)

        sends = np.array(list(map(centred_sends, days, actions)), np.float32)
        correlations = _correlations(sends, [sends], paths.weight, tests=len(days) ** 2 // 2)
        is_linked = (correlations > tuning.NOTICEABLE_SPLIT) & (days[:, None] != days)
        is_split[actions[is_linked.any(axis=1)]] = True
        return is_split

    @cached_property
    def _targeted_by(self) -> list[str | None]:
        """Return for each type the thing that predicts its sending best, or None if nothing does."""
        person, day, weights = self._person, self._day, self._weights
        varied = np.flatnonzero(self._explained.by_calendar < tuning.NEARLY_ALL)
        predictors: list[str | None] = [None] * len(self.actions)
        if len(varied):
            sends = np.array(
                [_within(day, self._action == action, weights) for action in varied], np.float32
            )
            traits = list(_traits(self.paths, self.signals))
            centred = (_within(day, trait[person, day], weights)[None] for _, trait in traits)
            tests = len(traits) * len(varied)
            strengths = _correlations(sends, centred, weights, tests)
            for action, row in zip(varied, strengths, strict=True):
                if row.max() > tuning.NOTICEABLE_TARGETING:
                    predictors[action], _ = traits[row.argmax()]
        return predictors[1:]

    @cached_property
    def _is_fixed(self) -> np.ndarray:
        """Return, by action, whether the calendar and a cap on repeats explain most of its sending."""
        return np.asarray((self._explained.with_history > tuning.MOST) & bool(len(self._day)))

    @cached_property
    def sending(self) -> list[Sending]:
        """Return each type's pattern: random, fixed or targeted."""
        patterns = []
        for action, (name, by) in enumerate(zip(self.types, self._targeted_by, strict=True), 1):
            if self.is_split[action] and not self._is_fixed[action]:
                by = by or BY_OTHER_DRAWS
            if by:
                pattern = "targeted"
            elif self._is_fixed[action]:
                pattern = "fixed"
            else:
                pattern = "random"
            patterns.append(Sending(name, pattern, round(self._counts[:, action].sum()), by))
        return patterns

    @property
    def looks_random(self) -> bool:
        """Return whether every type that was sent looks random.

        One fixed type is enough to say no. Beside a drip, mail that follows no rule in the log was
        most likely triggered by something that the log lacks.
        """
        return all(each.pattern == "random" for each in self.sending if each.sends)

    @property
    def targeted(self) -> list[str]:
        """Return the types that went by who the person is, or by what they did."""
        return [name for name, by in zip(self.types, self._targeted_by, strict=True) if by]

    @cached_property
    def drip(self) -> np.ndarray | None:
        """Return the email that most people lately got on each day, or None if no day has one.

        It is taken for the firm's drip where [live] in cfo.toml names no schedule.
        """
        paths = self.paths
        is_mailed = (self.among & (paths.sent > 0)).any(axis=1)
        last = paths.start[is_mailed].max(initial=0)
        who = (paths.start <= last) & (paths.start > last - tuning.DRIP_DAYS - paths.horizon)
        if self.is_split.any():
            who &= is_mailed  # Those who got nothing were a holdout.
        counts = cell_counts(paths, self.among & who[:, None], len(self.actions))
        shares = _shares(counts) * (counts.sum(axis=1, keepdims=True) >= tuning.LEAST_PEOPLE)
        # A delay of some hours puts an email on either of two days. It counts on the commoner.
        padded = np.pad(shares, ((1, 1), (0, 0)))
        before, after = padded[:-2], padded[2:]
        over_two_days = shares + np.maximum(before, after) * (shares > before) * (shares >= after)
        is_usual = np.where(self.is_split, over_two_days, shares) >= tuning.NEARLY_ALL
        is_usual |= self._is_fixed & (over_two_days >= tuning.MOST)
        drip = (shares * is_usual * (self.actions > 0)).argmax(axis=1).astype(np.int8)
        return drip if drip.any() else None


def cells_with_evidence(paths: Paths, actions: int, looks_random: bool) -> np.ndarray:
    """Return whether the log can say what each action does on each day, with the shape (day, action).

    It can where the action was randomised, where it is what most people got, and where all the
    sending looks random. Those who were left out of a drip, or chosen for an email, are no
    evidence.
    """
    randomised = cell_counts(paths, paths.trusted, actions, weighted=False)
    others = cell_counts(paths, ~paths.trusted, actions, weighted=False)
    shares = _shares(cell_counts(paths, ~paths.trusted, actions))
    # Where nearly everyone got one email, the few who did not are accidents, and not a random group.
    has_strays = shares[:, 1:].max(axis=1, keepdims=True) > tuning.NEARLY_ALL
    is_evidence = (looks_random & ~has_strays) | (shares >= tuning.MOST)
    return np.asarray(randomised + others * is_evidence >= tuning.LEAST_PEOPLE)
