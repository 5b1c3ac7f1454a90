"""This module defines an email funnel, and the paper's twelve models of what a state remembers.

On each day up to the *horizon*, the firm sends a consumer one type of email or none, and one of
`OUTCOMES` follows. A consumer's state is the day and, for each type, whether they have received,
opened and clicked it. The paper is Iyengar and Singal, arXiv 2401.06710.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cfo.base.errors import require

NO_EMAIL = "none"
OTHER = "other"  # the type of every send that has no type of its own
OUTCOMES = ("ignore", "open", "click", "convert", "unsubscribe")
IGNORE, OPEN, CLICK, CONVERT, UNSUBSCRIBE = range(5)


class FeatureSet(NamedTuple):
    """A feature set says what a model of consumer behaviour may see (Table 1 of the paper)."""

    temporal: bool  # the day of the path
    awareness: bool  # the emails received so far
    engagement: bool  # the emails opened and clicked so far
    email: bool  # today's email

    def describe(self) -> str:
        return " + ".join(name for name, is_used in self._asdict().items() if is_used)


_WITHOUT_EMAIL = (
    FeatureSet(temporal=True, awareness=False, engagement=False, email=False),
    FeatureSet(temporal=False, awareness=True, engagement=False, email=False),
    FeatureSet(temporal=False, awareness=False, engagement=True, email=False),
    FeatureSet(temporal=True, awareness=True, engagement=False, email=False),
    FeatureSet(temporal=True, awareness=False, engagement=True, email=False),
    FeatureSet(temporal=True, awareness=True, engagement=True, email=False),
)
_WITH_EMAIL = tuple(features._replace(email=True) for features in _WITHOUT_EMAIL)
# Models 1 to 6 do not see today's email. Models 7 to 12 are the same six, with it.
MODELS = dict(enumerate((*_WITHOUT_EMAIL, *_WITH_EMAIL), start=1))


@dataclass(frozen=True)
class Funnel:
    """A funnel holds the email types, the horizon, and what a consumer's state remembers."""

    types: tuple[str, ...]
    tracked: tuple[str, ...] = ()  # the types whose clicks are told apart from opens
    horizon: int = 14  # the days in a path
    unsubscribes: bool = False  # whether unsubscribing is an outcome
    awareness: bool = True  # the state has the received_ columns
    engagement: bool = True  # the state has the opened_ and clicked_ columns

    def __post_init__(self) -> None:
        require(self.horizon >= 1, "The horizon must be at least 1 day.")
        require(
            len(set(self.actions)) == len(self.actions),
            f"Email types must differ from each other and from '{NO_EMAIL}'.",
        )
        require(set(self.tracked) <= set(self.types), "Only email types can track clicks.")
        # JSON gives lists, in any order. Equal funnels must compare equal.
        object.__setattr__(self, "types", tuple(self.types))
        object.__setattr__(self, "tracked", tuple(t for t in self.types if t in self.tracked))

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Funnel":
        return cls(**fields)

    @property
    def actions(self) -> tuple[str, ...]:
        return (NO_EMAIL, *self.types)

    @property
    def outcomes(self) -> tuple[str, ...]:
        return OUTCOMES if self.unsubscribes else OUTCOMES[:UNSUBSCRIBE]

    @property
    def features(self) -> list[tuple[str, str]]:
        """Return the kind and the email type of each state column after the day."""
        features = []
        if self.awareness:
            features += [("received", name) for name in self.types]
        if self.engagement:
            features += [("opened", name) for name in self.types]
            features += [("clicked", name) for name in self.tracked]
        return features

    @property
    def feature_columns(self) -> list[str]:
        return [f"{kind}_{name}" for kind, name in self.features]

    @property
    def state_columns(self) -> list[str]:
        return ["day", *self.feature_columns]

    def seen_by(self, model: int) -> "Funnel":
        """Return this funnel with only the history that the numbered model sees.

        The day always stays in the state, since it decides when the path ends.
        """
        return replace(
            self,
            awareness=self.awareness and MODELS[model].awareness,
            engagement=self.engagement and MODELS[model].engagement,
        )

    def possible_outcomes(self, action: str) -> list[bool]:
        """Return whether each of `OUTCOMES` can follow the action."""
        is_possible = {
            "ignore": True,
            "open": action != NO_EMAIL,
            "click": action in self.tracked,
            "convert": True,
            "unsubscribe": self.unsubscribes,
        }
        return [is_possible[outcome] for outcome in OUTCOMES]
