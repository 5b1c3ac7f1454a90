"""Check the amounts, orders and signals, which bear on every figure of the campaign.

Each check yields its warnings at the end of an ingest (see registry.py). The counts come from the
tallies, whose topics are listed in sql/totals/order_tallies.sql.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from cfo.base.errors import listing, quoted, suggest
from cfo.base.settings.values import toml
from cfo.etl.checks.registry import Log, check
from cfo.etl.days.money import OrderValues

_AMOUNT_FAULTS = {"missing": "missing", "negative": "negative", "not_a_number": "not a number"}
_SOUNDS_LIKE_MONEY = re.compile(
    "amount|total|price|value|revenue|paid|sales|margin|profit|net|gross|mrr|ltv", re.IGNORECASE
)


@check
def columns_of_lost_files(log: Log) -> Iterator[str]:
    """Warn if cfo.toml asks for columns that were not kept from files that can no longer be read."""
    catalog = log.catalog
    if lacking := catalog.lacking_columns():
        yield (
            f"The columns {listing(sorted(set().union(*lacking.values())))} need these files again, "
            f"which are gone or were overwritten: {listing(Path(path).name for path in lacking)}. "
            "Their rows count as missing those values until you restore them and ingest."
        )


@check
def unmatched_signals(log: Log) -> Iterator[str]:
    for number, name in enumerate(log.context.config.signals):
        if number not in log.context.meanings["signal"]:
            yield f"No event matches signals.{name} of cfo.toml, other than those that cfo uses already."


@check
def column_of_amounts(log: Log) -> Iterator[str]:
    """Warn if no file of orders has the column that [reward] names, so that other amounts were used.

    A file without the column gives its own amounts, which is as intended only if some other file
    has it.
    """
    config, words = log.context.config, log.context.order_words
    column = config.reward.column
    if not column or words["is_asked"].any() or not log.tallies["amounts"]["known"]:
        return
    order_loads = [load for load in log.catalog.active if load.id in words["load_id"]]
    # A provider's records have no header, so any name for money stands for their amount.
    if any(load.columns is None for load in order_loads) and _SOUNDS_LIKE_MONEY.search(column):
        return
    used = sorted({quoted(load.amount_column) for load in order_loads if load.amount_column})
    if column in config.signals:
        mend = f"To judge a test by that signal, set metric = {toml(column)} under [live]."
    else:
        mend = "Name their column, or give a number."
    yield (
        f"conversion under [reward] names {quoted(column)}, which is no column of the orders, so "
        f"their amounts come from {listing(used) or 'the records themselves'}. {mend}"
    )


@check
def amounts_of_conversions(log: Log) -> Iterator[str]:
    reward = log.context.config.reward
    column = reward.column
    if not column:
        return
    amounts = log.tallies["amounts"]
    faults = [f"{amounts[key]:,} {text}" for key, text in _AMOUNT_FAULTS.items() if amounts[key]]
    if amounts["missing"] and amounts["missing"] == amounts.total():
        yield (
            f"None of the {amounts.total():,} conversions has an amount in the column {quoted(column)}, "
            f"which [reward] names. {suggest(column, log.headers)}"
        )
    elif faults:
        yield (
            f"Of the {amounts.total():,} conversions, some have no usable amount ({listing(faults)}). "
            f"They count at the usual amount, not at 0. Correct the column {quoted(column)}."
        )
    unpriced = log.tallies["orders"]["no_amount"]
    counts_repeat_orders = log.context.config.streams or reward.window
    unpriced_conversions = amounts.total() - amounts["known"]
    if counts_repeat_orders and unpriced > unpriced_conversions:
        yield (
            f"Orders with no usable amount in the column {quoted(column)}, repeat orders included: "
            f"{unpriced:,}. They count at the usual amount, not at 0. Correct that column."
        )
    yield from OrderValues(log.tallies, log.context.config).warnings()


# These word the guesses that sql/days/sales.sql and orders.sql make. {} stands for how many there
# were.
_ORDER_WARNINGS = {
    "added": "Orders whose rows have different amounts, and no product or update time: {}. The rows "
    'were added up as lines. If they are versions, set amount_per = "order" and name the column of '
    'their time as updated, under [[sources]]; if they are lines, set amount_per = "line".',
    "repeated": "Orders whose lines all have one amount: {}. It was taken as the order's total, and "
    'not added up. Set amount_per = "order", "line" or "unit" under [[sources]].',
    "versions": "Orders with versions that differ in amount, and no update time: {}. The version in "
    "the file whose name sorts last counts, and within a file the largest. Under [[sources]], name "
    'the column of the time as updated, or set amount_per = "line" if the rows add up.',
    "dropped": "Orders whose latest version lacks some earlier lines: {}. Those lines do not count. "
    "If each line has its own update time, set updated = [] under [[sources]].",
    "net": "Orders with a refund that was not subtracted, because the name of their amount's column "
    "says that it is net or a margin: {}. Set net = true or net = false under [[sources]].",
    "guessed": "Refunds or negative amounts that name no known order, and were taken off one of the "
    "person's earlier orders: {}. Name the column of the refunded order as parent under [[sources]].",
    "unmatched": "Refunds or negative amounts that match no order, and change nothing: {}. Their "
    "orders may be older than the log. If not, name the column of the refunded order as parent "
    "under [[sources]].",
}
_ALL_FREE = (
    "Orders with an amount of 0, such as trials, are no purchases, and these are the only orders: "
    "{}. If they should count, set free_orders = true under [[sources]]."
)


@check
def unclear_orders(log: Log) -> Iterator[str]:
    counts = log.tallies["order_doubts"]
    for doubt, text in _ORDER_WARNINGS.items():
        if counts[doubt]:
            yield text.format(f"{counts[doubt]:,}")
    if counts["free"] and not counts["sold"]:
        yield _ALL_FREE.format(f"{counts['free']:,}")
