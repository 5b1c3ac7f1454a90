"""DuckDB SQL, and what runs it."""

from cfo.sql.files import FOLDER, file, for_postgres
from cfo.sql.runner import Connection, MadeBy, Runner, View, parquet, select

__all__ = [
    "FOLDER",
    "Connection",
    "MadeBy",
    "Runner",
    "View",
    "file",
    "for_postgres",
    "parquet",
    "select",
]
