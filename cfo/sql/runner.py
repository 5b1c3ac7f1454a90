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
class MadeBy:
    """As the value of a table: the file that offers it."""

    file: str


@dataclass(frozen=True)
class View:
    """As the value of a table: a query."""

    query: str
    reads: tuple[str, ...]


def select(table: str, *columns: duckdb.Expression, where: duckdb.Expression | None = None) -> View:
    """For columns that depend on a user's file; with none, all. DuckDB quotes names and values."""
    listed = ", ".join(
        str(each)
        if each.get_name() == str(each)
        else f"{each} as {duckdb.ColumnExpression(each.get_name())}"
        for each in columns
    )
    condition = "" if where is None else f" where {where}"
    return View(f"select {listed or '*'} from {table}{condition}", (table,))


def parquet(path: Path) -> View:
    pattern = duckdb.ConstantExpression(glob.escape(str(path)))
    return View(f"from read_parquet({pattern}, hive_partitioning = false)", ())


@dataclass
class Connection:
    """With what has been put into it."""

    db: duckdb.DuckDBPyConnection
    macros: set[str] = field(default_factory=set)
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)


@lru_cache(_MOST_PARSED)
def _names_in(text: str) -> frozenset[str]:
    """Also those in the macros that it calls."""
    inner = (macros()[name] for name in macros_in(text) if macros()[name] != text)
    return frozenset(re.findall(r"\w+", text)).union(*map(_names_in, inner))


class Runner:
    """It keeps the values that it is given, and makes each table once.

    A value is a $parameter or a table. A table is a frame, a function that gives one, a `View` or
    a `MadeBy`. Views become part of each statement that reads them, so they can have parameters.
    """

    def __init__(self, connection: Connection, **values: Any) -> None:
        self.connection, self.values, self._done = connection, values, set[str]()

    def given(self, **values: Any) -> "Runner":
        """A runner that has these values too, and has made nothing yet."""
        return Runner(self.connection, **self.values | values)

    def run(self, name: str, /, **values: Any) -> list[tuple[Any, ...]]:
        """The rows of the file's last statement. For few rows, this is quicker than `frame`."""
        return self._execute(self._last_statement(name, values)).fetchall()

    def frame(self, name: str, /, **values: Any) -> pl.DataFrame:
        return self.relation(name, **values).pl()

    def relation(self, name: str, /, **values: Any) -> duckdb.DuckDBPyRelation:
        statement = self._parsed(self._last_statement(name, values))
        return self.connection.db.sql(statement, params=self._bound(statement) or None)

    def table(self, table: str, /, **values: Any) -> duckdb.DuckDBPyRelation:
        """The rows of any table that can be made."""
        self.values.update(values)
        statement = self._parsed(self._with_inputs(f"from {table}", (table,)))
        return self.connection.db.sql(statement, params=self._bound(statement) or None)

    def _last_statement(self, name: str, values: dict[str, Any]) -> str:
        self.values.update(values)
        own = file(name)
        self._make(own)
        if not own.makes:
            for statement in own.statements[:-1]:
                self._execute(self._with_inputs(statement, own.reads))
        return self._with_inputs(own.statements[-1], (*own.reads, *own.makes))

    def _make(self, own: File) -> None:
        if own.name not in self._done and (own.makes or own.offers):
            self._done.add(own.name)
            for statement in own.statements:
                if self._parsed(statement).type != duckdb.StatementType.SELECT:
                    self._execute(self._with_inputs(statement, (*own.reads, *own.makes)))

    def _with_inputs(self, statement: str, reads: tuple[str, ...]) -> str:
        views: dict[str, str] = {}
        self._provide(statement, reads, views)
        if not views:
            return statement
        start = _START_OF_QUERY.match(statement)
        assert start is not None
        named = ",\n".join(
            f"{name} as not materialized (\n{query}\n)" for name, query in views.items()
        )
        return f"{start[1] or ''}with {named}{',' * bool(start[2])}\n{statement[start.end() :]}"

    def _provide(self, text: str, reads: tuple[str, ...], views: dict[str, str]) -> None:
        """Make what the text needs. Its views are added to `views`, each after those it reads."""
        self._define_macros(text)
        for table in reads:
            if table in _names_in(text) and table not in views and (view := self._input(table)):
                self._provide(view.query, tuple(t for t in view.reads if t != table), views)
                views[table] = view.query

    def _input(self, table: str) -> View | None:
        """None if it is now a table of the connection."""
        value = self.values.get(table)
        if callable(value):
            value = self.values[table] = value()
        if isinstance(value, View):
            return value
        if isinstance(value, pl.DataFrame):
            if self.connection.frames.get(table) is not value:
                self.connection.db.register(table, value.to_arrow())
                self.connection.frames[table] = value
            return None
        maker = file(value.file) if isinstance(value, MadeBy) else makers()[table]
        self._make(maker)
        if table not in maker.views:
            return None
        return View(maker.views[table], (*maker.reads, *maker.makes))

    def _define_macros(self, text: str) -> None:
        for name in macros_in(text):
            if name not in self.connection.macros:
                self.connection.macros.add(name)
                self._define_macros(macros()[name])
                self.connection.db.execute(self._parsed(macros()[name]))

    def _execute(self, text: str) -> duckdb.DuckDBPyConnection:
        statement = self._parsed(text)
        return self.connection.db.execute(statement, self._bound(statement))

    def _bound(self, statement: duckdb.Statement) -> dict[str, Any]:
        return {key: self.values[key] for key in statement.named_parameters}

    def _parsed(self, text: str) -> duckdb.Statement:
        if (statement := _PARSED.get(text)) is None:
            if len(_PARSED) >= _MOST_PARSED:
                _PARSED.clear()
            statement = _PARSED[text] = self.connection.db.extract_statements(text)[0]
        return statement
