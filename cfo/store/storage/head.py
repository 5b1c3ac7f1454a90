"""The one object of a workspace in a bucket that ever changes: its locks, and which files are current.

Every change to it is a conditional write, so it is made to the latest state or not at all. Since the
locks and the commit are in the same object, a worker whose lock was taken cannot commit.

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

from cfo.base.errors import CfoError, require
from cfo.store.storage.objects import Objects

LEASE_SECONDS = 30.0
_RENEWALS_PER_LEASE = 4
_NAME, _LAYOUT = "head.json", 1
_MOST_CONFLICTS = 100  # in a row, for one change


@dataclass
class State:
    """The content of the head."""

    layout: int = _LAYOUT  # of the objects; the database has a format version of its own
    version: int = 0  # It counts the changes, so that no ETag comes twice.
    manifests: dict[str, str] = field(default_factory=dict)  # as in mirror.py
    owners: dict[str, str] = field(default_factory=dict)  # by lock
    expiries: dict[str, float] = field(default_factory=dict)  # by lock, in seconds since 1970
    sidecars: dict[str, str] = field(default_factory=dict)

    def is_held(self, lock: str, now: float) -> bool:
        return lock in self.owners and now <= self.expiries[lock]


class Head:
    """One worker's view of the head. Its threads may share it."""

    def __init__(self, objects: Objects) -> None:
        self._objects, self._owner = objects, uuid.uuid4().hex
        self._held: set[str] = set()
        self._mutex = threading.RLock()
        self._renewed_at = (0.0, 0.0)

    def read(self) -> tuple[State, str | None, float]:
        """Return the state, its ETag, and the store's time."""
        fetched = self._objects.get(_NAME)
        if fetched is None:
            return State(), None, time.time()
        name = self._objects.workspace
        try:
            content = json.loads(fetched.content)
            require(
                content["layout"] <= _LAYOUT, f"{name} was written by a later cfo. Upgrade cfo."
            )
            return State(**content), fetched.etag, fetched.time
        except (ValueError, TypeError, KeyError):
            raise CfoError(
                f"The object {_NAME} of {name} is damaged. Restore the workspace."
            ) from None

    def change(self, edit: Callable[[State, float], bool | None]) -> State | None:
        """Store what `edit` makes of the latest state, and renew this worker's leases.

        `edit` also gets the store's time. If it returns False, nothing is stored and the result is
        None. It must be safe to repeat, since a write whose answer was lost is tried again.
        """
        with self._mutex:
            for _ in range(_MOST_CONFLICTS):
                began = _clocks()
                state, etag, now = self.read()
                if any(state.owners.get(lock) != self._owner for lock in self._held):
                    raise self._lost()
                if edit(state, now) is False:
                    return None
                state.expiries |= dict.fromkeys(self._held, now + LEASE_SECONDS)
                state.version += 1
                if self._objects.put_if(_NAME, json.dumps(asdict(state)).encode(), etag):
                    self._renewed_at = began
                    return state
                time.sleep(random.uniform(0, 0.05))
        raise CfoError(
            f"{self._objects.workspace} refuses every conditional write. Try again later."
        )

    def confirm(self) -> None:
        """Raise `CfoError` unless this worker's leases have at least half their time left."""
        with self._mutex:
            age = max(now - then for now, then in zip(_clocks(), self._renewed_at, strict=True))
            if self._held and age > LEASE_SECONDS / 2:
                self.change(lambda state, now: None)

    def try_to_take(self, lock: str) -> State | None:
        """Return the state with the lock taken, or None while another worker has it."""

        def take(state: State, now: float) -> bool:
            if state.is_held(lock, now) and state.owners[lock] != self._owner:
                return False
            state.owners[lock], state.expiries[lock] = self._owner, now + LEASE_SECONDS
            return True

        with self._mutex:
            if state := self.change(take):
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

        with self._mutex, suppress(CfoError):  # The lease then ends by itself.
            self._held.remove(lock)
            self.change(release)

    def _lost(self) -> CfoError:
        return CfoError(
            f"This command stalled for over {LEASE_SECONDS:.0f} seconds, and another has taken its lock "
            f"on {self._objects.workspace}. It has stopped, and sends and stores nothing more. The next "
            "run goes on from what was stored."
        )


def _clocks() -> tuple[float, float]:
    """Return two clocks, since one stands still while a machine sleeps, and the other can be set back."""
    return time.monotonic(), time.time()
