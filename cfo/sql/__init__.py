"""DuckDB SQL, one table per file, and the function that runs a file."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

FOLDER = Path(__file__).parent
_PARSED: dict[str, list[duckdb.Statement]] = {}


@cache
def text(name: str) -> str:
    return (FOLDER / f"{name}.sql").read_text(encoding="utf-8")


def _statements(db: duckdb.DuckDBPyConnection, name: str) -> list[duckdb.Statement]:
    """Parsing takes a twentieth of a small ingest, so each file is parsed once."""
    if name not in _PARSED:
        _PARSED[name] = db.extract_statements(text(name))
    return _PARSED[name]


def run(db: duckdb.DuckDBPyConnection, name: str, /, **values: Any) -> duckdb.DuckDBPyConnection:
    """Run a file's statements, binding each one's $parameters. Fetch the last one's result."""
    for statement in _statements(db, name):
        db.execute(statement, _bound(statement, values))
    return db


def frame(db: duckdb.DuckDBPyConnection, name: str, /, **values: Any) -> pl.DataFrame:
    """The result of a file's last statement, which is a query. A frame given is read as a table."""
    for key, value in values.items():
        if isinstance(value, pl.DataFrame):
            db.register(key, value.to_arrow())
    *steps, query = _statements(db, name)
    for statement in steps:
        db.execute(statement, _bound(statement, values))
    return db.sql(query.query, params=_bound(query, values) or None).pl()


def _bound(statement: duckdb.Statement, values: dict[str, Any]) -> dict[str, Any]:
    return {key: values[key] for key in statement.named_parameters}


def for_postgres(name: str, /, **parts: str) -> list[str]:
    """The statements of a file in sql/postgres, with the parts that no server can bind."""
    bare = re.sub(r"(?m)^--.*\n", "", text(f"postgres/{name}"))
    return [statement.strip().format(**parts) for statement in bare.split(";") if statement.strip()]
