"""Tell, from the sizes and times of files alone, that a run has nothing to do.

Most runs from cron end here, without opening the database. A full run that leaves no work stores an
`Idle` state in a small file. Later runs end early until a watched file changes or the next person
is due.
"""

import datetime
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from cfo.base.digest import digest
from cfo.base.files.durable import file_stamp
from cfo.campaign.delivery.request import Request
from cfo.store.storage.interface import DATABASE, Storage

_SIDECAR = "idle.json"


@dataclass(frozen=True)
class Idle:
    """This holds what the latest full run saw, and for how long later runs may rely on it."""

    arguments: str  # of that run, from `arguments_of`
    watched: list[str]  # the files and folders of its logs and settings
    digest: str  # of the watched files and the database
    since: str  # when that run began, as an ISO time in UTC
    until: str  # when the next person may become due, likewise
    allows_replay: bool  # The mailer is on this machine, so a run with --now is allowed.
    warnings: list[str]  # which idle runs repeat


def digest_of(places: Iterable[str | Path]) -> str:
    """Return a digest that changes with any file in these places, apart from those of a workspace."""
    files = (file for place in places for file in _files(str(place), set()))
    return digest(sorted((file, file_stamp(file)) for file in files))


def _files(place: str, visited: set[str]) -> Iterator[str]:
    """Yield the files at or below this place. `visited` keeps links from leading in a circle."""
    if not os.path.isdir(place):  # noqa: PTH112 - a Path for each file would double the time
        yield place
        return
    real_path = os.path.realpath(place)
    if real_path in visited or Path(place, DATABASE).exists():
        return
    visited.add(real_path)
    try:
        entries = list(os.scandir(place))
    except OSError:
        entries = []  # The ingest gives the message.
    for entry in entries:
        yield from _files(entry.path, visited)


def arguments_of(request: Request) -> str:
    return f"{Path.cwd()} {(request.paths, request.algo, request.config)!r}"


def forget(storage: Storage) -> None:
    """Make the next run a full one."""
    storage.write_sidecar(_SIDECAR, None)


def remember(storage: Storage, state: Idle) -> None:
    """Let later runs end early, while this state holds."""
    storage.write_sidecar(_SIDECAR, json.dumps(asdict(state)))


def still_idle(request: Request) -> tuple[datetime.datetime, list[str]] | None:
    """Return the time and the standing warnings, if nothing has changed and nobody has become due."""
    try:
        state = Idle(**json.loads(request.storage.read_sidecar(_SIDECAR) or ""))
    except (ValueError, TypeError):
        return None
    # Only a full run can give a timezone to a --now that has none, or refuse a replay.
    if request.now and not (request.now.tzinfo and state.allows_replay):
        return None
    now = (request.now or datetime.datetime.now(datetime.UTC)).astimezone(datetime.UTC)
    since, until = map(datetime.datetime.fromisoformat, (state.since, state.until))
    if state.arguments != arguments_of(request) or not since <= now.replace(tzinfo=None) < until:
        return None
    is_same = state.digest == digest_of(state.watched) + request.storage.stamp()
    return (now, state.warnings) if is_same else None
