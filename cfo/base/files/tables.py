"""Read small tables that a user supplies, and write tables of any size, as CSV or Parquet.

It reads a block list or a table of transition probabilities, for example, and names the row of any
fault. The large exports of email events are read elsewhere, with DuckDB. A table is written whole
or not at all. In a CSV file, strings are kept from running as formulas in a spreadsheet.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from cfo.base.errors import CfoError, first_line, quoted, require
from cfo.base.files.bucket import Address, Location
from cfo.base.files.delimited import read_dialect
from cfo.base.files.durable import make_folder, move_in
from cfo.base.files.text import gunzipped, head, plain_text
from cfo.base.progress import log

ROW = "__row"  # a column with each row's number for messages; in a CSV file, that of its line
_FORMULA_START = r"^\s*[=+\-@]|^[\t\r]"  # as in =SUM(A1:A9) or @cmd
# A signed number, a phone number or an address may start like a formula, but can call no function.
_HARMLESS = r"^[+\-][\d .()\-]*$|^[+\-][\w.+\-]+@[\w.\-]+$"


@contextmanager
def about(source: object) -> Iterator[None]:
    """Put the file's name in front of any `CfoError` that the block raises about its content."""
    name = "the table" if isinstance(source, pl.DataFrame) else str(source)
    try:
        yield
    except CfoError as error:
        raise CfoError(f"{name}: {error}") from None


def read_table(source: str | Path | pl.DataFrame, may_be_empty: bool = False) -> pl.DataFrame:
    """Return a table with a `ROW` column, and column names in lower case with underscores.

    Texts are trimmed, empty ones become null, and empty rows are dropped. A CSV file's fields stay
    text.
    """
    if isinstance(source, pl.DataFrame):
        frame = source.with_row_index(ROW, 1)
    else:
        path = Path(source)
        require(path.is_file(), "there is no such file. Check the path.")
        try:
            frame = _read_file(path)
        except (pl.exceptions.PolarsError, OSError) as error:
            raise CfoError(f"it cannot be read as CSV or Parquet ({first_line(error)}).") from None
    names = ["_".join(name.lower().split()) for name in frame.columns]
    require(len(set(names)) == len(names), "two columns have the same name. Remove one.")
    frame.columns = names
    frame = frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    frame = frame.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    frame = frame.filter(pl.any_horizontal(pl.exclude(ROW).is_not_null()))
    require(frame.height or may_be_empty, "it has no rows.")
    return frame


def _read_file(path: Path) -> pl.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        path = gunzipped(path, Path(folder))
        if head(path, 4) == b"PAR1":  # Every Parquet file begins so.
            return pl.read_parquet(path.read_bytes()).with_row_index(ROW, 1)
        text = plain_text(path, Path(folder)).path
        dialect = read_dialect(text)
        frame = pl.read_csv(
            text.read_bytes(),
            separator=dialect.separator,
            skip_lines=dialect.header_lines - 1,
            infer_schema=False,
        )
    # This drops the columns whose header is blank, such as a data frame's index. Polars may invent
    # names for those, so the header as `read_dialect` parsed it decides. Should the two parsers
    # split the header differently, only as many columns as both found are kept.
    named = [column for column, name in zip(frame.columns, dialect.columns, strict=False) if name]
    return frame.select(named).with_row_index(ROW, dialect.header_lines + 1)


def refuse_rows(frame: pl.DataFrame, faulty: pl.Expr | pl.Series, message: str) -> None:
    """Raise `CfoError` about the first `faulty` row, if there is one.

    `message` may name that row's columns as format fields, as in "{action!r} is unknown."
    """
    faulty_rows = frame.filter(faulty)
    if not faulty_rows.height:
        return
    first = faulty_rows.row(0, named=True)
    text = f"row {first[ROW]}: {message.format_map(first)}"
    n_others = faulty_rows.height - 1
    if n_others == 1:
        text += " (1 more row has this fault.)"
    elif n_others:
        text += f" ({n_others:,} more rows have this fault.)"
    raise CfoError(text)


