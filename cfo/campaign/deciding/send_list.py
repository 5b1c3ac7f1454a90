"""Hand a send list to the mailer: as a file, or as rows of a PostgreSQL table."""

import datetime
import re
import tempfile
from contextlib import suppress
from pathlib import Path

import polars as pl

from cfo import sql
from cfo.base import postgres
from cfo.base.errors import CfoError, quoted, require
from cfo.base.files.bucket import Location, local_copy
from cfo.base.files.tables import read_table

_COLUMNS = ["consumer_id", "date", "day", "action", "probability", "group"]


def remove_if_stale(out: Location, date: datetime.date) -> None:
    """If this morning fails, the mailer must not find another day's list in its place."""
    if not out.is_file():
        return
    with tempfile.TemporaryDirectory() as scratch, suppress(CfoError, OSError):
        old = read_table(local_copy(out, Path(scratch)))
        is_a_list = set(_COLUMNS) <= set(old.columns) and "algo" not in old.columns  # no export
        if is_a_list and old.height and str(old["date"][0]) != str(date):
            out.unlink()


def table_named(name: str) -> str:
    """As SQL writes it. Like any name without quotes, it is folded to lower case."""
    require(
        re.fullmatch(r"(?a)([a-zA-Z_]\w{0,62}\.)?[a-zA-Z_]\w{0,62}", name),
        f"--table {quoted(name)} must be letters, digits and _, like sends or marketing.sends.",
    )
    return ".".join(f'"{part}"' for part in name.lower().split("."))


def write_rows(sends: pl.DataFrame, date: datetime.date, database: str, name: str) -> None:
    """Make the table's rows of this date those of the list, in one transaction."""
    table = table_named(name)
    with postgres.transaction(
        database,
        f"The decisions are stored, but the table {name} of {database} is unchanged",
        f"It needs the columns {', '.join(sends.columns)}, with ids as text, and the right to change "
        "them. Then run the same command again",
    ) as server:
        server.execute(*sql.for_postgres("lock"), [table])
        if server.fetchall()[0][1]:
            server.execute(*sql.for_postgres("create", table=table))
        rows = sends.cast({"day": pl.Int32}).with_columns(
            pl.exclude("date", "day", "probability").cast(pl.String)
        )
        server.adbc_ingest(
            "cfo_list", rows.to_arrow(compat_level=pl.CompatLevel.oldest()), temporary=True
        )
        server.execute(*sql.for_postgres("remove", table=table), [date])
        columns = ", ".join(f'"{column}"' for column in sends.columns)
        for statement in sql.for_postgres("write", table=table, columns=columns):
            server.execute(statement)
