"""Run a file of SQL, and first whatever makes the tables that it reads.

This works like `make`. Each file's header says which tables it reads and makes (files.py). A table
that the caller gives is used as given, and any other is made by its file. A temporary table is made
only once, and again only if something that it was made from has changed. A view is never created,
but is pasted into each statement that reads it, because DuckDB's views cannot have parameters.
"""

import glob
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from cfo.sql.files import File, file, macros, macros_in, makers

# This finds where a statement's common table expressions begin, or would begin. It takes in any
# "create or replace temp table paths as" or "copy (", and then the word "with" if that is there.
_START_OF_QUERY = re.compile(
    r"(?P<opening>create or replace temp table \w+ as\s+|copy \(\s*)?(?P<with>with\s+)?"
)
# Parsed statements are cached, since parsing one takes as long as running it on a few rows.
_MOST_PARSED = 1000
_PARSED: dict[str, duckdb.Statement] = {}


@dataclass(frozen=True)
class View:
    """A view is a query that stands in for a table, together with the tables that the query reads."""

    query: str
    reads: tuple[str, ...]


def _with_alias(column: duckdb.Expression) -> str:
    if column.get_name() == str(column):
        return str(column)
    return f"{column} as {duckdb.ColumnExpression(column.get_name())}"


def select(table: str, *columns: duckdb.Expression, where: duckdb.Expression | None = None) -> View:
    """Return a view of these columns of a table, or of all. DuckDB quotes names and values."""
    listed = ", ".join(map(_with_alias, columns))
    condition = "" if where is None else f" where {where}"
    return View(f"select {listed or '*'} from {table}{condition}", (table,))


def empty(table: str) -> View:
    """Return a view with a table's columns and no rows, from days/nothing.sql."""
    return select(f"empty_{table}")


def parquet(path: Path) -> View:
    """Return a view of one Parquet file, whatever characters its path has."""
    pattern = duckdb.ConstantExpression(glob.escape(str(path)))
    return View(f"from read_parquet({pattern}, hive_partitioning = false)", ())


@dataclass(eq=False)
class _Dependencies:
    """This records what a file's temporary tables were made from, directly or through other tables."""

    # Runners that `given` derives from one another share this token, and only they share tables.
    origin: object
    # This has each parameter and table that was read, with None for a table that nobody gave.
    values: dict[str, Any] = field(default_factory=dict)
    # This has the record of each file whose tables were read, as it was at the time.
    files: dict[str, "_Dependencies"] = field(default_factory=dict)


@dataclass
class Connection:
    """This holds a DuckDB connection, and a record of what has been put into it."""

    db: duckdb.DuckDBPyConnection
    macros: set[str] = field(default_factory=set)  # those that are defined
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)  # those that are registered
    made: dict[str, _Dependencies] = field(default_factory=dict)  # for each file that has been run


@lru_cache(_MOST_PARSED)
def _words_in(text: str) -> frozenset[str]:
    """Return the words of a statement, and those of the macros that it calls."""
    inner = (macros()[name] for name in macros_in(text) if macros()[name] != text)
    return frozenset(re.findall(r"\w+", text)).union(*map(_words_in, inner))


def _is_same(one: Any, other: Any) -> bool:
    """Return whether two values are equal. Frames must be one object, as comparing them is slow."""
    if isinstance(one, pl.DataFrame) or isinstance(other, pl.DataFrame):
        return one is other
    return bool(one == other)


def _parsed(db: duckdb.DuckDBPyConnection, text: str) -> duckdb.Statement:
    if (statement := _PARSED.get(text)) is None:
        if len(_PARSED) >= _MOST_PARSED:
            _PARSED.clear()
        statement = _PARSED[text] = db.extract_statements(text)[0]
    return statement


class Runner:
    """A runner runs files of SQL with the values that it was given, and with those of each call.

    A value is either a $parameter or a table, and a table is a frame or a `View`. A table that is
    not given comes from the file that makes it. The values of one call never reach another: a
    temporary table is used again only if everything that it was made from is the same.
    """

    def __init__(self, connection: Connection, **values: Any) -> None:
        self.connection = connection
        self.values = values
        self._origin = object()

    def given(self, **values: Any) -> "Runner":
        """Return a runner that has these values too."""
        runner = Runner(self.connection, **self.values | values)
        runner._origin = self._origin
        return runner

    def run(self, name: str, /, **values: Any) -> list[tuple[Any, ...]]:
        """Return the rows of the file's last statement. For few rows, this is quicker than `frame`."""
        call = self._call(values)
        return call.execute(call.last_statement(file(name))).fetchall()

    def frame(self, name: str, /, **values: Any) -> pl.DataFrame:
        """Return the result of the file's last statement as a frame."""
        return self.relation(name, **values).pl()

    def relation(self, name: str, /, **values: Any) -> duckdb.DuckDBPyRelation:
        """Return the result of the file's last statement as a DuckDB relation."""
        call = self._call(values)
        return call.relation(call.last_statement(file(name)))

    def table(self, table: str, /, **values: Any) -> duckdb.DuckDBPyRelation:
        """Return the rows of any table that is given or can be made."""
        call = self._call(values)
        return call.relation(call.with_inputs(f"from {table}", (table,)))

    def _call(self, values: dict[str, Any]) -> "_Call":
        return _Call(self.connection, self.values | values, _Dependencies(self._origin))


