"""What `cfo evaluate` returns."""

import datetime
from dataclasses import dataclass, field

import polars as pl

from cfo.base.names import CONVERTED, GROUP_NAMES, NO_SUCH_GROUP, REWARD, group_name
from cfo.evidence.curves import Persistence, Point
from cfo.evidence.emails import EmailEffect
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.metrics import MetricEffect, effect_on

BY_CONVERSION = "conversion"  # what `judged_by` calls the metric `converted`
TREND = pl.Schema(
    {"over": pl.String, "date": pl.Date} | dict.fromkeys(("value", "low", "high"), pl.Float64)
)


@dataclass(frozen=True)
class Group:
    group: str
    consumers: int  # whose horizon, or window, has passed
    converted: int  # within the horizon
    unsubscribed: int  # within the horizon, and before any purchase
    conversion: Estimate | None
    unsubscribe: Estimate | None
    reward: Estimate | None = None
    emails: float | None = None  # for each consumer


@dataclass(frozen=True)
class Lift:
    """What cfo's choice gained over one control group, per sign-up."""

    over: str
    difference: Estimate | None  # of the conversion rates; this and `relative` are for one look
    relative: Estimate | None
    verdict: str  # "better", "worse", "too early to tell" or "no such group"
    reward: Estimate | None = None  # This, `conversion` and `metrics` hold under daily looks.
    conversion: Estimate | None = None  # within the horizon
    judged_by: str = BY_CONVERSION  # or any other metric's name
    curve: list[Point] = field(default_factory=list)
    persistence: Persistence | None = None
    plain: Estimate | None = None  # the difference of the plain mean rewards
    metrics: list[MetricEffect] = field(default_factory=list)

    @property
    def metric(self) -> str:
        return CONVERTED if self.judged_by == BY_CONVERSION else self.judged_by

    @property
    def gain(self) -> Estimate | None:
        """The effect that the verdict goes by."""
        return effect_on(self.metrics, self.metric)


@dataclass(frozen=True)
class Progress:
    """How far a test has come toward `test_size`."""

    size: int
    finished: int
    date: datetime.date | None  # of the planned look: as it was, or at the recent pace of sign-ups

    @property
    def has_ended(self) -> bool:
        return self.finished >= self.size


@dataclass(frozen=True)
class Arm:
    arm: str
    consumers: int  # whose reward is complete
    reward: Estimate | None
    waiting: int
    metrics: list[MetricEffect] = field(
        default_factory=list
    )  # over the control, which has no effect
    mean: Estimate | None = None  # of the metric that the verdicts go by


@dataclass(frozen=True)
class ArmLift:
    """What one arm of the firm's own test gained over the control, per person."""

    arm: str
    reward: Estimate | None  # Its interval allows for the other arms, and for daily looks.
    verdict: str  # "better", "worse", "too early to tell" or "not comparable"
    curve: list[Point]
    persistence: Persistence | None
    plain: Estimate | None = None  # the difference of the plain mean rewards
    metrics: list[MetricEffect] = field(default_factory=list)


@dataclass(frozen=True)
class ExperimentResult:
    name: str
    control: str
    arms: list[Arm]
    lifts: list[ArmLift]
    warnings: list[str]
    is_sound: bool = True  # No check has found a reason to doubt its lifts.
    metric: str = REWARD  # that the verdicts go by
    label: str | None = None  # if it is one of the tests of a block with per_label


@dataclass(frozen=True)
class ListedTest:
    """A live test or an audit, with the first and the last date of its decisions."""

    name: str
    algo: str
    first_date: datetime.date
    last_date: datetime.date


@dataclass(frozen=True)
class StreamSegment:
    name: str  # "engaged" or "dormant"
    consumers: int
    reward: Estimate | None  # for each of them
    monthly: Estimate | None  # for them all, in 30 days
    monthly_unsubscribes: Estimate | None


@dataclass(frozen=True)
class StreamResult:
    """What a stream of the firm's own mail sends and is credited with, and what it truly adds."""

    name: str
    emails: int  # This and the next two are totals of the log's last 90 days.
    unsubscribes: int
    attributed: float  # what mailers claim, which is not what the mail caused
    monthly_attributed: float  # in 30 days, had nobody been spared it
    days: int = 90  # of those totals; fewer in a shorter log
    consumers: int = 0  # who were drawn
    held: int = 0
    reward: Estimate | None = None  # for each of `consumers`, from `first_date` to `last_date`
    monthly: Estimate | None = None  # for the whole list, in 30 days
    verdict: str | None = None  # None with no holdout
    metrics: list[MetricEffect] = field(default_factory=list)
    segments: list[StreamSegment] = field(default_factory=list)
    curve: list[Point] = field(default_factory=list)
    plain: Estimate | None = None  # the difference of the plain mean rewards
    monthly_unsubscribes: Estimate | None = None  # that it causes
    first_date: datetime.date | None = None
    last_date: datetime.date | None = None
    until: datetime.date | None = None  # as planned
    is_sound: bool = True  # No check has found a reason to doubt its effects.
    is_all_mail: bool = False
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Evaluation:
    last_date: datetime.date | None
    groups: list[Group]
    waiting: int  # consumers whose horizon has not passed
    lifts: list[Lift]
    emails_decided: int  # on dates that the log covers
    sent_share: float | None  # of those, how many the log shows as sent
    rest_share: float | None  # of the decisions to send nothing, how many were kept
    warnings: list[str]
    mix: pl.DataFrame = field(repr=False)  # the learner's decisions per date and action
    emails: list[EmailEffect] = field(default_factory=list)  # from the draws of every test
    trend: pl.DataFrame = field(repr=False, default_factory=TREND.to_frame)  # of what is judged
    progress: Progress | None = None  # if the test has a planned size
    currency: str | None = None
    experiments: list[ExperimentResult] = field(default_factory=list)
    window: int | None = None
    is_audit: bool = False
    in_other_test: int = 0  # people whom cfo decided for, and who do not count in this test
    test: str | None = None  # the name of the live test that `groups` and `lifts` are of
    tests: list[ListedTest] = field(default_factory=list)
    metric: str = REWARD  # that the verdicts of `lifts` and `emails` go by
    streams: list[StreamResult] = field(default_factory=list)

    def name_of(self, group: str) -> str:
        """Return what people read for one of the groups."""
        return group_name(group, "audit" if self.is_audit else None)

    @property
    def main_lift(self) -> Lift | None:
        """The lift over the firm's drip if some people stayed on it, or else over the plainest control."""
        found = {each.over: each for each in self.lifts if each.verdict != NO_SUCH_GROUP}
        return next((found[name] for name in GROUP_NAMES if name in found), None)
