"""This module defines the sections [streams.NAME] of cfo.toml.

A *stream* is some of the mail that the firm's own mailer sends, such as its newsletters or its cart
reminders. It is picked out by *labels*: the names of campaigns in the logs. Its *holdout* is a
random share of people who get none of it, so that its effect can be measured (see
docs/programme.md).
"""

import datetime
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cfo.base.errors import quoted
from cfo.base.settings.campaign import Weekdays
from cfo.base.settings.starts import PURCHASE
from cfo.base.settings.values import Section, Texts, identifier

SIGNUP = "signup"
OWN_TRIGGERS = (SIGNUP, PURCHASE)  # A trigger is one of these, or one of the user's signals.


def _checked_holdout(value: Any) -> Any:
    if type(value) not in (int, float) or not 0 <= value < 1:
        raise ValueError(
            f"{quoted(value)} is not a share from 0 to under 1, so nobody could be compared. "
            "For a tenth of the people, write 0.1"
        )
    return value


def _checked_stream_name(name: str) -> str:
    if not identifier(name):
        raise ValueError(f"{quoted(name)} cannot name a stream. Use letters, digits and _")
    return identifier(name)


StreamName = Annotated[str, AfterValidator(_checked_stream_name)]


class Stream(Section):
    """These are the settings of one stream."""

    place: ClassVar[str] = "under [streams.NAME]"
    labels: Annotated[Texts, Field(min_length=1)]  # patterns of the labels that belong to it
    excepted: Texts = Field(default=[], alias="except")  # patterns of those that do not
    weekdays: Weekdays = []  # If given, only labels that mostly went on these weekdays belong.
    holdout: Annotated[float, BeforeValidator(_checked_holdout)] = 0.0
    # These are the first and the last date of the holdout.
    first_date: datetime.date | None = Field(default=None, alias="from")
    until: datetime.date | None = None
    # A flow is sent `delay` days after a person's `trigger` event.
    trigger: Annotated[str, AfterValidator(identifier)] | None = None
    delay: Annotated[float, Field(ge=0, le=10_000, strict=True)] | None = None

    @model_validator(mode="after")
    def _check_dates_and_delay(self) -> "Stream":
        if self.first_date and self.until and self.first_date > self.until:
            raise ValueError("from is later than until. Swap them")
        if self.delay is not None and not self.trigger:
            raise ValueError('delay counts from a trigger. Add trigger = "...", or remove delay')
        return self

    @property
    def is_all_mail(self) -> bool:
        return "*" in self.labels and not (self.excepted or self.weekdays)

    def holds_on(self, date: datetime.date) -> bool:
        """Return whether the people of its holdout must get none of the stream on that date."""
        has_begun = self.first_date is None or self.first_date <= date
        has_ended = self.until is not None and self.until < date
        return bool(self.holdout) and has_begun and not has_ended
