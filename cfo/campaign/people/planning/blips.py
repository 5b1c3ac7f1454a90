"""Describe what emails do to *later orders*: all but a first purchase within the horizon.

A *blip* is what one email adds to them if no other email follows it (Robins, 1994). For a type that
has gone n times before, on day t, to a person with the traits x:

    blip = multiple * (what the model says the email adds to first purchases)
         + WEAROUT^n * prospects(t) * (first + repeat * [n > 0] + trait . x)
         + each

Every type has its own coefficients. The last two lines are the blip's *own part*. A *trait* is a
yes-or-no condition on an attribute. blip_fit.py estimates the coefficients, and the planner adds
the blips to the value of a plan.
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

# These are the families of features, in the order of their columns.
FAMILIES = FIRST, REPEAT, EACH, TRAIT = range(4)
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class BlipFeatures:
    """This defines the features that the own part of a blip is linear in.

    Each type has one feature in each of the families `FIRST`, `REPEAT` and `EACH`, and one for each
    trait.
    """

    types: int
    # By day: what those who can still be mailed go on to buy, as a share of day 1's figure.
    prospects: Sequence[float]
    traits: Sequence[Condition] = ()
    shares: Sequence[float] = ()  # of the people who have each trait

    @property
    def family(self) -> np.ndarray:
        """Return the family of each feature."""
        counts = [self.types, self.types, self.types, self.types * len(self.traits)]
        return np.repeat(np.arange(len(FAMILIES)), counts)

    @property
    def type_of(self) -> np.ndarray:
        """Return the email type of each feature, numbered from 0."""
        types = np.arange(self.types)
        return np.concatenate([types, types, types, types.repeat(len(self.traits))])

    def strength(self, times: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        """Return WEAROUT^n * prospects(t), for a type that has gone `times` times before this day."""
        return np.asarray(tuning.WEAROUT**times * np.array(self.prospects)[day])

    def of_day(self, emails: np.ndarray, times: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        """Return the features of a day's emails, without those of traits, with a row for each person.

        `emails` marks what was sent, and `times` counts earlier sends. Both have the shape (person,
        type).
        """
        first = emails * self.strength(times, day)
        return np.hstack([first, first * (times > 0), emails])

    def traits_of(self, paths: Paths) -> np.ndarray:
        """Return whether each person has each trait, less its share, with the shape (person, trait)."""
        has_trait = np.array([meets([each], paths) for each in self.traits])
        return np.asarray(has_trait.reshape(len(self.traits), len(paths)).T - np.array(self.shares))

    def crossed(self, columns: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """Append the features of traits to the columns from `of_day`. The shape is (person, feature)."""
        by_trait = columns[:, : self.types, None] * traits[:, None]
        return np.hstack([columns, by_trait.reshape(len(columns), self.types * len(self.traits))])


@dataclass(frozen=True)
class LaterOrders:
    """This holds the posterior of the effects on later orders, in the reward's unit.

    The parameters are each type's multiple, and then the features' coefficients. The posterior is a
    mixture of two cases. With the chance `only_shifts`, emails only move orders in time: every
    multiple is -1, and the rest are 0. Otherwise the parameters are normal.
    """

    features: BlipFeatures
    center: np.ndarray  # (parameter,): the mean in the normal case
    root: np.ndarray  # (parameter, any): root @ root.T is the covariance in the normal case
    only_shifts: float
    on_first: np.ndarray  # (type,): what a first email adds to first purchases, on average
    unmailed: np.ndarray  # (day,): the later orders of those still mailable, if no more emails go
    correlation: float  # between a person's first purchase and their later orders

    @classmethod
    def none(cls, horizon: int, types: int) -> "LaterOrders":
        """Return a posterior with no effects, for a reward that counts only first purchases."""
        features = BlipFeatures(types, [1.0] * horizon)
        parameters = types + len(features.family)
        return cls(
            features=features,
            center=np.zeros(parameters),
            root=np.zeros((parameters, 0)),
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
        """Return the parameters of the case in which emails only move orders in time."""
        return -1.0 * (np.arange(len(self.center)) < self.features.types)

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.only_shifts * self._shifting + (1 - self.only_shifts) * self.center)

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return posterior draws, with the shape (draw, parameter).

        Multiples of the golden ratio choose the case, so that any run of draws has its due share of
        each.
        """
        shifts = (np.arange(1, count + 1) * _GOLDEN_RATIO) % 1 < self.only_shifts
        others = self.center + rng.normal(size=(count, self.root.shape[1])) @ self.root.T
        return np.where(shifts[:, None], self._shifting, others)

    def multiples(self, parameters: np.ndarray) -> np.ndarray:
        """Return each type's effect on later orders, as a multiple of its effect on first purchases."""
        return parameters[..., : self.features.types]

    def of_family(self, parameters: np.ndarray, family: int) -> np.ndarray:
        """Return the coefficients of one family of features."""
        return parameters[self.features.types :][self.features.family == family]

    def first_blips(self, parameters: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """Return the wearing part of the blip of a first email on day 1, with the shape (person, type)."""
        by_trait = self.of_family(parameters, TRAIT).reshape(self.features.types, traits.shape[1])
        return np.asarray(self.of_family(parameters, FIRST) + traits @ by_trait.T)

    def blips_today(
        self, parameters: np.ndarray, traits: np.ndarray, times: np.ndarray, day: np.ndarray
    ) -> np.ndarray:
        """Return roughly the whole blip of each type today, with the shape (person, type).

        It uses the average effect on first purchases, in place of each person's own.
        """
        of_repeat = self.of_family(parameters, REPEAT) * (times > 0)
        own_part = self.first_blips(parameters, traits) + of_repeat
        wearing = own_part + self.multiples(parameters) * self.on_first
        strength = self.features.strength(times, day[:, None])
        return np.asarray(strength * wearing + self.of_family(parameters, EACH))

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
    """Return the traits that split people most evenly, and the share who have each."""
    splits = list(possible_splits(learn_attributes(paths.attributes)))
    shares = np.array([np.average(meets([each], paths), weights=paths.weight) for each in splits])
    rarer = np.minimum(shares, 1 - shares)
    kept = np.argsort(-rarer, kind="stable")[: tuning.MOST_CELLS // max(types, 1)]
    kept = kept[rarer[kept] >= tuning.LEAST_SHARE]
    return [splits[at] for at in kept], shares[kept].tolist()
