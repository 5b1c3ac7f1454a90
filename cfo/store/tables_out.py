"""Write cfo's tables into the user's PostgreSQL database, each in one transaction."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import polars as pl
import polars.selectors as cs

from cfo import sql
from cfo.base import postgres
from cfo.base.errors import quoted, require
from cfo.base.settings.config import Config

_NEW_ROWS = "cfo_rows"  # a temporary table, which the files of sql/postgres read


def table_named(name: str) -> str:
    """Return the name as SQL writes it. Like any name without quotes, it is folded to lower case."""
    require(
        re.fullmatch(r"(?a)([a-zA-Z_]\w{0,62}\.)?[a-zA-Z_]\w{0,62}", name),
        f"--table {quoted(name)} must be letters, digits and _, like sends or marketing.sends.",
    )
    return ".".join(map(postgres.identifier, name.lower().split(".")))


def database_of(config: Config) -> str:
    """Return the environment variable that names the database for --table, once it is seen to be set."""
    database = config.live.database or ""
    require(database, '--table needs database = "$VARIABLE" under [live] in cfo.toml. Add it.')
    postgres.url_in(database)
    return database


def replace_rows(parts: Iterable[pl.DataFrame], database: str, name: str) -> int:
    """Make these all of the table's rows, and return their number. Its views and grants stay.

    A table that lacks one of the columns is some other table, and is left as it is.
    """
    table, rows, columns = table_named(name), 0, ""
    with postgres.transaction(
        database,
        f"The table {name} of {database} is unchanged",
        "If it is there, it needs every column of the export, and the right to change it. Name another "
        "table, or drop that one",
    ) as server:
        is_new = _lock(server, table)
        for part in parts:
            _stage(server, part, is_first=not columns)
            rows, columns = rows + part.height, _columns(part)
        if is_new:
            server.execute(*sql.for_postgres("create_like", table=table))
        for statement in sql.for_postgres("replace", table=table, columns=columns):
            server.execute(statement)
    return rows


def write_send_list(sends: pl.DataFrame, date: datetime.date, database: str, name: str) -> None:
    """Make the table's rows of this date those of the list."""
    table = table_named(name)
    with postgres.transaction(
        database,
        f"The decisions are stored, but the table {name} of {database} is unchanged",
        f"It needs the columns {', '.join(sends.columns)}, with ids as text, and the right to change "
        "them. Then run the same command again",
    ) as server:
        if _lock(server, table):
            server.execute(*sql.for_postgres("create", table=table))
        as_text = pl.exclude("date", "day", "probability").cast(pl.String)
        _stage(server, sends.with_columns(as_text), is_first=True)
        server.execute(*sql.for_postgres("remove", table=table), [date])
        for statement in sql.for_postgres("write", table=table, columns=_columns(sends)):
            server.execute(statement)


def remove_send_list(date: datetime.date, database: str, name: str) -> None:
    """Delete the table's rows of this date, if the table is still there."""
    table = table_named(name)
    with postgres.transaction(
        database,
        f"Nothing was forgotten, since the list of {date} cannot be removed from the table "
        f"{name} of {database}",
        "It needs the right to delete rows there",
    ) as server:
        if not _lock(server, table):
            server.execute(*sql.for_postgres("remove_date", table=table), [date])


def _lock(server: Any, table: str) -> bool:
    """Wait for any other writer of the table, and return whether it is yet to be created."""
    server.execute(*sql.for_postgres("lock"), [table])
    return bool(server.fetchall()[0][1])


def _stage(server: Any, frame: pl.DataFrame, is_first: bool) -> None:
    """Add rows to the temporary table, in the types that PostgreSQL has. Its text cannot hold a NUL."""
    frame = frame.with_columns(
        cs.integer().cast(pl.Int64),
        cs.float().cast(pl.Float64),
        pl.col(pl.Categorical, pl.Enum, pl.Null, pl.String)
        .cast(pl.String)
        .str.replace_all("\0", "\ufffd", literal=True),
    )
    rows = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
    server.adbc_ingest(_NEW_ROWS, rows, mode="create" if is_first else "append", temporary=True)


def _columns(frame: pl.DataFrame) -> str:
    return ", ".join(map(postgres.identifier, frame.columns))
