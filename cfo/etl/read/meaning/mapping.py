"""Define `Mapping`, which says what each column of a table is.

A *role* is what a column is for, such as the consumer, the time or the amount. A [[sources]] block
of cfo.toml, a provider's description and a guess from the headers all end as a `Mapping`, which
parsing/source_rows.py then applies. Each load stores its mapping, so the fields' names must not
change.
"""

from cfo.base.settings.sources import Source
from cfo.base.settings.values import Texts

# These roles take one column each. A column's name may be `a|b`: a if the row has it, or else b.
SINGLE_ROLES = ("consumer", "event", "flag")
# These take a list of columns.
ROLES = (
    "time",
    "type",  # the kind of email, which becomes the event's label
    "message",  # the id that ties an open or a click to its send
    "machine",  # a flag for an open or a click that no person made
    "alias",  # a second id or address of the same person
    "status",
    "channel",
    "url",
    "opted_out",  # a yes here forbids mail
    "consent",  # a yes here allows it
    "order",
    "amount",
    "refunded",
    "currency",
    "cancelled",
    "test",
    "kind",  # says that a row is a refund, a hold or a renewal
    "updated",  # tells the versions of an order apart
    "line",  # the id of an order's line, or of a refund
    "quantity",
    "parent",  # the order that a refund belongs to
)
# These take a list too, and cfo.toml cannot set them. `Mapping` explains each.
FURTHER_ROLES = ("gross", "payment", "captured", "answered", "failure", "traits", "record")
OWN_FIELDS = "properties"  # a provider's column of JSON; `properties.plan` is a key in it


class Mapping(Source):
    """Holds a [[sources]] block with all its columns filled in, and the roles that have no setting."""

    gross: Texts = []  # an order's amount before refunds
    payment: Texts = []  # other ids of an order
    captured: Texts = []  # whether a card payment was collected, and not only authorised
    answered: Texts = []  # when the row's consent was given or refused
    failure: Texts = []  # why a send failed, where it is not known if that is permanent
    traits: Texts = []  # JSON objects whose keys may be about consent
    record: Texts = []  # the JSON that a provider's row came from
    attributes: dict[str, str] = {}  # the column of each attribute that cfo.toml names
    currency_code: str | None = None  # from the name of the amounts' column
    message_end: str | None = (
        None  # A message id is cut here, as the rest differs between its events.
    )
    words: dict[str, Texts] = {}  # a provider's names for each event, which `events` overrules

    @property
    def is_flagged_by_time(self) -> bool:
        """Return whether the time column is also the flag, so that a row with no time is no event."""
        return bool(self.flag) and [self.flag] == self.time

    def columns(self) -> set[str]:
        """Return the columns that have one of the roles which cfo.toml can set."""
        names = [getattr(self, role) for role in SINGLE_ROLES]
        names += [name for role in ROLES for name in getattr(self, role) or ()]
        return {part for name in filter(None, names) for part in (name, *name.split("|"))}
