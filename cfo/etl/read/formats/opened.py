"""Any file as a table of text."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from cfo import sql
from cfo.base.files.delimited import Dialect
from cfo.etl.read.meaning.consent_columns import OPT_OUT_VALUE
from cfo.etl.read.meaning.providers import Export

SAMPLE_ROWS = 1000


@dataclass
class Opened:
    sql: sql.Runner  # has the table `cells`: columns of text, and `row`
    format: str
    path: Path  # the unpacked and decoded file
    headers: tuple[str, ...] = ()  # of its columns c0, c1, ...; an export's query names its own
    dialect: Dialect | None = None
    layout: str | None = None  # of JSON
    export: Export | None = None  # of JSON
    broken: pl.DataFrame | None = None  # lines of JSON that cannot be read
    fetched: Path = Path()  # as it came
    encoding: str | None = None  # set if the file's own bytes did not tell
    lines: tuple[int | None, ...] = ()  # of a block list that was written anew: each row's own

    @cached_property
    def sample(self) -> pl.DataFrame:
        rows = self.sql.given(sampled=sql.select("cells"), most=SAMPLE_ROWS)
        return rows.frame("read/sample").drop("row")

    @cached_property
    def cells(self) -> dict[str, str]:
        """Each header, made distinct, with its column."""
        found: dict[str, str] = {}
        for header, column in zip(
            self.headers or self.sample.columns, self.sample.columns, strict=True
        ):
            found[header if header not in found else f"{header} ({len(found) + 1})"] = column
        return found

    @cached_property
    def _profile(self) -> dict[str, dict[str, int]]:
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
        """The file's own headers, each with whether its first values are addresses or other ids."""
        if self.export:
            return None
        return {name: self.kind_of_names(name) for name in self.cells}

    def kind_of_names(self, header: str) -> str:
        """Return "email" or "id" for what the column's first values are, or "" if it has none."""
        header = header if header in self.cells else header.partition("|")[0]
        if header not in self.cells or not (filled := self._count(header, "filled")):
            return ""
        return "email" if 2 * self._count(header, "addresses") > filled else "id"

    @property
    def with_opt_outs(self) -> list[str]:
        """The columns, whatever their names, with an opt-out among their first values."""
        return [name for name in self.columns or () if self._count(name, "opt_outs")]

    def all_match(self, header: str, pattern: str) -> bool:
        """Whether the sample is the whole file, and each value of the column is empty or matches."""
        is_known = self.sample.height < SAMPLE_ROWS and header in self.cells
        return is_known and self.sample[self.cells[header]].str.contains(pattern).all()
