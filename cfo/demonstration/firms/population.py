"""A firm's people, who live a day at a time.

The rate of buying is constant between the moments at which something happens, and someone buys when
its integral passes their own threshold. So each path also has an exact expected reward, which is
far less noisy than what happened.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.special import expit, logit, ndtri

from cfo.demonstration.firms.clock import LAST_HOUR, Clock
from cfo.demonstration.firms.firm import AMOUNTS, Firm
from cfo.demonstration.firms.later_orders import LaterOrders
from cfo.demonstration.firms.laws import MINDS, Who

_TEAM_SHARE, _PARETO_SHAPE = 0.3, 2.5
_BACKGROUND_LEAVING = 0.003  # the chance that a newsletter or cart mail brings an unsubscribe
_THREE_VALUES = np.array([0.4, 0.8, 1.8])  # their mean is 1


@dataclass(frozen=True)
class Day:
    """What a day holds for each of `who`, had they not bought before it."""

    who: np.ndarray
    day: np.ndarray  # of the path, from 0
    actions: np.ndarray  # none for those who have left
    send_time: np.ndarray
    read_time: np.ndarray  # past 24 on a later date
    reached: np.ndarray  # the chance of being there to be mailed at the send time
    reads: np.ndarray
    clicks: np.ndarray
    leaves: np.ndarray
    signal_time: np.ndarray  # infinite with no signal
    purchase_time: np.ndarray  # infinite with no purchase today, and -1 after an earlier one
    amount: np.ndarray
    gets_newsletter: np.ndarray
    gets_cart_mail: np.ndarray
    leaves_by_background: np.ndarray  # at the day's end


class Population:
    """`count` people who sign up evenly over `days` dates, from the date `first` (0 by default)."""

    def __init__(
        self, firm: Firm, count: int, seed: int, days: int | None = None, first: int = 0
    ) -> None:
        self.firm, self._everyone = firm, np.arange(count)
        self._rng, self._sender, traits, money, self._others = np.random.default_rng(seed).spawn(5)
        self.born = first + self._everyone * (days or firm.signup_days) // count
        self.day = np.zeros(count, np.int64)  # the next to be lived
        self.clock = Clock(firm, count, traits)

        def stratified() -> np.ndarray:
            return (traits.permutation(count) + 0.5) / count

        keenness, self._is_team = ndtri(stratified()), stratified() < _TEAM_SHARE
        self._source, self._seats = traits.integers(3, size=count), traits.geometric(0.2, count)
        self.prefetches = traits.random(count) < firm.prefetching
        self._reading = expit(logit(firm.reading) + 0.7 * keenness)
        self._threshold, self._hazard = traits.exponential(size=count), np.zeros(count)
        usual = np.exp(firm.keenness * keenness) * np.where(self._is_team, firm.team_odds, 1)
        usual /= usual.mean()
        self.minds = MINDS[firm.law.kind](firm, usual, self._is_team, traits)

        total, trend = -np.log1p(-firm.conversion), np.exp(firm.trend * np.arange(firm.horizon))
        first_visit = 0 if firm.timing.kind == "early" else firm.first_visit
        self._first_visit = total * first_visit * usual
        self._rates = total * (1 - first_visit) * trend / trend.sum()
        self._later = firm.repeats and LaterOrders(firm, firm.repeats, self._rates.mean() * usual)
        self._leaving = np.array([0, *(email.leaving for email in firm.emails)])
        self._works_until = np.array([0, *(email.works_until for email in firm.emails)])
        self._worth, self._amount = self._orders(money)
        self.is_billed_late = self._others.random(count) < firm.billed_late
        self.left, self.expected_reward = np.zeros(count, np.bool_), np.zeros(count)

    def __len__(self) -> int:
        return len(self.day)

    def _orders(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """What each would pay in full: on average, and in fact."""
        reward, count = self.firm.reward, len(self)
        worth = np.full(count, 1.0 if reward.form == "none" else float(reward.worth))
        if reward.form == "three_values":
            return worth, worth * rng.choice(_THREE_VALUES, count)
        if reward.form not in ("lognormal", "pareto"):
            return worth, worth
        worth *= np.where(self._is_team, reward.team_factor, 1)
        if reward.form == "pareto":
            return worth, worth * (1 + rng.pareto(_PARETO_SHAPE, count)) * (1 - 1 / _PARETO_SHAPE)
        return worth, worth * rng.lognormal(-(reward.spread**2) / 2, reward.spread, count)

    @property
    def bought(self) -> np.ndarray:
        """As far as the firm knows within the horizon."""
        return (self._hazard > self._threshold) & ~self.is_billed_late

    def whole_reward(self) -> np.ndarray:
        """Once the horizon has been lived: the expected reward, with any later orders."""
        needed = self._threshold - self._hazard
        orders = self._later.expected(self._everyone, needed) if self._later else 0
        return np.asarray(self.expected_reward + self._worth * orders)

    def later_orders(self, who: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of people who have lived the horizon: whose each is, its days from day 1, and its amount."""
        if not self._later:
            return np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        buyers, days = self._later.drawn(
            who, self._threshold[who] - self._hazard[who], self._others
        )
        return buyers, days, self._amount[buyers]

    @cached_property
    def attributes(self) -> pl.DataFrame:
        columns = {
            "plan": pl.Series(["solo", "team"]).gather(self._is_team.astype(np.int64)),
            "source": pl.Series(["ads", "search", "referral"]).gather(self._source),
            "seats": pl.Series(self._seats),
        }
        return pl.DataFrame({name: columns[name] for name in self.firm.attributes})

    def past_sending(self) -> np.ndarray:
        """The action that the firm's own sending gives each person on their next day."""
        firm, day = self.firm, np.minimum(self.day, self.firm.horizon - 1)
        if firm.sending == "random":
            uniforms = self._sender.random(len(self))
            bounds = firm.send_chances.cumsum(axis=1).T[:-1]
            return np.sum([uniforms >= bound[day] for bound in bounds], axis=0)
        drip = firm.drip_schedule[day]
        if test := firm.test:
            is_tested = (day == test.day) & np.isin(self.born, test.dates)
            drip = np.where(is_tested & (self._sender.random(len(self)) < 0.5), test.action, drip)
        if firm.sending == "drip":
            return drip
        return np.where(self.minds.is_close(slice(None)) & (drip == 0), len(firm.emails), drip)

    def _share_paid(self, who: Who) -> np.ndarray | float:
        shows = self.firm.reward.form in AMOUNTS and self.firm.reward.form != "one_value"
        return self.minds.share_paid(who) if shows else 1.0

    def _background(self, who: Who, date: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Who gets a newsletter, who gets cart mail, and a uniform number for leaving over them."""
        if not self.firm.has_background:
            return np.zeros(len(date), np.bool_), np.zeros(len(date), np.bool_), np.ones(len(date))
        is_subscribed, uniforms = ~self.left[who], self._others.random((2, len(date)))
        has_cart = uniforms[0] < np.where(self.minds.is_close(who), 0.15, 0.003)
        return (
            is_subscribed & np.isin(date % 7, self.firm.newsletter_weekdays),
            is_subscribed & has_cart & self.firm.has_cart_mail,
            uniforms[1],
        )

    def step(self, actions: np.ndarray, who: Who = slice(None)) -> Day:
        """The next day of each of `who`, with an action for each.

        The random numbers do not depend on the actions, so two sendings can be compared closely.
        """
        clock = self.clock
        minds = self.minds
        people = self._everyone[who]
        day = self.day[who].copy()
        uniforms = self._rng.random((7, len(people)), np.float32)
        is_first, has_left = day == 0, self.left[who].copy()
        actions = actions * ~has_left
        sent = actions > 0
        send_time = clock.send_time(who, day, self.born[who] + day, uniforms[0])
        read_time = clock.read_time(send_time, uniforms[1])
        reads = sent & (uniforms[2] < self._reading[who])
        leaves = uniforms[3] < self._leaving[actions]

        # An email that is read after midnight works from midnight.
        start = clock.shopping_done(clock.signup[who] * is_first)
        turn = clock.shopping_done(np.minimum(read_time, LAST_HOUR))
        rate_before, paid_before = self._rates[day] * minds.rate(who), self._share_paid(who)
        clicks = np.zeros_like(reads)
        works = reads & (self.born[who] + day < self._works_until[actions])
        clicks[works] = minds.read(people[works], actions[works], uniforms[4][works])
        rate_after, paid_after = self._rates[day] * minds.rate(who), self._share_paid(who)

        at_dawn = self._hazard[who].copy()
        at_start = at_dawn + self._first_visit[who] * is_first
        at_turn = at_start + rate_before * (turn - start)
        hurried = np.zeros(len(people))
        if self._later:
            moved = works & (self._threshold[who] >= at_turn)
            hurried[moved] = self._later.read(people[moved], actions[moved])
            rate_after = rate_after + hurried * self._later.rate[who] / (1 - turn).clip(1e-9)
        at_end = at_turn + rate_after * (1 - turn)
        at_send = at_start + rate_before * (clock.shopping_done(send_time) - start)
        # The chances that no order has been logged by then.
        dawn, reached, stays, end = (
            np.exp(-hazard * ~self.is_billed_late[who])
            for hazard in (at_dawn, at_send, at_turn, at_end)
        )
        reached *= ~has_left
        newsletter, cart_mail, leaving_uniforms = self._background(who, self.born[who] + day)
        background_leaving = _BACKGROUND_LEAVING * (newsletter | cart_mail) * ~leaves
        email_price, leaving_price = self.firm.reward.prices
        self.expected_reward[who] += (
            self._worth[who] * (paid_before * (dawn - stays) + paid_after * (stays - end))
            + email_price * sent * reached
            + leaving_price * (self._leaving[actions] * stays + background_leaving * end)
        )

        threshold = self._threshold[who]
        purchase_time = np.where(threshold < at_dawn, -1, np.inf)
        new = np.flatnonzero((threshold >= at_dawn) & (threshold < at_end))
        needed, signup = threshold[new], clock.signup[people[new]]
        done = np.where(
            needed < at_turn[new],
            start[new] + (needed - at_start[new]) / rate_before[new],
            turn[new] + (needed - at_turn[new]) / rate_after[new],
        )
        on_first_visit = signup + uniforms[5][new] * np.minimum(send_time[new] - signup, 1 / 3)
        purchase_time[new] = np.where(needed < at_start[new], on_first_visit, clock.hour_of(done))
        amount = self._amount[who] * np.where(threshold < at_turn, paid_before, paid_after)
        if self._later:  # Who buys has drawn only part of what was brought forward.
            self._later.owed[who] += hurried * (
                (threshold - at_turn) / (at_end - at_turn).clip(1e-300)
            ).clip(0, 1)
            self._later.bought_at[people[new]] = day[new] + purchase_time[new] / 24

        signal_time = np.full(len(people), np.inf)
        if self.firm.has_signal:
            share = uniforms[5] / minds.signal_chance(who)
            signal_time = np.where(share < 1, clock.hour_of(turn + share * (1 - turn)), np.inf)
        minds.sleep(who, sent, uniforms[6])
        self._hazard[who] = at_end
        leaves_by_background = leaving_uniforms < background_leaving
        self.left[who] |= leaves | leaves_by_background
        self.day[who] += 1
        return Day(
            people,
            day,
            actions,
            send_time,
            read_time,
            reached,
            reads,
            clicks,
            leaves,
            signal_time,
            purchase_time,
            amount,
            newsletter,
            cart_mail,
            leaves_by_background,
        )
