"""Simulate a synthetic firm's sign-ups, one day at a time, as arrays with a row for each person.

Buying is a survival process. Each person has a rate of buying (a hazard), which emails change as laws.py
says, and a threshold drawn from the exponential distribution. They buy when their cumulative hazard H
passes that threshold, so the chance of no purchase so far is exp(-H). The rate is constant between the
moments at which something happens.

That chance also gives each person's expected reward, which is far less noisy than what happened to them.
A reward is revenue plus the prices of emails and unsubscribes, which are negative. An action is the
number of an email type, with 0 for no email.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit, logit, ndtri

from cfo.demonstration.firms.clock import LAST_HOUR, Clock
from cfo.demonstration.firms.firm import AMOUNTS, Firm
from cfo.demonstration.firms.later_orders import LaterOrders
from cfo.demonstration.firms.laws import BEHAVIOURS, Who

_TEAM_SHARE = 0.3  # of the sign-ups; the others are solo users
_PARETO_SHAPE = 2.5  # of order amounts under the form "pareto"
_THREE_VALUES = np.array([0.4, 0.8, 1.8])  # amounts under "three_values", relative to their mean
_READING_PER_KEENNESS = 0.7  # the rise in the log odds of reading, per standard deviation
_FIRST_VISIT_HOURS = 1 / 3  # A purchase on the first visit comes within this time of the sign-up.
_BACKGROUND_LEAVING = 0.003  # the chance that a newsletter or cart mail brings an unsubscribe
_CART_MAIL_IF_CLOSE = 0.15  # the daily chance of cart mail, for someone who is close to buying
_CART_MAIL_OTHERWISE = 0.003
BOUGHT_EARLIER = -1  # stands in `Day.purchase_time` for a purchase on an earlier day


@dataclass(frozen=True)
class Day:
    """This holds one day of the people `who`. Times are hours since that date's midnight.

    Emails, reads and unsubscribes are drawn for everyone, as if nobody had bought yet. Whoever writes
    the log must drop those that come after a person's purchase.
    """

    who: np.ndarray  # their row numbers in the population
    day: np.ndarray  # since their sign-up, from 0
    actions: np.ndarray  # 0 for those who have unsubscribed
    send_time: np.ndarray
    read_time: np.ndarray  # over 24 if the email is read on a later date
    reach_chance: np.ndarray  # of having neither bought nor unsubscribed by the send time
    reads: np.ndarray
    clicks: np.ndarray
    leaves: np.ndarray  # whether the day's email makes them unsubscribe
    signal_time: np.ndarray  # of the event in `Firm.signal`, and infinite if there is none
    purchase_time: np.ndarray  # of the first purchase; infinite if it is yet to come
    amount: np.ndarray  # what they would pay if they bought today
    gets_newsletter: np.ndarray
    gets_cart_mail: np.ndarray
    leaves_by_background: np.ndarray  # whether one of those two makes them unsubscribe at midnight


class _Uniforms(NamedTuple):
    """This holds each person's random numbers for one day, named by what they decide."""

    send_time: np.ndarray
    read_time: np.ndarray
    reads: np.ndarray
    leaves: np.ndarray
    reaction: np.ndarray  # to an email that is read, including the click
    visit: np.ndarray  # decides both the time of a first visit's purchase and the signal
    overnight: np.ndarray


class _Hazards(NamedTuple):
    """This holds each person's cumulative hazard through one day, which is linear in two pieces.

    The first piece runs from `start` to `read`, and the second from there to midnight. Both moments are
    shares of the day's shopping hours, from 0 to 1.
    """

    start: np.ndarray  # the sign-up on the first day, and 0 on later days
    read: np.ndarray  # when the day's email is read, or would be
    rate_before: np.ndarray  # per day, in the first piece
    rate_after: np.ndarray
    at_dawn: np.ndarray
    at_start: np.ndarray  # On the first day, this includes the first visit.
    at_read: np.ndarray
    at_end: np.ndarray


