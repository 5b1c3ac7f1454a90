"""Tell, from files alone, that a run has nothing to do. Most runs from cron end here."""

import datetime
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from cfo.base.digest import digest
from cfo.store.places import DATABASE

_FILE = "idle.json"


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
    return digest(sorted((file, _stamp(file)) for file in files))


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


def _stamp(file: str) -> tuple[int, ...]:
    try:
        status = os.stat(file)  # noqa: PTH116
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def database_digest(folder: Path) -> str:
    return digest_of([folder / DATABASE, folder / f"{DATABASE}.wal"])


def forget(folder: Path) -> None:
    """So that the next run is a whole one."""
    (folder / _FILE).unlink(missing_ok=True)


def remember(folder: Path, state: Idle) -> None:
    """So that later runs can end early, while this state holds."""
    (folder / _FILE).write_text(json.dumps(asdict(state)), encoding="utf-8")


def still_idle(
    folder: Path, arguments: str, replayed: datetime.datetime | None
) -> tuple[datetime.datetime, list[str]] | None:
    """The time and the standing warnings, if nothing has changed and nobody has become due."""
    try:
        state = Idle(**json.loads((folder / _FILE).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None
    if replayed and not (replayed.tzinfo and state.allows_replay):
        return None
    now = (replayed or datetime.datetime.now(datetime.UTC)).astimezone(datetime.UTC)
    since, until = map(datetime.datetime.fromisoformat, (state.since, state.until))
    if (
        state.arguments != f"{Path.cwd()} {arguments}"
        or not since <= now.replace(tzinfo=None) < until
    ):
        return None
    is_same = state.digest == digest_of(state.watched) + database_digest(folder)
    return (now, state.warnings) if is_same else None
