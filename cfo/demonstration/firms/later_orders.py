"""Simulate repeat orders, first orders after the horizon, and orders that an email only brought forward.

Each person's demand grows at a steady rate, and they order whenever it passes their next threshold: a
Poisson process, which runs faster once they are a customer. An email that hurries moves some demand to
the present. That demand is missing from the weeks after the horizon.

Demand is measured in days of a person's usual demand, counted from the end of the horizon.
"""

import numpy as np

from cfo.demonstration.firms.firm import Firm, Repeats

_MOST_OWED = 0.9  # of the demand in `Repeats.owed_days`, so that some of it always remains


class LaterOrders:
    """This holds each person's later demand. `rate` is their mean daily rate within the horizon."""

    def __init__(self, firm: Firm, repeats: Repeats, rate: np.ndarray) -> None:
        self.repeats = repeats
        self.horizon = firm.horizon
        self.rate = repeats.tail * rate  # of a first order after the horizon, per day
        # These two have an entry for each action; see `Email`.
        self._hurries = np.array([0.0, *(email.hurries for email in firm.emails)])
        self._bonds = np.array([0.0, *(email.bonds for email in firm.emails)])
        self._has_read = np.zeros((len(rate), len(firm.actions)), np.bool_)
        self.owed = np.zeros(len(rate))  # the days of demand that were brought forward
        self.loyalty = np.ones(len(rate))  # multiplies the rate of ordering again
        # This is the time of a first order within the horizon, in days since the sign-up date began.
        self.bought_at = np.full(len(rate), np.inf)

    def read(self, who: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Let people who have not bought read these emails. Return the days of demand brought forward."""
        is_first_reading = ~self._has_read[who, actions]
        self._has_read[who, actions] = True
        self.loyalty[who] += is_first_reading * self._bonds[actions]
        available = _MOST_OWED * self.repeats.owed_days - self.owed[who]
        return np.asarray(np.minimum(is_first_reading * self._hurries[actions], available))

    def expected(self, who: np.ndarray, hazard_to_go: np.ndarray) -> np.ndarray:
        """Return each person's expected orders in the window, apart from a first one in the horizon.

        `hazard_to_go` is how far a non-buyer's cumulative hazard is from their threshold.
        """
        first, repeat_rate = self._first_order_and_repeat_rate(who, hazard_to_go)
        end = self._demand_by_end_of_window(who)
        is_first_late = np.isinf(self.bought_at[who])
        return np.asarray((first < end) * (is_first_late + repeat_rate * (end - first)))

    def drawn(
        self, who: np.ndarray, hazard_to_go: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the orders that `expected` counts. Return their buyers, and their times as in `bought_at`."""
        first, repeat_rate = self._first_order_and_repeat_rate(who, hazard_to_go)
        end = self._demand_by_end_of_window(who)
        # These two are positions in `who`, with an entry for each order.
        repeaters = np.arange(len(first)).repeat(rng.poisson(repeat_rate * (end - first).clip(0)))
        late_buyers = np.flatnonzero((first < end) & np.isinf(self.bought_at[who]))
        buyers = who[np.append(late_buyers, repeaters)]
        demand = np.append(first[late_buyers], rng.uniform(first[repeaters], end[repeaters]))
        return buyers, self._time_of(demand, buyers)

    def _first_order_and_repeat_rate(
        self, who: np.ndarray, hazard_to_go: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the demand at each person's first order, and their daily rate of orders after it.

        That demand is negative for someone who bought within the horizon.
        """
        bought_at, rate = self.bought_at[who], self.rate[who]
        first = np.where(np.isfinite(bought_at), bought_at - self.horizon, hazard_to_go / rate)
        return first, rate * self.repeats.again * self.loyalty[who]

    def _demand_by_end_of_window(self, who: np.ndarray) -> np.ndarray:
        days = self.repeats.window - self.horizon
        share_repaid = np.clip(days / self.repeats.owed_days, 0, 1)
        return np.asarray(days - self.owed[who] * share_repaid)

    def _time_of(self, demand: np.ndarray, who: np.ndarray) -> np.ndarray:
        """Return when that much demand has built up. It builds up more slowly while some is owed."""
        owed = self.owed[who]
        share_repaid = np.clip(demand / (self.repeats.owed_days - owed), 0, 1)
        return np.asarray(self.horizon + demand + owed * share_repaid)
