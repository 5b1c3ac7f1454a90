"""The emails that wait, or that may not have gone."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cfo.campaign.delivery import history
from cfo.campaign.delivery.outbox import DAY_HAS_PASSED
from cfo.campaign.status.result import Code, Problem
from cfo.store.database import Store

# Nothing can settle a lost email, so it is reported for long enough to be seen after a weekend.
_REPORTED_FOR = datetime.timedelta(days=3)
_SEE = "`cfo export outbox outbox.csv` lists them."


@dataclass(frozen=True)
class Outbox:
    """The row of sql/outbox/troubles.sql."""

    waiting: int = 0
    unknown: int = 0
    missed: int = 0
    reason: str | None = None

    @classmethod
    def of(cls, store: Store, now: datetime.datetime) -> "Outbox":
        if not store.has("outbox"):
            return cls()
        since = now.replace(tzinfo=None) - _REPORTED_FOR
        return cls(*store.sql.run("outbox/troubles", since=since, expired=DAY_HAS_PASSED)[0])

    def problems(self, records: Sequence[history.RunRecord]) -> Iterator[Problem]:
        runs = [each for each in records if each.command == "run" and each.outcome != history.IDLE]
        # While a run is at work, its emails wait and its calls are unanswered as a matter of course.
        is_at_work = bool(runs) and runs[0].outcome == history.RUNNING
        if self.waiting and not is_at_work:
            why = f" (mostly: {self.reason})" if self.reason else ""
            yield Problem(
                Code.EMAILS_WAITING,
                f"{self.waiting:,} emails wait for the mailer to take them{why}. Each run tries again "
                f"while their day lasts. {_SEE}",
            )
        if self.unknown and not is_at_work:
            yield Problem(
                Code.EMAILS_UNKNOWN,
                f"{self.unknown:,} emails may or may not have been taken. Look for them in the "
                f"mailer. {_SEE}",
            )
        if self.missed:
            yield Problem(
                Code.EMAILS_MISSED,
                f"The day of {self.missed:,} emails passed before the mailer took them. Check that runs "
                f"come often enough, and that the mailer takes their calls. {_SEE}",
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
