"""When a log's emails go, as ingest learns it. docs/methods.md has the method."""

from dataclasses import dataclass, field

# What can tell apart days that are mailed differently; sql/macros/clocks.sql works them out.
FEATURES = ("day", "date", "weekday", "start_hour", "previous_day", "previous_date")
# A send's time counts from midnight, or from the time of day of the sign-up or the previous send.
CLOCKS = MIDNIGHT, START, PREVIOUS = range(3)


@dataclass(frozen=True)
class Quantile:
    clock: int
    seconds: int
    share: float


@dataclass(frozen=True)
class Group:
    """The days whose `FEATURES` lie within these bounds, both included."""

    lowest: list[int]
    highest: list[int]


@dataclass(frozen=True)
class Timing(Group):
    quantiles: list[Quantile]
    typical: Quantile


@dataclass(frozen=True)
class Propensity(Group):
    chance: float  # of an email, for someone who is still there at the send time


@dataclass(frozen=True)
class SendTimes:
    timings: list[Timing] = field(default_factory=list)
    propensities: list[Propensity] = field(default_factory=list)
    waits_for_signup: bool = False  # no email of day 1 goes before its sign-up
    # Of emails due later on the day of a conversion, and of an unsubscribe, the share that still go.
    still_sent: list[float] = field(default_factory=lambda: [0.0, 0.0])
    doubt: str | None = None  # why the log cannot show when an unsent email would have gone
    before_send_share: float = 0.0  # of the sample's purchases

    @property
    def is_known(self) -> bool:
        return self.doubt is None
