"""Keep the send lists that a mailer can find, as files or as rows of a table, true to the decisions."""

import datetime
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from cfo.base.errors import CfoError
from cfo.base.files.bucket import Location, local_copy, located
from cfo.base.files.tables import read_table
from cfo.base.progress import log
from cfo.etl.read.finding.discover import current_config
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.tables_out import remove_send_list

_COLUMNS = ["consumer_id", "date", "day", "action", "probability", "group"]


def remove_if_stale(out: Location, date: datetime.date) -> None:
    """If this morning fails, the mailer must not find another day's list in its place."""
    if out.is_file() and _date_of_list(out) not in (None, str(date)):
        with suppress(CfoError, OSError):
            out.unlink()


def _date_of_list(file: Location) -> str | None:
    """Return None unless the file is a send list, and can be read."""
    with tempfile.TemporaryDirectory() as scratch, suppress(CfoError, OSError):
        rows = read_table(local_copy(file, Path(scratch)))
        if set(_COLUMNS) <= set(rows.columns) and "algo" not in rows.columns:  # An export has that.
            return str(rows["date"][0])
    return None


def remember(store: Store, date: datetime.date, places: Iterable[notes.SendList]) -> None:
    """Note where the date's list goes, so that `take_back` can find it."""
    known = notes.SEND_LISTS.read(store) or {}
    known[str(date)] = list(dict.fromkeys([*known.get(str(date), ()), *places]))
    notes.SEND_LISTS.write(store, known)


def take_back(store: Store, date: datetime.date) -> None:
    """Remove the date's list from the tables that it was written to, and name the files that have it."""
    known = notes.SEND_LISTS.read(store) or {}
    places = known.pop(str(date), None)
    notes.SEND_LISTS.write(store, known)
    if places is None and (database := current_config(store).live.database):
        # An earlier release did not note its tables.
        log.warning(
            f"If the list of {date} was written to a table of {database}, its rows are still there. "
            "Delete them, or your mailer may send them."
        )
    for place in places or ():
        if place.database:
            remove_send_list(date, place.database, place.name)
            log.info(f"The list of {date} has been removed from the table {place.name}.")
        elif _date_of_list(located(place.name)) == str(date):
            log.warning(
                f"{place.name} still holds the list of {date}. Delete it, or your mailer may send it."
            )
