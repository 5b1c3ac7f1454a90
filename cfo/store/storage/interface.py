"""What the rest of cfo may ask of the place where a workspace's files are kept."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar, NamedTuple

from cfo.base.errors import CfoError

DATABASE = "cfo.duckdb"
WRITE_AHEAD_LOG = f"{DATABASE}.wal"
EVENTS = "events"
BUCKET_FOLDER = ".cfo"  # It is hidden, so that an ingest of the whole bucket passes over it.
SECONDS_FOR_A_TURN, SECONDS_FOR_WRITING = 600, 3600  # that a command waits for each lock


class Snapshot(NamedTuple):
    """A reader's own copy of the workspace, which no later command changes."""

    database: Path
    folder: Path  # which holds the events
    scratch: Path


class Storage(ABC):
    """The files of one workspace, with the two locks on them.

    A *sidecar* is a short text that is kept beside the database, so that it can be read and
    written without opening that. Deleting one loses nothing that matters.
    """

    name: str  # as the user knows it
    # Whether each changed byte is costly, so that commits should stay in the write-ahead log.
    defers_checkpoints: ClassVar[bool]

    @abstractmethod
    def exists(self) -> bool:
        """Return whether it has a database."""

    @abstractmethod
    def stamp(self) -> str:
        """Return a text that changes with every commit."""

    @abstractmethod
    def turn(self) -> AbstractContextManager[None]:
        """Wait for any other run, and keep further ones out. Other commands may still write."""

    @abstractmethod
    def confirm_turn(self) -> None:
        """Raise `CfoError` if another run may have taken the turn. Call this before each call to a mailer."""

    @abstractmethod
    def is_running(self) -> bool:
        """Return whether some run has the turn."""

    @abstractmethod
    def writing(self, with_events: bool = True) -> AbstractContextManager[Path]:
        """Keep other writers out, and yield a local folder of the files.

        What is in that folder is safely stored once the block has ended. Blocks may be nested, and
        then the outermost stores. Without `with_events`, the folder may lack the stored events.
        """

    @abstractmethod
    def snapshot(self, with_events: bool = True) -> AbstractContextManager[Snapshot]:
        """Yield the latest commit, without waiting for a writer or making one wait."""

    @abstractmethod
    def read_sidecar(self, name: str) -> str | None: ...

    @abstractmethod
    def write_sidecar(self, name: str, text: str | None) -> None:
        """Store the text under that name. None deletes it."""

    def _no_turn(self) -> CfoError:
        return CfoError(
            f"Another `cfo run` or `cfo holdouts` has been at work on {self.name} for ten minutes. "
            "This one did nothing."
        )

    def _still_busy(self) -> CfoError:
        return CfoError(f"{self.name} is still busy after an hour. Try again later.")

    def _waiting(self) -> str:
        return f"Another cfo command is using {self.name}. Waiting for it to finish."
