"""Sum up the money in the logs, and work out what each purchase is worth as a reward.

Both start from the tallies (tallies.py), which count the orders of each distinct amount and
currency. `sum_up` gives the totals as they were paid, for the summary of an ingest. `OrderValues`
applies the exchange rates and the cap of [reward]. An order that names no currency has the currency
"".
"""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import polars as pl

from cfo.base.errors import listing, quoted, require
from cfo.base.plurals import plural
from cfo.base.settings.campaign import Reward
from cfo.base.settings.config import Config
from cfo.base.settings.values import toml
from cfo.etl.days.tallies import Tallies
from cfo.store.results import Money, Sales

# A symbol stands for one of its codes if the logs or the rates name exactly one of them. Otherwise
# it is a currency of its own.
_SYMBOLS = {
    "$": {"USD"},
    "¥": {"JPY"},
    "KR": {"SEK", "NOK", "DKK", "ISK"},
    "RS": {"INR", "PKR", "LKR", "NPR"},
}
# Each pair is a share of all the money and a multiple of the median. An order that reaches both
# numbers of either pair sways every result.
_OUTLIER_LIMITS = ((0.1, 50), (0.02, 500))
_CAP_IN_MEDIANS = 10  # the cap that the warning about such an order suggests
_SHOWN_CHARACTERS = 8  # of a currency's name in a message


def _resolve_currencies(written: Collection[str], reward: Reward) -> dict[str, str]:
    """Return the currency that each spelling in the logs stands for.

    If the logs name only one currency, orders that name none are taken to be in that one.
    """
    currency_of = {name: name for name in written}
    for symbol in (_SYMBOLS.keys() & currency_of.keys()) - reward.rates.keys():
        codes = _SYMBOLS[symbol] & {*written, *reward.rates}
        if len(codes) == 1:
            currency_of[symbol] = codes.pop()
    named = set(currency_of.values()) - {""}
    return currency_of | {"": named.pop() if len(named) == 1 else ""}


def _amounts(tallies: Tallies, topic: str) -> pl.DataFrame:
    """Return a topic of amounts as a table of `currency`, `amount` and the number of `orders`."""
    counts = tallies[topic]
    rows = pl.DataFrame(
        {"key": list(counts), "orders": list(counts.values())},
        {"key": pl.String, "orders": pl.Int64},
    )
    # A key is an amount in thousandths, a space and a currency.
    parts = pl.col("key").str.splitn(" ", 2).struct
    thousandths, currency = parts[0].cast(pl.Int64), parts[1]
    amounts = rows.select(currency=currency, amount=thousandths / 1000, orders="orders")
    return amounts.sort("currency", "amount")


def _shown(currency: str) -> str:
    return quoted(currency, _SHOWN_CHARACTERS)


def _toml_key(currency: str) -> str:
    is_bare_key = currency.isascii() and currency.isalpha()
    return currency if is_bare_key else toml(currency[:_SHOWN_CHARACTERS])


def _total(amounts: pl.DataFrame) -> float:
    return round(math.fsum((amounts["amount"] * amounts["orders"]).to_numpy()), 3)


def _orders_by_currency(amounts: pl.DataFrame) -> dict[str, int]:
    """Return the number of orders in each currency, the commonest first."""
    counts = amounts.group_by("currency").agg(pl.col("orders").sum())
    return dict(counts.sort("orders", "currency", descending=[True, False]).iter_rows())


