"""A segment as a person would say it: "team plan, 2 seats or more"."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from cfo.campaign.people.features.attributes import as_numbers
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import meets
from cfo.store.plans import Condition

_COMES_FROM = "source|channel|medium|referrer|country|city|region"
_IS_A_KIND = "plan|tier|edition|account|device"
_MOST_NAMED = 2


def in_words(conditions: Sequence[Condition], people: Paths) -> str:
    """`people` show which values are left once others are ruled out."""
    parts = []
    for name in dict.fromkeys(each.attribute for each in conditions):
        own = [each for each in conditions if each.attribute == name]
        values = people.attributes[name].filter(meets(own, people))
        describe = _levels if own[0].below is None else _range
        parts.append(describe(name.replace("_", " "), own, values))
    return ", ".join(parts) or "everyone"


def _levels(name: str, conditions: list[Condition], values: pl.Series) -> str:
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
    cuts = {each.holds: f"{each.below:.15g}" for each in conditions}
    low, high = cuts.get(False), cuts.get(True)
    before, after = ("", f" {name}") if name.lower().endswith("s") else (f"{name} ", "")
    if high:
        return f"{before}{f'{low} to ' if low else ''}under {high}{after}"
    return (
        f"{before}{low}{after} or more{' (or unknown)' * bool(np.isnan(as_numbers(values)).any())}"
    )
