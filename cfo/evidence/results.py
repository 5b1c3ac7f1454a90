"""These dataclasses are what `cfo evaluate` returns. Their fields are also the keys of its JSON.

`Evaluation` holds all the others. A live test is one in which cfo drew the groups, an experiment is a
test that the firm ran itself, and a stream is a set of the firm's campaigns or flows. The reward is a
person's money at the prices of [reward]. The horizon is the last day on which a person gets emails,
and a window is a longer span in which all their orders count. An interval "for a single look" holds if
it is read once, and the others hold even if they are read every day.
"""

import datetime
from dataclasses import dataclass, field

import polars as pl

from cfo.base.names import CONVERTED, GROUP_NAMES, NO_SUCH_GROUP, REWARD, group_name
from cfo.evidence.curves import Persistence, Point
from cfo.evidence.emails import EmailEffect
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.metrics import MetricEffect, effect_on

BY_CONVERSION = "conversion"  # what `Lift.judged_by` calls the metric `converted`
# These are the columns of `Evaluation.trend`.
TREND = pl.Schema(
    {"over": pl.String, "date": pl.Date} | dict.fromkeys(("value", "low", "high"), pl.Float64)
)


@dataclass(frozen=True)
class Group:
    """These are the plain figures of one group of a live test."""

    group: str
    consumers: int  # the people whose horizon, or window, has passed
    converted: int  # those of them who bought within the horizon
    unsubscribed: int  # those who unsubscribed within the horizon, and before any purchase
    conversion: Estimate | None  # `converted` as a rate
    unsubscribe: Estimate | None  # `unsubscribed` as a rate
    reward: Estimate | None = None  # the mean per person
    emails: float | None = None  # the mean number sent per person


@dataclass(frozen=True)
class Lift:
    """This is what cfo's choice of emails gained over one control group, per sign-up."""

    over: str  # the control group
    difference: Estimate | None  # of the plain conversion rates, for a single look
    relative: Estimate | None  # the ratio of those rates less 1, for a single look
    verdict: str  # "better", "worse", "too early to tell" or "no such group"
    reward: Estimate | None = None  # the adjusted gain in reward
    conversion: Estimate | None = None  # the adjusted gain in conversion within the horizon
    judged_by: str = BY_CONVERSION  # "conversion", or the name of any other metric
    curve: list[Point] = field(default_factory=list)  # the gain in reward up to each day
    persistence: Persistence | None = None
    plain: Estimate | None = None  # the difference of the plain mean rewards
    metrics: list[MetricEffect] = field(default_factory=list)

    @property
    def metric(self) -> str:
        """Return the name of the metric that the verdict goes by."""
        return CONVERTED if self.judged_by == BY_CONVERSION else self.judged_by

    @property
    def gain(self) -> Estimate | None:
        """Return the effect that the verdict goes by."""
        return effect_on(self.metrics, self.metric)


@dataclass(frozen=True)
class Progress:
    """This says how far a live test has come toward its planned size."""

    size: int  # `test_size`, in people
    finished: int  # the people whose reward is complete
    # This is when the planned size had finished, or when it will have at the recent pace of sign-ups.
    date: datetime.date | None

    @property
    def has_ended(self) -> bool:
        return self.finished >= self.size


@dataclass(frozen=True)
class Arm:
    """These are the plain figures of one arm of an experiment."""

    arm: str
    consumers: int  # the people whose reward is complete
    reward: Estimate | None  # the mean per person
    waiting: int  # the people whose reward is not complete yet
    # These are the effects over the control. For the control itself, each effect is None.
    metrics: list[MetricEffect] = field(default_factory=list)
    mean: Estimate | None = None  # of the metric that the verdicts go by


@dataclass(frozen=True)
class ArmLift:
    """This is what one arm of an experiment gained over the control, per person."""

    arm: str
    reward: Estimate | None  # Its interval allows for the other arms, and for daily looks.
    verdict: str  # "better", "worse", "too early to tell" or "not comparable"
    curve: list[Point]  # the gain in reward up to each day
    persistence: Persistence | None
    plain: Estimate | None = None  # the difference of the plain mean rewards
    metrics: list[MetricEffect] = field(default_factory=list)


