"""Describe a segment of a playbook as a person would say it, such as "team plan, 2 seats or more"."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from cfo.campaign.people.features.attributes import as_numbers
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import meets
from cfo.store.plans import Condition

# Attributes with these names read as "from ads", and those with the next names as "team plan".
_COMES_FROM = "source|channel|medium|referrer|country|city|region"
_IS_A_KIND = "plan|tier|edition|account|device"
_MOST_NAMED = 2  # With more levels than this, a segment is described by those that it leaves out.


def in_words(conditions: Sequence[Condition], people: Paths) -> str:
    """Describe these conditions. `people` show which values are left once others are ruled out."""
    parts = []
    for name in dict.fromkeys(each.attribute for each in conditions):
        on_attribute = [each for each in conditions if each.attribute == name]
        values = people.attributes[name].filter(meets(on_attribute, people))
        describe = _levels if on_attribute[0].below is None else _range
        parts.append(describe(name.replace("_", " "), on_attribute, values))
    return ", ".join(parts) or "everyone"


def _levels(name: str, conditions: list[Condition], values: pl.Series) -> str:
    """Describe conditions on a category. `values` are those of the people who meet them."""
    left = [each.level for each in conditions if each.holds] or values.unique().sort().to_list()
    is_named = 0 < len(left) <= _MOST_NAMED
    levels = left if is_named else [each.level for each in conditions]
    listed = " or ".join("unknown" if each is None else each for each in levels)
    if re.search(rf"\b({_COMES_FROM})$", name.lower()) and None not in levels:
        return f"from {listed}" if is_named else f"not from {listed}"
    if not is_named:
        return f"any {name} but {listed}"
    is_kind = re.fullmatch(_IS_A_KIND, name.lower()) or levels == [None]
    return f"{listed} {name}" if is_kind else f"{name} is {listed}"


def _range(name: str, conditions: list[Condition], values: pl.Series) -> str:
    """Describe conditions on a quantity. `values` are those of the people who meet them."""
    cuts = {each.holds: f"{each.below:.15g}" for each in conditions}
    low, high = cuts.get(False), cuts.get(True)
    # A plural name follows the number, as in "2 seats", and any other comes first, as in "age 30".
    before, after = ("", f" {name}") if name.lower().endswith("s") else (f"{name} ", "")
    if low and high:
        return f"{before}{low} to under {high}{after}"
    if high:
        return f"{before}under {high}{after}"
    or_unknown = " (or unknown)" if np.isnan(as_numbers(values)).any() else ""
    return f"{before}{low}{after} or more{or_unknown}"
