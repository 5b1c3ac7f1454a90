"""This module defines the key `start` and the sections [experiments.NAME] of cfo.toml.

Both say from when a person counts. A person's path usually starts at their sign-up. With `start` it
can instead begin at their first email, or some time after a purchase, which is called a *journey*.
In an *experiment*, which is a test that the firm ran itself, people count from when they entered
it.
"""

import datetime
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from cfo.base.errors import quoted
from cfo.base.settings.values import Metric, Positive, Section, listed

PURCHASE = "convert"  # the name of a purchase among the events
# On a journey, cfo works out these attributes from a person's orders. They are not read from a column.
PAST_ORDERS = ("orders_before", "spent_before", "days_since_order")


class Journey(Section):
    """A journey's day 1 comes so many days, or hours, after a purchase or a signal."""

    place: ClassVar[str] = "in start = { after = ... }"
    after: str  # "convert", or the name of a signal
    days: Annotated[int, Field(ge=0, le=10_000, strict=True)] = 0
    earliest: datetime.date | None = Field(default=None, alias="from")  # No journey starts earlier.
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
        """Return the delay as in "60 quiet days", which are days on which the event does not recur."""
        count, unit = (self.hours, "hour") if self.hours else (self.days, "day")
        return f"{count:g} quiet {unit}{'' if count == 1 else 's'}"


def start_of(value: Any) -> Any:
    """Check the value of `start`, and return it as a `Journey`, "signup" or "send"."""
    if isinstance(value, dict | Journey):
        return Journey.model_validate(value)
    if value not in ("signup", "send"):
        raise ValueError(
            f'{quoted(value)} is no start. Write "signup", "send" or {{ after = "convert", days = 60 }}'
        )
    return value


def _arm_as_text(value: Any) -> str:
    """Return an arm's name as a log's cell would have it, though cfo.toml may give a number or true."""
    return str(value).lower() if isinstance(value, bool) else str(value).strip()


Arm = Annotated[str, BeforeValidator(_arm_as_text)]


class Experiment(Section):
    """These are the settings of a test in which the firm itself split people into arms."""

    place: ClassVar[str] = "under [experiments.NAME]"
    arm: str  # the column that holds each person's arm
    control: Arm | None = None  # the arm to compare with, which only `per_label` can do without
    # These are this test's arms, where the column serves several tests.
    arms: Annotated[list[Arm], BeforeValidator(listed)] = []
    shares: dict[Arm, Positive] = {}  # the planned share of each arm
    # If this is true, each label (a campaign's name in the logs) that has arms is a test of its own.
    per_label: Annotated[bool, Field(strict=True)] = False
    metric: Metric | None = None
