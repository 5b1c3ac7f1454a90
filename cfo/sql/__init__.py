"""DuckDB SQL, and what runs it."""

from cfo.sql.files import FOLDER, file, for_postgres
from cfo.sql.runner import Connection, Runner, View, empty, parquet, select

__all__ = [
    "FOLDER",
    "Connection",
    "Runner",
    "View",
    "empty",
    "file",
    "for_postgres",
    "parquet",
    "select",
]
