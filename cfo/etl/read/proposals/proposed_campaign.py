"""Propose the campaign's settings for `cfo init`: attributes, signals and the reward.

Each file's columns that have no role are profiled. Those on sign-ups may be attributes of the
person, and those on purchases may be the amount. Events that cfo does not know may be signals.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cfo.base.files.delimited import plain_name
from cfo.base.settings.values import identifier, toml
from cfo.etl.read.meaning.event_names import usual_event
from cfo.etl.read.parsing.source_rows import MappedFile

# Words in the name of a column of amounts, the likeliest first.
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
_MOST_COLUMNS = 100  # that are profiled in one file
_MOST_SIGNALS = 8  # that are proposed
_FEW_LEVELS = (
    20  # A column with this few distinct values is a category, however few rows there are.
)
_NUMERIC_SHARE = 0.8  # A column is numeric if more than this share of its values are numbers.


@dataclass
class CampaignColumns:
    """Collects, file by file, the columns and events that could serve the campaign."""

    attributes: list[str] = field(default_factory=list)
    signals: list[str] = field(default_factory=list)
    amounts: list[str] = field(default_factory=list)
    headers: list[str] = field(default_factory=list)  # of all tables
    has_records: bool = False  # whether any file is a provider's JSON

    def add(self, file: MappedFile, names: list[str]) -> None:
        """Add what one file offers. `names` are the file's own names for its events."""
        opened, mapping = file.opened, file.mapping
        events = {name: usual_event(name) for name in names}
        self.signals += [name for name in names if name and not events[name]]
        if opened.columns is None:
            self.has_records = True
            if "convert" in events.values():
                self.amounts.append("amount")
            return
        self.headers += opened.columns
        taken = mapping.columns() - set(mapping.amount or ()) - set(mapping.channel or ())
        others = [column for column in opened.columns if column not in taken][:_MOST_COLUMNS]
        if not others:
            return
        # Reading all the other columns as attributes lets one query profile them.
        with_others = mapping.model_copy(update={"attributes": {name: name for name in others}})
        rows = MappedFile(opened, with_others, file.zone).rows()
        wanted = [name for name, event in events.items() if event in ("signup", "convert")]
        for profile in rows.frame("read/column_profile", names=wanted).iter_rows(named=True):
            if events[profile["name"]] == "convert":
                if _may_be_an_amount(profile):
                    self.amounts.append(profile["column"])
            elif _may_be_an_attribute(profile):
                self.attributes.append(profile["column"])

    def top(self, triggers: Mapping[str, str]) -> str:
        """Return the lines of cfo.toml that must stand above every [section].

        `triggers` has the event of each signal that starts one of the firm's flows.
        """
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
        """Return the text of [reward], which ends with `window`, the lines that set its window."""
        likely = (name for word in _AMOUNTS for name in self.amounts if word in plain_name(name))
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


def _may_be_an_amount(profile: dict[str, Any]) -> bool:
    """Return whether a row of read/column_profile.sql, for a purchase, could be its amount."""
    last_key = plain_name(profile["column"].rpartition(".")[2])
    return profile["numbers"] > _NUMERIC_SHARE and not re.search(_NOT_AMOUNTS, last_key)


def _may_be_an_attribute(profile: dict[str, Any]) -> bool:
    """Return whether a row of read/column_profile.sql, for a sign-up, could describe the person."""
    last_key = plain_name(profile["column"].rpartition(".")[2])
    is_mostly_unusable = profile["unusable"] >= 0.5
    if is_mostly_unusable or re.fullmatch(_NAMES_A_PERSON, last_key):
        return False
    is_id = re.search(r"[_ .]id$", profile["column"].lower())
    if profile["numbers"] > _NUMERIC_SHARE and not is_id:
        return True
    # A category is of use only if its values recur, about three times each or more.
    return bool(profile["distinct"] <= max(profile["filled"] / 3, _FEW_LEVELS))
