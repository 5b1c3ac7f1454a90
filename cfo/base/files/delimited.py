"""This module finds the separator and the header of a delimited text file, such as a CSV file.

Exports often begin with a title or remarks, so the header need not be the first line. Each
separator is tried on the first rows, and the one that gives the most regular table wins. The file
must already be UTF-8 (see text.py).
"""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cfo.base.errors import CfoError
from cfo.base.files.text import CHUNK_BYTES, chunks, head

SEPARATORS = (",", ";", "\t", "|")
MAX_LINE_BYTES = 2_000_000
_SAMPLE_ROWS = 100
_HEADER_CANDIDATES = 10  # The header is looked for among so many of the first full rows.


@dataclass(frozen=True)
class Dialect:
    """A dialect says how a file separates its fields, what its columns are, and where its data begin."""

    separator: str
    columns: tuple[str, ...]
    header_lines: int  # the number of lines up to and including the header
    header_rows: int  # the same in rows, which differs if a quoted title spans lines


def folded(text: str) -> str:
    """Return the text for comparing, without regard to case, outer spaces and Unicode variants."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def plain_name(name: str) -> str:
    """Return a column's name in a form in which `Consumer ID` and `consumer_id` are the same."""
    return re.sub(r"[\W_]+", "", folded(name))


def read_dialect(path: Path) -> Dialect:
    """Return the dialect of a UTF-8 file, judged by its first lines."""
    start = head(path, MAX_LINE_BYTES + 1)
    if len(start) > MAX_LINE_BYTES:
        if b"\n" not in start:
            raise CfoError(f"line 1 is longer than the limit of {MAX_LINE_BYTES:,} bytes.")
        start = start[: start.rindex(b"\n")]
    return find_dialect(start.decode("utf-8", errors="replace"))


def check_line_lengths(path: Path) -> None:
    """Raise `CfoError` if the file has a line so long that DuckDB would silently drop it.

    DuckDB itself reports a line that is only somewhat too long. A much longer one must span one of
    the points that are `MAX_LINE_BYTES` apart, so only the lines at those points are measured.
    """
    with path.open("rb") as file:
        for offset in range(0, path.stat().st_size, MAX_LINE_BYTES):
            file.seek(offset)
            if len(file.readline(MAX_LINE_BYTES + 2)) > MAX_LINE_BYTES + 1:
                line = _line_number_at(path, offset)
                raise CfoError(
                    f"line {line:,} is longer than the limit of {MAX_LINE_BYTES:,} bytes."
                )


def _line_number_at(path: Path, offset: int) -> int:
    """Return the number, from 1, of the line that holds the byte at this offset."""
    line_breaks = 0
    for number, chunk in enumerate(itertools.islice(chunks(path), offset // CHUNK_BYTES + 1)):
        line_breaks += chunk.count(b"\n", 0, offset - number * CHUNK_BYTES)
    return line_breaks + 1


def find_dialect(sample: str) -> Dialect:
    """Return the dialect whose separator splits the most rows into as many fields as its header has.

    A tie goes to the separator that gives more columns.
    """
    best = None
    best_score = (0, 0)
    for separator in SEPARATORS:
        rows, last_lines = _split(sample, separator)
        header = find_header(rows)
        if header is None:
            continue
        width = len(rows[header])
        regular_rows = sum(len(row) == width for row in rows[header:])
        if (regular_rows, width) > best_score:
            best_score = (regular_rows, width)
            best = Dialect(
                separator=separator,
                columns=tuple(name.strip() for name in rows[header]),
                header_lines=last_lines[header],
                header_rows=header + 1,
            )
    if best is None:
        raise CfoError(
            "no header row with two or more columns was found. Separate the columns with "
            "commas, semicolons, tabs or bars, and name them in the first row."
        )
    return best


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """Return the position of the header, or None if no row has two filled cells.

    The header is the first row that has as many filled cells as most rows do. Titles have fewer.
    """
    filled = [_filled_cells(row) for row in rows]
    frequency = Counter(count for count in filled if count > 1)
    if not frequency:
        return None
    usual = max(frequency, key=lambda count: (frequency[count], count))
    full_rows = [at for at, count in enumerate(filled) if count >= usual]
    # A header holds names, so a full row of remarks with a date or a number in it is passed over.
    candidates = [
        at
        for at in full_rows[:_HEADER_CANDIDATES]
        if not any(cell.strip()[:1].isdigit() for cell in rows[at])
    ]
    if not candidates:
        return full_rows[0]
    # A candidate is a remark too if the next row is a candidate that is wider, and as wide as the data.
    first, data_width = candidates[0], len(rows[full_rows[-1]])
    if first + 1 in candidates and len(rows[first]) < len(rows[first + 1]) == data_width:
        return first + 1
    return first


def _filled_cells(row: Sequence[str]) -> int:
    """Return the number of cells that are not blank.

    A data frame's index is saved as a first column with no name. So a blank first cell counts as
    filled, if two or more cells follow it and all of those are filled.
    """
    count = sum(bool(cell.strip()) for cell in row)
    has_unnamed_index = count > 1 and count == len(row) - 1 and not row[0].strip()
    return count + 1 if has_unnamed_index else count


def _split(sample: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """Return the sample's first rows, and the number of the line on which each ends."""
    reader = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
    rows, last_lines = [], []
    try:
        for row in itertools.islice(reader, _SAMPLE_ROWS):
            # A line such as "sep=;" tells Excel the separator. It is not a row of the table.
            rows.append([] if row and row[0].lower().startswith("sep=") else row)
            last_lines.append(reader.line_num)
    except csv.Error:
        pass  # The rows before a broken one are sample enough.
    return rows, last_lines
