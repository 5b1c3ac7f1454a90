"""A synthetic shop's whole list, mailed by its own mailer.

People buy again as their last order runs out, so mail partly borrows from later weeks. They lapse
and come back. Times are in days from the log's first midnight, at any hour.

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
    label: str  # formatted with the date
    pattern: str
    unsubscribes: float  # of a send
    trigger: str | None = None
    flow: str | None = None  # its id in the mailer
    weekdays: tuple[int, ...] = ()
    hour: float = 0


STREAMS = {
    "offers": Mail("Deals of {:%b %d}", "Deals of *", 0.0006, weekdays=(1, 4), hour=10),
    "digest": Mail("Digest #{:%V}", "Digest #*", 0.003, weekdays=(6,), hour=18),
    "stories": Mail("{:%d %B} | Stories", "* | Stories", 0.0, weekdays=(3,), hour=7),
    "cart_reminder": Mail("Cart 1: reminder", "Cart 1*", 0.001, "checkout", "Fcart"),
    "cart_coupon": Mail("Cart 2: coupon", "Cart 2*", 0.001, "checkout", "Fcart"),
    "review": Mail("How was it?", "How was it*", 0.0, "convert", "Freview"),
    "win_back": Mail("Come back", "Come back", 0.004, "convert", "Fback"),
}
_WARM_UP = 60  # days before the log, so that it opens with flows under way
_DAILY_GROWTH = 0.002
_SECOND, _HOUR = 1 / 86_400, 1 / 24


class WholeList:
    """`listed` people have signed up before the log, and more join on each of its `days`."""

    def __init__(self, listed: int, days: int, seed: int) -> None:
        rng, joining = np.random.default_rng(seed), round(_DAILY_GROWTH * listed * days)
        self.seed, self.today, self.size = seed, -_WARM_UP, listed + joining
        self.ids = "m" + pl.int_range(self.size, eager=True).cast(pl.String)
        self.joined_at = np.r_[rng.uniform(-900, 0, listed), np.sort(rng.uniform(0, days, joining))]
        self.rate = rng.lognormal(np.log(0.007), 0.9, self.size)
        self.basket = rng.lognormal(np.log(35), 0.45, self.size)
        self.reads = rng.beta(0.6, 1.2, self.size)
        self.is_lapsed, self.has_left = rng.random(self.size) < 0.4, np.zeros(self.size, np.bool_)
        self.adstock, self.phase = np.zeros(self.size), rng.uniform(0, 2 * np.pi)
        self.swing = 0.2  # of shopping, over the seasons
        self.reminder_works = 0.2  # for this share of its readers
        self.offer_works = 0.4  # how much likelier a fresh offer makes its reader to shop
        self.coupon_price = 0.8  # the share of the full price that is paid with a coupon
        self.ordered_at, self.coupon_until = np.full((2, self.size), -np.inf)
        self.pays_at = np.full(self.size, np.inf)
        self.due = {name: np.full(self.size, np.inf) for name in STREAMS if STREAMS[name].flow}
        # These stand for the mailer's filters.
        self.spared = {name: np.zeros(self.size, np.bool_) for name in STREAMS}
        self.revenue, self.emails = np.zeros((2, self.size))
        self._rows: list[pl.DataFrame] | None = None
        for _ in range(_WARM_UP):
            self.step()
        self.has_left[:] = False

    @property
    def date(self) -> datetime.date:
        return FIRST_DATE + datetime.timedelta(self.today)

    def live(self) -> pl.DataFrame:
        """Let a day pass, and return its events. The first day's have the earlier sign-ups too."""
        self._rows, since = [], self.today or -np.inf
        who = np.flatnonzero((self.joined_at >= since) & (self.joined_at < self.today + 1))
        self._log("signup", who, self.joined_at[who])
        self.step()
        rows, self._rows = self._rows, None
        return pl.concat(rows)

    def step(self) -> None:
        self.adstock *= 0.6
        self.is_lapsed ^= self._luck("lapse", np.arange(self.size)) < 0.002
        for name, mail in STREAMS.items():
            if self.date.weekday() in mail.weekdays:
                who = np.flatnonzero(self.joined_at < self.today)
                times = self.today + (mail.hour + who / self.size / 2) * _HOUR
                readers, _ = self._send(name, who, times)
                self.adstock[readers] += name == "offers"
        self._shop()
        self._bring_back("cart_reminder", self.reminder_works)
        readers, times = self._bring_back("cart_coupon", 0.03)
        self.coupon_until[readers] = times + 7
        self._send("review", *self._take_due("review"))
        self.adstock[self._send_unless_paid("win_back")[0]] += 3
        self._pay()
        self.today += 1

    def worth(self, streams: Collection[str], days: int) -> np.ndarray:
        """Return [person, (revenue, unsubscribed, emails)]: what the streams add in the next days.

        All other mail goes to everyone, and both futures meet the same luck.
        """
        return self.future((), days) - self.future(streams, days)

    def future(self, spared: Collection[str], days: int) -> np.ndarray:
        """Return each person's totals after so many more days, if nobody gets the `spared` streams."""
        future = copy.deepcopy(self)
        future.spared = {name: np.full(self.size, name in spared) for name in STREAMS}
        for _ in range(days):
            future.step()
        return np.column_stack([future.revenue, future.has_left, future.emails])

    def _luck(self, purpose: str, who: np.ndarray) -> np.ndarray:
        """Return a uniform number for each, which depends on nobody else's fate (SplitMix64)."""
        key = np.random.SeedSequence([self.seed, self.today + _WARM_UP, *purpose.encode()])
        bits = who.astype(np.uint64) * 0x9E3779B97F4A7C15 + key.generate_state(1, np.uint64)
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
        return np.asarray(((bits ^ bits >> 31) >> 11) / 2**53)

    def _shop(self) -> None:
        need = -np.expm1((self.ordered_at - self.today) / 15)
        season = (
            1
            + 0.25 * (self.date.weekday() >= 5)
            + self.swing * np.cos(self.today / 40 + self.phase)
        )
        interest = np.where(self.is_lapsed, 0.15, 1 + self.offer_works * self.adstock)
        chance = self.rate * need * season * interest
        is_free = np.isinf(self.pays_at) & np.isinf(self.due["cart_coupon"])
        is_moved = self._luck("shop", np.arange(self.size)) < chance
        who = np.flatnonzero(is_moved & is_free & (self.joined_at < self.today))
        times, mood = self.today + self._luck("hour", who), self._luck("mood", who)
        later = -3 * np.log1p(-self._luck("return", who))
        self.pays_at[who] = times + np.select([mood < 0.5, mood < 0.7], [_HOUR / 6, later], np.inf)
        self.due["cart_reminder"][who], self.due["cart_coupon"][who] = times + 3 * _HOUR, times + 2
        self._log(CHECKOUT, who, times)

    def _take_due(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        who = np.flatnonzero(self.due[name] < self.today + 1)
        times, self.due[name][who] = self.due[name][who], np.inf
        return who, times

    def _send_unless_paid(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        who, times = self._take_due(name)
        is_unpaid = self.pays_at[who] > times
        return self._send(name, who[is_unpaid], times[is_unpaid])

    def _bring_back(self, name: str, share: float) -> tuple[np.ndarray, np.ndarray]:
        readers, times = self._send_unless_paid(name)
        paid_at = np.where(self._luck(f"{name} moves", readers) < share, times + _HOUR, np.inf)
        self.pays_at[readers] = np.minimum(self.pays_at[readers], paid_at)
        return readers, times

    def _send(self, name: str, who: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mail those who may be mailed. Return its readers, and when it went to them."""
        mail, is_sent = STREAMS[name], ~self.has_left[who] & ~self.spared[name][who]
        who, times = who[is_sent], times[is_sent]
        self.emails[who] += 1
        interest = self.reads[who] * np.where(self.is_lapsed[who], 0.05, 1)
        chance, luck = 0.55 if mail.trigger == "checkout" else interest, self._luck(name, who)
        reads, clicks = luck < chance, luck < 0.12 * chance
        leaves = self._luck(f"{name} annoys", who) < mail.unsubscribes
        self.has_left[who[leaves]] = True
        answered = np.minimum(times + _HOUR / 2, self.today + 1 - _SECOND)
        self._log("sent", who, times, mail)
        self._log("open", who[reads], answered[reads], mail)
        self._log("click", who[clicks], answered[clicks], mail)
        self._log("unsubscribe", who[leaves], answered[leaves])
        return who[reads], times[reads]

    def _pay(self) -> None:
        who = np.flatnonzero(self.pays_at < self.today + 1)
        times, self.pays_at[who] = self.pays_at[who], np.inf
        pareto = (1 - self._luck("amount", who)) ** (-1 / 3.5)
        discount = np.where(times < self.coupon_until[who], self.coupon_price, 1)
        amounts = (self.basket[who] * pareto * discount).round(2)
        self.revenue[who] += amounts
        self.ordered_at[who], self.coupon_until[who] = times, -np.inf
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
