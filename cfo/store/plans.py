"""Define the result of `cfo plan`, which the workspace also stores.

The fields of these classes are the keys of the command's JSON, so their names must not change. A
*playbook* is a fixed schedule of emails for each of a few segments of people. A *policy* is any way
of choosing emails, and the *drip* is the firm's own schedule for new sign-ups. A *stream* is other
mail that stays in the firm's mailer, and a *holdout* keeps it from some people to measure it.
"""

from dataclasses import dataclass, field

import polars as pl

from cfo.base.names import NEW, REWARD
from cfo.evidence.estimators.estimate import Estimate

LONG_TEST_DAYS = 180  # the length of the test that `LiveTest.smallest_gain` is given for


@dataclass(frozen=True)
class Condition:
    """A condition says that an attribute has a `level` or, if `below` is set, is a number under that.

    If `holds` is false, it says the opposite.
    """

    attribute: str
    level: str | None = None  # None is a missing value
    below: float | None = None
    holds: bool = True


@dataclass(frozen=True)
class Segment:
    """This holds one segment of the playbook: who is in it, and what they get on each day."""

    segment: int  # its number, from 1
    rule: str  # the conditions in SQL
    share: float  # of sign-ups
    actions: list[str]  # for each day
    conditions: list[Condition]
    description: str  # the conditions in words

    @property
    def title(self) -> str:
        return self.description[:1].upper() + self.description[1:]


@dataclass(frozen=True)
class Value:
    """This holds what one policy is forecast to earn."""

    policy: str
    reward: Estimate | None  # per sign-up; None where the log can give no forecast
    gain: Estimate | None = None  # over no email
    why_not: str | None = None  # the reason why there is no forecast
    is_levelled: bool = False  # it led the playbook, but could not be advised, and is shown level


@dataclass(frozen=True)
class Sending:
    """This says how one email type went out in the past."""

    type: str
    pattern: str  # "random", "fixed" or "targeted"
    sends: int
    by: str | None = None  # what predicts it best, if it was targeted


@dataclass(frozen=True)
class MetricLength:
    """This says how long the test takes if it is judged by one metric, and how that goes with paying."""

    metric: str
    days: int  # to show the gain that was asked for, as a share of the metric's mean
    mean: float  # per sign-up
    # These two are of a signal: the share who then paid, of those who gave it and of the others.
    paid_with: float | None = None
    paid_without: float | None = None


@dataclass(frozen=True)
class LiveTest:
    """This describes the live test that the plan advises next."""

    algo: str  # the policy to test
    against: str  # the group that it is compared with
    shares: dict[str, float]  # of the people, by group
    gain: float  # per sign-up: what the test is sized to show, four times in five
    is_forecast: bool  # `gain` is the playbook's forecast, and not --gain or a default
    signups: int  # that the test needs
    signups_per_day: float
    days: int
    smallest_gain: float | None = None  # that a test of `LONG_TEST_DAYS` would show as often
    # This is `gain` as a share of today's reward, or the gain in `metric` as a share of its mean.
    gain_share: float = 0.1
    # An audit is a test that withholds some of the drip's own emails, to see what each is worth.
    cost: float | None = None  # what an audit forgoes for each email that is worth `gain`
    sooner: dict[str, int] = field(default_factory=dict)  # the days that a larger --gain would take
    unnamed_drip: dict[int, str] | None = (
        None  # by day: a drip that the log shows and cfo.toml lacks
    )
    has_pace: bool = True  # False if all signed up within a day or two, so that no pace is known
    metric: str = REWARD  # that it is sized for, and to be judged by
    by_metric: list[MetricLength] = field(default_factory=list)
    # This is the share asked for, if its test would take too long and a larger gain took its place.
    asked_share: float | None = None


@dataclass(frozen=True)
class Change:
    """This holds a change to one day of the firm's own schedule."""

    day: int  # from 1
    old: str
    new: str
    gain: Estimate  # per sign-up
    test: str | None = None  # the firm's own experiment that showed it, if one did


@dataclass(frozen=True)
class Capacity:
    """This says how much `personal` could explore at this firm's size, starting from its drip.

    `personal` is the policy that learns a schedule for each person.
    """

    monthly_conversions: float
    exploring_share: float  # of the people, who get plans of their own
    monthly_cost: float  # of exploring, if the schedule is already the best one
    changes: list[Change]  # that are worth a test; only a small firm gets any


@dataclass(frozen=True)
class Improvement:
    """This holds what the playbook gains over the firm's present sending."""

    over: str  # "logged", a schedule's name, or "none" where neither has a forecast
    gain: Estimate  # per sign-up


@dataclass(frozen=True)
class PlannedHoldout:
    """This describes a test that keeps one stream of mail from a share of the list."""

    stream: str
    share: float  # of the list, who are held out
    days: int
    # This is the gain per consumer, over those days, that the test would show four times in five.
    smallest_gain: float
    consumers: int  # whom it would draw
    monthly_smallest_gain: float  # the same for the whole list, in 30 days
    monthly_attributed: float  # the revenue that mailers credit to the stream in 30 days
    cost: float  # of the whole test, if the stream causes all that is claimed for it
    is_set: bool = False  # cfo.toml has this holdout already


@dataclass(frozen=True)
class Plan:
    """This holds the forecasts, the playbook, the next test and the holdouts that are worth running."""

    basis: str  # "randomised" or "observational"
    consumers: int
    conversions: int
    values: list[Value]
    playbook: list[Segment]
    sending: list[Sending]
    test: LiveTest | None
    warnings: list[str]
    logs_stamp: str | None  # identifies the ingested logs that it was made from
    improvement: Improvement | None = None
    capacity: Capacity | None = None
    currency: str | None = None
    # The playbook is `NEW`, or the firm's own `DRIP`, or empty for want of evidence (`NO_ADVICE`).
    advice: str = NEW
    left_out: int = 0  # paths that began before the log's first send
    has_always: bool = False  # [live] has `always`, so even the policy `none` sends those emails
    window: int | None = None  # the days in which every order counts, if the reward has a window
    # These are the holdouts that are worth running, the best first.
    holdouts: list[PlannedHoldout] = field(default_factory=list)
    # Each other stream is too small to measure. These are the largest tests that they could have.
    too_small: list[PlannedHoldout] = field(default_factory=list)
    from_tests: list[Change] = field(default_factory=list)  # that the playbook has adopted
    no_test: str | None = None  # why no test could finish, and what to do instead
    signups_per_day: float | None = None  # None if all came within a day or two

    @property
    def has_funnel(self) -> bool:
        """Return whether the plan says anything of the sign-up drip, and not only of streams."""
        return bool(self.values)

    def value_of(self, policy: str) -> Value:
        return next(each for each in self.values if each.policy == policy)

    @property
    def advises_a_change(self) -> bool:
        """Return whether the playbook is new and has a forecast behind it.

        A plan that an earlier release stored may have a guess as its playbook, which does not
        count.
        """
        return self.advice == NEW and bool(self.improvement or self.value_of("playbook").reward)

    def table(self) -> pl.DataFrame:
        """Return the playbook, with a row for each segment and day."""
        rows = [
            (each.segment, each.rule, day, action)
            for each in self.playbook
            for day, action in enumerate(each.actions, 1)
        ]
        return pl.DataFrame(rows, ["segment", "rule", "day", "action"], orient="row")
