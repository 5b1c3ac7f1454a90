"""Open a file, whatever its format, as rows of text."""

import glob
from dataclasses import dataclass, field
from pathlib import Path

import duckdb
import polars as pl

from cfo.errors import CfoError, first_line
from cfo.files.delimited import MAX_LINE_BYTES, Dialect, read_dialect
from cfo.files.text import gunzipped, head, plain_text

SAMPLE_ROWS = 1000


@dataclass
class Opened:
    """A table whose columns are c0, c1, ... and hold text."""

    format: str
    rows: duckdb.DuckDBPyRelation
    headers: tuple[str, ...]
    path: Path  # the unpacked and decoded file
    dialect: Dialect | None = None
    encoding: str | None = None  # set if the file's own bytes did not tell
    broken: pl.DataFrame = field(default_factory=pl.DataFrame)

    def columns(self) -> dict[str, str]:
        """Each header, with whether its first values look like addresses or like other ids."""
        sample = self.rows.limit(SAMPLE_ROWS).pl()
        kinds: dict[str, str] = {}
        for header, column in zip(self.headers, sample, strict=True):
            values = column.drop_nulls()
            addresses = 2 * values.str.contains("@", literal=True).sum() > len(values)
            name = header if header not in kinds else f"{header} ({len(kinds) + 1})"
            kinds[name] = "" if values.is_empty() else "email" if addresses else "id"
        return kinds


def open_file(
    db: duckdb.DuckDBPyConnection, path: Path, scratch: Path, encoding: str | None
) -> Opened | None:
    """None if the file has nothing in it."""
    path = gunzipped(path, scratch)
    if head(path, 4) == b"PAR1":
        return _open_parquet(db, path)
    text = plain_text(path, scratch, encoding)
    if not head(text.path, MAX_LINE_BYTES).strip():
        return None
    opened = _open_delimited(db, text.path)
    opened.encoding = text.code_page
    return opened


def as_text(rows: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    positions = range(len(rows.columns))
    return rows.select(
        *(duckdb.SQLExpression(f"#{at + 1}").cast("varchar").alias(f"c{at}") for at in positions)
    )


def _open_parquet(db: duckdb.DuckDBPyConnection, path: Path) -> Opened:
    try:
        rows = db.read_parquet(glob.escape(str(path)), hive_partitioning=False)
    except duckdb.Error as error:
        raise CfoError(
            f"the Parquet file is cut off or damaged ({first_line(error)}). Fetch it again."
        ) from None
    return Opened("Parquet", as_text(rows), tuple(rows.columns), path)


def _open_delimited(db: duckdb.DuckDBPyConnection, path: Path) -> Opened:
    dialect = read_dialect(path)
    rows = db.read_csv(
        glob.escape(str(path)),
        columns={f"c{at}": "varchar" for at in range(len(dialect.columns))},
        auto_detect=False,
        header=False,
        skiprows=dialect.header_rows,
        sep=dialect.separator,
        quotechar='"',
        escapechar='"',
        compression="none",
        hive_partitioning=False,
        max_line_size=MAX_LINE_BYTES,
        store_rejects=True,
    )
    return Opened("CSV", rows, dialect.columns, path, dialect)
