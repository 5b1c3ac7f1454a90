"""[[sources]] and [consent]: how to read logs that are not in cfo's own columns."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    BeforeValidator,
    model_validator,
)

from cfo.base.errors import quoted, suggest
from cfo.base.settings.values import (
    Count,
    DateOrder,
    Encoding,
    Section,
    Texts,
    Time,
    Variable,
    Zone,
)

EVENTS = (
    *(
        "signup",
        "sent",
        "delivered",
        "open",
        "click",
        "convert",
        "unsubscribe",
        "bounce",
        "dropped",
    ),
    *("undelivered", "suppressed", "resubscribe", "refund", "cancel", "contact", "ignored"),
)


def _known_events(patterns: Any) -> Any:
    for key in patterns if isinstance(patterns, dict) else ():
        if key not in EVENTS:
            raise ValueError(f"unknown event {quoted(key)}. {suggest(key, EVENTS)}")
    return patterns


class Source(Section):
    """How to read some files, or a query's rows. Columns left unnamed are found by their usual names."""

    place: ClassVar[str] = "under [[sources]]"
    files: Texts = []
    consumer: str | None = None
    time: Texts | None = None
    event: str | None = None
    every_row: str | None = None  # an event, or a signal's name
    type: Texts | None = None
    message: Texts | None = None
    machine: Texts | None = None
    # Each of these is found by its usual names too, and [] says that there is none.
    alias: Texts | None = None
    status: Texts | None = None
    channel: Texts | None = None
    url: Texts | None = None
    opted_out: Texts | None = None
    consent: Texts | None = None
    order: Texts | None = None
    amount: Texts | None = None
    refunded: Texts | None = None
    cancelled: Texts | None = None
    test: Texts | None = None
    unused: Texts = []  # columns that cfo need not ask about
    flag: str | None = None
    minor_units: bool | None = None
    own_ids: bool | None = None  # its numeric ids are not those of the sign-ups
    query: str | None = None
    database: Variable | None = None
    mailer: Literal["klaviyo"] | None = None
    lists: Texts | None = None  # of the mailer, whose members are the sign-ups
    cursor: str | None = None
    overlap: Count | None = None
    sheet: str | None = None
    events: Annotated[dict[str, Texts], BeforeValidator(_known_events)] = {}
    timezone: Zone | None = None
    time_of_day: Time | None = None
    date_order: DateOrder | None = None
    encoding: Encoding | None = None
    currency: Texts | None = None
    decimal_mark: Literal[".", ","] | None = None
    # Of orders. The first five are columns, found by their usual names too.
    kind: Texts | None = None  # says that a row is a refund, a hold or a renewal
    updated: Texts | None = None
    line: Texts | None = None
    quantity: Texts | None = None
    parent: Texts | None = None
    amount_per: Literal["order", "line", "unit"] | None = None
    net: bool | None = None  # refunds are already taken off the amounts
    free_orders: bool | None = None  # an order of 0 is a purchase

    @model_validator(mode="after")
    def _one_kind_of_event(self) -> "Source":
        if self.every_row and (self.event or self.events):
            raise ValueError("every_row cannot go with event or events. Keep one of them")
        return self

    @model_validator(mode="after")
    def _one_place(self) -> "Source":
        if self.mailer:
            if self.files or self.database or self.query or self.cursor:
                raise ValueError("mailer goes with no files, database, query or cursor. Remove it")
            return self
        if self.lists is not None:
            raise ValueError('lists needs mailer = "klaviyo". Remove it')
        if not self.database and "files" not in self.model_fields_set:
            raise ValueError('it names no files. Add files = "NAME", or database and query')
        if self.database and (self.files or not self.query):
            raise ValueError("database goes with a query, and with no files")
        if (self.cursor and not self.database) or (self.overlap is not None and not self.cursor):
            raise ValueError("cursor needs database, and overlap needs cursor. Remove it")
        return self


class Consent(Section):
    """Values of consent and status columns, each as `value` or `column: value`."""

    place: ClassVar[str] = "under [consent]"
    yes: Texts = []  # the person may be mailed
    no: Texts = []
