"""The description of a synthetic firm with a sign-up drip: its emails, its people and its prices.

population.py simulates such a firm. Change any field with `dataclasses.replace`. A date's number counts
days from `FIRST_DATE`, and an action's number is its place in `Firm.actions`, where 0 is no email.
"""

import datetime
from dataclasses import dataclass, field

import numpy as np

from cfo.base.settings.values import toml
from cfo.mdp.funnel import NO_EMAIL

FIRST_DATE = datetime.date(2025, 3, 3)
TIMINGS = ("early", "batch", "zones", "after_signup", "mixed", "changed", "minutes", "hours")
LAWS = ("nothing", "multiplicative", "additive", "saturating", "forward", "discount", "stages")
AMOUNTS = ("lognormal", "pareto", "one_value", "three_values")  # each is a column of the orders
REWARDS = ("none", "number", *AMOUNTS)
TRACKING = ("clicks", "opens", "none")
NEWSLETTER, CART_MAIL = "News of", "Left in your cart"  # labels; a newsletter's ends with its date


@dataclass(frozen=True)
class Timing:
    """This says when emails go, in UTC. Day 1's goes soon after the sign-up, and later ones by `kind`:

    early         at 8:00, and each is read before anyone shops that day
    batch         at `hour`
    zones         at `hour` in each person's own time zone
    after_signup  at the same time of day as the person's first email
    mixed         as under batch for half of the people, and as under after_signup for the others
    changed       at `hour`, and at `later_hour` from the middle of the sign-up dates
    minutes       within twenty minutes of `hour`
    hours         within six hours of `hour`
    """

    kind: str = "batch"  # one of TIMINGS
    hour: float = 10.0
    later_hour: float = 18.0
    first_delay: float = 0.5  # hours from sign-up to day 1's email, which goes by midnight


@dataclass(frozen=True)
class Email:
    """This holds what one type of email does to the people who get it."""

    name: str
    # Reading it adds this to the logarithm of the rate of buying: for solo users, and for teams.
    effects: tuple[float, float] = (0.0, 0.0)
    leaving: float = 0.003  # the chance that a send brings an unsubscribe
    works_until: float = np.inf  # the date's number from which reading it does nothing
    hurries: float = 0.0  # the days of later demand that its first reading brings forward
    bonds: float = 0.0  # the share by which its first reading raises the rate of ordering again
    activates: float = 0.0  # the chance that reading it activates someone; see `laws.Activating`


@dataclass(frozen=True)
class Law:
    """This says how email moves people. laws.py gives each kind its meaning."""

    kind: str = "multiplicative"  # a key of `laws.BEHAVIOURS`
    strength: float = 1.0  # scales every effect
    lasting: float = 0.3  # the share of an effect that never fades
    kept: float = 0.6  # the share of the rest that is left after each night
    repeat: float = 0.5  # the effect of a type, as a share of its effect the time before
    fatigue: float = 0.2  # how much recent emails weaken the next
    discount: float = 0.3  # the share off, under `discount` (the last type) and `stages`
    discount_days: int = 3  # for which a discount is valid


@dataclass(frozen=True)
class Reward:
    """This holds what orders bring in, and what emails and unsubscribes cost."""

    form: str = "lognormal"  # one of REWARDS
    worth: float = 100.0  # of a solo user's order, on average
    team_factor: float = 1.0  # how many times that a team pays, where amounts vary
    spread: float = 0.6  # of the logarithm of a lognormal amount
    email: float = -0.02  # the price of a send
    unsubscribe: float = -10.0

    @property
    def prices(self) -> tuple[float, float]:
        """Return the prices of a send and of an unsubscribe, as its cfo.toml gives them."""
        return (0.0, 0.0) if self.form == "none" else (self.email, self.unsubscribe)


@dataclass(frozen=True)
class Repeats:
    """This describes repeat orders, and first orders after the horizon. later_orders.py draws them."""

    window: int = 90  # days for which the log follows each person
    tail: float = 0.3  # the rate of buying after the horizon, against the mean rate within it
    again: float = 8.0  # how many times as fast a customer orders
    owed_days: int = 45  # over which what was brought forward goes missing


@dataclass(frozen=True)
class OneOffTest:
    """In this test, half of the sign-ups of some dates got another action on one day of the drip."""

    day: int  # from 0
    action: int
    dates: range  # the numbers of those sign-up dates


