"""Doubts about amounts, attributes and signals. They bear on every figure of the campaign."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from cfo.base.errors import listing, quoted, suggest
from cfo.etl.days.leaks import about_attributes
from cfo.etl.days.money import Worths
from cfo.etl.days.totals import tally
from cfo.etl.days.whole_log import Context
from cfo.etl.read.catalog import Catalog
from cfo.store.database import Store

_AMOUNT_FAULTS = {"missing": "missing", "negative": "negative", "not_a_number": "not a number"}


def campaign_doubts(catalog: Catalog, context: Context) -> Iterator[str]:
    store, config = catalog.store, context.config
    if lacking := catalog.lacking_columns():
        yield (
            f"The columns {listing(sorted(set().union(*lacking.values())))} need these files again, "
            f"which are gone or were overwritten: {listing(Path(path).name for path in lacking)}. "
            "Their rows count as missing those values until you restore them and ingest."
        )
    headers = sorted({name for load in catalog.active for name in load.columns or ()})
    if config.reward.column:
        yield from _about_amounts(store, config.reward.column, headers)
        yield from Worths(store, config.reward).doubts()
    yield from about_attributes(catalog, context, headers)
    for at, name in enumerate(config.signals):
        if at not in context.meanings["signal"]:
            yield f"No event matches signals.{name} of cfo.toml, other than those that cfo uses already."


def _about_amounts(store: Store, column: str, headers: list[str]) -> Iterator[str]:
    amounts = Counter(tally(store, "amounts"))
    faults = [f"{amounts[key]:,} {text}" for key, text in _AMOUNT_FAULTS.items() if amounts[key]]
    if amounts["missing"] and amounts["missing"] == amounts.total():
        yield (
            f"None of the {amounts.total():,} conversions has an amount in the column {quoted(column)}, "
            f"which [reward] names. {suggest(column, headers)}"
        )
    elif faults:
        yield (
            f"Of the {amounts.total():,} conversions, some have no usable amount ({listing(faults)}). "
            f"They count at the usual amount, not at 0. Correct the column {quoted(column)}."
        )
