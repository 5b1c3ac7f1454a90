"""Simulate a shop's whole list, to which its own mailer sends these seven streams of campaigns and flows.

People buy again as their last order runs out, so mail partly borrows from later weeks. They lapse
and come back. Times are in days since the log's first midnight, with fractions. Sizes and chances
are made up, and estimate nothing.

    offers         Tuesdays and Fridays; an opened one makes shopping likelier for a few days
    digest         Sundays; it sells nothing, and drives people away
    stories        Thursdays; it does nothing at all
    cart_reminder  three hours after a checkout that was not paid; it brings some back
    cart_coupon    after two days; it brings a few back, and takes a fifth off for all who read it
    review         a week after an order, whatever follows; it does nothing at all
    win_back       45 days after the last order; it works like three offers
"""

import copy
import datetime
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

FIRST_DATE = datetime.date(2025, 3, 3)  # a Monday
CHECKOUT = "Started Checkout"


class Mail(NamedTuple):
    """This describes a stream. A campaign has `weekdays` and an `hour`, and a flow has a `trigger`."""

    label: str  # the name of its emails in the log, which is formatted with the date
    pattern: str  # that matches those names in cfo.toml
    unsubscribes: float  # the chance that a send brings one
    trigger: str | None = None
    flow: str | None = None  # its flow's id in the mailer
    weekdays: tuple[int, ...] = ()  # with 0 for Monday
    hour: float = 0


STREAMS = {
    "offers": Mail("Deals of {:%b %d}", "Deals of *", 0.0006, weekdays=(1, 4), hour=10),
    "digest": Mail("Digest #{:%V}", "Digest #*", 0.003, weekdays=(6,), hour=18),
    "stories": Mail("{:%d %B} | Stories", "* | Stories", 0.0, weekdays=(3,), hour=7),
    "cart_reminder": Mail("Cart 1: reminder", "Cart 1*", 0.001, trigger="checkout", flow="Fcart"),
    "cart_coupon": Mail("Cart 2: coupon", "Cart 2*", 0.001, trigger="checkout", flow="Fcart"),
    "review": Mail("How was it?", "How was it*", 0.0, trigger="convert", flow="Freview"),
    "win_back": Mail("Come back", "Come back", 0.004, trigger="convert", flow="Fback"),
}
_WARM_UP = 60  # days before the log, so that it opens with flows under way
_DAILY_GROWTH = 0.002  # new subscribers, as a share of the first list
_SECOND, _HOUR = 1 / 86_400, 1 / 24  # in days
_DAILY_LAPSE_CHANCE = 0.002  # of lapsing, and equally of coming back
_LAPSED_SHOPPING, _LAPSED_READING = 0.15, 0.05  # relative to other people's
_ADSTOCK_KEPT = 0.6  # after each night
_WIN_BACK_ADSTOCK = 3  # An offer that is read adds 1.
_DAYS_TO_RUN_OUT = 15  # the time scale on which the need returns after an order
_WEEKEND_RISE = 0.25  # in shopping
_PAYS_AT_ONCE, _PAYS_UNASKED = 0.5, 0.7  # shares of checkouts; the second includes the first
_MEAN_DAYS_TO_RETURN = 3  # for those who pay later without being asked
_COUPON_WORKS = 0.03  # the share of its readers whom the coupon brings back
_CART_MAIL_READING = 0.55  # the chance, which is the same for everyone
_CLICKS_PER_READ = 0.12
_PARETO_SHAPE = 3.5  # of the amounts of one person's orders
_COUPON_VALID_DAYS = 7


