"""What the people of a list did, and when, as the covariates and outcomes that `compare` takes.

People are numbered from 0. Times are seconds since 1970, and infinity is never.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.names import CLICKED, CONVERTED, OPENED, ORDERS, REWARD, UNSUBSCRIBED

DAY = 86_400.0


@dataclass(frozen=True)
class Events:
    """Events of one kind. Sums over them are taken in their order."""

    person: np.ndarray
    at: np.ndarray
    amount: np.ndarray

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Events":
        """Take the columns `person`, `at` and perhaps `amount`, which is 1 by default."""
        amount = rows["amount"].to_numpy() if "amount" in rows else np.ones(rows.height)
        return cls(rows["person"].to_numpy(), rows["at"].to_numpy(), amount)

    def where(self, is_kept: np.ndarray) -> "Events":
        return Events(self.person[is_kept], self.at[is_kept], self.amount[is_kept])

    def first_from(self, since: np.ndarray) -> np.ndarray:
        """Return the time of each person's first event at or after their own time in `since`."""
        later, firsts = self.where(self.at >= since[self.person]), np.full(len(since), np.inf)
        np.minimum.at(firsts, later.person, later.at)
        return firsts

    def firsts(self, since: np.ndarray) -> "Events":
        """Return those first events, of the people who have one."""
        return Events.once(self.first_from(since))

    @classmethod
    def once(cls, times: np.ndarray) -> "Events":
        """Return an event for each person whose time has come."""
        who = np.flatnonzero(np.isfinite(times))
        return cls(who, times[who], np.ones(len(who)))


@dataclass(frozen=True)
class Window:
    """The days on which a holdout's outcomes count."""

    midnights: np.ndarray  # at which each of its days begins
    end: float
    since: np.ndarray  # each person's own start
    first_opens: np.ndarray  # each person's first open from then on

    @property
    def days(self) -> int:
        return len(self.midnights)


@dataclass(frozen=True)
class Timeline:
    signups: Events
    orders: Events  # with their worth
    unsubscribes: Events
    clicks: Events
    costs: Events  # of the emails that people got, below 0
    signals: Mapping[str, Events] = field(default_factory=dict)
    unsubscribe_price: float = 0.0
    # A row for each person, as in `compare`, or no columns.
    attributes: pl.DataFrame = field(default_factory=pl.DataFrame)

    def is_engaged(self, since: np.ndarray) -> np.ndarray:
        """Return who clicked, ordered or signed up in the half year before their time in `since`."""
        earliest = since - tuning.ENGAGED_DAYS * DAY
        acted = np.minimum(self.clicks.first_from(earliest), self.orders.first_from(earliest))
        return np.asarray((acted < since) | np.isfinite(self.signups.first_from(earliest)))

    def covariates(
        self, who: np.ndarray, known_until: np.ndarray, exposure: np.ndarray
    ) -> pl.DataFrame:
        """Return what was known of the people `who`, each by their time in `known_until`.

        `exposure` is the share of the window for which each counts. What they spend in it grows
        with that, so it multiplies every figure of their past.
        """
        # A log's times may be rounded down to the date, so the last day is left out.
        cutoff = known_until - DAY
        kinds = {"sign-up": self.signups, "clicks": self.clicks, **self.signals}
        totals = {name: _by_age(events, cutoff)[:, who] for name, events in kinds.items()}
        totals["spend"] = _by_age(self.orders, cutoff)[:, who]
        totals["orders"] = _by_age(self.orders, cutoff, counts=True)[:, who]
        columns = {
            f"earlier {name}: {age}": each
            for name, by_age in totals.items()
            for age, each in enumerate(by_age)
        }
        # Revenue is how often someone shops times how much they then spend.
        orders = totals["orders"].sum(axis=0)
        basket = totals["spend"].sum(axis=0) / orders.clip(1)
        columns["earlier spend: basket"] = basket
        columns["earlier orders: any"] = (orders > 0).astype(np.float64)
        for name in ("clicks", *self.signals):
            columns[f"earlier {name}: by basket"] = basket * totals[name].sum(axis=0)
        scaled = {name: values * exposure[who] for name, values in columns.items()}
        known = pl.DataFrame({"person": who, "days counted": exposure[who], **scaled})
        return known.hstack(self.attributes[who]) if self.attributes.width else known

    def outcomes(self, window: Window, start: np.ndarray) -> pl.DataFrame:
        """Return every metric's rows from each person's `start` up to the window's end.

        A share counts only if it first rose after `start`, which may be later than the window's own.
        """
        frames = []
        for metric, events in self._by_metric(window):
            own = events.where((events.at >= start[events.person]) & (events.at < window.end))
            day = np.searchsorted(window.midnights, own.at, "right").astype(np.int32)
            rows = pl.DataFrame({"person": own.person, "day": day, "value": own.amount})
            names = pl.Enum(
                [REWARD, CONVERTED, ORDERS, UNSUBSCRIBED, OPENED, CLICKED, *self.signals]
            )
            frames.append(
                rows.cast({"person": pl.Int32, "value": pl.Float64}).with_columns(
                    metric=pl.lit(metric, names)
                )
            )
        return pl.concat(frames)

    def _by_metric(self, window: Window) -> Iterator[tuple[str, Events]]:
        shares = {CONVERTED: self.orders, UNSUBSCRIBED: self.unsubscribes, CLICKED: self.clicks}
        firsts = {
            name: each.firsts(window.since) for name, each in {**shares, **self.signals}.items()
        }
        yield from firsts.items()
        yield OPENED, Events.once(window.first_opens)
        left = firsts[UNSUBSCRIBED]
        yield REWARD, replace(left, amount=left.amount * self.unsubscribe_price)
        yield ORDERS, Events(self.orders.person, self.orders.at, np.ones(len(self.orders.at)))
        yield REWARD, self.orders
        yield REWARD, self.costs


def _by_age(events: Events, cutoff: np.ndarray, counts: bool = False) -> np.ndarray:
    """Return [age, person]: the sums of the last month, quarter, year and the rest before `cutoff`."""
    age = (cutoff[events.person] - events.at) / DAY
    amounts = np.ones(len(age)) if counts else events.amount
    return np.stack(
        [
            np.bincount(events.person, amounts * ((least < age) & (age <= most)), len(cutoff))
            for least, most in pairwise((0, *tuning.PAST_DAYS, np.inf))
        ]
    ).astype(np.float64)