@dataclass(frozen=True)
class Firm:
    """This holds all that defines a synthetic firm, including how it sent its emails before cfo."""

    emails: tuple[Email, ...]
    seed: int = 0
    signups: int = 20_000
    signup_days: int = 40
    is_cut_off: bool = (
        False  # the log ends with the last sign-up's date, part-way through people's days
    )
    horizon: int = 7  # the days from the sign-up on which emails may go
    conversion: float = 0.08  # roughly the share who buy within the horizon, with no email
    first_visit: float = 0.2  # roughly the share of those who buy before day 1's email
    trend: float = -0.05  # the daily change in the logarithm of the rate of buying
    keenness: float = 0.7  # the standard deviation of that logarithm; keen people also read
    team_odds: float = 1.0  # how many times as fast teams buy
    reading: float = 0.4  # the chance that the median person reads an email
    tracking: str = "clicks"  # one of TRACKING
    prefetching: float = 0.0  # the share whose mail app opens everything
    attributes: tuple[str, ...] = ()  # of `plan`, and `source` and `seats`, which are noise
    has_signal: bool = False  # those close to buying view the pricing page
    signal: tuple[str, str] = ("pricing", "pricing_view")  # its name in cfo.toml, and its event
    timing: Timing = field(default_factory=Timing)
    law: Law = field(default_factory=Law)
    reward: Reward = field(default_factory=Reward)
    sending: str = "random"  # or `drip`, or `targeted`: the drip, and more to those close to buying
    chances: tuple[tuple[float, ...], ...] = ()  # [day][action] under `random`; else 40% get one
    drip: tuple[int, ...] = ()  # an action for each day, and then none
    test: OneOffTest | None = None  # under `drip`
    # These two are background mail, which sells nothing and makes some people unsubscribe.
    newsletter_weekdays: tuple[int, ...] = ()  # with 0 for Monday
    has_cart_mail: bool = False  # It goes mostly to people who are close to buying.
    export_begins: int = 0  # a date's number. Of earlier ones, the log has only buyers and no mail.
    billed_late: float = 0.0  # the share whose order is logged on the day after the horizon
    repeats: Repeats | None = None

    @property
    def actions(self) -> list[str]:
        return [NO_EMAIL, *(email.name for email in self.emails)]

    @property
    def drip_schedule(self) -> np.ndarray:
        """Return the drip's action for each day of the horizon."""
        padded = [*self.drip, *np.zeros(self.horizon, np.int64)]
        return np.array(padded[: self.horizon])

    @property
    def send_chances(self) -> np.ndarray:
        """Return the chances under random sending, with the shape (day, action). Given rows repeat."""
        types = len(self.emails)
        rows = np.array(self.chances or [[0.6, *[0.4 / types] * types]])
        return rows[np.arange(self.horizon) % len(rows)]

    @property
    def has_background(self) -> bool:
        return bool(self.newsletter_weekdays) or self.has_cart_mail

    def settings(self, **schedules: np.ndarray) -> str:
        """Return the text of its cfo.toml. Each schedule has an action's number for each day."""
        is_randomised = self.sending == "random" or self.test is not None
        lines = [f"horizon = {self.horizon}", f"randomised = {toml(is_randomised)}"]
        if self.has_background:
            lines.append(f"background = {toml([f'{NEWSLETTER} *', CART_MAIL])}")
        if self.attributes:
            lines.append(f"attributes = {toml(self.attributes)}")
        if self.has_signal:
            signal_name, signal_event = self.signal
            lines.append(f"signals.{signal_name} = {toml(signal_event)}")
        lines += ["[types]", *(f"{name} = {toml(name)}" for name in self.actions[1:])]
        reward = self.reward
        if reward.form != "none":
            conversion = "amount" if reward.form in AMOUNTS else reward.worth
            lines += ["[reward]", f"conversion = {toml(conversion)}"]
            lines += [f"email = {reward.email}", f"unsubscribe = {reward.unsubscribe}"]
            if self.repeats:
                lines.append(f"window = {self.repeats.window}")
        for name, schedule in schedules.items():
            lines.append(f"[schedules.{name}]")
            for day, action in enumerate(schedule, 1):
                if action:
                    lines.append(f"{day} = {toml(self.actions[action])}")
        return "\n".join(lines) + "\n"
