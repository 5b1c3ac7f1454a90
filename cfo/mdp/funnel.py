"""What defines a funnel, and the paper's twelve sets of features."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cfo.base.errors import require

NO_EMAIL = "none"
OTHER = "other"  # the type of every send that has no type of its own
OUTCOMES = ("ignore", "open", "click", "convert", "unsubscribe")
IGNORE, OPEN, CLICK, CONVERT, UNSUBSCRIBE = range(5)


class FeatureSet(NamedTuple):
    """What a behaviour model may see (Table 1 of the paper)."""

    temporal: bool
    awareness: bool
    engagement: bool
    email: bool

    def describe(self) -> str:
        return " + ".join(name for name, used in self._asdict().items() if used)


_HISTORIES = (
    (True, False, False),
    (False, True, False),
    (False, False, True),
    (True, True, False),
    (True, False, True),
    (True, True, True),
)
MODELS = {
    1 + row + 6 * email: FeatureSet(*history, email)
    for email in (False, True)
    for row, history in enumerate(_HISTORIES)
}


@dataclass(frozen=True)
class Funnel:
    """The email types, which of them track clicks, the horizon, and what the state remembers."""

    types: tuple[str, ...]
    tracked: tuple[str, ...] = ()
    horizon: int = 14
    unsubscribes: bool = False
    awareness: bool = True  # the state has the received_ columns
    engagement: bool = True  # the state has the opened_ and clicked_ columns

    def __post_init__(self) -> None:
        require(self.horizon >= 1, "The horizon must be at least 1 day.")
        require(
            len(set(self.actions)) == len(self.actions),
            f"Email types must differ from each other and from '{NO_EMAIL}'.",
        )
        require(set(self.tracked) <= set(self.types), "Only email types can track clicks.")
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
        """(kind, type) of each state column after the day."""
        received = [("received", name) for name in self.types]
        engaged = [("opened", name) for name in self.types]
        engaged += [("clicked", name) for name in self.tracked]
        return received * self.awareness + engaged * self.engagement

    @property
    def feature_columns(self) -> list[str]:
        return [f"{kind}_{name}" for kind, name in self.features]

    @property
    def state_columns(self) -> list[str]:
        return ["day", *self.feature_columns]

    def seen_by(self, model: int) -> "Funnel":
        """This funnel with only the history that `model` uses. The day stays: it ends the path."""
        return replace(
            self,
            awareness=self.awareness and MODELS[model].awareness,
            engagement=self.engagement and MODELS[model].engagement,
        )

    def possible_outcomes(self, action: str) -> list[bool]:
        """For each of `OUTCOMES`, whether it can follow the action."""
        return [True, action != NO_EMAIL, action in self.tracked, True, self.unsubscribes]
