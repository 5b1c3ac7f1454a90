"""A blip is what an email adds to all the orders of a window. docs/methods.md gives the equations."""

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
FIRST, REPEAT, EACH, DELAY, LOAD, TRAIT = range(6)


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
        """How late the day is, from -1/2 to 1/2."""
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
        found = np.array([meets([each], paths) for each in self.traits]).reshape(
            len(self.traits), len(paths)
        )
        return np.asarray(found.T - np.array(self.shares))

    def crossed(self, columns: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """[person, ..., feature], from the columns of `of_day`."""
        by_trait = np.einsum("p...a,pk->p...ak", columns[..., : self.types], traits)
        shape = *columns.shape[:-1], self.types * len(self.traits)
        return np.concatenate([columns, by_trait.reshape(shape)], axis=-1)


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


def loads_of(paths: Paths) -> np.ndarray:
    """[person, day]: the emails before that day, each fading with its age."""
    loads = np.zeros(paths.sent.shape)
    for day in range(1, paths.horizon):
        loads[:, day] = tuning.RECENT_RETENTION * (loads[:, day - 1] + (paths.sent[:, day - 1] > 0))
    return loads


def traits_among(paths: Paths, types: int) -> tuple[list[Condition], list[float]]:
    """Those that split people most evenly, and the share who have each."""
    splits = list(possible_splits(learn_attributes(paths.attributes)))
    shares = np.array([np.average(meets([each], paths), weights=paths.weight) for each in splits])
    rarer = np.minimum(shares, 1 - shares)
    kept = np.argsort(-rarer, kind="stable")[: tuning.MOST_CELLS // max(types, 1)]
    kept = kept[rarer[kept] >= tuning.LEAST_SHARE]
    return [splits[at] for at in kept], shares[kept].tolist()
