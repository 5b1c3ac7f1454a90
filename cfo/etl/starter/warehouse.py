"""Find the logs among the tables of a PostgreSQL database, and copy them to files for `cfo init`.

Unless the user names the tables, the first rows of each are read, and a table counts as a log if
cfo recognises its columns and events. The copies are then studied like any folder of logs
(survey.py), while the proposed settings read the tables themselves.
"""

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
# More tables than this are likely to hold the same events twice, raw and cleaned, so the user must choose.
_MOST_UNASKED = 12
# Loaders give these names to the time at which they wrote a row. Only such a time can be a cursor,
# since an event's own time would miss rows that arrive late.
_LOAD_TIME = re.compile(
    r"(?i)_?((loaded|inserted|ingested|synced|updated)_at|fivetran_synced|airbyte_extracted_at)"
)
# These columns mark cfo's own exports of the outbox, effects, people and holdouts, which are no
# logs.
_EXPORTED_COLUMNS = (
    {"day", "action", "state", "reason"},
    {"test", "subject", "verdict"},
    {"start", "barred_by"},
    {"stream", "is_held"},
)


class _Table(NamedTuple):
    """This holds a row of sql/postgres/tables.sql."""

    schema: str
    name: str
    is_on_search_path: bool
    in_sql: str  # its name as a query must write it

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
    """This holds the tables that were copied, and those that were not."""

    variable: str  # the environment variable with the database's URL, such as "$WAREHOUSE"
    tables: list[str]
    # For each copy's path in the folder, this has the lines of cfo.toml that read its table.
    settings: dict[str, list[str]]
    passed_over: list[str]  # the tables that name people, but whose rows cfo does not recognise


def variable_for(given: str) -> str:
    """Return the environment variable's name as cfo.toml writes it, with a leading $.

    If the shell has put the variable's value in its place, the name is looked up by that value.
    """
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
    failure = f"{variable} cannot be read"
    advice = "Name the tables to read with --table"
    with postgres.transaction(variable, failure, advice) as server:
        for statement in sql.for_postgres("begin_reading"):
            server.execute(statement)
        server.execute(*sql.for_postgres("tables"))
        tables = [_Table(*row) for row in server.fetchall()]
        passed_over: list[_Table] = []
        if wanted:
            chosen = list(dict.fromkeys(_named(tables, name, variable) for name in wanted))
        else:
            chosen, passed_over = _logs_among(server, tables, scratch)
            _check_number_of_logs(chosen, tables, variable)
        settings = {}
        with progress("Fetching", len(chosen)) as advance:
            for table in chosen:
                types = column_types(server, table.query)
                file = table.file_in(folder)
                save_rows(server, table.query, list(types), file)
                settings[file.relative_to(folder).as_posix()] = _settings(variable, table, types)
                advance(1)
    return Warehouse(
        variable=variable,
        tables=[table.in_sql for table in chosen],
        settings=settings,
        passed_over=[table.in_sql for table in passed_over],
    )


def _named(tables: Sequence[_Table], name: str, variable: str) -> _Table:
    """Return the table of that name. Without a schema, one on the search path comes first."""
    matching = [
        table
        for table in tables
        if name.lower()
        in (table.name.lower(), f"{table.schema}.{table.name}".lower(), table.in_sql.lower())
    ]
    if not matching:
        known = [each.name if each.is_on_search_path else each.in_sql for each in tables]
        raise CfoError(
            f"{variable} has no table {quoted(name)} that you may read. {suggest(name, known)}"
        )
    matching = [each for each in matching if each.is_on_search_path] or matching
    require(
        len(matching) == 1,
        f"--table {quoted(name)} may be {listing(table.in_sql for table in matching)}. Name one in full.",
    )
    return matching[0]


def _check_number_of_logs(
    chosen: Sequence[_Table], tables: Sequence[_Table], variable: str
) -> None:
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
            names = list(column_types(server, table.query))
            file = table.file_in(scratch)
            is_an_export = is_our_output(tuple(names)) or any(
                columns <= set(names) for columns in _EXPORTED_COLUMNS
            )
            if names and not is_an_export:
                save_rows(server, f"{table.query} limit {_PEEKED_ROWS}", names, file)
                if _is_a_log(store, file):
                    logs.append(table)
                elif candidates(dict.fromkeys(names, ""), "consumer"):
                    others.append(table)
    return logs, others


def _is_a_log(store: Store, file: Path) -> bool:
    """Return whether cfo recognises the file's columns, and it has a known event or no rows yet."""
    try:
        with store.beside() as side, open_file(side, Config(), file_origin(file)) as opened:
            if opened is None:
                return False
            for mapping in mappings_for(opened, Source(files=[]), str(file), {}):
                words = MappedFile(opened, mapping, "UTC").rows().run("read/found_words")
                # `words` has the file's event names. A mapping has `words` if it is a provider's.
                if not words or mapping.words or any(usual_event(name) for name, _, _ in words):
                    return True
    except CfoError:
        return False
    return False


def _settings(variable: str, table: _Table, types: dict[str, str]) -> list[str]:
    """Return the lines of [[sources]] that read this table, whose columns have these `types`."""
    lines = [f"database = {toml(variable)}", f"query = {toml(table.query)}"]
    load_times = [
        name
        for name, kind in types.items()
        if kind.startswith("timestamp") and _LOAD_TIME.fullmatch(name)
    ]
    if load_times:
        # `updated_at` is the last choice, since it may be the source's time and not the loader's.
        cursor = min(load_times, key=lambda name: "updated" in name.lower())
        lines.append(
            f"cursor = {toml(cursor)}  # later ingests ask only for rows where this is recent"
        )
    else:
        lines.append(
            '# cursor = "a column"  # one that only grows, or else each ingest fetches all rows'
        )
    return lines
