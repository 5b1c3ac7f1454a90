"""This module writes send lists and exports into the user's PostgreSQL database, for `--table`.

Rows are first copied into a temporary table, and the statements in sql/postgres then move them into
the user's table. Each call is one transaction, so a reader sees the old rows or the new ones.
`database` is always the name of the environment variable that holds the URL, such as "$WAREHOUSE".
"""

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
    """Check the name that --table gives, and return it quoted for SQL.

    It is folded to lower case first, as PostgreSQL does with a name that has no quotes.
    """
    require(  # PostgreSQL cuts a name off after 63 characters.
        re.fullmatch(r"(?a)([a-zA-Z_]\w{0,62}\.)?[a-zA-Z_]\w{0,62}", name),
        f"--table {quoted(name)} must be letters, digits and _, like sends or marketing.sends.",
    )
    return ".".join(map(postgres.identifier, name.lower().split(".")))


def database_of(config: Config) -> str:
    """Return the name of the variable that holds the database's URL, after checking that it is set."""
    database = config.live.database or ""
    require(database, '--table needs database = "$VARIABLE" under [live] in cfo.toml. Add it.')
    postgres.url_in(database)
    return database


def replace_rows(parts: Iterable[pl.DataFrame], database: str, name: str) -> int:
    """Replace all of the table's rows by those of `parts`, and return their number.

    The table's views and grants stay. If it lacks one of the columns, it is probably meant for
    something else, and is left as it is.
    """
    table = table_named(name)
    with postgres.transaction(
        database,
        f"The table {name} of {database} is unchanged",
        "If it is there, it needs every column of the export, and the right to change it. Name another "
        "table, or drop that one",
    ) as server:
        is_new = _lock(server, table)
        rows = 0
        columns = ""
        for number, part in enumerate(parts):
            _stage(server, part, is_first=number == 0)
            rows += part.height
            columns = _columns(part)
        if is_new:
            server.execute(*sql.for_postgres("create_like", table=table))
        for statement in sql.for_postgres("replace", table=table, columns=columns):
            server.execute(statement)
    return rows


def write_send_list(sends: pl.DataFrame, date: datetime.date, database: str, name: str) -> None:
    """Replace the table's rows of this date by `sends`. The table is created if it is not there."""
    table = table_named(name)
    with postgres.transaction(
        database,
        f"The decisions are stored, but the table {name} of {database} is unchanged",
        f"It needs the columns {', '.join(sends.columns)}, with ids as text, and the right to change "
        "them. Then run the same command again",
    ) as server:
        is_new = _lock(server, table)
        if is_new:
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
        is_gone = _lock(server, table)
        if not is_gone:
            server.execute(*sql.for_postgres("remove_date", table=table), [date])


def _lock(server: Any, table: str) -> bool:
    """Wait for any other writer of the table, and return whether it is yet to be created."""
    server.execute(*sql.for_postgres("lock"), [table])
    [(_, is_new)] = server.fetchall()
    return bool(is_new)


def _stage(server: Any, frame: pl.DataFrame, is_first: bool) -> None:
    """Add rows to the temporary table, in types that PostgreSQL has.

    Its text cannot hold a NUL character, so each becomes the replacement character.
    """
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