class WholeList:
    """This holds a shop's subscribers. `listed` have signed up before the log, and more join for `days`.

    Each array has a row for each person. An infinite time means that there is no such moment.
    """

    def __init__(self, listed: int, days: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        joining = round(_DAILY_GROWTH * listed * days)
        self.seed = seed
        self.today = -_WARM_UP
        self.size = listed + joining
        self.ids = "m" + pl.int_range(self.size, eager=True).cast(pl.String)
        self.joined_at = np.r_[rng.uniform(-900, 0, listed), np.sort(rng.uniform(0, days, joining))]
        self.rate = rng.lognormal(np.log(0.007), 0.9, self.size)  # of checkouts, per day
        self.basket = rng.lognormal(np.log(35), 0.45, self.size)  # their smallest order
        self.reads = rng.beta(0.6, 1.2, self.size)  # the chance that they read an email
        self.is_lapsed = rng.random(self.size) < 0.4
        self.phase = rng.uniform(0, 2 * np.pi)  # of the seasons

        self.swing = 0.2  # the share by which shopping rises and falls with the seasons
        self.reminder_works = 0.2  # the share of its readers whom the cart reminder brings back
        self.offer_works = 0.4  # how much likelier a fresh offer makes its reader to shop
        self.coupon_price = 0.8  # the share of the full price that is paid with a coupon

        self.has_left = np.zeros(self.size, np.bool_)
        self.adstock = np.zeros(self.size)  # the fading effect of the offers that they have read
        self.ordered_at = np.full(self.size, -np.inf)  # their latest order
        self.coupon_until = np.full(self.size, -np.inf)
        self.pays_at = np.full(self.size, np.inf)  # when they will pay for their open checkout
        # For each email of a flow, this is when it is next due.
        self.due = {name: np.full(self.size, np.inf) for name in STREAMS if STREAMS[name].flow}
        # For each stream, this says whom the mailer's filters keep from getting it.
        self.spared = {name: np.zeros(self.size, np.bool_) for name in STREAMS}
        self.revenue = np.zeros(self.size)
        self.emails = np.zeros(self.size)
        self._rows: list[pl.DataFrame] | None = None  # Events are logged only inside `live`.
        for _ in range(_WARM_UP):
            self.step()
        self.has_left[:] = False

    @property
    def date(self) -> datetime.date:
        return FIRST_DATE + datetime.timedelta(self.today)

    def live(self) -> pl.DataFrame:
        """Let a day pass, and return its events. The first day's have the earlier sign-ups too."""
        self._rows = []
        since = -np.inf if self.today == 0 else self.today
        who = np.flatnonzero((self.joined_at >= since) & (self.joined_at < self.today + 1))
        self._log("signup", who, self.joined_at[who])
        self.step()
        events = pl.concat(self._rows)
        self._rows = None
        return events

    def step(self) -> None:
        """Let a day pass: the campaigns go, people start checkouts, the flows go, and people pay."""
        self.adstock *= _ADSTOCK_KEPT
        self.is_lapsed ^= self._uniforms("lapse", np.arange(self.size)) < _DAILY_LAPSE_CHANCE
        for name, mail in STREAMS.items():
            if self.date.weekday() in mail.weekdays:
                who = np.flatnonzero(self.joined_at < self.today)
                # A campaign takes half an hour to reach the whole list.
                times = self.today + (mail.hour + who / self.size / 2) * _HOUR
                readers, _ = self._send(name, who, times)
                if name == "offers":
                    self.adstock[readers] += 1
        self._start_checkouts()
        self._bring_back("cart_reminder", self.reminder_works)
        readers, times = self._bring_back("cart_coupon", _COUPON_WORKS)
        self.coupon_until[readers] = times + _COUPON_VALID_DAYS
        self._send("review", *self._take_due("review"))
        readers, _ = self._send_unless_paid("win_back")
        self.adstock[readers] += _WIN_BACK_ADSTOCK
        self._pay()
        self.today += 1

    def worth(self, streams: Collection[str], days: int) -> np.ndarray:
        """Return what the streams add in the next days, in the columns of `future`.

        All other mail goes to everyone, and both futures use the same random numbers.
        """
        return self.future((), days) - self.future(streams, days)

    def future(self, spared: Collection[str], days: int) -> np.ndarray:
        """Return each person's totals after so many more days, if nobody gets the `spared` streams.

        The three columns are their revenue, whether they have unsubscribed, and their emails.
        """
        future = copy.deepcopy(self)
        future.spared = {name: np.full(self.size, name in spared) for name in STREAMS}
        for _ in range(days):
            future.step()
        return np.column_stack([future.revenue, future.has_left, future.emails])

    def _uniforms(self, purpose: str, who: np.ndarray) -> np.ndarray:
        """Return a uniform number for each person, as a SplitMix64 hash of them, the day and `purpose`.

        So sparing one person a stream changes nobody's random numbers.
        """
        key = np.random.SeedSequence([self.seed, self.today + _WARM_UP, *purpose.encode()])
        bits = who.astype(np.uint64) * 0x9E3779B97F4A7C15 + key.generate_state(1, np.uint64)
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
        return np.asarray(((bits ^ bits >> 31) >> 11) / 2**53)

    def _start_checkouts(self) -> None:
        """Draw who starts a checkout today, and when they would pay if no email asked them to."""
        need = -np.expm1((self.ordered_at - self.today) / _DAYS_TO_RUN_OUT)
        weekend = _WEEKEND_RISE if self.date.weekday() >= 5 else 0.0
        season = 1 + weekend + self.swing * np.cos(self.today / 40 + self.phase)
        interest = np.where(self.is_lapsed, _LAPSED_SHOPPING, 1 + self.offer_works * self.adstock)
        chance = self.rate * need * season * interest
        has_no_cart = np.isinf(self.pays_at) & np.isinf(self.due["cart_coupon"])
        wants_to_shop = self._uniforms("shop", np.arange(self.size)) < chance
        who = np.flatnonzero(wants_to_shop & has_no_cart & (self.joined_at < self.today))
        times = self.today + self._uniforms("hour", who)
        reluctance = self._uniforms("mood", who)
        days_to_return = -_MEAN_DAYS_TO_RETURN * np.log1p(-self._uniforms("return", who))
        cases = [reluctance < _PAYS_AT_ONCE, reluctance < _PAYS_UNASKED]
        self.pays_at[who] = times + np.select(cases, [_HOUR / 6, days_to_return], np.inf)
        self.due["cart_reminder"][who] = times + 3 * _HOUR
        self.due["cart_coupon"][who] = times + 2
        self._log(CHECKOUT, who, times)

    def _take_due(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return whose email of a flow is due today, and when. It is then no longer due."""
        who = np.flatnonzero(self.due[name] < self.today + 1)
        times = self.due[name][who]
        self.due[name][who] = np.inf
        return who, times

    def _send_unless_paid(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        who, times = self._take_due(name)
        is_unpaid = self.pays_at[who] > times
        return self._send(name, who[is_unpaid], times[is_unpaid])

    def _bring_back(self, name: str, share: float) -> tuple[np.ndarray, np.ndarray]:
        """Send a cart email, after which `share` of its readers pay within an hour."""
        readers, times = self._send_unless_paid(name)
        paid_at = np.where(self._uniforms(f"{name} moves", readers) < share, times + _HOUR, np.inf)
        self.pays_at[readers] = np.minimum(self.pays_at[readers], paid_at)
        return readers, times

    def _send(self, name: str, who: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mail those who may be mailed. Return its readers, and when it went to them."""
        mail = STREAMS[name]
        is_sent = ~self.has_left[who] & ~self.spared[name][who]
        who, times = who[is_sent], times[is_sent]
        self.emails[who] += 1
        interest = self.reads[who] * np.where(self.is_lapsed[who], _LAPSED_READING, 1)
        chance = _CART_MAIL_READING if mail.trigger == "checkout" else interest
        uniforms = self._uniforms(name, who)
        reads = uniforms < chance
        clicks = uniforms < _CLICKS_PER_READ * chance
        leaves = self._uniforms(f"{name} annoys", who) < mail.unsubscribes
        self.has_left[who[leaves]] = True
        answered = np.minimum(times + _HOUR / 2, self.today + 1 - _SECOND)
        self._log("sent", who, times, mail)
        self._log("open", who[reads], answered[reads], mail)
        self._log("click", who[clicks], answered[clicks], mail)
        self._log("unsubscribe", who[leaves], answered[leaves])
        return who[reads], times[reads]

    def _pay(self) -> None:
        """Take today's payments. Each ends the cart flow, and starts the two flows that follow an order."""
        who = np.flatnonzero(self.pays_at < self.today + 1)
        times = self.pays_at[who]
        self.pays_at[who] = np.inf
        pareto = (1 - self._uniforms("amount", who)) ** (-1 / _PARETO_SHAPE)
        share_paid = np.where(times < self.coupon_until[who], self.coupon_price, 1)
        amounts = (self.basket[who] * pareto * share_paid).round(2)
        self.revenue[who] += amounts
        self.ordered_at[who] = times
        self.coupon_until[who] = -np.inf
        self.due["cart_reminder"][who] = self.due["cart_coupon"][who] = np.inf
        self.due["review"][who] = np.minimum(self.due["review"][who], times + 7)
        self.due["win_back"][who] = self.today + 45 + 11 * _HOUR
        self._log("convert", who, times, amounts=amounts)

    def _log(
        self,
        event: str,
        who: np.ndarray,
        times: np.ndarray,
        mail: Mail | None = None,
        amounts: np.ndarray | None = None,
    ) -> None:
        if self._rows is None:
            return
        # The small addition keeps a rounding error from moving a time to the second before.
        seconds = np.floor(times / _SECOND + 1e-4).astype("timedelta64[s]")
        rows = {
            "consumer_id": self.ids[who],
            "timestamp": np.datetime64(FIRST_DATE, "us") + seconds,
        }
        self._rows.append(
            pl.DataFrame(rows).with_columns(
                event=pl.lit(event),
                email_type=pl.lit(mail.label.format(self.date) if mail else None, pl.String),
                flow=pl.lit(mail.flow if mail else None, pl.String),
                amount=pl.lit(None, pl.Float64) if amounts is None else pl.Series(amounts),
            )
        )
