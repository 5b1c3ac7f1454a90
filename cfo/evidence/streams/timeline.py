"""Hold what the people of a list did and when, and turn that into covariates and outcomes.

campaign/programme/reading.py fills a `Timeline` from the log. `effects` then asks it for the two frames
that `comparison.compare` takes. People are numbered from 0, and an array with a time for each person is
indexed by that number. Times are seconds since 1970, and infinity means never.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.names import CLICKED, CONVERTED, OPENED, ORDERS, REWARD, UNSUBSCRIBED

DAY = 86_400.0  # seconds


@dataclass(frozen=True)
class Events:
    """These are events of one kind. Floating-point sums over them are taken in their order."""

    person: np.ndarray
    at: np.ndarray  # the time of each event
    amount: np.ndarray  # its money, or 1 for an event that is only counted

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Events":
        """Take the columns `person`, `at` and perhaps `amount`, which is 1 by default."""
        amount = rows["amount"].to_numpy() if "amount" in rows else np.ones(rows.height)
        return cls(rows["person"].to_numpy(), rows["at"].to_numpy(), amount)

    @classmethod
    def once(cls, times: np.ndarray) -> "Events":
        """Return one event for each person who has a finite time in `times`."""
        people = np.flatnonzero(np.isfinite(times))
        return cls(people, times[people], np.ones(len(people)))

    def where(self, is_kept: np.ndarray) -> "Events":
        return Events(self.person[is_kept], self.at[is_kept], self.amount[is_kept])

    def counted(self) -> "Events":
        """Return the same events, each with the amount 1."""
        return replace(self, amount=np.ones(len(self.at)))

    def first_times(self, since: np.ndarray) -> np.ndarray:
        """Return the time of each person's first event at or after their own time in `since`."""
        later = self.where(self.at >= since[self.person])
        times = np.full(len(since), np.inf)
        np.minimum.at(times, later.person, later.at)
        return times

    def first_events(self, since: np.ndarray) -> "Events":
        """Return each person's first event at or after their own time in `since`, if they have one."""
        return Events.once(self.first_times(since))


@dataclass(frozen=True)
class Window:
    """These are the calendar days on which a holdout's outcomes count."""

    midnights: np.ndarray  # the time at which each of the days begins
    end: float  # the first instant that no longer counts
    since: np.ndarray  # when each person begins to count, which is later for those who joined later
    first_opens: np.ndarray  # the time of each person's first open from then on

    @property
    def start(self) -> float:
        return float(self.midnights[0])

    @property
    def days(self) -> int:
        return len(self.midnights)


