"""Whole lists whose truth is known, behind one interface."""

import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.common import outside_module
from cfo.base.settings.values import toml
from cfo.demonstration.firms.whole_list import CHECKOUT, STREAMS, WholeList

EVERYTHING = "everything"


class Tested(NamedTuple):
    pattern: str
    share: float
    trigger: str | None = None
    is_idle: bool = False  # It adds nothing, or under a tenth of a standard error.


class OwnList:
    """The shop of `cfo generate --programme`."""

    signals = {"checkout": CHECKOUT}  # noqa: RUF012
    tested = {EVERYTHING: Tested("*", 0.1)} | {
        name: Tested(
            mail.pattern,
            0.3 if name == "offers" else 0.5,
            mail.trigger,
            name in ("stories", "review"),
        )
        for name, mail in STREAMS.items()
    }

    def __init__(self, people: int, days: int, seed: int) -> None:
        self.shop = WholeList(people, days, seed)
        self.domain = f"@list{seed}.example.com"  # Draws go by the id, so each list has its own.
        self.ids = self.shop.ids + self.domain

    @property
    def date(self) -> datetime.date:
        return self.shop.date

    def live(self) -> pl.DataFrame:
        events = self.shop.live()
        return events.select(
            (pl.col("consumer_id") + self.domain).alias("email"),
            "timestamp",
            "event",
            "email_type",
            "amount",
        )

    def spare(self, name: str, who: np.ndarray) -> None:
        for stream in STREAMS if name == EVERYTHING else [name]:
            self.shop.spared[stream] |= who

    def worths(self, names: Iterable[str], days: int) -> dict[str, np.ndarray]:
        """Return each stream's [person, (revenue, unsubscribed, emails)]."""
        usual = self.shop.future((), days)
        return {
            n: usual - self.shop.future(STREAMS if n == EVERYTHING else [n], days) for n in names
        }

    @classmethod
    def settings(cls, shares: dict[str, float], until: datetime.date | None = None) -> str:
        lines = [f"signals.{name} = {toml(event)}" for name, event in cls.signals.items()]
        lines += ["[reward]", 'conversion = "amount"', 'currency = "USD"']
        for name, each in cls.tested.items():
            lines += [
                f"[streams.{name}]",
                f"labels = {toml(each.pattern)}",
                f"holdout = {shares.get(name, 0)}",
            ]
            if each.trigger:
                lines.append(f"trigger = {toml(each.trigger)}")
            if until:
                lines.append(f"until = {until}")
        return "\n".join(lines)


def outside_list(file: Path) -> type[OwnList]:
    """Return the list of an independent simulator, which has `Subscribers`, `Laws`, `STREAMS` and `worth`."""
    module = outside_module(file)

    class OutsideList(OwnList):
        signals = {"view": "Viewed Product", "cart": "Started Checkout"}  # noqa: RUF012
        tested = {  # noqa: RUF012
            EVERYTHING: Tested("*", 0.1),
            "weekday": Tested("* Picks", 0.3),
            "sunday": Tested("* Sunday reads", 0.5),
            "browse": Tested("Browse *", 0.5, "view", is_idle=True),
            "cart_2": Tested("Checkout * #2", 0.5, "cart"),
            "cart_3": Tested("Checkout * #3", 0.5, "cart"),
            "win_back": Tested("We miss *", 0.5, "convert"),
        }

        def __init__(self, people: int, days: int, seed: int) -> None:
            self.shop = module.Subscribers(module.Laws(), people, people // 1000, days, seed)
            self.ids = self.shop.ids = f"{seed}." + self.shop.ids

        def live(self) -> pl.DataFrame:
            return self.shop.live()

        def _streams(self, name: str) -> list[str]:
            return module.STREAMS if name == EVERYTHING else [name]

        def spare(self, name: str, who: np.ndarray) -> None:
            self.shop.spared |= who[:, None] & np.isin(module.STREAMS, self._streams(name))

        def worths(self, names: Iterable[str], days: int) -> dict[str, np.ndarray]:
            return {name: module.worth(self.shop, self._streams(name), days) for name in names}

    return OutsideList
