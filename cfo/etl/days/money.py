"""The money in the logs: its sums, and what each purchase is worth at the rates and cap of [reward]."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import polars as pl

from cfo.base.errors import listing, quoted, require
from cfo.base.settings.campaign import Reward
from cfo.base.settings.config import Config
from cfo.base.settings.values import toml
from cfo.etl.days.totals import Tallies
from cfo.store.results import Money, Sales

# A shared symbol is the one of these that the logs or the rates name, and otherwise itself.
_SYMBOLS = {
    "$": {"USD"},
    "¥": {"JPY"},
    "KR": {"SEK", "NOK", "DKK", "ISK"},
    "RS": {"INR", "PKR", "LKR", "NPR"},
}
# An order sways results if it has such a share of all the money, and is so many times the median.
_SWAYING = ((0.1, 50), (0.02, 500))


def _meanings(written: Collection[str], reward: Reward) -> dict[str, str]:
    """The currency that each spelling stands for. No currency is the only one, if there is only one."""
    meant = {name: name for name in written}
    for symbol in (_SYMBOLS.keys() & meant.keys()) - reward.rates.keys():
        if len(codes := _SYMBOLS[symbol] & {*written, *reward.rates}) == 1:
            meant[symbol] = codes.pop()
    named = set(meant.values()) - {""}
    return meant | {"": named.pop() if len(named) == 1 else ""}


def _amounts(tallies: Tallies, topic: str) -> pl.DataFrame:
    """The topic's keys are an amount in thousandths and a currency."""
    counts = tallies[topic]
    rows = pl.DataFrame(
        {"key": list(counts), "orders": list(counts.values())},
        {"key": pl.String, "orders": pl.Int64},
    )
    parts = pl.col("key").str.splitn(" ", 2).struct
    amounts = rows.select(currency=parts[1], amount=parts[0].cast(pl.Int64) / 1000, orders="orders")
    return amounts.sort("currency", "amount")


def _total(amounts: pl.DataFrame) -> float:
    return round(math.fsum((amounts["amount"] * amounts["orders"]).to_numpy()), 3)


def _counts(amounts: pl.DataFrame) -> dict[str, int]:
    """Orders by currency, the commonest first."""
    counts = amounts.group_by("currency").agg(pl.col("orders").sum())
    return dict(counts.sort("orders", "currency", descending=[True, False]).iter_rows())


class OrderValues:
    """The purchases that count in rewards, in the reward's unit."""

    def __init__(self, tallies: Tallies, config: Config) -> None:
        topic = "order_amounts" if config.counts_every_order else "purchase_amounts"
        written, reward = _amounts(tallies, topic), config.reward
        self.reward, self.meant = reward, _meanings(set(written["currency"]), reward)
        self.paid = written.with_columns(pl.col("currency").replace(self.meant))
        self.counts = _counts(self.paid)
        self.main = next(filter(None, self.counts), "")
        self.rates = dict(reward.rates) or {self.main: 1.0}
        if not self.main or self.main in self.rates:
            self.rates[""] = self.rates.get(self.main, 1.0)
        rate = pl.col("currency").replace_strict(self.rates, default=None, return_dtype=pl.Float64)
        worth = (pl.col("amount") * rate).clip(upper_bound=reward.cap)
        self.known = self.paid.with_columns(amount=worth).drop_nulls().sort("amount", "currency")

    @property
    def unit(self) -> str | None:
        return next((name for name, rate in self.rates.items() if name and rate == 1), None)

    @property
    def usual(self) -> float | None:
        """The mean of the known worths, which stands in for the others."""
        return _total(self.known) / int(self.known["orders"].sum()) if self.known.height else None

    def parameters(self) -> dict[str, Any]:
        """Those of sql/live/worths.sql."""
        require(
            self.main in self.rates,
            f"[reward] rates in cfo.toml lacks {quoted(self.main, 8)}, the commonest currency of "
            "the orders. Add it, at 1 if it is the reward's unit.",
        )
        rates = {name: self.rates[code] for name, code in self.meant.items() if code in self.rates}
        return {
            "currencies": list(rates),
            "exchange_rates": list(rates.values()),
            "cap": self.reward.cap,
        }

    def warnings(self) -> list[str]:
        return [*self._about_currencies(), *self._about_the_largest()]

    def _about_currencies(self) -> Iterator[str]:
        named = {name: count for name, count in self.counts.items() if name}
        counted = {name: f"{count:,} in {quoted(name, 8)}" for name, count in named.items()}
        unpriced = [name for name in named if name not in self.rates]
        if unpriced and self.reward.rates:
            yield (
                "[reward] rates lacks the currency of some conversions "
                f"({listing(counted[name] for name in unpriced)}). They count at the usual amount "
                "until you add it."
            )
        elif unpriced:
            keys = [name if name.isascii() and name.isalpha() else toml(name[:8]) for name in named]
            yield (
                f"The amounts mix currencies ({listing(counted.values())}). Only the first is used, "
                "and the others count at its usual amount. Give each one's worth under [reward], "
                f"as in rates = {{ {keys[0]} = 1, {keys[1]} = ... }}."
            )
        if len(named) > 1 and "" in self.counts:
            yield (
                f"{self.counts['']:,} conversions name no currency, and count as "
                f"{quoted(self.main, 8)}, the commonest. Fill in their currency."
            )

    def _about_the_largest(self) -> Iterator[str]:
        paid = self.known.filter(pl.col("amount") > 0)
        if not (total := _total(paid)):
            return
        ranks = paid["orders"].to_numpy().cumsum()
        largest, median = paid["amount"][-1], paid["amount"][int(np.argmax(2 * ranks >= ranks[-1]))]
        if any(largest >= share * total and largest >= times * median for share, times in _SWAYING):
            yield (
                f"The largest order, of {largest:,.2f}, is {math.floor(1000 * largest / total) / 10}% "
                f"of the money of all {ranks[-1]:,} conversions, whose median is {median:,.2f}. One "
                "order then sways every result. Correct it if it is a mistake, or set the most that "
                f"an order counts for under [reward], as in cap = {math.ceil(10 * median)}."
            )


def sum_up(tallies: Tallies, reward: Reward) -> Money | None:
    """None unless [reward] names a column of amounts."""
    if not reward.column:
        return None
    tables = [_amounts(tallies, f"{kind}_amounts") for kind in ("order", "refund", "purchase")]
    meant = _meanings({name for table in tables for name in table["currency"]}, reward)
    tables = [table.with_columns(pl.col("currency").replace(meant)) for table in tables]
    sales = []
    for name in _counts(tables[0]) | _counts(tables[1]):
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
