"""What `cfo plan` returns and the workspace keeps."""

from dataclasses import dataclass, field

import polars as pl

from cfo.base.names import NEW, REWARD
from cfo.evidence.estimators.estimate import Estimate

LONG_TEST_DAYS = 180


@dataclass(frozen=True)
class Condition:
    """That an attribute has a level or, with `below`, is a number under that; or else the opposite."""

    attribute: str
    level: str | None = None  # None is a missing value
    below: float | None = None
    holds: bool = True


@dataclass(frozen=True)
class Segment:
    segment: int
    rule: str  # in SQL
    share: float  # of sign-ups
    actions: list[str]  # for each day
    conditions: list[Condition]
    description: str

    @property
    def title(self) -> str:
        return self.description[:1].upper() + self.description[1:]


@dataclass(frozen=True)
class Value:
    policy: str
    reward: Estimate | None  # per sign-up; None where the log can give no forecast
    gain: Estimate | None = None  # over no email
    why_not: str | None = None
    is_levelled: bool = False  # it led the playbook, but not clearly, and is shown level with it


@dataclass(frozen=True)
class Sending:
    type: str
    pattern: str  # "random", "fixed" or "targeted"
    sends: int
    by: str | None = None  # what predicts it best, if it was targeted


@dataclass(frozen=True)
class MetricLength:
    """How long the test takes if it is judged by one metric, and how that metric goes with paying."""

    metric: str
    days: int  # to show the gain that was asked for, as a share of the metric's mean
    mean: float  # per sign-up
    # These two are of a signal: the share who then paid, of those who gave it and of the others.
    paid_with: float | None = None
    paid_without: float | None = None


@dataclass(frozen=True)
class LiveTest:
    algo: str
    against: str  # a group
    shares: dict[str, float]
    gain: float  # per sign-up: what the test is sized to show, four times in five
    is_forecast: bool  # else it is --gain, or a tenth of today's reward
    signups: int
    signups_per_day: float
    days: int
    smallest_gain: float | None = None  # that a test of `LONG_TEST_DAYS` would show as often
    # This is `gain` as a share of today's reward, or the gain in `metric` as a share of its mean.
    gain_share: float = 0.1
    cost: float | None = None  # what an audit forgoes for each email that is worth `gain`
    sooner: dict[str, int] = field(default_factory=dict)  # the days that a larger --gain would take
    unnamed_drip: dict[int, str] | None = None  # the log's, if cfo.toml does not have it yet
    has_pace: bool = True  # else all signed up within a few dates, which says nothing of a month
    metric: str = REWARD  # that it is sized for, and to be judged by
    by_metric: list[MetricLength] = field(default_factory=list)
    # This is the share asked for, if its test would take too long and a larger gain took its place.
    asked_share: float | None = None


@dataclass(frozen=True)
class Change:
    """To one day of the firm's own schedule."""

    day: int
    old: str
    new: str
    gain: Estimate  # per sign-up
    test: str | None = None  # the firm's own experiment that showed it, if one did


@dataclass(frozen=True)
class Capacity:
    """What a firm's size allows `personal` to do, starting from the firm's own schedule."""

    monthly_conversions: float
    exploring_share: float
    monthly_cost: float  # of that, if the schedule is already the best one
    changes: list[Change]  # for a small firm


@dataclass(frozen=True)
class Improvement:
    """What the playbook gains over the firm's present sending."""

    over: str  # "logged", a schedule's name, or "none" where neither has a forecast
    gain: Estimate  # per sign-up


@dataclass(frozen=True)
class PlannedHoldout:
    """A test of one stream, beside the others that are worth running."""

    stream: str
    share: float
    days: int
    smallest_gain: float  # for each of `consumers` in those days, that it shows four times in five
    consumers: int  # whom it would draw
    monthly_smallest_gain: float  # the same for the whole list, in 30 days
    monthly_attributed: float  # what mailers claim for the stream
    cost: float  # of the whole test, if the stream causes all that is claimed for it
    is_set: bool = False  # cfo.toml has this holdout already


@dataclass(frozen=True)
class Plan:
    basis: str  # "randomised" or "observational"
    consumers: int
    conversions: int
    values: list[Value]
    playbook: list[Segment]
    sending: list[Sending]
    test: LiveTest | None
    warnings: list[str]
    logs_stamp: str | None
    improvement: Improvement | None = None
    capacity: Capacity | None = None
    currency: str | None = None
    advice: str = NEW  # or `DRIP`, or `NO_ADVICE`
    left_out: int = 0  # paths that began before the log's first send
    has_always: bool = False  # so that even `none` holds those emails
    window: int | None = None  # the days whose every order counts
    holdouts: list[PlannedHoldout] = field(
        default_factory=list
    )  # that are worth running, best first
    too_small: list[PlannedHoldout] = field(
        default_factory=list
    )  # the largest test of each other stream
    from_tests: list[Change] = field(default_factory=list)  # that the playbook has adopted
    no_test: str | None = None  # why no test could finish, and what to do instead
    signups_per_day: float | None = None  # None if all came within a day or two

    @property
    def has_funnel(self) -> bool:
        """Whether it says anything of the sign-up drip, and not only of streams."""
        return bool(self.values)

    def value_of(self, policy: str) -> Value:
        return next(each for each in self.values if each.policy == policy)

    @property
    def advises_a_change(self) -> bool:
        """An earlier release stored a guess as the playbook, where it had no forecast."""
        return self.advice == NEW and bool(self.improvement or self.value_of("playbook").reward)

    def table(self) -> pl.DataFrame:
        """The playbook, with a row for each segment and day."""
        rows = [
            (each.segment, each.rule, day, action)
            for each in self.playbook
            for day, action in enumerate(each.actions, 1)
        ]
        return pl.DataFrame(rows, ["segment", "rule", "day", "action"], orient="row")
