"""Report whether runs still come, and whether the latest ended well, for `cfo status`.

It goes by the records that `cfo run`, `cfo decide` and `cfo holdouts` keep of themselves. Every
list of records here has the latest first.
"""

import datetime
from collections.abc import Iterator, Sequence

from cfo.base.settings.config import Config
from cfo.campaign.delivery import history
from cfo.campaign.delivery.history import RunRecord
from cfo.campaign.delivery.timing import in_utc
from cfo.campaign.status.result import Code, Problem

# Daily runs can be 25 hours apart when the clocks change, and one may start a little late.
_LONGEST_PAUSE = datetime.timedelta(hours=26)


def time_of(record: RunRecord, timezone: str) -> datetime.datetime:
    """Return the time as of which the command acted."""
    time = datetime.datetime.fromisoformat(record.replayed or record.began)
    return in_utc(time, timezone).replace(tzinfo=datetime.UTC)


def latest(records: Sequence[RunRecord], *commands: str) -> RunRecord | None:
    """Return the latest record of any of these commands that is no longer running."""
    return next(
        (each for each in records if each.command in commands and each.outcome != history.RUNNING),
        None,
    )


def problems_of(
    records: Sequence[RunRecord], config: Config, now: datetime.datetime
) -> Iterator[Problem]:
    # `run` does the work of both other commands, so a later one makes up for a failure of either.
    of_emails = latest(records, "run", "decide")
    of_holdouts = latest(records, "run", "holdouts")
    if of_emails:
        yield from _problems_of_outcome(of_emails)
    if of_holdouts and of_holdouts.command == "holdouts":
        yield from _problems_of_outcome(of_holdouts)
    # If `cfo decide` came last, the firm mails send lists, and no run is expected.
    begun = next((each for each in records if each.command != "holdouts"), None)
    last = time_of(begun, config.timezone) if begun and begun.command == "run" else None
    if config.delivery and last and now - last > _LONGEST_PAUSE:
        yield Problem(
            Code.NO_RECENT_RUN,
            f"The last `cfo run` began at {last:%F %R} UTC. Check its scheduler. If cfo is to send no "
            "more, take [delivery] out of cfo.toml.",
        )


def _problems_of_outcome(record: RunRecord) -> Iterator[Problem]:
    began = datetime.datetime.fromisoformat(record.began)
    run = f"The `cfo {record.command}` of {began:%F %R} UTC"
    if record.outcome == history.BRAKE:
        yield Problem(Code.BRAKE_HOLDS, f"{run} ended so: {record.message}")
    elif record.outcome == history.FAILED:
        yield Problem(
            Code.RUN_FAILED, f"{run} failed. {record.message or 'Run it again to see why.'}"
        )
    elif record.outcome in (history.KILLED, history.INTERRUPTED):
        yield Problem(
            Code.RUN_KILLED,
            f"{run} was stopped before its end. The next goes on from there. If this recurs, check "
            "the worker's memory and time limit.",
        )