class Population:
    """This holds `count` people who sign up evenly over `days` dates, from the date number `first`."""

    def __init__(
        self, firm: Firm, count: int, seed: int, days: int | None = None, first: int = 0
    ) -> None:
        self.firm = firm
        self._everyone = np.arange(count)
        # Each purpose has its own generator, so that a change to one leaves the others' draws alone.
        generators = np.random.default_rng(seed).spawn(5)
        self._day_rng, self._sending_rng, trait_rng, amount_rng, self._other_rng = generators
        self.born = first + self._everyone * (days or firm.signup_days) // count  # the sign-up date
        self.day = np.zeros(count, np.int64)  # each person's next day since the sign-up, from 0
        self.clock = Clock(firm, count, trait_rng)

        def stratified_uniforms() -> np.ndarray:
            return (trait_rng.permutation(count) + 0.5) / count

        keenness = ndtri(stratified_uniforms())  # standard normal; keen people both read and buy
        self._is_team = stratified_uniforms() < _TEAM_SHARE
        self._source = trait_rng.integers(3, size=count)
        self._seats = trait_rng.geometric(0.2, count)
        self.prefetches = trait_rng.random(count) < firm.prefetching
        self._reading_chance = expit(logit(firm.reading) + _READING_PER_KEENNESS * keenness)
        self._threshold = trait_rng.exponential(size=count)
        self._hazard = np.zeros(count)  # cumulative, up to the last midnight
        relative_rate = np.exp(firm.keenness * keenness) * np.where(
            self._is_team, firm.team_odds, 1
        )
        relative_rate /= relative_rate.mean()
        self.behaviour = BEHAVIOURS[firm.law.kind](firm, relative_rate, self._is_team, trait_rng)

        # The horizon's whole hazard is split between a lump at the sign-up and a rate for each day.
        # Under "early" timing every email must come before any purchase, so there is no lump.
        whole_hazard = -np.log1p(-firm.conversion)
        trend = np.exp(firm.trend * np.arange(firm.horizon))
        first_visit = 0 if firm.timing.kind == "early" else firm.first_visit
        self._first_visit_hazard = whole_hazard * first_visit * relative_rate
        self._daily_rates = whole_hazard * (1 - first_visit) * trend / trend.sum()
        self._later_orders: LaterOrders | None = None
        if firm.repeats:
            mean_rate = self._daily_rates.mean() * relative_rate
            self._later_orders = LaterOrders(firm, firm.repeats, mean_rate)

        # These two have an entry for each action.
        self._leaving_chance = np.array([0, *(email.leaving for email in firm.emails)])
        self._works_until = np.array([0, *(email.works_until for email in firm.emails)])
        self._mean_amount, self._amount = self._order_amounts(amount_rng)
        # Their first order is logged only after the horizon. So the firm goes on mailing them, and the
        # order is no part of their expected reward.
        self.is_billed_late = self._other_rng.random(count) < firm.billed_late
        self.left = np.zeros(count, np.bool_)  # whether they have unsubscribed
        self.expected_reward = np.zeros(count)  # of the days so far, without repeat orders

    def __len__(self) -> int:
        return len(self.day)

    def _order_amounts(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return what each person would pay with no discount: its mean, and the amount itself."""
        reward, count = self.firm.reward, len(self)
        mean = np.full(count, 1.0 if reward.form == "none" else float(reward.worth))
        if reward.form == "three_values":
            return mean, mean * rng.choice(_THREE_VALUES, count)
        if reward.form not in ("lognormal", "pareto"):
            return mean, mean
        mean *= np.where(self._is_team, reward.team_factor, 1)
        if reward.form == "pareto":
            return mean, mean * (1 + rng.pareto(_PARETO_SHAPE, count)) * (1 - 1 / _PARETO_SHAPE)
        return mean, mean * rng.lognormal(-(reward.spread**2) / 2, reward.spread, count)

    @property
    def bought(self) -> np.ndarray:
        """Return whether the firm has seen each person buy within the horizon."""
        return (self._hazard > self._threshold) & ~self.is_billed_late

    def whole_reward(self) -> np.ndarray:
        """Return the expected reward including later orders. Call it once the horizon has passed."""
        orders: np.ndarray | int = 0
        if self._later_orders:
            orders = self._later_orders.expected(self._everyone, self._threshold - self._hazard)
        return np.asarray(self.expected_reward + self._mean_amount * orders)

    def later_orders(self, who: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw the later orders of people whose horizon has passed.

        Return each order's buyer, its time in days since their sign-up date began, and its amount.
        """
        if not self._later_orders:
            return np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        hazard_to_go = self._threshold[who] - self._hazard[who]
        buyers, days = self._later_orders.drawn(who, hazard_to_go, self._other_rng)
        return buyers, days, self._amount[buyers]

    @cached_property
    def attributes(self) -> pl.DataFrame:
        """Return the columns that the firm knows of each sign-up."""
        columns = {
            "plan": pl.Series(["solo", "team"]).gather(self._is_team.astype(np.int64)),
            "source": pl.Series(["ads", "search", "referral"]).gather(self._source),
            "seats": pl.Series(self._seats),
        }
        return pl.DataFrame({name: columns[name] for name in self.firm.attributes})

    def past_sending(self) -> np.ndarray:
        """Return the action that the firm itself, without cfo, gives each person on their next day."""
        firm = self.firm
        day = np.minimum(self.day, firm.horizon - 1)
        if firm.sending == "random":
            uniforms = self._sending_rng.random(len(self))
            bounds = firm.send_chances.cumsum(axis=1).T[:-1]
            return np.sum([uniforms >= bound[day] for bound in bounds], axis=0)
        drip = firm.drip_schedule[day]
        if test := firm.test:
            is_tested = (day == test.day) & np.isin(self.born, test.dates)
            is_changed = is_tested & (self._sending_rng.random(len(self)) < 0.5)
            drip = np.where(is_changed, test.action, drip)
        if firm.sending == "drip":
            return drip
        # Under "targeted", people who are close to buying get the last type on the drip's free days.
        is_targeted = self.behaviour.is_close_to_buying(slice(None)) & (drip == 0)
        last_type = len(firm.emails)
        return np.where(is_targeted, last_type, drip)

    def step(self, actions: np.ndarray, who: Who = slice(None)) -> Day:
        """Let each of `who` live their next day, with an action for each, and return that day.

        The random numbers do not depend on the actions, so two ways of sending can be compared closely.
        """
        clock, behaviour = self.clock, self.behaviour
        people = self._everyone[who]
        day = self.day[who].copy()
        date = self.born[who] + day
        uniforms = _Uniforms(
            *self._day_rng.random((len(_Uniforms._fields), len(people)), np.float32)
        )
        had_left = self.left[who].copy()
        actions = actions * ~had_left
        is_sent = actions > 0
        send_time = clock.send_time(who, day, date, uniforms.send_time)
        read_time = clock.read_time(send_time, uniforms.read_time)
        reads = is_sent & (uniforms.reads < self._reading_chance[who])
        leaves = uniforms.leaves < self._leaving_chance[actions]

        # Reading changes the state of `behaviour`, so the rate and the price are taken before and after.
        rate_before = self._daily_rates[day] * behaviour.rate(who)
        paid_before = self._share_paid(who)
        works = reads & (date < self._works_until[actions])
        clicks = np.zeros_like(reads)
        clicks[works] = behaviour.read(people[works], actions[works], uniforms.reaction[works])
        rate_after = self._daily_rates[day] * behaviour.rate(who)
        paid_after = self._share_paid(who)

        # The first day starts at the sign-up, with a first visit. Later ones start at midnight.
        is_first_day = day == 0
        start = clock.shopping_done(np.where(is_first_day, clock.signup[who], 0.0))
        # An email that is read after midnight works from midnight.
        read = clock.shopping_done(np.minimum(read_time, LAST_HOUR))
        at_dawn = self._hazard[who].copy()
        at_start = at_dawn + np.where(is_first_day, self._first_visit_hazard[who], 0.0)
        at_read = at_start + rate_before * (read - start)
        threshold = self._threshold[who]
        # An email may bring days of later demand forward, into the rest of today. That concerns only
        # people who have not bought yet, and so it is the one place where the rate depends on the threshold.
        days_forward = np.zeros(len(people))
        if self._later_orders:
            is_moved = works & (threshold >= at_read)
            days_forward[is_moved] = self._later_orders.read(people[is_moved], actions[is_moved])
            rest_of_day = (1 - read).clip(1e-9)
            rate_after = rate_after + days_forward * self._later_orders.rate[who] / rest_of_day
        at_end = at_read + rate_after * (1 - read)
        hazards = _Hazards(
            start=start,
            read=read,
            rate_before=rate_before,
            rate_after=rate_after,
            at_dawn=at_dawn,
            at_start=at_start,
            at_read=at_read,
            at_end=at_end,
        )

        at_send = at_start + rate_before * (clock.shopping_done(send_time) - start)
        reach_chance = self._chance_of_no_order(who, at_send) * ~had_left
        newsletter, cart_mail, background_uniforms = self._background_mail(who, date)
        background_leaving = _BACKGROUND_LEAVING * (newsletter | cart_mail) * ~leaves
        no_order_at_dawn = self._chance_of_no_order(who, at_dawn)
        no_order_at_read = self._chance_of_no_order(who, at_read)
        no_order_at_end = self._chance_of_no_order(who, at_end)
        revenue = self._mean_amount[who] * (
            paid_before * (no_order_at_dawn - no_order_at_read)
            + paid_after * (no_order_at_read - no_order_at_end)
        )
        unsubscribes = (
            self._leaving_chance[actions] * no_order_at_read + background_leaving * no_order_at_end
        )
        email_price, unsubscribe_price = self.firm.reward.prices
        self.expected_reward[who] += (
            revenue + email_price * is_sent * reach_chance + unsubscribe_price * unsubscribes
        )

        purchase_time, buyers = self._purchase_times(people, hazards, send_time, uniforms.visit)
        amount = self._amount[who] * np.where(threshold < at_read, paid_before, paid_after)
        if self._later_orders:
            # Someone who buys today has used the demand that was brought forward only until then.
            share_used = ((threshold - at_read) / (at_end - at_read).clip(1e-300)).clip(0, 1)
            self._later_orders.owed[who] += days_forward * share_used
            self._later_orders.bought_at[people[buyers]] = day[buyers] + purchase_time[buyers] / 24
        signal_time = self._signal_times(who, read, uniforms.visit)

        behaviour.sleep(who, is_sent, uniforms.overnight)
        self._hazard[who] = at_end
        leaves_by_background = background_uniforms < background_leaving
        self.left[who] |= leaves | leaves_by_background
        self.day[who] += 1
        return Day(
            who=people,
            day=day,
            actions=actions,
            send_time=send_time,
            read_time=read_time,
            reach_chance=reach_chance,
            reads=reads,
            clicks=clicks,
            leaves=leaves,
            signal_time=signal_time,
            purchase_time=purchase_time,
            amount=amount,
            gets_newsletter=newsletter,
            gets_cart_mail=cart_mail,
            leaves_by_background=leaves_by_background,
        )

    def _share_paid(self, who: Who) -> np.ndarray | float:
        """Return the share of the full price that is paid. A reward with one value has no discounts."""
        form = self.firm.reward.form
        amounts_vary = form in AMOUNTS and form != "one_value"
        return self.behaviour.share_paid(who) if amounts_vary else 1.0

    def _chance_of_no_order(self, who: Who, hazard: np.ndarray) -> np.ndarray:
        """Return the chance that no order is logged by that hazard. It is 1 for those billed late."""
        return np.asarray(np.exp(-hazard * ~self.is_billed_late[who]))

    def _background_mail(
        self, who: Who, date: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return who gets a newsletter, who gets cart mail, and a uniform number for unsubscribing."""
        count = len(date)
        if not self.firm.has_background:
            return np.zeros(count, np.bool_), np.zeros(count, np.bool_), np.ones(count)
        is_subscribed = ~self.left[who]
        for_cart, for_leaving = self._other_rng.random((2, count))
        is_close = self.behaviour.is_close_to_buying(who)
        has_cart = for_cart < np.where(is_close, _CART_MAIL_IF_CLOSE, _CART_MAIL_OTHERWISE)
        gets_newsletter = is_subscribed & np.isin(date % 7, self.firm.newsletter_weekdays)
        gets_cart_mail = is_subscribed & has_cart & self.firm.has_cart_mail
        return gets_newsletter, gets_cart_mail, for_leaving

    def _purchase_times(
        self, people: np.ndarray, hazards: _Hazards, send_time: np.ndarray, uniforms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `Day.purchase_time`, and the positions in `people` of those who buy today."""
        thresholds = self._threshold[people]
        times = np.where(thresholds < hazards.at_dawn, BOUGHT_EARLIER, np.inf)
        buyers = np.flatnonzero((thresholds >= hazards.at_dawn) & (thresholds < hazards.at_end))
        threshold = thresholds[buyers]
        today = _Hazards(*(values[buyers] for values in hazards))
        share_of_day = np.where(
            threshold < today.at_read,
            today.start + (threshold - today.at_start) / today.rate_before,
            today.read + (threshold - today.at_read) / today.rate_after,
        )
        signup = self.clock.signup[people[buyers]]
        visit_hours = np.minimum(send_time[buyers] - signup, _FIRST_VISIT_HOURS)
        on_first_visit = signup + uniforms[buyers] * visit_hours
        later = self.clock.hour_of(share_of_day)
        times[buyers] = np.where(threshold < today.at_start, on_first_visit, later)
        return times, buyers

    def _signal_times(self, who: Who, read: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Return `Day.signal_time`. A signal may be an effect of the email, so it comes after `read`."""
        if not self.firm.has_signal:
            return np.full(len(read), np.inf)
        # For those who give the signal, this is uniform between 0 and 1, so it can also time it.
        share = uniforms / self.behaviour.signal_chance(who)
        return np.where(share < 1, self.clock.hour_of(read + share * (1 - read)), np.inf)
