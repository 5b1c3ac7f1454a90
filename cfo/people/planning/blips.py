"""What each email adds to all the orders of a window, from randomised sends and with no model of orders.

docs/methods.md gives the equations.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import reduce
from operator import add

import numpy as np

from cfo.base import tuning
from cfo.estimators.g_estimation import Equations, Likelihood
from cfo.people.features.attributes import learn_attributes
from cfo.people.features.follow_up import FollowUp
from cfo.people.features.paths import NEVER, Paths
from cfo.people.model.joint import Firm
from cfo.people.planning.segments import meets, possible_splits
from cfo.store.plans import Condition

FIRST, REPEAT, EACH, DELAY, LOAD, TRAIT = range(
    6
)  # the families of features, in the order of their columns


@dataclass(frozen=True)
class BlipFeatures:
    """Four for each type, one for recent emails, and then one for each type and trait."""

    types: int
    horizon: int
    fatigue: float  # the share by which each recent email lowers the chance that one is read
    prospects: Sequence[
        float
    ]  # [day]: what those who can still be mailed go on to buy, against day 1's
    traits: Sequence[Condition]
    shares: Sequence[float]  # of the people who have each trait

    @property
    def family(self) -> np.ndarray:
        """[feature]."""
        return np.repeat(np.arange(6), [*[self.types] * 4, 1, self.types * len(self.traits)])

    def strength(self, times: np.ndarray, load: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        """Of an email whose type has gone so many times, against a first one on day 1."""
        prospects = np.array(self.prospects)[np.minimum(day, self.horizon - 1)]
        return np.asarray(tuning.WEAROUT**times * np.exp(-self.fatigue * load) * prospects)

    def delay(self, day: np.ndarray | int) -> np.ndarray | float:
        return (day + 0.5) / self.horizon - 0.5

    def of_day(
        self, emails: np.ndarray, times: np.ndarray, load: np.ndarray, day: np.ndarray | int
    ) -> np.ndarray:
        """All but the traits' columns. `emails` and `times` are [..., type], and the others [..., 1]."""
        first = emails * self.strength(times, load, day)
        crowding = emails.sum(axis=-1, keepdims=True) * load
        columns = first, first * (times > 0), emails, first * self.delay(day), crowding
        return np.concatenate(columns, axis=-1)

    def traits_of(self, paths: Paths) -> np.ndarray:
        """[person, trait], less the average."""
        found = np.array([meets([each], paths) for each in self.traits]).reshape(-1, len(paths))
        return np.asarray(found.T - np.array(self.shares))

    def crossed(self, columns: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """[person, ..., feature], from the columns of `of_day`."""
        by_trait = np.einsum("p...a,pk->p...ak", columns[..., : self.types], traits)
        return np.concatenate([columns, by_trait.reshape(*columns.shape[:-1], -1)], axis=-1)


@dataclass(frozen=True)
class Blips:
    """A normal posterior, in the reward's unit and net of prices."""

    features: BlipFeatures
    mean: np.ndarray
    root: np.ndarray  # [feature, any]: of the covariance
    staying: np.ndarray  # [day]: the share who can still be mailed
    unmailed: np.ndarray  # [day]: what those earn if they get no more emails

    def to_arrays(self) -> dict[str, np.ndarray]:
        return vars(self) | {"features": np.array(json.dumps(asdict(self.features)))}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Blips":
        stored = json.loads(str(arrays["features"]))
        stored["traits"] = [Condition(**each) for each in stored["traits"]]
        return cls(
            BlipFeatures(**stored), *(arrays[k] for k in ("mean", "root", "staying", "unmailed"))
        )


class BlipFit:
    """The estimating equations of each fold of the people, for purchases and for leaving.

    `is_drawn` [person, day] marks the past's days whose email went at random, by day alone.
    """

    def __init__(
        self, paths: Paths, follow_up: FollowUp, is_drawn: np.ndarray, firm: Firm, seed: int
    ) -> None:
        self.paths, self.follow_up, self.firm = paths, follow_up, firm
        counts = follow_up.has_finished[:, 0]
        self._mailable = paths.mailable & counts[:, None]
        self._is_own = self._mailable & (follow_up.menu != NEVER)
        self._is_past = self._mailable & is_drawn & ~self._is_own
        self._loads = loads_of(paths)
        # [day]: of those who can be mailed. Each period counts by the people who have finished it.
        self._people = (paths.weight @ self._mailable).clip(1e-9)
        finished = (paths.weight @ follow_up.has_finished).clip(1e-9)
        bought = (follow_up.bought * follow_up.has_finished) @ (finished[0] / finished)
        self._to_come = (paths.weight * bought) @ self._mailable / self._people
        prospects = self._to_come / self._to_come[0] if self._to_come[0] else 1 + self._to_come
        self.features = _features(paths, firm, self._fatigue(), prospects.tolist())
        self._traits = self.features.traits_of(paths)
        fold = np.random.default_rng(seed).permutation(len(paths)) % tuning.FOLDS
        self._folds = [fold == each for each in range(tuning.FOLDS)]
        self._sum_over_days()

        # A purchase period counts for a feature once enough of that feature's evidence has reached it.
        has_finished, weight = follow_up.has_finished, paths.weight
        evidence = (has_finished.T * weight) @ self._own_slopes
        has_bought = follow_up.bought.any(axis=1) if len(paths) else counts
        buyers = self._information[has_bought].sum(axis=0)
        is_known = (buyers >= tuning.LEAST_FOR_AN_EFFECT) & (evidence[0] > 0)
        is_followed = is_known & (evidence >= tuning.LEAST_FOLLOWED * evidence[0])
        self._factors = is_followed * evidence[0] / np.where(is_followed, evidence, 1)
        self.is_known = is_known[: firm.types]
        periods = is_followed[:, : firm.types][:, self.is_known].all(axis=1).cumprod().sum()
        self.days = int(follow_up.ends[periods - 1]) * bool(self.is_known.any())
        self.revenues = (weight @ (follow_up.bought * has_finished)) / (weight @ has_finished).clip(
            1e-300
        )

    def _fatigue(self) -> float:
        """From the opens of drawn emails, within each day and type."""
        paths = self.paths
        person, day = np.nonzero((self._is_own | self._is_past) & (paths.sent > 0))
        cell, weight = day * (self.firm.types + 1) + paths.sent[person, day], paths.weight[person]
        load = self._loads[person, day]
        load = load - _cell_means(cell, load, weight)
        opened = paths.opened[person, day] != NEVER
        spread = weight @ (load**2 * _cell_means(cell, opened, weight))
        return float(np.clip(-(weight @ (load * opened)) / spread, 0, 1)) if spread > 1e-9 else 0.0

    def _surprises(self, day: int, times: np.ndarray) -> np.ndarray:
        """[person, type]: what was drawn, less its chance."""
        paths, follow_up, types = self.paths, self.follow_up, np.arange(1, self.firm.types + 1)
        found, own, past = np.zeros(times.shape), self._is_own[:, day], self._is_past[:, day]
        found[own] = (follow_up.drawn[own, day, None] == types) - follow_up.chances[
            follow_up.menu[own, day], 1:
        ]
        # A test may have run on some dates only, and a cap may have spared those who had had the email.
        cohort = paths.start[past] - paths.start.min()
        for at, action in enumerate(types):
            was_sent = paths.sent[past, day] == action
            found[past, at] = was_sent - _cell_means(
                2 * cohort + (times[past, at] > 0), was_sent, paths.weight[past]
            )
        return found

    def _sum_over_days(self) -> None:
        paths, features, traits = self.paths, self.features, self._traits
        people, width, types = len(paths), len(features.family), np.arange(1, features.types + 1)
        times, surprises = (
            np.zeros((people, features.types)),
            np.zeros((people, 4 * features.types + 1)),
        )
        squares = np.zeros_like(surprises)
        self._slopes, self._own_slopes = (
            np.zeros((tuning.FOLDS, width, width)),
            np.zeros((people, width)),
        )
        self._sent = np.zeros((paths.horizon, width))
        for day in np.flatnonzero(
            (self._is_own | (self._mailable & (paths.sent > 0))).any(axis=0)
        ).tolist():
            load = self._loads[:, day, None]
            today = features.of_day(self._surprises(day, times), times, load, day)
            surprises, squares = surprises + today, squares + today**2
            emails = paths.sent[:, day, None] == types
            for at, fold in enumerate(self._folds):
                who = np.flatnonzero(fold & self._mailable[:, day] & emails.any(axis=1))
                sent = features.crossed(
                    features.of_day(emails[who], times[who], load[who], day), traits[who]
                )
                so_far = features.crossed(surprises[who], traits[who])
                self._slopes[at] += (so_far.T * paths.weight[who]) @ sent
                self._own_slopes[who] += so_far * sent
                self._sent[day] += paths.weight[who] @ sent
            times += emails
        self._surprise = features.crossed(surprises, traits)
        self._information = features.crossed(squares, traits**2)

    def _residuals(self, outcomes: np.ndarray, has_finished: np.ndarray) -> np.ndarray:
        """[person, period]: less what their traits predict, and 0 for a period that is not over."""
        design, found = (
            np.hstack([np.ones((len(self.paths), 1)), self._traits]),
            np.zeros(outcomes.shape),
        )
        for period, rows in enumerate((has_finished & self._mailable[:, :1]).T):
            weighted = design[rows].T * self.paths.weight[rows]
            usual = np.linalg.lstsq(weighted @ design[rows], weighted @ outcomes[rows, period])[0]
            found[rows, period] = outcomes[rows, period] - design[rows] @ usual
        return found

    def _equations(self, outcomes: np.ndarray, periods: slice) -> list[Equations]:
        """Of each fold."""
        residuals = self._residuals(outcomes, self.follow_up.has_finished[:, periods])
        scores = self._surprise * (residuals @ self._factors[periods]) * self.paths.weight[:, None]
        return [
            Equations(scores[fold].sum(axis=0), slope, scores[fold].T @ scores[fold])
            for fold, slope in zip(self._folds, self._slopes, strict=True)
        ]

    def outcomes(self, periods: slice = slice(None)) -> list["Outcome"]:
        """The purchases of these periods; and leaving, if that has a price."""
        revenue = max(float(self.revenues[periods].sum()), 1e-9)
        bought = self._equations(self.follow_up.bought[:, periods], periods)
        found = [Outcome(bought, revenue * np.array(tuning.BLIP_SDS), 1.0)]
        if self.firm.unsubscribe:
            left = self._equations(1.0 * (self.paths.left != NEVER)[:, None], slice(1))
            found.append(Outcome(left, np.array(tuning.LEAVING_SDS), self.firm.unsubscribe))
        return found

    def blips(self, outcomes: Sequence["Outcome"], held_out: int | None = None) -> Blips:
        """Shrunken, to choose by."""
        parts = [each.shrunken(self.features.family, held_out) for each in outcomes]
        return self._combined(parts, True)

    def plain_blips(
        self, outcomes: Sequence["Outcome"], fold: int | None = None, is_priced: bool = True
    ) -> Blips:
        """Hardly shrunken, to report by. With `fold`, the mean is by that fold's people alone."""
        return self._combined(
            [each.plain(self.features.family, fold) for each in outcomes], is_priced
        )

    def _combined(self, parts: Sequence[tuple[np.ndarray, np.ndarray]], is_priced: bool) -> Blips:
        paths, mean = self.paths, np.sum([mean for mean, _ in parts], axis=0)
        mean[self.features.family == EACH] += self.firm.email[1:] * is_priced
        people = self._people
        earned = (
            self._to_come * people
            + self.firm.unsubscribe * (paths.weight * (paths.left != NEVER)) @ self._mailable
        )
        by_emails = (self._sent @ np.sum([each for each, _ in parts], axis=0))[::-1].cumsum()[::-1]
        root = np.hstack([root for _, root in parts])
        return Blips(self.features, mean, root, people / people[0], (earned - by_emails) / people)


class Outcome:
    """Something that emails move, of which each unit is worth `price`. `deviations` are by family."""

    def __init__(self, folds: Sequence[Equations], deviations: np.ndarray, price: float) -> None:
        self.folds, self.deviations, self.price = folds, deviations, price
        self._whole = Likelihood(reduce(add, folds))
        self._learnt: np.ndarray | None = None

    def _deviations(self, family: np.ndarray) -> np.ndarray:
        if self._learnt is None:
            self._learnt = self._whole.learnt(self.deviations[family], family)
        return self._learnt

    def shrunken(self, family: np.ndarray, held_out: int | None) -> tuple[np.ndarray, np.ndarray]:
        rest = Likelihood(
            reduce(add, (each for at, each in enumerate(self.folds) if at != held_out))
        )
        mean, root = rest.posterior(self._deviations(family))
        return self.price * mean, self.price * root

    def plain(self, family: np.ndarray, fold: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The prior is nearly flat for a type's own blip, and wide for the others."""
        is_own = family == np.argmax(self.deviations)
        wide = self.deviations[family] * np.where(is_own, *tuning.UNSHRUNKEN)
        deviations = np.maximum(self._deviations(family), wide)
        score = None if fold is None else len(self.folds) * self.folds[fold].score
        mean, root = self._whole.posterior(deviations, score)
        return self.price * mean, self.price * root


def loads_of(paths: Paths) -> np.ndarray:
    """[person, day]: the emails before that day, each fading with its age."""
    loads = np.zeros(paths.sent.shape)
    for day in range(1, paths.horizon):
        loads[:, day] = tuning.RECENT_RETENTION * (loads[:, day - 1] + (paths.sent[:, day - 1] > 0))
    return loads


def _cell_means(cell: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.asarray(
        (np.bincount(cell, weight * values) / np.bincount(cell, weight).clip(1e-12))[cell]
    )


def _features(paths: Paths, firm: Firm, fatigue: float, prospects: list[float]) -> BlipFeatures:
    """With the traits that split people most evenly."""
    splits = list(possible_splits(learn_attributes(paths.attributes)))
    shares = np.array([np.average(meets([each], paths), weights=paths.weight) for each in splits])
    rarer = np.minimum(shares, 1 - shares)
    kept = np.argsort(-rarer, kind="stable")[: tuning.MOST_CELLS // max(firm.types, 1)]
    kept = kept[rarer[kept] >= tuning.LEAST_SHARE]
    return BlipFeatures(
        firm.types,
        paths.horizon,
        fatigue,
        prospects,
        [splits[at] for at in kept],
        shares[kept].tolist(),
    )
