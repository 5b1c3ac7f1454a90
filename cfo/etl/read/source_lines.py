"""Find a stored event in its file again. Ingest keeps no line numbers, as that would take one thread."""

import datetime
from contextlib import suppress
from pathlib import Path

import duckdb
import numpy as np

from cfo import sql
from cfo.base.errors import CfoError
from cfo.base.settings.config import Config
from cfo.etl.read.finding.origins import file_origin
from cfo.etl.read.formats.file_formats import open_file
from cfo.etl.read.formats.json_files import PER_LINE
from cfo.etl.read.parsing.loader import define_macros
from cfo.etl.read.parsing.source_rows import register_source_rows
from cfo.etl.read.storing import rejects
from cfo.etl.read.storing.loads import Load, still_holds
from cfo.store.database import Store, threads_within


def line_of(
    store: Store,
    config: Config,
    load: Load,
    names: list[str],
    event: tuple[str, str, datetime.datetime | None],
) -> int | None:
    """`event` is its name, label and time. None if the file has changed, is gone or has no lines."""
    with (
        suppress(CfoError, OSError, duckdb.Error),
        store.apart(store.memory, threads_within(store.memory)) as side,
    ):
        if not still_holds(load, Path(load.path)):
            return None
        define_macros(side)
        with open_file(side, config, file_origin(Path(load.path))) as opened:
            if opened is None or not (opened.dialect or opened.layout == PER_LINE):
                return None
            register_source_rows(opened, load.source, True, load.extras)
            sql.run(
                side.db,
                "read/parsed_rows",
                funnel_zone=load.timezone,
                source_zone=load.source.timezone or load.timezone,
                date_order=load.date_order,
                time_of_day=load.source.time_of_day,
            )
            wanted = dict(zip(("name", "label", "occurred_at"), event, strict=True))
            row = sql.frame(side.db, "read/find_row", names=names, **wanted).item()
            if row is not None and opened.lines:
                return opened.lines[row - 1]
            if row is not None:
                broken = rejects.broken_lines(side, opened)
                return int(rejects.lines_of_rows(opened, np.array([row]), broken)[0])
    return None
