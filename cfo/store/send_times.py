"""This module holds the stored model of when in the day a log's emails are sent.

Someone who buys before the day's email is due never gets it, which would make "no email" look
effective. To correct for that, ingest learns the send times (etl/days/send_patterns.py), and SQL
then places each purchase before or after them. docs/methods.md describes the method.
"""

from dataclasses import dataclass, field

# These features of a consumer's day can tell apart days that are mailed differently. `start_hour` is
# that of the sign-up, and "previous" means the last email. sql/macros/clocks.sql computes them.
FEATURES = ("day", "date", "weekday", "start_hour", "previous_day", "previous_date")
# A *clock* is what a send's time counts from: midnight, or the time of day of the sign-up, or that
# of the previous send.
CLOCKS = MIDNIGHT, START, PREVIOUS = range(3)


@dataclass(frozen=True)
class Quantile:
    """This is one point of a distribution of send times."""

    clock: int  # one of `CLOCKS`
    seconds: int  # after that clock's zero
    share: float  # of the sends that this point stands for


@dataclass(frozen=True)
class Group:
    """A group holds the days whose `FEATURES` lie within these bounds, both included."""

    lowest: list[int]
    highest: list[int]


@dataclass(frozen=True)
class Timing(Group):
    """This is the distribution of send times on a group of days."""

    quantiles: list[Quantile]
    typical: Quantile  # the median of the sends that go by the commonest clock


@dataclass(frozen=True)
class Propensity(Group):
    """This is how likely an email is on a group of days."""

    chance: float  # for someone who has neither bought nor left by the send time


@dataclass(frozen=True)
class SendTimes:
    """This is all that ingest has learnt about the log's send times."""

    timings: list[Timing] = field(default_factory=list)
    propensities: list[Propensity] = field(default_factory=list)
    waits_for_signup: bool = False  # no email of day 1 goes before its sign-up
    # These are the shares of emails that still go although, earlier on the same day, their recipient
    # converted (the first number) or unsubscribed (the second).
    still_sent: list[float] = field(default_factory=lambda: [0.0, 0.0])
    doubt: str | None = None  # why the log cannot show when an unsent email would have gone
    before_send_share: float = 0.0  # of sampled purchases, those before the day's send time

    @property
    def is_known(self) -> bool:
        return self.doubt is None
