"""What describes a synthetic firm. Change any field with `dataclasses.replace`."""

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
NEWSLETTER, CART_MAIL = "News of", "Left in your cart"  # labels; the first ends with its date


@dataclass(frozen=True)
class Timing:
    """When emails go, in UTC. Under `early`, each day's mail is read before its purchases."""

    kind: str = "batch"  # one of TIMINGS
    hour: float = 10.0
    later_hour: float = 18.0  # under `changed`, from the middle of the sign-up dates
    first_delay: float = 0.5  # hours from sign-up to day 1's email, which goes by midnight


@dataclass(frozen=True)
class Email:
    name: str
    effects: tuple[float, float] = (0.0, 0.0)  # of one that is read, on solo users and on teams
    leaving: float = 0.003  # the chance that a send brings an unsubscribe
    works_until: float = np.inf  # the date's number from which reading it does nothing
    hurries: float = (
        0.0  # days of later demand that its first reading brings forward; see `Repeats`
    )
    bonds: float = 0.0  # the share by which its first reading raises the rate of ordering again
    activates: float = (
        0.0  # the chance that reading it makes someone activate; see `laws.Activating`
    )


@dataclass(frozen=True)
class Law:
    """How email moves people. `laws.py` gives each kind its meaning."""

    kind: str = "multiplicative"  # a key of `laws.MINDS`
    strength: float = 1.0  # scales every effect
    lasting: float = 0.3  # the share of an effect that never fades
    kept: float = 0.6  # the share of the rest that is left after each night
    repeat: float = 0.5  # the effect of a type, as a share of its effect the time before
    fatigue: float = 0.2  # how much recent emails weaken the next
    discount: float = 0.3  # the share off, under `discount` (the last type) and `stages`
    discount_days: int = 3


@dataclass(frozen=True)
class Reward:
    form: str = "lognormal"  # one of REWARDS
    worth: float = 100.0  # of a solo user's order, on average
    team_factor: float = 1.0  # how many times that a team pays, where amounts vary
    spread: float = 0.6  # of the logarithm of a lognormal amount
    email: float = -0.02
    unsubscribe: float = -10.0

    @property
    def prices(self) -> tuple[float, float]:
        """Of a send and of an unsubscribe, as the settings give them."""
        return (0.0, 0.0) if self.form == "none" else (self.email, self.unsubscribe)


@dataclass(frozen=True)
class Repeats:
    """Orders after the horizon, and after a first one. `later_orders.py` gives their law."""

    window: int = 90  # days for which the log follows each person
    tail: float = 0.3  # the rate of buying after the horizon, against the mean rate within it
    again: float = 8.0  # how many times as fast a customer orders
    owed_days: int = 45  # over which what was brought forward goes missing


@dataclass(frozen=True)
class OneOffTest:
    """For the sign-ups of some dates, half got another action on one day of the drip."""

    day: int  # from 0
    action: int
    dates: range  # their numbers


@dataclass(frozen=True)
class Firm:
    emails: tuple[Email, ...]
    seed: int = 0
    signups: int = 20_000
    signup_days: int = 40
    is_cut_off: bool = False  # the log ends with the last sign-up's date, while paths are open
    horizon: int = 7
    conversion: float = 0.08  # roughly, with no email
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
    newsletter_weekdays: tuple[
        int, ...
    ] = ()  # from Monday. These sell nothing, and lose some people.
    has_cart_mail: bool = (
        False  # it goes to some of those close to buying, and sells nothing either
    )
    export_begins: int = 0  # a date's number. Of earlier ones, the log has only buyers and no mail.
    billed_late: float = 0.0  # the share whose order is logged on the day after the horizon
    repeats: Repeats | None = None

    @property
    def actions(self) -> list[str]:
        return [NO_EMAIL, *(email.name for email in self.emails)]

    @property
    def drip_schedule(self) -> np.ndarray:
        return np.array([*self.drip, *[0] * self.horizon][: self.horizon])

    @property
    def send_chances(self) -> np.ndarray:
        """[day, action] of random sending. The rows of `chances` repeat."""
        types = len(self.emails)
        rows = np.array(self.chances or [[0.6, *[0.4 / types] * types]])
        return rows[np.arange(self.horizon) % len(rows)]

    @property
    def has_background(self) -> bool:
        return bool(self.newsletter_weekdays) or self.has_cart_mail

    def settings(self, **schedules: np.ndarray) -> str:
        """The text of its cfo.toml. Each schedule has an action's number for each day."""
        is_randomised = self.sending == "random" or self.test is not None
        lines = [f"horizon = {self.horizon}", f"randomised = {toml(is_randomised)}"]
        lines += [f"background = {toml([f'{NEWSLETTER} *', CART_MAIL])}"] * self.has_background
        lines += [f"attributes = {toml(self.attributes)}"] * bool(self.attributes)
        lines += [f"signals.{self.signal[0]} = {toml(self.signal[1])}"] * self.has_signal
        lines += ["[types]", *(f"{name} = {toml(name)}" for name in self.actions[1:])]
        if (reward := self.reward).form != "none":
            conversion = "amount" if reward.form in AMOUNTS else reward.worth
            lines += ["[reward]", f"conversion = {toml(conversion)}"]
            lines += [f"email = {reward.email}", f"unsubscribe = {reward.unsubscribe}"]
            lines += [f"window = {self.repeats.window}"] if self.repeats else []
        for name, schedule in schedules.items():
            lines.append(f"[schedules.{name}]")
            lines += [f"{d} = {toml(self.actions[a])}" for d, a in enumerate(schedule, 1) if a]
        return "\n".join(lines) + "\n"
