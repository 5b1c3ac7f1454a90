"""Repeat orders, and orders that an email only brought forward.

Each person's demand grows at a steady rate, and they order whenever it passes their next threshold: a
Poisson process, which runs faster once they are a customer. An email that hurries moves some demand to
the present. That demand is missing from the weeks after the horizon.
"""

import numpy as np

from cfo.demonstration.firms.firm import Firm, Repeats


class LaterOrders:
    """`rate` is each person's mean daily rate of buying within the horizon."""

    def __init__(self, firm: Firm, repeats: Repeats, rate: np.ndarray) -> None:
        self.repeats, self.horizon, self.rate = repeats, firm.horizon, repeats.tail * rate
        self._hurries, self._bonds = np.array(
            [(0, 0), *((e.hurries, e.bonds) for e in firm.emails)]
        ).T
        self._has_read = np.zeros((len(rate), len(firm.actions)), np.bool_)
        self.owed = np.zeros(len(rate))  # in days of demand
        self.loyalty = np.ones(len(rate))
        self.bought_at = np.full(len(rate), np.inf)  # days from the start of day 1

    def read(self, who: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """These people, who have not bought, read these emails. Returns the days brought forward."""
        is_new, self._has_read[who, actions] = ~self._has_read[who, actions], True
        self.loyalty[who] += is_new * self._bonds[actions]
        return np.minimum(
            is_new * self._hurries[actions], 0.9 * self.repeats.owed_days - self.owed[who]
        )

    def _demand_at_the_end(self, who: np.ndarray) -> np.ndarray:
        """In days, from the horizon's end to the window's."""
        since = self.repeats.window - self.horizon
        return np.asarray(since - self.owed[who] * np.clip(since / self.repeats.owed_days, 0, 1))

    def _time_of(self, demand: np.ndarray, who: np.ndarray) -> np.ndarray:
        owed, days = self.owed[who], self.repeats.owed_days
        return self.horizon + demand + owed * np.clip(demand / (days - owed), 0, 1)

    def _first_and_rate(self, who: np.ndarray, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The demand at each one's first order, and their rate after it. Non-buyers still need `needed`."""
        bought_at, rate = self.bought_at[who], self.rate[who]
        first = np.where(np.isfinite(bought_at), bought_at - self.horizon, needed / rate)
        return first, rate * self.repeats.again * self.loyalty[who]

    def expected(self, who: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """Each one's orders of the window, but for a first one within the horizon."""
        (first, rate), end = self._first_and_rate(who, needed), self._demand_at_the_end(who)
        return np.asarray((first < end) * (np.isinf(self.bought_at[who]) + rate * (end - first)))

    def drawn(
        self, who: np.ndarray, needed: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whose each of those orders is, and when."""
        (first, rate), end = self._first_and_rate(who, needed), self._demand_at_the_end(who)
        again = np.arange(len(first)).repeat(rng.poisson(rate * (end - first).clip(0)))
        late = np.flatnonzero((first < end) & np.isinf(self.bought_at[who]))
        buyers = who[np.append(late, again)]
        demand = np.append(first[late], rng.uniform(first[again], end[again]))
        return buyers, self._time_of(demand, buyers)
