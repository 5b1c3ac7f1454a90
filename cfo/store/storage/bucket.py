"""A workspace in a bucket. Commands work on a temporary copy, and each commit goes back before they go on."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cfo.base.digest import digest
from cfo.base.errors import CfoError, require
from cfo.base.files.bucket import Address
from cfo.base.progress import log
from cfo.store.storage import head, interface
from cfo.store.storage.head import Head, State
from cfo.store.storage.interface import DATABASE, EVENTS, Snapshot, Storage
from cfo.store.storage.mirror import OTHER_FILES, Mirror, Missing
from cfo.store.storage.objects import Objects
from cfo.store.storage.scratch import scratch_folder

_TURN, _WRITING = "turn", "writing"
_TRIES_PER_LEASE = 30  # for a lock that another worker holds


class BucketStorage(Storage):
    defers_checkpoints = True

    def __init__(self, address: Address) -> None:
        self.name, self._objects = str(address), Objects(address)
        self._head = Head(self._objects)
        self._mirror: Mirror | None = None  # while a lock is held
        self._is_writing = False
        self._last_commit: tuple[dict[str, str], int] | None = None  # its manifests and version

    def exists(self) -> bool:
        if self._is_writing and self._mirror:
            return (self._mirror.folder / DATABASE).exists()
        return self._has_database(self._head.read()[0])

    def _has_database(self, state: State) -> bool:
        require(
            state.manifests or not Address(f"{self.name}/{DATABASE}").is_file(),
            f"{self.name} holds the files of a workspace that was in a folder. Download them, remove "
            f"them there, and move them in with `cfo copy FOLDER {self.name}`.",
        )
        return bool(state.manifests)

    def stamp(self) -> str:
        return digest(sorted(self._head.read()[0].manifests.values()))

    @contextmanager
    def turn(self) -> Iterator[None]:
        with self._locked(_TURN, interface.SECONDS_FOR_A_TURN, self._no_turn):
            yield

    def confirm_turn(self) -> None:
        self._head.confirm()

    def is_running(self) -> bool:
        state, _, now = self._head.read()
        return state.is_held(_TURN, now)

    @contextmanager
    def writing(self, with_events: bool = True) -> Iterator[Path]:
        if self._is_writing and self._mirror:
            yield self._mirror.folder
            return
        parts = _parts(with_events)
        with self._locked(_WRITING, interface.SECONDS_FOR_WRITING, self._still_busy) as (
            state,
            mirror,
        ):
            self._has_database(state)
            try:
                mirror.pull(state.manifests, parts)
            except Missing as missing:
                self._head.change(lambda state, now: False)  # The cause may be a lost lock.
                raise self._damaged(missing) from None
            self._is_writing = True
            try:
                yield mirror.folder
            except CfoError:
                # The database was rolled back, but the pages of a long fetch are worth keeping.
                with suppress(CfoError):
                    self._commit(mirror, state, parts)
                raise
            else:
                self._commit(mirror, state, parts)
            finally:
                self._is_writing = False

    def _commit(self, mirror: Mirror, before: State, parts: list[str]) -> None:
        if not (mirror.folder / DATABASE).exists():
            return
        manifests = mirror.push(before.manifests, parts, before.version)
        if manifests != before.manifests:
            self._head.change(lambda state, now: state.manifests.update(manifests))
        self._last_commit = manifests, before.version

    @contextmanager
    def _locked(
        self, lock: str, seconds: float, giving_up: Callable[[], CfoError]
    ) -> Iterator[tuple[State, Mirror]]:
        """Hold a lock. The local copy lasts for as long as any is held."""
        with ExitStack() as stack:
            if self._mirror is None:
                self._objects.check_conditions()
                self._mirror = stack.enter_context(self._new_mirror())
            mirror, state = self._mirror, self._taken(lock, seconds, giving_up)
            stack.enter_context(self._head.holding(lock))
            yield state, mirror

    @contextmanager
    def _new_mirror(self) -> Iterator[Mirror]:
        with scratch_folder() as folder:
            mirror, self._last_commit = Mirror(self._objects, folder), None
            try:
                yield mirror
            except CfoError:
                with suppress(CfoError):
                    self._delete_unused(mirror)
                raise
            else:
                self._delete_unused(mirror)
            finally:
                self._mirror = None

    def _delete_unused(self, mirror: Mirror) -> None:
        """Do this once, at the command's end, so that a reader seldom finds an object gone."""
        if not self._last_commit:
            return
        try:
            mirror.delete_unused(*self._last_commit)
        except Missing:
            return  # A later writer has replaced a manifest, and has done this itself.
        except CfoError as error:
            raise CfoError(
                f"The command's work is stored, but {error} Until a later command clears them, they "
                "keep the data of erased people."
            ) from None

    def _taken(self, lock: str, seconds: float, giving_up: Callable[[], CfoError]) -> State:
        began, has_said = time.monotonic(), False
        while not (state := self._head.try_to_take(lock)):
            waited = time.monotonic() - began
            if waited > seconds:
                raise giving_up()
            if waited > 1 and not has_said:
                log.info(self._waiting())
                has_said = True
            time.sleep(min(head.LEASE_SECONDS / _TRIES_PER_LEASE, 0.1 + waited / 4))
        return state

    @contextmanager
    def snapshot(self, with_events: bool = True) -> Iterator[Snapshot]:
        with scratch_folder() as folder:
            mirror, manifests = Mirror(self._objects, folder), self._head.read()[0].manifests
            while True:
                try:
                    mirror.pull(manifests, _parts(with_events))
                    break
                except Missing as missing:
                    tried, manifests = manifests, self._head.read()[0].manifests
                    if manifests == tried:
                        raise self._damaged(missing) from None
            yield Snapshot(folder / DATABASE, folder, folder)

    def _damaged(self, missing: Missing) -> CfoError:
        return CfoError(
            f"The workspace {self.name} is damaged: its object {missing} is gone or changed. Restore that "
            "object, and check that no lifecycle rule expires current objects there."
        )

    def read_sidecar(self, name: str) -> str | None:
        return self._head.read()[0].sidecars.get(name)

    def write_sidecar(self, name: str, text: str | None) -> None:
        def write(state: State, now: float) -> bool:
            before = state.sidecars.pop(name, None)
            if text is not None:
                state.sidecars[name] = text
            return before != text

        self._head.change(write)


def _parts(with_events: bool) -> list[str]:
    return [OTHER_FILES, EVENTS] if with_events else [OTHER_FILES]
