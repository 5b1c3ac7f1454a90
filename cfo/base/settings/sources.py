"""This module defines the sections [[sources]] and [consent] of cfo.toml.

A *source* says how to read some logs that are not in cfo's own columns: which files or query, which
column means what, and which words name each event. Most keys are optional, since ingest finds
columns by their usual names. docs/settings.md explains each key.
"""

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

# These are the events that a row of a log can be. docs/logs.md says what each means.
EVENTS = (
    "signup",
    "sent",
    "delivered",
    "open",
    "click",
    "convert",
    "unsubscribe",
    "bounce",
    "dropped",
    "undelivered",
    "suppressed",
    "resubscribe",
    "refund",
    "cancel",
    "contact",
    "ignored",
)


def _refuse_unknown_events(patterns: Any) -> Any:
    if isinstance(patterns, dict):
        for key in patterns:
            if key not in EVENTS:
                raise ValueError(f"unknown event {quoted(key)}. {suggest(key, EVENTS)}")
    return patterns


class Source(Section):
    """A source says how to read some files, a query's rows, or a mailer's events."""

    place: ClassVar[str] = "under [[sources]]"
    files: Texts = []  # patterns of file names
    # The keys from here to `test` name columns, apart from `every_row`. A column that is left as
    # None is looked for under its usual names.
    consumer: str | None = None
    time: Texts | None = None
    event: str | None = None
    every_row: str | None = None  # the event or signal that all rows are, in place of `event`
    type: Texts | None = None  # the email's label, such as its campaign's name
    message: Texts | None = None  # the id of one sent email
    machine: Texts | None = None  # flags an open or a click as a machine's
    # From here on, [] says that there is no such column.
    alias: Texts | None = None  # the person's other id or address
    status: Texts | None = None
    channel: Texts | None = None
    url: Texts | None = None
    opted_out: Texts | None = None
    consent: Texts | None = None
    order: Texts | None = None
    amount: Texts | None = None
    refunded: Texts | None = None
    cancelled: Texts | None = None
    test: Texts | None = None  # flags a row as a test, and not a real event
    unused: Texts = []  # patterns of columns that cfo need not warn about
    flag: str | None = None  # a column that must be set for a row to count
    minor_units: bool | None = None  # whether amounts are in cents
    own_ids: bool | None = None  # whether its numeric ids differ from those of the sign-ups
    query: str | None = None  # the user's own SQL, over the files or on the database
    database: Variable | None = None
    mailer: Literal["klaviyo"] | None = None
    lists: Texts | None = None  # the mailer's lists whose members are the sign-ups
    cursor: str | None = None  # a column that only grows, so that only new rows need be fetched
    overlap: Count | None = None  # how far before the cursor's last value a fetch begins
    sheet: str | None = None  # of a workbook
    # This gives, for an event, the patterns of the words that mean it in the column `event`.
    events: Annotated[dict[str, Texts], BeforeValidator(_refuse_unknown_events)] = {}
    timezone: Zone | None = None  # for times that have no offset
    time_of_day: Time | None = None  # for dates that have no time
    date_order: DateOrder | None = None
    encoding: Encoding | None = None
    currency: Texts | None = None
    decimal_mark: Literal[".", ","] | None = None
    # The rest are about orders. The first five name columns.
    kind: Texts | None = None  # says that a row is a refund, a hold or a renewal
    updated: Texts | None = None  # tells the versions of a row apart
    line: Texts | None = None  # the id of a line of an order
    quantity: Texts | None = None
    parent: Texts | None = None  # the order that a refund belongs to
    amount_per: Literal["order", "line", "unit"] | None = None
    net: bool | None = None  # whether refunds are already taken off the amounts
    free_orders: bool | None = None  # whether an order of 0 is a purchase

    @model_validator(mode="after")
    def _check_every_row(self) -> "Source":
        if self.every_row and (self.event or self.events):
            raise ValueError("every_row cannot go with event or events. Keep one of them")
        return self

    @model_validator(mode="after")
    def _check_origin(self) -> "Source":
        """Check that the rows come from exactly one of files, a database and a mailer."""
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
    """These are the values of consent and status columns that allow mail, and that forbid it.

    Each is written as `value`, or as `column: value` to apply to one column only.
    """

    place: ClassVar[str] = "under [consent]"
    yes: Texts = []
    no: Texts = []
