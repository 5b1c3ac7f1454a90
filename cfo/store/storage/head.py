"""This module reads and changes the *head* of a workspace in a bucket: the S3 object head.json.

The head is the only stored object of a workspace that ever changes. It holds the locks, and the
names of the current *manifests*, which list the workspace's files (see mirror.py). A commit is a
change of those names. Every change is a conditional write, so it is made to the latest state or not
at all. Since the locks and the commit are in one object, a worker whose lock was taken cannot
commit.

A lock is a *lease*: it ends by itself unless its owner renews it. Leases go by the store's clock,
so the workers' clocks need not agree.
"""

import json
import random
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from cfo.base.errors import CfoError, require
from cfo.store.storage.objects import Objects

LEASE_SECONDS = 30.0
_RENEWALS_PER_LEASE = 4
_NAME = "head.json"
_LAYOUT = 1  # the version of the way in which this cfo arranges a workspace's objects
_MAX_CONFLICTS = 100  # A change is given up once other workers have beaten it so many times.
_MAX_BACKOFF_SECONDS = 0.05  # After a conflict, a worker waits for a random part of this.


@dataclass
class State:
    """This is what head.json holds: the latest commit, who has each lock, and the sidecar texts.

    The fields' names are the keys of the stored JSON. The defaults describe a new workspace.
    """

    layout: int = _LAYOUT  # The database has a format version of its own.
    # This counts the changes. No content then comes twice, so an old ETag never matches again.
    version: int = 0
    # This maps each part of the workspace (its events, or its other files) to its manifest's name.
    manifests: dict[str, str] = field(default_factory=dict)
    # These map the name of each lock that was taken to its worker's id, and to the end of its lease
    # in seconds since 1970.
    owners: dict[str, str] = field(default_factory=dict)
    expiries: dict[str, float] = field(default_factory=dict)
    sidecars: dict[str, str] = field(default_factory=dict)  # short texts by name; see `Storage`

    def is_held(self, lock: str, now: float) -> bool:
        return lock in self.owners and now <= self.expiries[lock]


class Reading(NamedTuple):
    """This is the head as one request found it."""

    state: State
    etag: str | None  # None if there is no head yet
    now: float  # the store's time, in seconds since 1970


class Head:
    """This gives one worker access to the head, and tracks its locks. Its threads may share it."""

    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._owner = uuid.uuid4().hex  # this worker's id
        self._held: set[str] = set()  # the locks that it has taken and not released
        self._mutex = threading.RLock()
        self._renewed_at = (0.0, 0.0)  # the `_clocks` just before its leases were last renewed

    def read(self) -> Reading:
        fetched = self._objects.get(_NAME)
        if fetched is None:
            return Reading(State(), etag=None, now=time.time())
        name = self._objects.workspace
        try:
            content = json.loads(fetched.content)
            require(
                content["layout"] <= _LAYOUT, f"{name} was written by a later cfo. Upgrade cfo."
            )
            return Reading(State(**content), fetched.etag, fetched.time)
        except (ValueError, TypeError, KeyError):
            raise CfoError(
                f"The object {_NAME} of {name} is damaged. Restore the workspace."
            ) from None

    def change(self, edit: Callable[[State, float], bool | None]) -> State | None:
        """Let `edit` change the latest state in place, store it, and return it.

        Storing also renews this worker's leases. If it has lost one, `CfoError` is raised instead.
        `edit` also gets the store's time. If it returns False, nothing is stored and the result is
        None. It must be safe to repeat, since a write whose answer was lost is tried again.
        """
        with self._mutex:
            for _ in range(_MAX_CONFLICTS):
                began = _clocks()
                state, etag, now = self.read()
                if any(state.owners.get(lock) != self._owner for lock in self._held):
                    raise self._lost_lock_error()
                if edit(state, now) is False:
                    return None
                state.expiries |= dict.fromkeys(self._held, now + LEASE_SECONDS)
                state.version += 1
                if self._objects.put_if(_NAME, json.dumps(asdict(state)).encode(), etag):
                    self._renewed_at = began
                    return state
                time.sleep(random.uniform(0, _MAX_BACKOFF_SECONDS))
        raise CfoError(
            f"{self._objects.workspace} refuses every conditional write. Try again later."
        )

    def check_locks(self) -> None:
        """Raise `CfoError` if another worker has taken one of this worker's locks."""
        self.change(lambda state, now: False)

    def confirm(self) -> None:
        """Make sure that this worker's leases have at least half their time left.

        Older ones are renewed, which raises `CfoError` if another worker has taken one.
        """
        with self._mutex:
            age = max(now - then for now, then in zip(_clocks(), self._renewed_at, strict=True))
            if self._held and age > LEASE_SECONDS / 2:
                self.change(lambda state, now: None)

    def try_to_take(self, lock: str) -> State | None:
        """Take the lock and return the new state, or return None if another worker has it."""

        def take(state: State, now: float) -> bool:
            if state.is_held(lock, now) and state.owners[lock] != self._owner:
                return False
            state.owners[lock], state.expiries[lock] = self._owner, now + LEASE_SECONDS
            return True

        with self._mutex:
            state = self.change(take)
            if state:
                self._held.add(lock)
            return state

    @contextmanager
    def holding(self, lock: str) -> Iterator[None]:
        """Keep renewing a lock that has just been taken, and release it at the end."""
        is_done = threading.Event()

        def renew() -> None:
            while not is_done.wait(LEASE_SECONDS / _RENEWALS_PER_LEASE):
                # A failure is noticed by the next commit, or before the next call to a mailer.
                with suppress(CfoError):
                    self.change(lambda state, now: bool(self._held))

        threading.Thread(target=renew, daemon=True).start()
        try:
            yield
        finally:
            is_done.set()
            self._release(lock)

    def _release(self, lock: str) -> None:
        def release(state: State, now: float) -> bool:
            if state.owners.get(lock) != self._owner:
                return False
            del state.owners[lock], state.expiries[lock]
            return True

        with self._mutex, suppress(CfoError):  # If this fails, the lease ends by itself.
            self._held.remove(lock)
            self.change(release)

    def _lost_lock_error(self) -> CfoError:
        return CfoError(
            f"This command stalled for over {LEASE_SECONDS:.0f} seconds, and another has taken its lock "
            f"on {self._objects.workspace}. It has stopped, and sends and stores nothing more. The next "
            "run goes on from what was stored."
        )


def _clocks() -> tuple[float, float]:
    """Return the monotonic and the wall clock, since neither can be trusted alone.

    The first stands still while a machine sleeps, and the second can be set back.
    """
    return time.monotonic(), time.time()
