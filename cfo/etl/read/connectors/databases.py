"""Fetch the rows of a user's query from a PostgreSQL server, into a Parquet file of text.

The first ingest fetches all rows. If the source has a *cursor*, a column of times or numbers that
grows with each new row, later ingests fetch only from its last *position*. They start a little
earlier, by the *overlap*, to catch rows that were committed late. Rows that come twice are stored
once.
"""

import re
import uuid
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from cfo import sql
from cfo.base import postgres
from cfo.base.errors import CfoError, quoted, require, suggest
from cfo.base.settings.sources import Source
from cfo.etl.read.finding.discover import query_sources
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.meaning.column_names import column_named
from cfo.etl.read.storing.catalog import Catalog
from cfo.store import notes


class _Cursor(NamedTuple):
    """Says how a query's new rows are picked."""

    column: str | None  # None if all rows are fetched each time
    step: str  # the file of sql/postgres that picks them
    overlap: int  # in seconds for a time, or else in the column's own unit


# For each pattern of a cursor's type: its file of sql/postgres, and the default overlap.
_CURSORS = {
    "timestamp.*|date": ("rows_by_time", 86_400),
    "smallint|integer|bigint|numeric|double precision": ("rows_by_number", 100_000),
}


def database_origins(catalog: Catalog) -> list[Origin]:
    """Return an origin for each query on a database. Opening it does the fetch."""
    origins = []
    for result, source in query_sources(catalog.config).items():
        if source.database:
            name = f"database/{result}"
            stamp = uuid.uuid4().hex  # always new, so that every ingest asks
            fetch = partial(_fetch, catalog, name, source)
            origins.append(Origin(name, stamp, make=fetch, is_live=True))
    return origins


def _fetch(catalog: Catalog, name: str, source: Source, scratch: Path) -> Path:
    """Write the query's new rows to a file in `scratch`, which is empty if there are none.

    The position is noted in the workspace's transaction, so it moves only if the ingest succeeds.
    """
    fetched = notes.FETCHED.read(catalog.store) or {}
    loads = catalog.of_path(name)
    before = fetched.get(name) if loads else None
    # The query becomes a subquery, so a closing semicolon must go, with any comments after it.
    query = re.sub(r";\s*(--.*\s*)*\Z", "", source.query or "")
    file = scratch / "rows"
    with postgres.transaction(
        source.database or "", f"{source.database} cannot be read", "Correct the query in cfo.toml"
    ) as server:
        for statement in sql.for_postgres("begin_reading"):
            server.execute(statement)
        types = column_types(server, query)
        if before:
            _check_columns(before.types, types, unused=set(loads[-1].unused) - {before.cursor})
        cursor = _cursor(source, types)
        last = before.position if before and before.cursor == cursor.column else None
        since = "" if last is None else str(last - cursor.overlap)
        # This hands the server the position to start from, which the query for the rows then reads.
        server.execute(*sql.for_postgres("since"), [since])
        server.fetchall()
        positions = save_rows(server, query, list(types), file, cursor.step, cursor.column)
    if not positions:
        file.write_bytes(b"")
    position = max((each for each in (last, *positions) if each is not None), default=None)
    reached = notes.Fetched(cursor.column, position, types)
    notes.FETCHED.write(catalog.store, fetched | {name: reached})
    return file


def column_types(server: Any, query: str) -> dict[str, str]:
    """Return the type of each column of the query, as the server names it."""
    server.execute(*sql.for_postgres("columns", query=query))
    names = server.fetch_arrow_table().schema.names
    if repeated := [name for name in names if names.count(name) > 1]:
        raise CfoError(f"the query has two columns called {quoted(repeated[0])}. Rename one.")
    numbered = [f"c{at}" for at in range(len(names))]
    asked = ", ".join(f"pg_typeof({column})::text as {column}" for column in numbered)
    server.execute(
        *sql.for_postgres("types", query=query, columns=", ".join(numbered), types=asked)
    )
    return dict(zip(names, server.fetchall()[0], strict=True))


def _check_columns(before: dict[str, str], now: dict[str, str], unused: set[str]) -> None:
    """Raise if a column that is in use has gone, or changed its type, since the last fetch."""
    for column, kind in before.items():
        if column not in unused and now.get(column) != kind:
            change = f"is now {now[column]}, not {kind}" if column in now else "is gone"
            raise CfoError(
                f"the column {quoted(column)} {change}. Make the query in cfo.toml give it as "
                "before, or ingest with --rebuild to keep only what the sources hold now."
            )


def _cursor(source: Source, types: dict[str, str]) -> _Cursor:
    if source.cursor is None:
        return _Cursor(column=None, step="all_rows", overlap=0)
    column = column_named(types, source.cursor)
    if column is None:
        raise CfoError(
            f"the query gives no column {quoted(source.cursor)}, which cfo.toml names as the cursor. "
            + suggest(source.cursor, types)
        )
    for form, (step, overlap) in _CURSORS.items():
        if re.fullmatch(form, types[column]):
            return _Cursor(column, step, overlap if source.overlap is None else source.overlap)
    raise CfoError(
        f"the cursor {quoted(column)} is {types[column]}. Cast it to a time or a number in the query."
    )


def save_rows(
    server: Any,
    query: str,
    names: list[str],
    file: Path,
    step: str = "all_rows",
    cursor: str | None = None,
) -> list[int | None]:
    """Write the query's rows as text to a Parquet file, and return each batch's largest position.

    `names` are the query's columns, and `step` is the file of sql/postgres that picks the rows.
    """
    import pyarrow
    from pyarrow import compute, parquet

    numbered = [f"c{at}" for at in range(len(names))]
    server.execute(
        *sql.for_postgres(
            step,
            query=query,
            columns=", ".join(numbered),
            texts=", ".join(f"{column}::text" for column in numbered),
            cursor=numbered[names.index(cursor)] if cursor else "",
        )
    )
    positions = []
    schema = pyarrow.schema([(name, pyarrow.string()) for name in names])
    with parquet.ParquetWriter(file, schema) as writer:
        for batch in filter(len, server.fetch_record_batch()):
            *texts, position = batch.columns
            writer.write_batch(pyarrow.record_batch(texts, schema=schema))
            positions.append(compute.max(position).as_py())
    return positions


def earliest_events(catalog: Catalog) -> dict[str, Any]:
    """Return the time of the earliest stored event of each query on a database."""
    ids: dict[str, list[int]] = {}
    for load in catalog.active:
        if load.source.database:
            ids.setdefault(load.path, []).append(load.id)
    words = catalog.vocabulary
    return {
        name: words.filter(pl.col("load_id").is_in(load_ids))["first_at"].min()
        for name, load_ids in ids.items()
    }


def check_nothing_is_lost(before: dict[str, Any], now: dict[str, Any]) -> None:
    """Raise if a query's earliest event, as `earliest_events` gives it, is later than it was.

    A changed query is fetched from the start, and by then the server may have dropped old opt-outs.
    """
    for name, first in before.items():
        require(
            first is None or (now.get(name) is not None and now[name] <= first),
            f"{name}: the change in cfo.toml needs its rows again, and it no longer gives those from "
            f"{first}. Undo the change, or ingest with --rebuild to keep only what the sources hold now.",
        )
