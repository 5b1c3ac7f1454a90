"""Define what `cfo reproduce` returns."""

from dataclasses import dataclass, field

from cfo.base.files.bucket import Location
from cfo.store.results import LearnerResult, ModelScores


@dataclass(frozen=True)
class Belief:
    """This is a learner's belief about one action's chance of conversion, with a 95% interval."""

    consumers: int  # after so many
    action: str
    mean: float
    low: float
    high: float
    p_best: float  # the chance that the action is the best


@dataclass(frozen=True)
class Row:
    """This holds all that is kept of one learner's runs in one study."""

    result: LearnerResult
    curve: dict[int, float]  # by number of consumers: the mean performance ratio up to there
    beliefs: list[Belief]  # of the first seed, in the first state


@dataclass(frozen=True)
class StudyResult:
    name: str
    title: str
    consumers: int
    seeds: int
    shift: tuple[int, int] | None
    results: list[LearnerResult]
    curves: dict[str, dict[int, float]] = field(repr=False)  # each `Row.curve`, by label
    beliefs: list[Belief]


@dataclass(frozen=True)
class ClaimResult:
    name: str
    section: str  # of the paper
    claim: str
    measure: str  # what `published` and `value` are
    condition: str  # what the value must be for the claim to hold
    published: float | None  # None where the paper gives no number
    value: float | None  # None where these logs cannot give it
    holds: bool | None


@dataclass(frozen=True)
class Reproduction:
    file: Location
    logs: str  # what the twelve models were fitted to
    world: str  # what the learners ran on
    states: int
    optimal_conversion: float
    random_conversion: float
    models: list[ModelScores]
    studies: list[StudyResult]
    claims: list[ClaimResult]
    warnings: list[str]
