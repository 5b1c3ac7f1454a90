"""Define `Storage`: what the rest of cfo may ask of the place where a workspace is kept.

A workspace is a DuckDB database and a folder of event files. Two locks guard it. The *turn* is held
for a whole `cfo run` or `cfo holdouts`, so that two runs cannot mail the same people. The *writing*
lock is held by any command while it changes the files. A reader needs neither, and takes a
snapshot.
"""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar, NamedTuple

from cfo.base.errors import CfoError

DATABASE = "cfo.duckdb"
WRITE_AHEAD_LOG = f"{DATABASE}.wal"
EVENTS = "events"  # the folder of the ingested events
# In a bucket, all of a workspace is under this prefix. It is a hidden name, so that an ingest of the
# whole bucket passes over it.
BUCKET_FOLDER = ".cfo"
SECONDS_FOR_A_TURN, SECONDS_FOR_WRITING = 600, 3600  # how long a command waits for each lock


class Snapshot(NamedTuple):
    """A snapshot is a reader's own copy of the workspace, which no later command changes."""

    database: Path
    folder: Path  # the folder that holds `EVENTS`
    scratch: Path  # a folder for the reader's temporary files


class Storage(ABC):
    """A storage holds the files of one workspace, and the two locks on them.

    A *sidecar* is a short text that is kept beside the database, so that it can be read and written
    without opening the database. Deleting one loses nothing that matters.
    """

    name: str  # the folder or the address, as messages show it
    # This is true where each changed byte is costly, so commits should stay in the write-ahead log.
    defers_checkpoints: ClassVar[bool]

    @abstractmethod
    def exists(self) -> bool:
        """Return whether the workspace has a database yet."""

    @abstractmethod
    def stamp(self) -> str:
        """Return a text that changes with every commit."""

    @abstractmethod
    def turn(self) -> AbstractContextManager[None]:
        """Wait for any other run to end, and keep further ones out. Other commands may still write."""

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
    def read_sidecar(self, name: str) -> str | None:
        """Return the text that is stored under that name, or None."""

    @abstractmethod
    def write_sidecar(self, name: str, text: str | None) -> None:
        """Store the text under that name. None deletes it."""

    def _no_turn_error(self) -> CfoError:
        return CfoError(
            f"Another `cfo run` or `cfo holdouts` has been at work on {self.name} for ten minutes. "
            "This one did nothing."
        )

    def _still_busy_error(self) -> CfoError:
        return CfoError(f"{self.name} is still busy after an hour. Try again later.")

    def _waiting_notice(self) -> str:
        return f"Another cfo command is using {self.name}. Waiting for it to finish."
