"""Record when the last runs were and how they ended, for `cfo status`.

The records are sidecars: small files beside the workspace's database. So they outlast a run whose
transaction is rolled back. This module imports no large library, since runs with nothing to do use
it too.
"""

import datetime
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace

from cfo.base.errors import BrakeHolds, CfoError
from cfo.campaign.delivery.request import RunResult
from cfo.campaign.programme.result import HoldoutsResult
from cfo.store.storage.interface import Storage

COMMANDS = ("run", "holdouts", "decide")
# These are the outcomes that a record can have.
RUNNING = "running"
DONE = "done"
IDLE = "idle"  # Nothing had changed and nobody was due, so it ended early.
INCOMPLETE = "incomplete"  # It reached its end, but some emails or holdout changes did not go.
BRAKE = "brake"  # A check for accidents stopped it.
FAILED = "failed"
INTERRUPTED = "interrupted"  # by Ctrl-C
KILLED = "killed"  # Its record says that it is running, but it no longer is.
_KEPT = 5  # records of each command
_LONGEST_MESSAGE = 600  # characters


@dataclass
class RunRecord:
    """This holds one call of a command that decides or talks to the mailer.

    Times are in ISO form, with their offset.
    """

    command: str
    began: str
    ended: str | None = None
    outcome: str = RUNNING
    message: str | None = None  # of the error that stopped it
    counts: dict[str, int] = field(default_factory=dict)  # those that are not 0
    replayed: str | None = None  # its --now, or the past date that it decided for
    mostly_unconfirmed: bool = False  # The log lacks most emails that the mailer accepted days ago.

    def note_emails(self, result: RunResult) -> None:
        """Take the counts of a run and of its holdouts, and mark it incomplete if it had failures."""
        names = "decided", "accepted", "failed", "unknown", "withdrawn", "waiting"
        self.note_counts(**{name: getattr(result, name) for name in names})
        self.mostly_unconfirmed = result.mostly_unconfirmed
        if result.holdouts:
            self.note_holdouts(result.holdouts)
        if result.has_failures:
            self.outcome = INCOMPLETE

    def note_holdouts(self, result: HoldoutsResult) -> None:
        """Take the counts of the holdouts, and mark the record incomplete if they had failures."""
        self.note_counts(
            drawn=result.drawn,
            synced=result.synced,
            not_synced=result.waiting,
            not_found=result.not_found,
        )
        if result.has_failures:
            self.outcome = INCOMPLETE

    def note_counts(self, **counts: int) -> None:
        self.counts |= {name: count for name, count in counts.items() if count}


@contextmanager
def recording(
    storage: Storage, command: str, replayed: datetime.datetime | None
) -> Iterator[RunRecord]:
    """Store that the command has begun and, at the end of the block, how it ended.

    Without the first record, a command that is killed would leave no sign.
    """
    earlier = [_as_killed(each) for each in _read(storage, command)]
    record = RunRecord(command, _now(), replayed=replayed.isoformat() if replayed else None)
    _write(storage, command, [record, *earlier])
    try:
        yield record
    except CfoError as error:
        record.outcome = BRAKE if isinstance(error, BrakeHolds) else FAILED
        record.message = str(error)[:_LONGEST_MESSAGE]
        raise
    except KeyboardInterrupt:
        record.outcome = INTERRUPTED
        raise
    except Exception as error:
        record.outcome = FAILED
        record.message = f"It ended with {type(error).__name__}."
        raise
    finally:
        record.ended = _now()
        if record.outcome == RUNNING:
            record.outcome = DONE
        # A failure to write here must not hide the error that stopped the run.
        with suppress(CfoError):
            # The earlier ones are read again, as an erasure may have removed their messages.
            earlier = [each for each in _read(storage, command) if each.began != record.began]
            # Idle runs come every few minutes, and would crowd out those that did something.
            _write(storage, command, [record, *(each for each in earlier if each.outcome != IDLE)])


def last_runs(storage: Storage) -> list[RunRecord]:
    """Return the records of all commands, the latest first."""
    # This is asked before and after, so that a run that ends or begins meanwhile is not "killed".
    was_running = storage.is_running()
    records = sorted(
        (each for command in COMMANDS for each in _read(storage, command)),
        key=lambda each: each.began,
        reverse=True,
    )
    if was_running or storage.is_running():
        return records
    # `decide` does not take the lock that runs take, so nothing shows whether it is still at work.
    return [each if each.command == "decide" else _as_killed(each) for each in records]


def forget_messages(storage: Storage) -> None:
    """Remove the errors' texts, which may quote the row of someone who has been erased.

    The message of a brake is kept.
    """
    for command in COMMANDS:
        if records := _read(storage, command):
            kept = [
                each if each.outcome == BRAKE else replace(each, message=None) for each in records
            ]
            _write(storage, command, kept)


def _as_killed(record: RunRecord) -> RunRecord:
    return replace(record, outcome=KILLED) if record.outcome == RUNNING else record


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")


def _read(storage: Storage, command: str) -> list[RunRecord]:
    try:
        return [
            RunRecord(**each) for each in json.loads(storage.read_sidecar(_name(command)) or "[]")
        ]
    except (ValueError, TypeError):
        return []  # A loss of power can leave the file empty.


def _write(storage: Storage, command: str, records: list[RunRecord]) -> None:
    storage.write_sidecar(_name(command), json.dumps([asdict(each) for each in records[:_KEPT]]))


def _name(command: str) -> str:
    return f"last-{command}.json"