def with_numbers(frame: pl.DataFrame, columns: Iterable[str]) -> pl.DataFrame:
    """Convert these columns to finite floats, or raise `CfoError`. Decimal commas are accepted."""
    for name in columns:
        column = frame[name]
        if column.dtype == pl.String:
            # In 1,234 the comma could also separate thousands. Such a value is refused, unless
            # another one, such as 0,5, shows that the column has decimal commas.
            ambiguous = column.str.contains(r"^[+-]?[1-9]\d{0,2},\d{3}$")
            has_decimal_commas = (column.str.contains(r"^[+-]?\d+,\d+$") & ~ambiguous).any()
            if not has_decimal_commas:
                # A null is refused below, with the value quoted from the unchanged frame.
                column = column.set(ambiguous.fill_null(False), None)
            column = column.str.replace(",", ".")
        numbers = column.cast(pl.Float64, strict=False)
        bad = ~numbers.is_finite().fill_null(False)
        if bad.any():
            row = frame.filter(bad).row(0, named=True)
            value = "empty" if row[name] is None else quoted(row[name])
            raise CfoError(f"row {row[ROW]}: {name} is {value}. Write a plain number there.")
        frame = frame.with_columns(numbers.alias(name))
    return frame


@contextmanager
def atomically(path: Location) -> Iterator[Path]:
    """Yield a temporary file to write. It replaces `path` only if the block ends without an error."""
    if isinstance(path, Address):
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder, "draft")
            path.upload(Path(folder, "draft"))
        return
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        make_folder(path.parent)
        yield partial
        move_in(partial, path)
    except OSError as error:
        cause = error.strerror or first_line(error)
        raise CfoError(f"{path} cannot be written ({cause}). Choose another place.") from None
    finally:
        if partial.exists():
            partial.unlink()


def check_table_name(path: Location) -> None:
    require(
        path.suffix.lower() in (".csv", ".parquet"),
        f"{path}: the file's name must end in .csv or .parquet.",
    )


def write_table(parts: pl.DataFrame | Iterable[pl.DataFrame], path: Location) -> int:
    """Write one frame or several in the format that the name ends in, and return the row count."""
    check_table_name(path)
    frames = [parts] if isinstance(parts, pl.DataFrame) else parts
    with atomically(path) as partial:
        if path.suffix.lower() == ".parquet":
            return _write_parquet(frames, partial)
        rows, defused = _write_csv(frames, partial)
    if defused == 1:
        log.warning(
            f"1 value in {path} starts like a spreadsheet formula and was given a leading "
            "apostrophe. Write a .parquet file to keep it as it is."
        )
    elif defused:
        log.warning(
            f"{defused:,} values in {path} start like a spreadsheet formula and were given a "
            "leading apostrophe. Write a .parquet file to keep them as they are."
        )
    return rows


def _write_parquet(frames: Iterable[pl.DataFrame], path: Path) -> int:
    from pyarrow import parquet

    tables = (frame.to_arrow() for frame in frames)
    first = next(tables)
    rows = first.num_rows
    with parquet.ParquetWriter(path, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
            rows += table.num_rows
    return int(rows)


def _write_csv(frames: Iterable[pl.DataFrame], path: Path) -> tuple[int, int]:
    """Write the frames, with an apostrophe before each string that would run as a formula.

    Return the number of rows, and the number of such strings. The header, and columns of the types
    Categorical and Enum, are written as they are.
    """
    # `text` stands for every string column. Polars applies an expression of it to each in turn, and
    # keeps the column's name.
    text = pl.col(pl.String)
    is_formula = text.str.contains(_FORMULA_START) & ~text.str.contains(_HARMLESS)
    rows = defused = 0
    with path.open("wb") as file:
        for number, frame in enumerate(frames):
            formulas = sum(int(column.sum()) for column in frame.select(is_formula))
            if formulas:
                marked = text.str.replace("^", "'")
                frame = frame.with_columns(pl.when(is_formula).then(marked).otherwise(text))
            frame.write_csv(file, include_header=number == 0)
            rows += frame.height
            defused += formulas
    return rows, defused
