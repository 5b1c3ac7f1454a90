"""`start` and [experiments]: from when people count, if not from their sign-up."""

import datetime
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from cfo.base.errors import quoted
from cfo.base.settings.values import Positive, Section, listed

PURCHASE = "convert"
PAST_ORDERS = ("orders_before", "spent_before", "days_since_order")  # attributes of a journey


class Journey(Section):
    """Day 1 comes so many days after a purchase or a signal."""

    place: ClassVar[str] = "in start = { after = ... }"
    after: str
    days: Annotated[int, Field(ge=0, le=10_000, strict=True)] = 0
    earliest: datetime.date | None = Field(default=None, alias="from")


def start_of(value: Any) -> Any:
    if isinstance(value, dict | Journey):
        return Journey.model_validate(value)
    if value not in ("signup", "send"):
        raise ValueError(
            f'{quoted(value)} is no start. Write "signup", "send" or {{ after = "convert", days = 60 }}'
        )
    return value


def _arm(value: Any) -> str:
    """A log's cells are text, though cfo.toml may give a number or true."""
    return str(value).lower() if isinstance(value, bool) else str(value).strip()


Arm = Annotated[str, BeforeValidator(_arm)]


class Experiment(Section):
    """A split of people that the firm made itself."""

    place: ClassVar[str] = "under [experiments.NAME]"
    arm: str  # a column
    control: Arm
    arms: Annotated[
        list[Arm], BeforeValidator(listed)
    ] = []  # where the column serves several tests
    shares: dict[Arm, Positive] = {}  # as they were planned

    @model_validator(mode="after")
    def _has_its_control(self) -> "Experiment":
        for key, names in (("arms", self.arms), ("shares", self.shares)):
            if names and self.control not in names:
                raise ValueError(f"{key} lacks the control, {quoted(self.control)}. Add it")
        return self
