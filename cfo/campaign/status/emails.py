"""Report the emails that still wait for the mailer, or that may not have gone, for `cfo status`.

They are counted in the outbox, which is the stored record of each email that `cfo run` decided to
send.
"""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cfo.base.plurals import plural
from cfo.campaign.delivery import history
from cfo.campaign.delivery.outbox import DAY_HAS_PASSED
from cfo.campaign.status.result import Code, Problem
from cfo.store.database import Store

# Nobody can mend an email whose answer was lost or whose day has passed. So it stops being a problem
# after this long, which is enough for it to be seen after a weekend.
_REPORTED_FOR = datetime.timedelta(days=3)


def _them(emails: int) -> str:
    return "it" if emails == 1 else "them"


def _how_to_list(emails: int) -> str:
    return f"`cfo export outbox outbox.csv` lists {_them(emails)}."


@dataclass(frozen=True)
class Outbox:
    """This holds the counts of the outbox's troubled emails, from sql/outbox/troubles.sql."""

    waiting: int = 0  # The mailer has not taken them yet.
    unknown: int = 0  # The mailer may have taken them, but its answer was lost.
    missed: int = 0  # Their date passed before the mailer took them.
    reason: str | None = None  # the commonest reason why emails wait

    @classmethod
    def of(cls, store: Store, now: datetime.datetime) -> "Outbox":
        if not store.has("outbox"):
            return cls()
        since = now.replace(tzinfo=None) - _REPORTED_FOR
        return cls(*store.sql.run("outbox/troubles", since=since, expired=DAY_HAS_PASSED)[0])

    def problems(self, records: Sequence[history.RunRecord]) -> Iterator[Problem]:
        """Yield the problems of these emails. `records` has the recent commands, the latest first."""
        runs = [each for each in records if each.command == "run" and each.outcome != history.IDLE]
        # While a run is at work, its emails wait and its calls are unanswered as a matter of course.
        is_at_work = bool(runs) and runs[0].outcome == history.RUNNING
        if self.waiting and not is_at_work:
            why = f" (mostly: {self.reason})" if self.reason else ""
            yield Problem(
                Code.EMAILS_WAITING,
                f"{plural(self.waiting, 'email waits', 'emails wait')} for the mailer to take "
                f"{_them(self.waiting)}{why}. Each run tries again while "
                f"{'its' if self.waiting == 1 else 'their'} day lasts. {_how_to_list(self.waiting)}",
            )
        if self.unknown and not is_at_work:
            yield Problem(
                Code.EMAILS_UNKNOWN,
                f"{plural(self.unknown, 'email')} may or may not have been taken. Look for "
                f"{_them(self.unknown)} in the mailer. {_how_to_list(self.unknown)}",
            )
        if self.missed:
            yield Problem(
                Code.EMAILS_MISSED,
                f"The day of {plural(self.missed, 'email')} passed before the mailer took "
                f"{_them(self.missed)}. Check that runs come often enough, and that the mailer takes "
                f"their calls. {_how_to_list(self.missed)}",
            )
        finished = next(
            (each for each in runs if each.outcome in (history.DONE, history.INCOMPLETE)), None
        )
        if finished and finished.mostly_unconfirmed:
            yield Problem(
                Code.EMAILS_NOT_IN_LOG,
                "The log never shows most of the emails that the mailer accepted days ago. Check that it "
                "really sends them, and that its sends reach the logs.",
            )
