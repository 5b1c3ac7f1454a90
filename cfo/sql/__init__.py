"""This package holds cfo's SQL, one query to a file, and the code that runs it.

files.py reads the files and their headers, and runner.py runs one together with whatever it needs.
The SQL is DuckDB's, except in the folder postgres.
"""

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
