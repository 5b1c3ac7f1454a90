"""This module keeps a workspace in an S3 bucket. interface.py describes each public method.

A command works on a temporary local copy, the *mirror*, and uploads each commit before it goes on.
The workspace has two *parts*, its events and its other files, and each has a *manifest* that lists
the stored *objects* of its files (see mirror.py). One more object, the *head*, holds the locks and
names the current manifests (see head.py). To commit is to change those names.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from cfo.base.digest import digest
from cfo.base.errors import CfoError, require
from cfo.base.files.bucket import Address
from cfo.base.progress import log
from cfo.store.storage import head, interface
from cfo.store.storage.head import Head, State
from cfo.store.storage.interface import DATABASE, Snapshot, Storage
from cfo.store.storage.mirror import EVENTS_PART, OTHER_PART, ManifestNames, Mirror, Missing
from cfo.store.storage.objects import Objects
from cfo.store.storage.scratch import scratch_folder

_TURN, _WRITING = "turn", "writing"  # the names of the two locks in the head
# A lock that another worker holds is asked for quickly at first, and in the end only so often.
_FIRST_PAUSE_SECONDS, _TRIES_PER_LEASE = 0.1, 30
_QUIET_WAIT_SECONDS = 1  # A longer wait for a lock is announced.


class _Commit(NamedTuple):
    manifests: ManifestNames
    # This is the head's count of its changes when the writing lock was taken. Uploads are named for
    # it, so that the cleanup, which holds no lock, can spare those of a later writer.
    version: int


class BucketStorage(Storage):
    defers_checkpoints = True

    def __init__(self, address: Address) -> None:
        self.name = str(address)
        self._objects = Objects(address)
        self._head = Head(self._objects)
        self._mirror: Mirror | None = None  # There is one for as long as any lock is held.
        self._is_writing = False
        self._last_commit: _Commit | None = None

    def exists(self) -> bool:
        if self._is_writing and self._mirror:
            return (self._mirror.folder / DATABASE).exists()
        state = self._head.read().state
        self._refuse_uploaded_folder(state)
        return bool(state.manifests)

    def _refuse_uploaded_folder(self, state: State) -> None:
        """Raise `CfoError` if the address holds a folder's workspace that was copied file by file."""
        require(
            state.manifests or not Address(f"{self.name}/{DATABASE}").is_file(),
            f"{self.name} holds the files of a workspace that was in a folder. Download them, remove "
            f"them there, and move them in with `cfo copy FOLDER {self.name}`.",
        )

    def stamp(self) -> str:
        return digest(sorted(self._head.read().state.manifests.values()))

    @contextmanager
    def turn(self) -> Iterator[None]:
        with self._locked(_TURN, interface.SECONDS_FOR_A_TURN, self._no_turn_error):
            yield

    def confirm_turn(self) -> None:
        self._head.confirm()

    def is_running(self) -> bool:
        state, _, now = self._head.read()
        return state.is_held(_TURN, now)

    @contextmanager
    def writing(self, with_events: bool = True) -> Iterator[Path]:
        if self._is_writing and self._mirror:  # This block is nested, and the outer one commits.
            yield self._mirror.folder
            return
        parts = _parts(with_events)
        lock = self._locked(_WRITING, interface.SECONDS_FOR_WRITING, self._still_busy_error)
        with lock as (state, mirror):
            self._refuse_uploaded_folder(state)
            try:
                mirror.pull(state.manifests, parts)
            except Missing as missing:
                # If this command stalled until its lock expired, another may have taken the lock
                # and deleted the object. That is no damage, and `check_locks` then raises instead.
                self._head.check_locks()
                raise self._damaged_error(missing) from None
            self._is_writing = True
            try:
                yield mirror.folder
            except CfoError:
                # The caller's transaction has been rolled back by now. But an ingest saves the
                # answers of a mailer's API in a file beside the database, and storing that lets the
                # next one resume. A `CfoError` is a foreseen failure, such as the mailer being
                # down. After a bug or an interrupt, nothing is uploaded.
                with suppress(CfoError):
                    self._commit(mirror, state, parts)
                raise
            else:
                self._commit(mirror, state, parts)
            finally:
                self._is_writing = False

    def _commit(self, mirror: Mirror, before: State, parts: list[str]) -> None:
        """Upload what has changed since the state `before`, and name the new manifests in the head."""
        if not (mirror.folder / DATABASE).exists():
            return
        manifests = mirror.push(before.manifests, parts, before.version)
        if manifests != before.manifests:
            # `change` stores the edited state unless the edit returns False. This one returns None.
            self._head.change(lambda state, now: state.manifests.update(manifests))
        self._last_commit = _Commit(manifests, before.version)

    @contextmanager
    def _locked(
        self, lock: str, seconds: float, timeout_error: Callable[[], CfoError]
    ) -> Iterator[tuple[State, Mirror]]:
        """Hold a lock, and yield the head's state when it was taken, and the mirror.

        The outermost lock creates the mirror, and inner ones share it.
        """
        with ExitStack() as stack:
            if self._mirror is None:
                # The locks rest on conditional writes, so this raises if the store ignores those.
                self._objects.check_conditions()
                self._mirror = stack.enter_context(self._new_mirror())
            mirror = self._mirror
            state = self._wait_for_lock(lock, seconds, timeout_error)
            stack.enter_context(self._head.holding(lock))
            yield state, mirror

    @contextmanager
    def _new_mirror(self) -> Iterator[Mirror]:
        """Yield an empty mirror. At the end, delete the objects that its commits have replaced."""
        with scratch_folder() as folder:
            mirror = Mirror(self._objects, folder)
            self._last_commit = None
            try:
                yield mirror
            except CfoError:
                # A failed cleanup must not hide the command's own error. A later one makes it good.
                with suppress(CfoError):
                    self._delete_unused(mirror)
                raise
            else:
                self._delete_unused(mirror)
            finally:
                self._mirror = None

    def _delete_unused(self, mirror: Mirror) -> None:
        """Delete the objects that the last commit does not need.

        This is done once, at the command's end, so that a reader seldom finds an object gone.
        A failure is an error, since old objects may hold the data of people who have been erased.
        """
        if not self._last_commit:
            return
        try:
            mirror.delete_unused(self._last_commit.manifests, self._last_commit.version)
        except Missing:
            return  # A later writer has replaced a manifest, and has done this itself.
        except CfoError as error:
            # `error` is whole sentences, as in "s3://... cannot be cleared of its old objects".
            raise CfoError(
                f"The command's work is stored, but {error} Until a later command clears them, they "
                "keep the data of erased people."
            ) from None

    def _wait_for_lock(
        self, lock: str, seconds: float, timeout_error: Callable[[], CfoError]
    ) -> State:
        """Take the lock within so many seconds, and return the head's state with it taken."""
        began = time.monotonic()
        is_announced = False
        while True:
            state = self._head.try_to_take(lock)
            if state:
                return state
            waited = time.monotonic() - began
            if waited > seconds:
                raise timeout_error()
            if waited > _QUIET_WAIT_SECONDS and not is_announced:
                log.info(self._waiting_notice())
                is_announced = True
            longest_pause = head.LEASE_SECONDS / _TRIES_PER_LEASE
            time.sleep(min(longest_pause, _FIRST_PAUSE_SECONDS + waited / 4))

    @contextmanager
    def snapshot(self, with_events: bool = True) -> Iterator[Snapshot]:
        with scratch_folder() as folder:
            mirror = Mirror(self._objects, folder)
            manifests = self._head.read().state.manifests
            while True:
                try:
                    mirror.pull(manifests, _parts(with_events))
                    break
                except Missing as missing:
                    # A writer may have committed and deleted old objects. If so, read its commit.
                    latest = self._head.read().state.manifests
                    if latest == manifests:
                        raise self._damaged_error(missing) from None
                    manifests = latest
            yield Snapshot(database=folder / DATABASE, folder=folder, scratch=folder)

    def _damaged_error(self, missing: Missing) -> CfoError:
        return CfoError(
            f"The workspace {self.name} is damaged: its object {missing} is gone or changed. Restore that "
            "object, and check that no lifecycle rule expires current objects there."
        )

    def read_sidecar(self, name: str) -> str | None:
        return self._head.read().state.sidecars.get(name)

    def write_sidecar(self, name: str, text: str | None) -> None:
        def write(state: State, now: float) -> bool:
            before = state.sidecars.pop(name, None)
            if text is not None:
                state.sidecars[name] = text
            return before != text

        self._head.change(write)


def _parts(with_events: bool) -> list[str]:
    return [OTHER_PART, EVENTS_PART] if with_events else [OTHER_PART]
