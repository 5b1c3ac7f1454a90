"""Run a file of SQL, and first whatever makes the tables that it reads."""

import glob
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from cfo.sql.files import File, file, macros, macros_in, makers

_START_OF_QUERY = re.compile(r"(create or replace temp table \w+ as\s+|copy \(\s*)?(with\s+)?")
_MOST_PARSED = 1000
_PARSED: dict[str, duckdb.Statement] = {}  # Parsing takes as long as running on a few rows.


@dataclass(frozen=True)
class View:
    """A query that is given as a table, with the tables that it reads."""

    query: str
    reads: tuple[str, ...]


def select(table: str, *columns: duckdb.Expression, where: duckdb.Expression | None = None) -> View:
    """Return a view of these columns of a table, or of all. DuckDB quotes names and values."""
    listed = ", ".join(
        str(each)
        if each.get_name() == str(each)
        else f"{each} as {duckdb.ColumnExpression(each.get_name())}"
        for each in columns
    )
    condition = "" if where is None else f" where {where}"
    return View(f"select {listed or '*'} from {table}{condition}", (table,))


def empty(table: str) -> View:
    """Return a view with a table's columns and no rows, from days/nothing.sql."""
    return select(f"empty_{table}")


def parquet(path: Path) -> View:
    pattern = duckdb.ConstantExpression(glob.escape(str(path)))
    return View(f"from read_parquet({pattern}, hive_partitioning = false)", ())


@dataclass(eq=False)
class _Sources:
    """What a file's temporary tables were made from, directly or through other tables."""

    origin: object  # shared by the runners that `given` derives from one another
    values: dict[str, Any] = field(default_factory=dict)  # None for a table that nobody gave
    files: dict[str, "_Sources"] = field(default_factory=dict)


@dataclass
class Connection:
    """A DuckDB connection, with a record of what has been put into it."""

    db: duckdb.DuckDBPyConnection
    macros: set[str] = field(default_factory=set)
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)
    made: dict[str, _Sources] = field(default_factory=dict)  # by file


@lru_cache(_MOST_PARSED)
def _names_in(text: str) -> frozenset[str]:
    """Return the words of a statement, and those of the macros that it calls."""
    inner = (macros()[name] for name in macros_in(text) if macros()[name] != text)
    return frozenset(re.findall(r"\w+", text)).union(*map(_names_in, inner))


def _is_same(one: Any, other: Any) -> bool:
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
    """Runs files of SQL on the values that it was given, and on those of the call.

    A value is a $parameter or a table, and a table is a frame or a `View`. A table that is not
    given comes from the file that makes it. The values of one call never reach another: a temporary
    table is used again only if everything that it was made from is the same.
    """

    def __init__(self, connection: Connection, **values: Any) -> None:
        self.connection, self.values, self._origin = connection, values, object()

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
        return self.relation(name, **values).pl()

    def relation(self, name: str, /, **values: Any) -> duckdb.DuckDBPyRelation:
        call = self._call(values)
        return call.relation(call.last_statement(file(name)))

    def table(self, table: str, /, **values: Any) -> duckdb.DuckDBPyRelation:
        """Return the rows of any table that is given or can be made."""
        call = self._call(values)
        return call.relation(call.with_inputs(f"from {table}", (table,)))

    def _call(self, values: dict[str, Any]) -> "_Call":
        return _Call(self.connection, self.values | values, _Sources(self._origin))


@dataclass
class _Call:
    """Provides what some statements read, and notes in `sources` what that was."""

    connection: Connection
    values: dict[str, Any]
    sources: _Sources

    def last_statement(self, own: File) -> str:
        """Run the file up to its last statement, and return that with its views."""
        if own.makes:
            self._make(own)
        else:
            for statement in own.statements[:-1]:
                self.execute(self.with_inputs(statement, own.reads))
        return self.with_inputs(own.statements[-1], (*own.reads, *own.makes))

    def execute(self, text: str) -> duckdb.DuckDBPyConnection:
        statement = _parsed(self.connection.db, text)
        return self.connection.db.execute(statement, self._parameters(statement))

    def relation(self, text: str) -> duckdb.DuckDBPyRelation:
        statement = _parsed(self.connection.db, text)
        return self.connection.db.sql(statement, params=self._parameters(statement) or None)

    def with_inputs(self, statement: str, reads: tuple[str, ...]) -> str:
        """Make the tables that a statement reads. Views become part of it, so they can have parameters."""
        views: dict[str, str] = {}
        self._provide(statement, reads, views)
        if not views:
            return statement
        start = _START_OF_QUERY.match(statement)
        assert start is not None
        named = ",\n".join(
            f"{name} as not materialized (\n{query}\n)" for name, query in views.items()
        )
        comma = "," if start[2] else ""
        return f"{start[1] or ''}with {named}{comma}\n{statement[start.end() :]}"

    def _parameters(self, statement: duckdb.Statement) -> dict[str, Any]:
        parameters = {name: self.values[name] for name in statement.named_parameters}
        self.sources.values |= parameters
        return parameters

    def _provide(self, text: str, reads: tuple[str, ...], views: dict[str, str]) -> None:
        """Make what the text needs. Its views are added to `views`, each after those it reads."""
        self._define_macros(text)
        for table in reads:
            if table in _names_in(text) and table not in views and (view := self._input(table)):
                self._provide(view.query, tuple(t for t in view.reads if t != table), views)
                views[table] = view.query

    def _input(self, table: str) -> View | None:
        """Return the table's view, or else put the table into the connection."""
        given = self.sources.values[table] = self.values.get(table)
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

    def _make(self, own: File) -> None:
        """Make the file's temporary tables, unless they are there and of the same values."""
        db, made = self.connection.db, self.connection.made
        statements = [
            each for each in own.statements if _parsed(db, each).type != duckdb.StatementType.SELECT
        ]
        if not statements:
            return
        if own.name not in made or not self._still_hold(made[own.name]):
            # It is noted first, since a later statement may read an earlier one's table.
            made[own.name] = _Sources(self.sources.origin)
            maker = _Call(self.connection, self.values, made[own.name])
            try:
                for statement in statements:
                    maker.execute(maker.with_inputs(statement, (*own.reads, *own.makes)))
            except BaseException:
                del made[own.name]
                raise
        self.sources.values |= made[own.name].values
        self.sources.files |= made[own.name].files | {own.name: made[own.name]}

    def _still_hold(self, sources: _Sources) -> bool:
        made = self.connection.made
        return (
            sources.origin is self.sources.origin
            and all(_is_same(self.values.get(name), was) for name, was in sources.values.items())
            and all(made.get(name) is was for name, was in sources.files.items())
        )

    def _define_macros(self, text: str) -> None:
        for name in macros_in(text):
            if name not in self.connection.macros:
                self.connection.macros.add(name)
                self._define_macros(macros()[name])
                self.connection.db.execute(_parsed(self.connection.db, macros()[name]))
