"""[streams]: the firm's own campaigns and flows, and who is spared them."""

import datetime
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cfo.base.errors import quoted
from cfo.base.settings.campaign import Weekdays
from cfo.base.settings.starts import PURCHASE
from cfo.base.settings.values import Section, Texts, identifier

SIGNUP = "signup"
OWN_TRIGGERS = (SIGNUP, PURCHASE)  # beside the signals


def _share_held(value: Any) -> Any:
    if type(value) not in (int, float) or not 0 <= value < 1:
        raise ValueError(
            f"{quoted(value)} is not a share from 0 to under 1, so nobody could be compared. "
            "For a tenth of the people, write 0.1"
        )
    return value


def _stream_name(name: str) -> str:
    if not identifier(name):
        raise ValueError(f"{quoted(name)} cannot name a stream. Use letters, digits and _")
    return identifier(name)


StreamName = Annotated[str, AfterValidator(_stream_name)]


class Stream(Section):
    """Some of the mail that the firm's own mailer sends."""

    place: ClassVar[str] = "under [streams.NAME]"
    labels: Annotated[Texts, Field(min_length=1)]
    excepted: Texts = Field(default=[], alias="except")
    weekdays: Weekdays = []  # on which a label mostly went
    holdout: Annotated[float, BeforeValidator(_share_held)] = 0.0
    first_date: datetime.date | None = Field(default=None, alias="from")
    until: datetime.date | None = None
    trigger: Annotated[str, AfterValidator(identifier)] | None = None
    delay: Annotated[float, Field(ge=0, le=10_000, strict=True)] | None = None  # days

    @model_validator(mode="after")
    def _consistent(self) -> "Stream":
        if self.first_date and self.until and self.first_date > self.until:
            raise ValueError("from is later than until. Swap them")
        if self.delay is not None and not self.trigger:
            raise ValueError('delay counts from a trigger. Add trigger = "...", or remove delay')
        return self

    @property
    def is_all_mail(self) -> bool:
        return "*" in self.labels and not (self.excepted or self.weekdays)

    def holds_on(self, date: datetime.date) -> bool:
        """Return whether the people of its holdout are to be spared on that date."""
        return bool(self.holdout) and (self.first_date or date) <= date <= (self.until or date)
