"""A query's rows from a PostgreSQL server: all of them at first, and by its cursor after that."""

import re
import uuid
from functools import partial
from pathlib import Path
from typing import Any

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

# By a cursor's type: its file in sql/postgres, and how far before its last value a fetch begins.
_CURSORS = {
    "timestamp.*|date": ("rows_by_time", 86_400),
    "smallint|integer|bigint|numeric|double precision": ("rows_by_number", 100_000),
}


def database_origins(catalog: Catalog) -> list[Origin]:
    return [
        Origin(name, uuid.uuid4().hex, partial(_fetch, catalog, name, source), is_live=True)
        for result, source in query_sources(catalog.config).items()
        if source.database and (name := f"database/{result}")
    ]


def _fetch(catalog: Catalog, name: str, source: Source, scratch: Path) -> Path:
    """The cursor is noted in the workspace's transaction, so it moves only if the ingest lands."""
    fetched, loads = notes.FETCHED.read(catalog.store) or {}, catalog.of_path(name)
    before = fetched.get(name) if loads else None
    query = re.sub(r";\s*(--.*\s*)*\Z", "", source.query or "")
    with postgres.transaction(
        source.database or "", f"{source.database} cannot be read", "Correct the query in cfo.toml"
    ) as server:
        for statement in sql.for_postgres("begin_reading"):
            server.execute(statement)
        types = column_types(server, query)
        if before:
            _check_columns(before.types, types, set(loads[-1].unused) - {before.cursor})
        cursor, step, overlap = _cursor(source, types)
        last = before.position if before and before.cursor == cursor else None
        server.execute(*sql.for_postgres("since"), ["" if last is None else str(last - overlap)])
        server.fetchall()
        positions = save_rows(server, query, list(types), scratch / "rows", step, cursor)
    if not positions:
        (scratch / "rows").write_bytes(b"")
    position = max((each for each in (last, *positions) if each is not None), default=None)
    notes.FETCHED.write(catalog.store, fetched | {name: notes.Fetched(cursor, position, types)})
    return scratch / "rows"


def column_types(server: Any, query: str) -> dict[str, str]:
    """Return the type of each column of the query, as the server names it."""
    server.execute(*sql.for_postgres("columns", query=query))
    names = server.fetch_arrow_table().schema.names
    twice = [name for name in names if names.count(name) > 1]
    require(
        not twice, f"the query has two columns called {quoted(*twice[:1] or [''])}. Rename one."
    )
    numbered = [f"c{at}" for at in range(len(names))]
    asked = ", ".join(f"pg_typeof({column})::text as {column}" for column in numbered)
    server.execute(
        *sql.for_postgres("types", query=query, columns=", ".join(numbered), types=asked)
    )
    return dict(zip(names, server.fetchall()[0], strict=True))


def _check_columns(before: dict[str, str], now: dict[str, str], unused: set[str]) -> None:
    for column, kind in before.items():
        if column not in unused and now.get(column) != kind:
            change = f"is now {now[column]}, not {kind}" if column in now else "is gone"
            raise CfoError(
                f"the column {quoted(column)} {change}. Make the query in cfo.toml give it as "
                "before, or ingest with --rebuild to keep only what the sources hold now."
            )


def _cursor(source: Source, types: dict[str, str]) -> tuple[str | None, str, int]:
    if source.cursor is None:
        return None, "all_rows", 0
    column = column_named(types, source.cursor)
    if column is None:
        raise CfoError(
            f"the query gives no column {quoted(source.cursor)}, which cfo.toml names as the cursor. "
            + suggest(source.cursor, types)
        )
    for form, (step, overlap) in _CURSORS.items():
        if re.fullmatch(form, types[column]):
            return column, step, overlap if source.overlap is None else source.overlap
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
    positions, schema = [], pyarrow.schema([(name, pyarrow.string()) for name in names])
    with parquet.ParquetWriter(file, schema) as writer:
        for batch in filter(len, server.fetch_record_batch()):
            writer.write_batch(pyarrow.record_batch(batch.columns[:-1], schema=schema))
            positions.append(compute.max(batch.columns[-1]).as_py())
    return positions


def earliest_events(catalog: Catalog) -> dict[str, Any]:
    """Of each database's query, as it is stored."""
    ids: dict[str, list[int]] = {}
    for load in catalog.active:
        if load.source.database:
            ids.setdefault(load.path, []).append(load.id)
    words = catalog.vocabulary
    return {
        name: words.filter(pl.col("load_id").is_in(own))["first_at"].min()
        for name, own in ids.items()
    }


def check_nothing_is_lost(before: dict[str, Any], now: dict[str, Any]) -> None:
    """A changed query is fetched from the start, and the server may have dropped old opt-outs."""
    for name, first in before.items():
        require(
            first is None or (now.get(name) is not None and now[name] <= first),
            f"{name}: the change in cfo.toml needs its rows again, and it no longer gives those from "
            f"{first}. Undo the change, or ingest with --rebuild to keep only what the sources hold now.",
        )