@dataclass
class _Call:
    """A call provides the tables that some statements read, and records them in `dependencies`."""

    connection: Connection
    values: dict[str, Any]
    dependencies: _Dependencies

    def last_statement(self, sql_file: File) -> str:
        """Run the file up to its last statement, and return that statement with its views pasted in."""
        if sql_file.makes:
            self._make(sql_file)
        else:
            for statement in sql_file.statements[:-1]:
                self.execute(self.with_inputs(statement, sql_file.reads))
        return self.with_inputs(sql_file.statements[-1], (*sql_file.reads, *sql_file.makes))

    def execute(self, text: str) -> duckdb.DuckDBPyConnection:
        statement = _parsed(self.connection.db, text)
        return self.connection.db.execute(statement, self._parameters(statement))

    def relation(self, text: str) -> duckdb.DuckDBPyRelation:
        statement = _parsed(self.connection.db, text)
        return self.connection.db.sql(statement, params=self._parameters(statement) or None)

    def with_inputs(self, statement: str, reads: tuple[str, ...]) -> str:
        """Make the tables that a statement reads, and return it with its views pasted in."""
        views: dict[str, str] = {}
        self._provide(statement, reads, views)
        if not views:
            return statement
        start = _START_OF_QUERY.match(statement)
        assert start is not None
        definitions = ",\n".join(
            f"{name} as not materialized (\n{query}\n)" for name, query in views.items()
        )
        comma = "," if start["with"] else ""
        return f"{start['opening'] or ''}with {definitions}{comma}\n{statement[start.end() :]}"

    def _parameters(self, statement: duckdb.Statement) -> dict[str, Any]:
        parameters = {name: self.values[name] for name in statement.named_parameters}
        self.dependencies.values |= parameters
        return parameters

    def _provide(self, text: str, reads: tuple[str, ...], views: dict[str, str]) -> None:
        """Make what the text needs. Its views are added to `views`, each after those it reads."""
        self._define_macros(text)
        for table in reads:
            # `reads` is of the whole file, and this statement may need only some of those tables.
            if table not in _words_in(text) or table in views:
                continue
            if view := self._input(table):
                its_reads = tuple(name for name in view.reads if name != table)
                self._provide(view.query, its_reads, views)
                views[table] = view.query

    def _input(self, table: str) -> View | None:
        """Return the view that stands for a table, or else put the table into the connection."""
        given = self.dependencies.values[table] = self.values.get(table)
        if isinstance(given, View):
            return given
        if isinstance(given, pl.DataFrame):
            if self.connection.frames.get(table) is not given:
                self.connection.db.register(table, given.to_arrow())
                self.connection.frames[table] = given
            return None
        maker = makers()[table]
        self._make(maker)
        if table in maker.views:
            return View(maker.views[table], (*maker.reads, *maker.makes))
        return None

    def _make(self, sql_file: File) -> None:
        """Make the file's temporary tables, unless they exist and were made from the same values."""
        db, made = self.connection.db, self.connection.made
        statements = [
            each
            for each in sql_file.statements
            if _parsed(db, each).type != duckdb.StatementType.SELECT
        ]
        if not statements:
            return
        if sql_file.name not in made or not self._is_current(made[sql_file.name]):
            # The file is recorded as made first, since a later statement may read an earlier one's
            # table.
            made[sql_file.name] = _Dependencies(self.dependencies.origin)
            maker = _Call(self.connection, self.values, made[sql_file.name])
            try:
                for statement in statements:
                    maker.execute(maker.with_inputs(statement, (*sql_file.reads, *sql_file.makes)))
            except BaseException:
                del made[sql_file.name]
                raise
        # Whatever those tables depend on, this call now depends on too.
        self.dependencies.values |= made[sql_file.name].values
        self.dependencies.files |= made[sql_file.name].files | {sql_file.name: made[sql_file.name]}

    def _is_current(self, dependencies: _Dependencies) -> bool:
        """Return whether tables with these dependencies would come out the same if made now."""
        made = self.connection.made
        return (
            dependencies.origin is self.dependencies.origin
            and all(
                _is_same(self.values.get(name), was) for name, was in dependencies.values.items()
            )
            and all(made.get(name) is was for name, was in dependencies.files.items())
        )

    def _define_macros(self, text: str) -> None:
        """Define the text's macros that the connection lacks, each after those that it uses."""
        for name in macros_in(text):
            if name not in self.connection.macros:
                self.connection.macros.add(name)
                self._define_macros(macros()[name])
                self.connection.db.execute(_parsed(self.connection.db, macros()[name]))
