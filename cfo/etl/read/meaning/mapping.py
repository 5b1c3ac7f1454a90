"""Which column of a table is what. A provider, a [[sources]] block and a guess each end as one of these."""

from cfo.base.settings.sources import Source
from cfo.base.settings.values import Texts

# The keys that name columns. `a|b` is a, or else b.
SINGLE_ROLES = ("consumer", "event", "flag")
ROLES = (
    *(
        "time",
        "type",
        "message",
        "machine",
        "alias",
        "status",
        "channel",
        "url",
        "opted_out",
        "consent",
    ),
    *("order", "amount", "refunded", "currency", "cancelled", "test"),
    *("kind", "updated", "line", "quantity", "parent"),
)
FURTHER_ROLES = ("gross", "payment", "captured", "answered", "failure", "traits", "record")
OWN_FIELDS = "properties"  # a provider's column of JSON; `properties.plan` is a key in it


class Mapping(Source):
    """A source with every column named, and with the roles that need no setting."""

    gross: Texts = []  # an order's amount before refunds
    payment: Texts = []  # other ids of an order
    captured: Texts = []
    answered: Texts = []  # when the row's consent was given or refused
    failure: Texts = []  # a reason for not sending that is known neither to last nor to pass
    traits: Texts = []  # objects whose keys may be about consent
    record: Texts = []  # the JSON that a provider's row came from
    attributes: dict[str, str] = {}  # each with its column
    currency_code: str | None = None  # from the name of the amounts' column
    message_end: str | None = None  # what follows this differs between a message's events
    words: dict[str, Texts] = {}  # as `events`, which come first

    @property
    def is_flagged_by_time(self) -> bool:
        return bool(self.flag) and [self.flag] == self.time

    def columns(self) -> set[str]:
        """Those that have a role which cfo.toml can give."""
        names = [getattr(self, role) for role in SINGLE_ROLES]
        names += [name for role in ROLES for name in getattr(self, role) or ()]
        return {part for name in filter(None, names) for part in (name, *name.split("|"))}
