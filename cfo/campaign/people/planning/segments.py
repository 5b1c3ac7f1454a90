"""Define segments of people by conditions on their attributes.

This file says who meets the conditions, which splits a search may try, and how a segment is written
in SQL for the firm's own tools.

A `Condition` tests whether an attribute has a `level`, or is `below` a number. With `holds` false it is
the opposite of that test. Levels are compared *folded*, which is without regard to case or spaces.
"""

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import cache

import duckdb
import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.campaign.people.features.attributes import Attribute, as_numbers, folded
from cfo.campaign.people.features.paths import Paths
from cfo.store.plans import Condition


def _folded(level: str | None) -> str | None:
    return folded(pl.Series([level])).item()


def meets(conditions: Sequence[Condition], paths: Paths) -> np.ndarray:
    """Return for each person whether all the conditions hold."""
    meets_all = np.ones(len(paths), np.bool_)
    for each in conditions:
        column = paths.attributes[each.attribute]
        matches = (
            folded(column).eq_missing(_folded(each.level)).to_numpy()
            if each.below is None
            else as_numbers(column) < each.below
        )
        meets_all &= matches == each.holds
    return meets_all


def possible_splits(attributes: Sequence[Attribute]) -> Iterator[Condition]:
    """Yield a condition for each common level of a category, and for round cuts of a quantity."""
    for attribute in attributes:
        if attribute.quantiles is None:
            yield from (
                Condition(attribute.name, level)
                for level in attribute.levels[: tuning.CROSSED_LEVELS]
            )
        else:
            cuts = _round_cuts(attribute.quantiles)
            yield from (Condition(attribute.name, below=cut) for cut in cuts)


def _round_cuts(quantiles: np.ndarray) -> list[float]:
    """Return a round number near each eighth of a quantity, from its 41 quantiles.

    A cut has two digits, or as many as keep it between the quantiles two places to each side. With
    two digits alone, all years of birth would get the same cut.
    """
    cuts = []
    for at in range(5, len(quantiles) - 1, 5):
        low, cut, high = quantiles[at - 2 : at + 3 : 2]
        rounded = (float(f"{cut:.{digits}g}") for digits in range(2, 18))
        cuts.append(next(each for each in rounded if low <= each <= high))
    return list(dict.fromkeys(cuts))


def both_sides(conditions: Sequence[Condition], split: Condition) -> list[list[Condition]]:
    """Return the conditions of the two segments that a split makes of this one.

    Each leaves out the old conditions that its new one implies.
    """

    def narrowed_by(new: Condition) -> list[Condition]:
        def is_implied(old: Condition) -> bool:
            # Having a level settles every other level. A cut replaces an older cut on the same side.
            settles = new.holds if new.below is None else new.holds == old.holds
            return old.attribute == new.attribute and settles

        return [*(old for old in conditions if not is_implied(old)), new]

    return [narrowed_by(split), narrowed_by(replace(split, holds=False))]


@cache
def _reserved() -> set[str]:
    """Return the SQL keywords that must be quoted to serve as a column's name."""
    with duckdb.connect() as db:
        keywords = (
            db.table_function("duckdb_keywords").select("keyword_name, keyword_category").fetchall()
        )
    return {word for word, category in keywords if category != "unreserved"}


def as_sql(conditions: Sequence[Condition], respelled: Container[str] = ()) -> str:
    """Return the conditions as a SQL expression that is never null, so each person is in one segment.

    The attributes in `respelled` have values that are spelled in several ways, and are compared
    without regard to case or spaces.
    """
    parts = []
    for each in conditions:
        name = each.attribute
        if not re.fullmatch(r"[a-z_][a-z0-9_]*", name) or name in _reserved():
            name = '"' + name.replace('"', '""') + '"'
        if each.below is not None:
            is_below = f"coalesce(try_cast({name} as double) < {each.below:.15g}, false)"
            parts.append(is_below if each.holds else f"not {is_below}")
        elif each.level is None:
            parts.append(f"{name} is {'' if each.holds else 'not '}null")
        else:
            level = each.level
            if each.attribute in respelled:
                name = rf"regexp_replace(lower({name}), '[\s\pZ]', '', 'g')"
                level = str(_folded(level))
            level = level.replace("'", "''")
            parts.append(f"{name} is {'not ' if each.holds else ''}distinct from '{level}'")
    return " and ".join(parts) or "true"
