"""Tell, from files alone, that a run has nothing to do. Most runs from cron end here."""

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
    """What the latest whole run saw, and until when that holds. Times are ISO, in UTC."""

    arguments: str
    watched: list[str]
    digest: str  # of the watched files and the database
    since: str
    until: str
    allows_replay: bool
    warnings: list[str]


def digest_of(places: Iterable[str | Path]) -> str:
    """It changes with any file in these places, but for a workspace that lies among them."""
    files = (file for place in places for file in _files(str(place), set()))
    return digest(sorted((file, file_stamp(file)) for file in files))


def _files(place: str, visited: set[str]) -> Iterator[str]:
    if not os.path.isdir(place):  # noqa: PTH112 - a Path for each file would double the time
        yield place
    elif (real := os.path.realpath(place)) not in visited and not Path(place, DATABASE).exists():
        visited.add(real)
        try:
            entries = list(os.scandir(place))
        except OSError:
            entries = []  # The ingest gives the message.
        for entry in entries:
            yield from _files(entry.path, visited)


def arguments_of(request: Request) -> str:
    return f"{Path.cwd()} {(request.paths, request.algo, request.config)!r}"


def forget(storage: Storage) -> None:
    """Make the next run a whole one."""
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
    if request.now and not (request.now.tzinfo and state.allows_replay):
        return None
    now = (request.now or datetime.datetime.now(datetime.UTC)).astimezone(datetime.UTC)
    since, until = map(datetime.datetime.fromisoformat, (state.since, state.until))
    if state.arguments != arguments_of(request) or not since <= now.replace(tzinfo=None) < until:
        return None
    is_same = state.digest == digest_of(state.watched) + request.storage.stamp()
    return (now, state.warnings) if is_same else None
