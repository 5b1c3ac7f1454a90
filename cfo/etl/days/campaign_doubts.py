"""Doubts about amounts, attributes and signals. They bear on every figure of the campaign."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cfo.base.errors import listing, quoted, suggest
from cfo.etl.days.totals import tally
from cfo.etl.days.whole_log import Context
from cfo.etl.read.catalog import Catalog
from cfo.store.database import Store

_LEAKING_AUC, _LEAST_CONVERSIONS = 0.9, 20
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
    consumers, converted = (tally(store, f"attribute_{n}") for n in ("consumers", "converted"))
    for name in config.attributes:
        buckets = [key for key in consumers if key.partition(" ")[2] == name]
        counts = np.array([(consumers[key], converted.get(key, 0)) for key in buckets])
        if not set(buckets) - {f"missing {name}"}:
            yield (
                f"No sign-up has a value of the attribute {quoted(name)}, so it is not used. "
                + suggest(name, headers)
            )
        elif (auc := held_out_auc(counts[:, 0], counts[:, 1])) > _LEAKING_AUC:
            yield (
                f"The attribute {quoted(name)} all but gives away who converts (AUC {auc:.2f}). If it "
                "is overwritten on purchase, that is a leak, and every forecast is wrong: export it "
                "as it was at sign-up, or remove it from attributes."
            )
    for at, name in enumerate(config.signals):
        if at not in context.meanings["signal"]:
            yield f"No event matches signals.{name} of cfo.toml, other than those that cfo uses already."


def main_currency(store: Store) -> str | None:
    return next(iter(tally(store, "currencies")), None)


def usual_amount(store: Store) -> float | None:
    """The mean of the usable amounts, which stands in for the others."""
    paid, main = tally(store, "thousandths_paid"), main_currency(store)
    foreign = sum(count for name, count in tally(store, "currencies").items() if name != main)
    known = tally(store, "amounts").get("known", 0) - foreign
    return (paid.get("", 0) + (paid.get(main, 0) if main else 0)) / 1000 / known if known else None


def _about_amounts(store: Store, column: str, headers: list[str]) -> Iterator[str]:
    amounts, currencies = Counter(tally(store, "amounts")), tally(store, "currencies")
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
    if len(currencies) > 1:
        counted = listing(f"{count:,} in {quoted(name, 8)}" for name, count in currencies.items())
        yield (
            f"The amounts mix currencies ({counted}). Only the first is used, and the others count at "
            "its usual amount. Export them all in one currency."
        )


def held_out_auc(consumers: np.ndarray, converted: np.ndarray) -> float:
    """Of ranking each person by the conversion rate of the others in their bucket."""
    others, total = consumers - converted, converted.sum()
    if min(total, others.sum()) < _LEAST_CONVERSIONS:
        return 0.5
    usual = total / consumers.sum()
    of_buyers, of_others = (converted - 1 + usual) / consumers, (converted + usual) / consumers
    ahead = (of_buyers[:, None] > of_others) | np.eye(len(consumers), dtype=np.bool_)
    wins = ahead - np.eye(len(consumers)) / 2  # within a bucket, nothing tells them apart
    return float(converted @ wins @ others / (total * others.sum()))
