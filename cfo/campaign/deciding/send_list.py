"""Make sure that a mailer cannot pick up a send list that is out of date.

`cfo decide` writes its list to a file or a database table, from which the firm's own job mails it.
If the command fails, yesterday's list must not be left there. If `cfo forget` discards a date's
decisions, their list must go too.
"""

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
    """Delete the file if it is another date's send list, so that a failure now does not leave it there."""
    if out.is_file() and _date_of_list(out) not in (None, str(date)):
        with suppress(CfoError, OSError):
            out.unlink()


def _date_of_list(file: Location) -> str | None:
    """Return the date of the send list in this file, or None if it is no send list or cannot be read."""
    with tempfile.TemporaryDirectory() as scratch, suppress(CfoError, OSError):
        rows = read_table(local_copy(file, Path(scratch)))
        # An export of the decisions has the same columns, and `algo` as well.
        if set(_COLUMNS) <= set(rows.columns) and "algo" not in rows.columns:
            return str(rows["date"][0])
    return None


def remember(store: Store, date: datetime.date, places: Iterable[notes.SendList]) -> None:
    """Note where the date's list goes, so that `take_back` can find it."""
    places_by_date = notes.SEND_LISTS.read(store) or {}
    places_by_date[str(date)] = list(dict.fromkeys([*places_by_date.get(str(date), ()), *places]))
    notes.SEND_LISTS.write(store, places_by_date)


def take_back(store: Store, date: datetime.date) -> None:
    """Remove the date's list from the tables that it was written to, and name the files that have it."""
    places_by_date = notes.SEND_LISTS.read(store) or {}
    places = places_by_date.pop(str(date), None)
    notes.SEND_LISTS.write(store, places_by_date)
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
