"""What emails do to a window's later orders: all but a first purchase within the horizon.

A blip is what one email adds if none follows it (Robins, 1994). Its blip on later orders is a multiple
of what it adds to first purchases, plus a part of its own. docs/methods.md gives the equations.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.attributes import learn_attributes
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import meets, possible_splits
from cfo.store.plans import Condition

# The families of features, in the order of their columns.
FIRST, REPEAT, EACH, TRAIT = range(4)
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class BlipFeatures:
    """Each type has three features of its own, and one for each trait."""

    types: int
    prospects: Sequence[float]  # [day]: what those still mailable go on to buy, against day 1's
    traits: Sequence[Condition] = ()
    shares: Sequence[float] = ()  # of the people who have each trait

    @property
    def family(self) -> np.ndarray:
        """[feature]."""
        return np.repeat(np.arange(4), [*[self.types] * 3, self.types * len(self.traits)])

    @property
    def type_of(self) -> np.ndarray:
        """[feature]: the number of its type, from 0."""
        types = np.arange(self.types)
        return np.concatenate([np.tile(types, 3), types.repeat(len(self.traits))])

    def strength(self, times: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        """Return that of an email whose type has gone so many times, against a first one on day 1."""
        return np.asarray(tuning.WEAROUT**times * np.array(self.prospects)[day])

    def of_day(self, emails: np.ndarray, times: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        """Return all but the traits' columns. `emails` and `times` are [person, type]."""
        first = emails * self.strength(times, day)
        return np.hstack([first, first * (times > 0), emails])

    def traits_of(self, paths: Paths) -> np.ndarray:
        """Return [person, trait], less the average."""
        found = np.array([meets([each], paths) for each in self.traits])
        return np.asarray(found.reshape(len(self.traits), len(paths)).T - np.array(self.shares))

    def crossed(self, columns: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """Return [person, feature], from the columns of `of_day`."""
        by_trait = columns[:, : self.types, None] * traits[:, None]
        return np.hstack([columns, by_trait.reshape(len(columns), self.types * len(self.traits))])


@dataclass(frozen=True)
class LaterOrders:
    """The posterior of the effects on later orders, in the reward's unit.

    The parameters are each type's multiple, and then the features' coefficients. With the chance
    `only_shifts`, every multiple is -1 and the rest are 0: emails only move orders in time.
    """

    features: BlipFeatures
    center: np.ndarray  # [parameter]: the mean, if emails do more than that
    root: np.ndarray  # [parameter, any]: of the covariance in that case
    only_shifts: float
    on_first: np.ndarray  # [type]: what a first email adds to first purchases, on average
    unmailed: np.ndarray  # [day]: the later orders of those still mailable, with no more emails
    correlation: float  # between a person's first purchase and their later orders

    @classmethod
    def none(cls, horizon: int, types: int) -> "LaterOrders":
        """Return those of a reward that has only first purchases."""
        return cls(
            features=BlipFeatures(types, [1.0] * horizon),
            center=np.zeros(4 * types),
            root=np.zeros((4 * types, 0)),
            only_shifts=0.0,
            on_first=np.zeros(types),
            unmailed=np.zeros(horizon),
            correlation=0.0,
        )

    @property
    def exist(self) -> bool:
        """Say whether emails can change later orders in this model."""
        return bool(self.root.size or self.center.any())

    @property
    def _shifting(self) -> np.ndarray:
        return -1.0 * (np.arange(len(self.center)) < self.features.types)

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.only_shifts * self._shifting + (1 - self.only_shifts) * self.center)

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return [draw, parameter]. Any run of the draws has its due share of each case."""
        shifts = (np.arange(1, count + 1) * _GOLDEN_RATIO) % 1 < self.only_shifts
        others = self.center + rng.normal(size=(count, self.root.shape[1])) @ self.root.T
        return np.where(shifts[:, None], self._shifting, others)

    def multiples(self, parameters: np.ndarray) -> np.ndarray:
        """Return [..., type]: an email's effect on later orders, as a multiple of that on first ones."""
        return parameters[..., : self.features.types]

    def of_family(self, parameters: np.ndarray, family: int) -> np.ndarray:
        """Return the coefficients of one family of features."""
        return parameters[self.features.types :][self.features.family == family]

    def first_blips(self, parameters: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """Return [person, type]: the own part of a first email's blip on day 1."""
        by_trait = self.of_family(parameters, TRAIT).reshape(self.features.types, traits.shape[1])
        return np.asarray(self.of_family(parameters, FIRST) + traits @ by_trait.T)

    def blips_today(
        self, parameters: np.ndarray, traits: np.ndarray, times: np.ndarray, day: np.ndarray
    ) -> np.ndarray:
        """Return [person, type]: roughly the whole blip, by the average effect on first purchases."""
        own = self.first_blips(parameters, traits) + self.of_family(parameters, REPEAT) * (
            times > 0
        )
        worn = own + self.multiples(parameters) * self.on_first
        strength = self.features.strength(times, day[:, None])
        return np.asarray(strength * worn + self.of_family(parameters, EACH))

    def to_arrays(self) -> dict[str, np.ndarray]:
        fields = vars(self) | {"features": json.dumps(asdict(self.features))}
        return {f"later_{name}": np.asarray(value) for name, value in fields.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "LaterOrders":
        features = json.loads(arrays["later_features"].item())
        features["traits"] = [Condition(**each) for each in features["traits"]]
        return cls(
            features=BlipFeatures(**features),
            center=arrays["later_center"],
            root=arrays["later_root"],
            only_shifts=float(arrays["later_only_shifts"]),
            on_first=arrays["later_on_first"],
            unmailed=arrays["later_unmailed"],
            correlation=float(arrays["later_correlation"]),
        )


def traits_among(paths: Paths, types: int) -> tuple[list[Condition], list[float]]:
    """Return those that split people most evenly, and the share who have each."""
    splits = list(possible_splits(learn_attributes(paths.attributes)))
    shares = np.array([np.average(meets([each], paths), weights=paths.weight) for each in splits])
    rarer = np.minimum(shares, 1 - shares)
    kept = np.argsort(-rarer, kind="stable")[: tuning.MOST_CELLS // max(types, 1)]
    kept = kept[rarer[kept] >= tuning.LEAST_SHARE]
    return [splits[at] for at in kept], shares[kept].tolist()
