"""What `cfo init` proposes for the campaign: attributes, signals, the amount and prices."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from cfo.base.files.delimited import plain_name
from cfo.base.settings.values import identifier, toml
from cfo.etl.read.meaning.event_names import usual_event
from cfo.etl.read.parsing.source_rows import MappedFile

# The likeliest first.
_AMOUNTS = (
    "amountpaid",
    "amount",
    "total",
    "revenue",
    "value",
    "price",
    "spend",
    "mrr",
    "margin",
    "profit",
)
_NOT_AMOUNTS = "refund|discount|tax|shipping|subtotal|item|count|quantity"
_NAMES_A_PERSON = "(first|last|full|user|display)?name|.*(phone|address|password|token|uuid)|id|ip"
_MOST_COLUMNS, _MOST_SIGNALS, _FEW_LEVELS = 100, 8, 20


@dataclass
class CampaignColumns:
    attributes: list[str] = field(default_factory=list)
    signals: list[str] = field(default_factory=list)
    amounts: list[str] = field(default_factory=list)
    headers: list[str] = field(default_factory=list)  # of all tables
    has_records: bool = False  # of a provider, in JSON

    def add(self, file: MappedFile, names: list[str]) -> None:
        """`names` are the file's events."""
        opened, source = file.opened, file.mapping
        self.signals += [name for name in names if name and not usual_event(name)]
        events = {name: usual_event(name) for name in names}
        wanted = [name for name, event in events.items() if event in ("signup", "convert")]
        self.headers += opened.columns or ()
        if opened.columns is None:
            self.has_records = True
            self.amounts += ["amount"] * ("convert" in events.values())
            return
        roles = source.columns() - set(source.amount or ()) - set(source.channel or ())
        others = [column for column in opened.columns if column not in roles][:_MOST_COLUMNS]
        if not others:
            return
        every = source.model_copy(update={"attributes": dict(zip(others, others, strict=True))})
        profile = (
            MappedFile(opened, every, file.zone).rows().frame("read/column_profile", names=wanted)
        )
        for row in profile.iter_rows(named=True):
            column, is_number = row["column"], row["numbers"] > 0.8
            word = plain_name(column.rpartition(".")[2])
            if events[row["name"]] == "convert":
                self.amounts += [column] * (is_number and not re.search(_NOT_AMOUNTS, word))
            elif row["not_traits"] < 0.5 and not re.fullmatch(_NAMES_A_PERSON, word):
                is_key = re.search(r"[_ .]id$", column.lower()) or not is_number
                if not is_key or row["distinct"] <= max(row["filled"] / 3, _FEW_LEVELS):
                    self.attributes.append(column)

    def top(self, triggers: Mapping[str, str]) -> str:
        """The keys that must stand above every [section]. `triggers` are signals that start a flow."""
        text = "\n# The events that start your flows.\n" if triggers else ""
        for key, name in triggers.items():
            text += f"signals.{key if key.isascii() else toml(key)} = {toml(name)}\n"
        if self.attributes:
            text += "\n# To choose emails by person. Keep only columns that are as they were at sign-up.\n"
            text += f"# attributes = {toml(list(dict.fromkeys(self.attributes)))}\n"
        signals = {identifier(name): name for name in self.signals if identifier(name).isascii()}
        signals = {key: name for key, name in signals.items() if key not in ("", "none", *triggers)}
        if signals:
            text += "\n# Other events that may say something about a person.\n"
        for key, name in list(signals.items())[:_MOST_SIGNALS]:
            text += f"# signals.{key} = {toml(name)}\n"
        return text

    def reward(self, window: str) -> str:
        likely = (c for word in _AMOUNTS for c in self.amounts if word in plain_name(c))
        amount = next(likely, None)
        conversion = (
            f"{toml(amount)}  # the column of each order's amount"
            if amount
            else "1  # No amounts were found. Put in what a sale is worth."
        )
        return (
            f"[reward]\nconversion = {conversion}\n"
            "unsubscribe = 0  # what losing a subscriber costs, such as -20\n"
            "email = 0        # what one email costs, such as -0.02\n"
            f"{window}"
        )
