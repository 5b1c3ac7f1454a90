"""Find the logs among the tables of a PostgreSQL database, and copy them to files for `cfo init` to study."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cfo import sql
from cfo.base import postgres
from cfo.base.errors import CfoError, listing, quoted, require, suggest
from cfo.base.progress import progress
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.base.settings.values import toml
from cfo.etl.read.connectors.databases import column_types, save_rows
from cfo.etl.read.finding.origins import file_origin
from cfo.etl.read.formats.file_formats import open_file
from cfo.etl.read.meaning.column_names import candidates, is_our_output
from cfo.etl.read.meaning.event_names import usual_event
from cfo.etl.read.parsing.load_plan import mappings_for
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.store.database import Store
from cfo.store.workspace import Workspace

_PEEKED_ROWS = 10_000
_MOST_UNASKED = 12  # tables. More are likely to hold the same events twice, as raw and as cleaned.
# What loaders call the time at which they wrote a row. An event's own time would miss late rows.
_LOAD_TIME = re.compile(
    r"(?i)_?((loaded|inserted|ingested|synced|updated)_at|fivetran_synced|airbyte_extracted_at)"
)
# By these, cfo knows its own exports of effects, people, holdouts and the outbox.
_EXPORTED_COLUMNS = (
    {"day", "action", "state", "reason"},
    {"test", "subject", "verdict"},
    {"start", "barred_by"},
    {"stream", "is_held"},
)


class _Table(NamedTuple):
    """A row of sql/postgres/tables.sql."""

    schema: str
    name: str
    is_on_search_path: bool
    in_sql: str

    @property
    def query(self) -> str:
        return f"select * from {self.in_sql}"

    def file_in(self, folder: Path) -> Path:
        """Return a file that is named as the table is, since a name such as `orders` says what rows are."""
        schema, name = (re.sub(r"\W", "_", each) for each in (self.schema, self.name))
        (folder / schema).mkdir(parents=True, exist_ok=True)
        return folder / schema / f"{name}.parquet"


@dataclass(frozen=True)
class Warehouse:
    """The tables that were copied, and those that were not."""

    variable: str
    tables: list[str]
    settings: dict[
        str, list[str]
    ]  # by each copy's path in the folder, the lines that read its table
    passed_over: list[str]  # that name people, and whose rows cfo does not recognise


def variable_for(given: str) -> str:
    """Return the variable as cfo.toml writes it. A shell may have put its value in its place."""
    if "://" in given:
        given = next(
            (name for name in sorted(os.environ) if os.environ[name].strip() == given.strip()), ""
        )
    require(
        re.fullmatch(r"(?a)\$?[A-Za-z_]\w*", given),
        "--database takes the name of an environment variable that holds a postgresql:// URL, so that "
        "no password is written down. Write it like --database WAREHOUSE.",
    )
    return f"${given.removeprefix('$')}"


def copy_logs(variable: str, wanted: Sequence[str], folder: Path, scratch: Path) -> Warehouse:
    """Copy the `wanted` tables into `folder` or, if none is named, those that look like logs."""
    failure, mend = f"{variable} cannot be read", "Name the tables to read with --table"
    with postgres.transaction(variable, failure, mend) as server:
        for statement in sql.for_postgres("begin_reading"):
            server.execute(statement)
        server.execute(*sql.for_postgres("tables"))
        tables, passed_over = [_Table(*row) for row in server.fetchall()], list[_Table]()
        if wanted:
            chosen = list(dict.fromkeys(_named(tables, name, variable) for name in wanted))
        else:
            chosen, passed_over = _logs_among(server, tables, scratch)
            _check_found(chosen, tables, variable)
        settings = {}
        with progress("Fetching", len(chosen)) as advance:
            for table in chosen:
                types, file = column_types(server, table.query), table.file_in(folder)
                save_rows(server, table.query, list(types), file)
                settings[file.relative_to(folder).as_posix()] = _settings(variable, table, types)
                advance(1)
    return Warehouse(
        variable, [each.in_sql for each in chosen], settings, [each.in_sql for each in passed_over]
    )


def _named(tables: Sequence[_Table], name: str, variable: str) -> _Table:
    """Return the table of that name. Without a schema, one on the search path comes first."""
    found = [
        t
        for t in tables
        if name.lower() in (t.name.lower(), f"{t.schema}.{t.name}".lower(), t.in_sql.lower())
    ]
    if not found:
        known = [each.name if each.is_on_search_path else each.in_sql for each in tables]
        raise CfoError(
            f"{variable} has no table {quoted(name)} that you may read. {suggest(name, known)}"
        )
    found = [each for each in found if each.is_on_search_path] or found
    require(
        len(found) == 1,
        f"--table {quoted(name)} may be {listing(t.in_sql for t in found)}. Name one in full.",
    )
    return found[0]


def _check_found(chosen: Sequence[_Table], tables: Sequence[_Table], variable: str) -> None:
    require(
        chosen,
        f"No table of {variable} looks like a log. Name yours with --table, once for each. It has: "
        f"{listing((each.in_sql for each in tables), 20) or 'none that you may read'}.",
    )
    require(
        len(chosen) <= _MOST_UNASKED,
        f"{len(chosen)} tables of {variable} look like logs. Name those to read with --table, once for "
        f"each: {listing((each.in_sql for each in chosen), 30)}.",
    )


def _logs_among(
    server: Any, tables: Sequence[_Table], scratch: Path
) -> tuple[list[_Table], list[_Table]]:
    """Return the tables whose first rows cfo can read, and the others that name people."""
    logs, others = [], []
    with Workspace(scratch / "workspace").open(write=True) as store:
        for table in tables:
            names, file = list(column_types(server, table.query)), table.file_in(scratch)
            is_an_export = is_our_output(tuple(names)) or any(
                own <= set(names) for own in _EXPORTED_COLUMNS
            )
            if names and not is_an_export:
                save_rows(server, f"{table.query} limit {_PEEKED_ROWS}", names, file)
                if _is_a_log(store, file):
                    logs.append(table)
                elif candidates(dict.fromkeys(names, ""), "consumer"):
                    others.append(table)
    return logs, others


def _is_a_log(store: Store, file: Path) -> bool:
    """Return whether the file's columns can be placed, and it has an event that cfo knows, or no rows yet."""
    try:
        with store.beside() as side, open_file(side, Config(), file_origin(file)) as opened:
            for mapping in mappings_for(opened, Source(files=[]), str(file), {}) if opened else ():
                assert opened is not None
                words = MappedFile(opened, mapping, "UTC").rows().run("read/found_words")
                if not words or mapping.words or any(usual_event(name) for name, _, _ in words):
                    return True
    except CfoError:
        return False
    return False


def _settings(variable: str, table: _Table, types: dict[str, str]) -> list[str]:
    lines = [f"database = {toml(variable)}", f"query = {toml(table.query)}"]
    times = [
        name
        for name, kind in types.items()
        if kind.startswith("timestamp") and _LOAD_TIME.fullmatch(name)
    ]
    if times:
        cursor = min(times, key=lambda name: "updated" in name.lower())
        return [
            *lines,
            f"cursor = {toml(cursor)}  # later ingests ask only for rows where this is recent",
        ]
    return [
        *lines,
        '# cursor = "a column"  # one that only grows, or else each ingest fetches all rows',
    ]