@dataclass(frozen=True)
class ExperimentResult:
    """This is the result of one test that the firm ran itself."""

    name: str
    control: str  # the arm with which the others are compared
    arms: list[Arm]
    lifts: list[ArmLift]
    warnings: list[str]
    is_sound: bool = True  # No check has found a reason to doubt its lifts.
    metric: str = REWARD  # The verdicts go by this metric.
    label: str | None = None  # the email that was tested, if its block has per_label = true


@dataclass(frozen=True)
class ListedTest:
    """This names a live test or an audit, with the first and the last date of its decisions."""

    name: str
    algo: str
    first_date: datetime.date
    last_date: datetime.date


@dataclass(frozen=True)
class StreamSegment:
    """This is what a stream adds among its engaged people, or among its dormant ones."""

    name: str  # "engaged" or "dormant"
    consumers: int
    reward: Estimate | None  # per person
    monthly: Estimate | None  # the reward for them all, in 30 days
    monthly_unsubscribes: Estimate | None  # the unsubscribes that it causes among them, in 30 days


@dataclass(frozen=True)
class StreamResult:
    """This says what a stream of the firm's own mail sends and is credited with, and what it truly adds.

    The effects need a holdout: people who were drawn at random to be spared the stream.
    """

    name: str
    # The next three are totals over the log's last `days` days.
    emails: int
    unsubscribes: int
    attributed: float  # the revenue that a mailer would claim, which is not what the mail caused
    monthly_attributed: float  # that claim for 30 days, had nobody been spared the stream
    days: int = 90  # A shorter log has fewer.
    consumers: int = 0  # the people who were drawn, into either arm
    held: int = 0  # those of them who are spared the stream
    reward: Estimate | None = None  # for each of `consumers`, from `first_date` to `last_date`
    monthly: Estimate | None = None  # the reward for the whole list, in 30 days
    verdict: str | None = None  # It is None if the stream has no holdout.
    metrics: list[MetricEffect] = field(default_factory=list)
    segments: list[StreamSegment] = field(default_factory=list)
    curve: list[Point] = field(default_factory=list)  # the gain in reward up to each day
    plain: Estimate | None = None  # the difference of the plain mean rewards
    monthly_unsubscribes: Estimate | None = None  # the unsubscribes that it causes in 30 days
    first_date: datetime.date | None = None  # of the holdout
    last_date: datetime.date | None = None  # up to which the holdout has been judged
    until: datetime.date | None = None  # the holdout's planned last date
    is_sound: bool = True  # No check has found a reason to doubt its effects.
    is_all_mail: bool = False  # The stream is all marketing mail, so its holdout is a global one.
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Evaluation:
    """This holds the results of one live test, each email, the experiments and the streams."""

    last_date: datetime.date | None  # the last date that the log covers in full
    groups: list[Group]
    waiting: int  # the people whose horizon, or window, has not passed
    lifts: list[Lift]
    emails_decided: int  # on the dates that the log covers
    sent_share: float | None  # the share of those that the log shows as sent
    rest_share: float | None  # the share of the decisions to send nothing that were followed
    warnings: list[str]
    mix: pl.DataFrame = field(repr=False)  # the learner's number of decisions, by date and action
    emails: list[EmailEffect] = field(default_factory=list)  # from the draws of every test
    # This is each lift in `metric`, as it would have been reported on each date.
    trend: pl.DataFrame = field(repr=False, default_factory=TREND.to_frame)
    progress: Progress | None = None  # It is None unless the test has a planned size.
    currency: str | None = None
    experiments: list[ExperimentResult] = field(default_factory=list)
    window: int | None = None  # in days
    is_audit: bool = False  # The live test withholds emails of the firm's own drip at random.
    in_other_test: int = 0  # the people whom cfo decided for, and who do not count in this test
    test: str | None = None  # the name of the live test that `groups` and `lifts` are of
    tests: list[ListedTest] = field(default_factory=list)
    metric: str = REWARD  # The verdicts of `lifts` and `emails` go by this metric.
    streams: list[StreamResult] = field(default_factory=list)

    def name_of(self, group: str) -> str:
        """Return the name under which one of the groups is shown to the user."""
        return group_name(group, "audit" if self.is_audit else None)

    @property
    def main_lift(self) -> Lift | None:
        """Return the lift over the firm's drip if some stayed on it, or else over the plainest control."""
        by_control = {lift.over: lift for lift in self.lifts if lift.verdict != NO_SUCH_GROUP}
        return next((by_control[name] for name in GROUP_NAMES if name in by_control), None)
