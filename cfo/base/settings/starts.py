"""`start` and [experiments]: from when people count, if not from their sign-up."""

import datetime
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from cfo.base.errors import quoted
from cfo.base.settings.values import Metric, Positive, Section, listed

PURCHASE = "convert"
PAST_ORDERS = ("orders_before", "spent_before", "days_since_order")  # attributes of a journey


class Journey(Section):
    """Day 1 comes so many days, or hours, after a purchase or a signal."""

    place: ClassVar[str] = "in start = { after = ... }"
    after: str
    days: Annotated[int, Field(ge=0, le=10_000, strict=True)] = 0
    earliest: datetime.date | None = Field(default=None, alias="from")
    hours: Annotated[float, Field(gt=0, le=240_000, strict=True)] | None = None

    @model_validator(mode="after")
    def _has_one_delay(self) -> "Journey":
        if self.days and self.hours:
            raise ValueError("start has both days and hours. Keep one")
        return self

    @property
    def delay(self) -> datetime.timedelta:
        return datetime.timedelta(days=self.days, hours=self.hours or 0)

    def delay_in_words(self) -> str:
        count, unit = (self.hours, "hour") if self.hours else (self.days, "day")
        return f"{count:g} quiet {unit}{'' if count == 1 else 's'}"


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
    control: Arm | None = None  # Only `per_label` can do without.
    arms: Annotated[
        list[Arm], BeforeValidator(listed)
    ] = []  # where the column serves several tests
    shares: dict[Arm, Positive] = {}  # as they were planned
    per_label: Annotated[bool, Field(strict=True)] = False  # Each label that has arms is a test.
    metric: Metric | None = None