@dataclass(frozen=True)
class Timeline:
    """This holds every event of the list's people that a metric or a covariate is made of."""

    signups: Events
    orders: Events  # Each amount is the order's worth.
    unsubscribes: Events
    clicks: Events
    costs: Events  # These are the emails that have a price. Each amount is negative.
    signals: Mapping[str, Events] = field(default_factory=dict)  # the firm's own events, by name
    unsubscribe_price: float = 0.0  # what an unsubscribe adds to the reward, so 0 or less
    # These are covariates with a row for each person, or else a frame with no columns.
    attributes: pl.DataFrame = field(default_factory=pl.DataFrame)

    def is_engaged(self, since: np.ndarray) -> np.ndarray:
        """Return who clicked, ordered or signed up in the half year before their time in `since`."""
        earliest = since - tuning.ENGAGED_DAYS * DAY
        acted_at = np.minimum(self.clicks.first_times(earliest), self.orders.first_times(earliest))
        is_new = np.isfinite(self.signups.first_times(earliest))
        return np.asarray((acted_at < since) | is_new)

    def covariates(
        self, people: np.ndarray, known_until: np.ndarray, exposure: np.ndarray
    ) -> pl.DataFrame:
        """Return a row for each of `people`, with what was known of them by their time in `known_until`.

        `exposure` is the share of the window for which each person counts. What they spend in the window
        grows with that share, so it multiplies every figure of their past. A column's name is what a
        warning calls it, then a colon, and then what tells it from its siblings.
        """
        # A log's times may be rounded down to the date, so the last day is left out.
        cutoff = known_until - DAY
        kinds = {
            "sign-up": self.signups,
            "clicks": self.clicks,
            **self.signals,
            "spend": self.orders,
            "orders": self.orders.counted(),
        }
        totals = {name: _totals_by_age(events, cutoff)[:, people] for name, events in kinds.items()}
        columns = {
            f"earlier {name}: {age_band}": total
            for name, by_age in totals.items()
            for age_band, total in enumerate(by_age)
        }
        # Revenue is how often someone shops times how much they then spend, so products are added too.
        order_count = totals["orders"].sum(axis=0)
        mean_order = totals["spend"].sum(axis=0) / order_count.clip(1)
        columns["earlier spend: basket"] = mean_order
        columns["earlier orders: any"] = (order_count > 0).astype(np.float64)
        for name in ("clicks", *self.signals):
            columns[f"earlier {name}: by basket"] = mean_order * totals[name].sum(axis=0)

        scaled = {name: values * exposure[people] for name, values in columns.items()}
        covariates = pl.DataFrame({"person": people, "days counted": exposure[people], **scaled})
        return covariates.hstack(self.attributes[people]) if self.attributes.width else covariates

    def outcomes(self, window: Window, counts_from: np.ndarray) -> pl.DataFrame:
        """Return every metric's rows, from each person's time in `counts_from` up to the window's end.

        That time may be later than their start in the window. A yes-or-no metric then counts only if it
        had not already happened between the two.
        """
        metric_names = pl.Enum(
            [REWARD, CONVERTED, ORDERS, UNSUBSCRIBED, OPENED, CLICKED, *self.signals]
        )
        frames = []
        for metric, events in self._events_by_metric(window):
            kept = events.where(
                (events.at >= counts_from[events.person]) & (events.at < window.end)
            )
            day = np.searchsorted(window.midnights, kept.at, "right").astype(np.int32)
            rows = pl.DataFrame({"person": kept.person, "day": day, "value": kept.amount})
            rows = rows.cast({"person": pl.Int32, "value": pl.Float64})
            frames.append(rows.with_columns(metric=pl.lit(metric, metric_names)))
        return pl.concat(frames)

    def _events_by_metric(self, window: Window) -> Iterator[tuple[str, Events]]:
        """Yield each metric with events that add to it. The reward comes three times, once for each part."""
        yes_or_no = {
            CONVERTED: self.orders,
            UNSUBSCRIBED: self.unsubscribes,
            CLICKED: self.clicks,
            **self.signals,
        }
        first_events = {
            name: events.first_events(window.since) for name, events in yes_or_no.items()
        }
        yield from first_events.items()
        yield OPENED, Events.once(window.first_opens)
        unsubscribes = first_events[UNSUBSCRIBED]
        yield REWARD, replace(unsubscribes, amount=unsubscribes.amount * self.unsubscribe_price)
        yield ORDERS, self.orders.counted()
        yield REWARD, self.orders
        yield REWARD, self.costs


def _totals_by_age(events: Events, cutoff: np.ndarray) -> np.ndarray:
    """Add up each person's amounts before their `cutoff`. The result has the shape (age band, person).

    The bands are the last month, the rest of the last quarter, the rest of the last year, and all before.
    """
    age_in_days = (cutoff[events.person] - events.at) / DAY
    totals = []
    for youngest, oldest in pairwise((0, *tuning.PAST_DAYS, np.inf)):
        is_in_band = (youngest < age_in_days) & (age_in_days <= oldest)
        totals.append(np.bincount(events.person, events.amount * is_in_band, len(cutoff)))
    return np.stack(totals).astype(np.float64)
