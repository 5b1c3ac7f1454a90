"""Describe a file that has been opened as a table of text, whatever its format.

file_formats.py makes an `Opened`. Its table `cells` is a view of the file, so nothing is read until
a query runs. The first rows are kept as a sample, from which the columns' contents are judged.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from cfo import sql
from cfo.base.files.delimited import Dialect
from cfo.etl.read.meaning.consent_columns import OPT_OUT_VALUE
from cfo.etl.read.meaning.providers import Export

SAMPLE_ROWS = 1000
PARQUET_MAGIC = b"PAR1"  # how a Parquet file starts


@dataclass
class Opened:
    """Holds the view of a file's rows, and what was learnt about the file while opening it."""

    sql: sql.Runner  # has the table `cells`, with columns of text and the number `row`
    format: str  # a provider's export, or else "CSV", "Parquet" and the like
    path: Path  # the unpacked and decoded file
    # The headers of the columns c0, c1 and so on. Empty for a provider's JSON, whose query names them.
    headers: tuple[str, ...] = ()
    dialect: Dialect | None = None  # set for delimited text
    layout: str | None = (
        None  # set for JSON: how its values are laid out, by DuckDB's name for that
    )
    export: Export | None = None  # set for a known provider's JSON
    broken: pl.DataFrame | None = None  # the lines of JSON that cannot be read
    fetched: Path = Path()  # the file as it came, before it was unpacked or decoded
    encoding: str | None = None  # the code page that was used, if the file's bytes did not tell it
    # For a suppression list that was rewritten as a table: the line that each row came from.
    lines: tuple[int | None, ...] = ()

    @cached_property
    def sample(self) -> pl.DataFrame:
        rows = self.sql.given(sampled=sql.select("cells"), most=SAMPLE_ROWS)
        return rows.frame("read/sample").drop("row")

    @cached_property
    def cells(self) -> dict[str, str]:
        """Return the column of `cells` for each header. A repeated header gets its position added."""
        headers = self.headers or self.sample.columns
        columns: dict[str, str] = {}
        for header, column in zip(headers, self.sample.columns, strict=True):
            name = f"{header} ({len(columns) + 1})" if header in columns else header
            columns[name] = column
        return columns

    @cached_property
    def _profile(self) -> dict[str, dict[str, int]]:
        """Return how many sampled values of each column are filled, addresses and opt-outs."""
        values = self.sample.unpivot(value_name="text").with_columns(
            pl.col("text").str.strip_chars()
        )
        text = pl.col("text")
        counts = values.group_by("variable").agg(
            filled=(text != "").sum(),
            addresses=text.str.contains("@", literal=True).sum(),
            opt_outs=text.str.contains(OPT_OUT_VALUE).sum(),
        )
        return counts.rows_by_key("variable", named=True, unique=True)

    def _count(self, header: str, what: str) -> int:
        return self._profile.get(self.cells[header], {}).get(what, 0)

    @cached_property
    def columns(self) -> dict[str, str] | None:
        """Return each header with its `kind_of_names`, or None for a provider's JSON."""
        if self.export:
            return None
        return {name: self.kind_of_names(name) for name in self.cells}

    def kind_of_names(self, header: str) -> str:
        """Return "email" or "id" for what the column's first values are, or "" if it has none."""
        if header not in self.cells:
            header = header.partition("|")[0]  # A mapping's `a|b` is judged by a.
        filled = self._count(header, "filled") if header in self.cells else 0
        if not filled:
            return ""
        return "email" if 2 * self._count(header, "addresses") > filled else "id"

    @property
    def with_opt_outs(self) -> list[str]:
        """Return the headers of the columns that have a value such as `unsubscribed` in the sample."""
        return [name for name in self.columns or () if self._count(name, "opt_outs")]

    def all_match(self, header: str, pattern: str) -> bool:
        """Return whether each value of the column is known to be null or to match.

        That is known only of a small file.
        """
        is_known = self.sample.height < SAMPLE_ROWS and header in self.cells
        return is_known and self.sample[self.cells[header]].str.contains(pattern).all()
