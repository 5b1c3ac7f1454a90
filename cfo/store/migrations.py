"""This module upgrades a workspace of an earlier format to the current one, a step for each format.

The steps and the new version number share one transaction, under the workspace's lock. A command
that is killed therefore leaves the old format whole. For the same reason a step may change only
tables, and never the files beside them.
"""

from collections.abc import Callable

from cfo.base.errors import require
from cfo.base.progress import log
from cfo.store import ledger
from cfo.store.database import Store


def _to_format_2(store: Store) -> None:
    """Say that format 2 keeps attributes and amounts. Stored events read as null in those columns."""
    if store.has("loads"):
        log.info(
            "The events read so far have no attributes and no amounts. If cfo.toml names such "
            "columns, the next ingest reads their files again, and names any that are gone."
        )


def _to_format_3(store: Store) -> None:
    """Add the time at which each decision was made. It stays null for the earlier ones."""
    if store.has("decisions"):
        store.db.execute("alter table decisions add column if not exists decided_at timestamp")


def _move_marks_to_columns(store: Store) -> None:
    """Upgrade the tables that held *marks*: codes that format 3 wrote into an event's text.

    Format 4 has typed columns for them. The stored events themselves keep their marks, and are read
    through sql/macros/format_3.sql.
    """
    if store.has("vocabulary"):
        store.sql.run("store/unmark_vocabulary")
    if store.has("links"):
        store.db.execute("alter table links add column if not exists is_billing boolean")
    # The totals are worked out from the events whenever they are missing.
    for table in ("counts", "tallies", "provisional_consumers", "unsent_endings"):
        store.drop(table)
    store.set_note("totals", None)


def _add_turns_to_outbox(store: Store) -> None:
    """Add the column `turn`: whether an email is its person's first, second or later of its type.

    Earlier emails keep their ids and have no turn. They are counted to find the next one's.
    """
    if store.has("outbox"):
        store.db.execute("alter table outbox add column if not exists turn smallint")


def _to_format_4(store: Store) -> None:
    _move_marks_to_columns(store)
    _add_turns_to_outbox(store)


def _to_format_5(store: Store) -> None:
    """Sort the decisions into named tests. Everyone keeps their group and their random draws."""
    if store.has("decisions"):
        ledger.sort_decisions_into_tests(store)


# The first step leads from format 1 to format 2, and so on.
STEPS: list[Callable[[Store], None]] = [
    _to_format_2,
    _to_format_3,
    _to_format_4,
    _to_format_5,
]


def format_version() -> int:
    return len(STEPS) + 1


def mark_as_current(store: Store) -> None:
    store.set_note("format_version", format_version())


def version_of(store: Store) -> int:
    """Return the format version. Raise `CfoError` if this is no workspace, or is from a later cfo."""
    version = store.note("format_version")
    require(version, f"{store.name} is not a cfo workspace. Name another with --workspace.")
    require(
        version <= format_version(),
        f"{store.name} has format version {version}, and this cfo reads up to "
        f"{format_version()}. Upgrade cfo.",
    )
    return int(version)


def migrate(store: Store) -> None:
    """Take the steps that the workspace still needs, within the open transaction, and commit."""
    for step in STEPS[version_of(store) - 1 :]:
        step(store)
    mark_as_current(store)
    store.commit()
