"""Bring a workspace of an earlier format up to today's.

The steps and the new version number share one transaction, under the workspace's lock, so a kill
leaves the old format whole. A step therefore changes tables only, never the files beside them.
"""

from collections.abc import Callable

from cfo.base.errors import require
from cfo.base.progress import log
from cfo.store import ledger
from cfo.store.database import Store


def _keep_attributes_and_amounts(store: Store) -> None:
    """Stored events stay as they are, and read as null in the columns that they lack."""
    if store.has("loads"):
        log.info(
            "The events read so far have no attributes and no amounts. If cfo.toml names such "
            "columns, the next ingest reads their files again, and names any that are gone."
        )


def _keep_send_times(store: Store) -> None:
    """Earlier decisions went to a list, so their send times are not known."""
    if store.has("decisions"):
        store.db.execute("alter table decisions add column if not exists decided_at timestamp")


def _type_the_marks(store: Store) -> None:
    """Stored events keep their marks, and are read through sql/macros/format_3.sql."""
    if store.has("vocabulary"):
        store.sql.run("store/unmark_vocabulary")
    if store.has("links"):
        store.db.execute("alter table links add column if not exists is_billing boolean")
    # The totals are worked out from the events whenever they are missing.
    for table in ("counts", "tallies", "provisional_consumers", "unsent_endings"):
        store.drop(table)
    store.set_note("totals", None)


def _number_the_turns(store: Store) -> None:
    """Earlier emails keep their ids, and are counted to find the next one's turn."""
    if store.has("outbox"):
        store.db.execute("alter table outbox add column if not exists turn smallint")


def _to_format_4(store: Store) -> None:
    _type_the_marks(store)
    _number_the_turns(store)


def _begin_the_ledger(store: Store) -> None:
    """Everyone keeps their group and their draws, and the outbox stays as it is."""
    if store.has("decisions"):
        ledger.sort_decisions_into_tests(store)


# The first step leads from format 1 to format 2, and so on.
STEPS: list[Callable[[Store], None]] = [
    _keep_attributes_and_amounts,
    _keep_send_times,
    _to_format_4,
    _begin_the_ledger,
]


def format_version() -> int:
    return len(STEPS) + 1


def mark_as_current(store: Store) -> None:
    store.set_note("format_version", format_version())


def version_of(store: Store) -> int:
    """Return the format version. Refuse what is no workspace, or one from a later cfo."""
    version = store.note("format_version")
    require(version, f"{store.name} is not a cfo workspace. Name another with --workspace.")
    require(
        version <= format_version(),
        f"{store.name} has format version {version}, and this cfo reads up to "
        f"{format_version()}. Upgrade cfo.",
    )
    return int(version)


def migrate(store: Store) -> None:
    """Take every step within the transaction that is open, and commit it."""
    for step in STEPS[version_of(store) - 1 :]:
        step(store)
    mark_as_current(store)
    store.commit()
