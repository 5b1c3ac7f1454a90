"""Find a stored event in its file again. Ingest keeps no line numbers, as that would take one thread."""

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
    """`event` is its word, label and time. None if the file has changed, is gone or has no lines."""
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
            if row is not None and opened.lines:
                return opened.lines[row - 1]
            if row is not None:
                broken = rejects.broken_lines(side, opened)
                return int(rejects.lines_of_rows(opened, np.array([row]), broken)[0])
    return None