class OrderValues:
    """This holds the purchases that count in rewards, and their worth in the reward's unit."""

    def __init__(self, tallies: Tallies, config: Config) -> None:
        # The first topic has every order, and the second only those that are paths' conversions.
        topic = "order_amounts" if config.counts_every_order else "purchase_amounts"
        as_written = _amounts(tallies, topic)
        self.reward = reward = config.reward
        self.currency_of = _resolve_currencies(set(as_written["currency"]), reward)
        paid = as_written.with_columns(pl.col("currency").replace(self.currency_of))
        self.orders_by_currency = _orders_by_currency(paid)
        self.main_currency = next(filter(None, self.orders_by_currency), "")  # the commonest
        # Without rates in cfo.toml, only the main currency has one.
        self.rates = dict(reward.rates) or {self.main_currency: 1.0}
        # If the main currency lacks a rate, so do orders that name none, and `parameters` raises.
        if not self.main_currency or self.main_currency in self.rates:
            # Orders that name no currency count as the main one.
            self.rates[""] = self.rates.get(self.main_currency, 1.0)
        rate = pl.col("currency").replace_strict(self.rates, default=None, return_dtype=pl.Float64)
        worth = (pl.col("amount") * rate).clip(upper_bound=reward.cap)
        # These are the orders whose currency has a rate, with their worth as `amount`.
        self.priced = paid.with_columns(amount=worth).drop_nulls().sort("amount", "currency")

    @property
    def unit(self) -> str | None:
        """Return the currency in which rewards are given, which is the one whose rate is 1."""
        return next((name for name, rate in self.rates.items() if name and rate == 1), None)

    @property
    def usual(self) -> float | None:
        """Return the mean worth of the orders whose worth is known. It stands in for the others."""
        if self.priced.is_empty():
            return None
        return _total(self.priced) / int(self.priced["orders"].sum())

    def parameters(self) -> dict[str, Any]:
        """Return the rates and the cap as the parameters of sql/live/worths.sql."""
        require(
            self.main_currency in self.rates,
            f"[reward] rates in cfo.toml lacks {_shown(self.main_currency)}, the commonest currency "
            "of the orders. Add it, at 1 if it is the reward's unit.",
        )
        rate_by_spelling = {
            spelling: self.rates[currency]
            for spelling, currency in self.currency_of.items()
            if currency in self.rates
        }
        return {
            "currencies": list(rate_by_spelling),
            "exchange_rates": list(rate_by_spelling.values()),
            "cap": self.reward.cap,
        }

    def warnings(self) -> list[str]:
        return [*self._about_currencies(), *self._about_the_largest()]

    def _about_currencies(self) -> Iterator[str]:
        named = {name: count for name, count in self.orders_by_currency.items() if name}
        counted = {name: f"{count:,} in {_shown(name)}" for name, count in named.items()}
        unpriced = [name for name in named if name not in self.rates]
        if unpriced and self.reward.rates:
            yield (
                "[reward] rates lacks the currency of some conversions "
                f"({listing(counted[name] for name in unpriced)}). They count at the usual amount "
                "until you add it."
            )
        elif unpriced:
            keys = [_toml_key(name) for name in named]
            yield (
                f"The amounts mix currencies ({listing(counted.values())}). Only the first is used, "
                "and the others count at its usual amount. Give each one's worth under [reward], "
                f"as in rates = {{ {keys[0]} = 1, {keys[1]} = ... }}."
            )
        if len(named) > 1 and "" in self.orders_by_currency:
            unnamed = plural(
                self.orders_by_currency[""],
                "conversion names no currency, and counts",
                "conversions name no currency, and count",
            )
            yield (
                f"{unnamed} as {_shown(self.main_currency)}, the commonest. Fill in the currency."
            )

    def _about_the_largest(self) -> Iterator[str]:
        paid = self.priced.filter(pl.col("amount") > 0)
        total = _total(paid)
        if not total:
            return
        orders_up_to = paid["orders"].to_numpy().cumsum()  # The rows are sorted by amount.
        n_orders = orders_up_to[-1]
        median = paid["amount"][int(np.argmax(2 * orders_up_to >= n_orders))]
        largest = paid["amount"][-1]
        is_outlier = any(
            largest >= share * total and largest >= multiple * median
            for share, multiple in _OUTLIER_LIMITS
        )
        if is_outlier:
            percentage = math.floor(1000 * largest / total) / 10  # never rounded up to 100
            cap = math.ceil(_CAP_IN_MEDIANS * median)
            yield (
                f"The largest order, of {largest:,.2f}, is {percentage}% "
                f"of the money of all {n_orders:,} conversions, whose median is {median:,.2f}. One "
                "order then sways every result. Correct it if it is a mistake, or set the most that "
                f"an order counts for under [reward], as in cap = {cap}."
            )


def sum_up(tallies: Tallies, reward: Reward) -> Money | None:
    """Return the sums of orders and refunds as paid, or None if [reward] names no column of amounts."""
    if not reward.column:
        return None
    tables = [_amounts(tallies, f"{kind}_amounts") for kind in ("order", "refund", "purchase")]
    spellings = {name for table in tables for name in table["currency"]}
    currency_of = _resolve_currencies(spellings, reward)
    tables = [table.with_columns(pl.col("currency").replace(currency_of)) for table in tables]
    all_orders, all_refunds, _ = tables
    sales = []
    for name in _orders_by_currency(all_orders) | _orders_by_currency(all_refunds):
        orders, refunds, purchases = (table.filter(currency=name) for table in tables)
        sales.append(
            Sales(
                currency=name or None,
                orders=int(orders["orders"].sum()),
                total=_total(orders),
                refunds=_total(refunds),
                largest=float(orders["amount"].to_numpy().max(initial=0)),
                conversions=int(purchases["orders"].sum()),
                conversions_total=_total(purchases),
            )
        )
    # Amounts in several currencies have no common total.
    only = sales[0] if len(sales) == 1 else None
    kinds = tallies["orders"]
    return Money(
        orders=sum(each.orders for each in sales) + kinds.get("no_amount", 0),
        total=only.total if only else None,
        refunds=only.refunds if only else None,
        largest=only.largest if only else None,
        currency=only.currency if only else None,
        by_currency=sales,
        without_amount=kinds.get("no_amount", 0),
        void=kinds.get("void", 0),
    )
