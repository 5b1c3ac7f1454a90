"""Find the line of a log file that a stored event came from, so that `cfo explain` can cite it.

Ingest keeps no line numbers, since numbering rows limits DuckDB to one thread. So the file is
parsed again, in the way that it was at first, and searched for the event.
"""

import datetime
from contextlib import suppress
from pathlib import Path

import duckdb
import numpy as np

from cfo.base.errors import CfoError
from cfo.base.settings.config import Config
from cfo.etl.read.finding.origins import file_origin
from cfo.etl.read.formats.file_formats import open_file
from cfo.etl.read.formats.json_files import PER_LINE
from cfo.etl.read.meaning.consent import Word
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.etl.read.storing import rejects
from cfo.etl.read.storing.loads import Load, still_holds
from cfo.store.database import Store


def line_of(
    store: Store,
    config: Config,
    load: Load,
    names: list[str],
    event: tuple[Word, str, datetime.datetime | None],
) -> int | None:
    """Return the first line of the load's file with this event for one of these ids or addresses.

    `event` holds the event's word, label and time. Return None if the file has changed, is gone, or
    is of a format that has no lines.
    """
    word, label, time = event
    with suppress(CfoError, OSError, duckdb.Error), store.beside() as side:
        if not still_holds(load, Path(load.path)):
            return None
        with open_file(side, config, file_origin(Path(load.path))) as opened:
            if opened is None or not (opened.dialect or opened.layout == PER_LINE):
                return None
            rows = MappedFile(opened, load.source, load.timezone).rows(load.date_order)
            wanted = {
                "name": word.name,
                "statuses": word.statuses,
                "answers": word.answers,
                "label": label,
            }
            [(row,)] = rows.run(
                "read/find_row", names=names, occurred_at=time, keeps_rejects=True, **wanted
            )
            if row is None:
                return None
            if opened.lines:
                return opened.lines[row - 1]
            broken = rejects.broken_lines(side, opened)
            return int(rejects.lines_of_rows(opened, np.array([row]), broken)[0])
    return None
