"""Find the separator and the header of a delimited text file."""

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


@dataclass(frozen=True)
class Dialect:
    separator: str
    columns: tuple[str, ...]
    header_lines: int  # every line up to and including the header
    header_rows: int  # the same in rows, since a quoted title may span lines


def folded(text: str) -> str:
    """Without regard to case, outer spaces, or how Unicode composes a letter."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def plain_name(name: str) -> str:
    """`Consumer ID`, `consumerId` and `consumer_id` are one name."""
    return re.sub(r"[\W_]+", "", folded(name))


def read_dialect(path: Path) -> Dialect:
    """The dialect of a plain text file, from its first lines."""
    start = head(path, MAX_LINE_BYTES + 1)
    if len(start) > MAX_LINE_BYTES:
        if b"\n" not in start:
            raise CfoError(f"line 1 is longer than the limit of {MAX_LINE_BYTES:,} bytes.")
        start = start[: start.rindex(b"\n")]
    return find_dialect(start.decode("utf-8", errors="replace"))


def check_line_lengths(path: Path) -> None:
    """DuckDB reports a line that is somewhat too long, but drops one that outgrows its buffer."""
    with path.open("rb") as file:

        def has_no_break(start: int) -> bool:
            file.seek(start)
            return len(file.readline(MAX_LINE_BYTES + 2)) > MAX_LINE_BYTES + 1

        inside = next(filter(has_no_break, range(0, path.stat().st_size, MAX_LINE_BYTES)), None)
    if inside is not None:
        before = itertools.islice(chunks(path), inside // CHUNK_BYTES + 1)
        line = (
            sum(chunk.count(b"\n", 0, inside - at * CHUNK_BYTES) for at, chunk in enumerate(before))
            + 1
        )
        raise CfoError(f"line {line:,} is longer than the limit of {MAX_LINE_BYTES:,} bytes.")


def find_dialect(sample: str) -> Dialect:
    """Choose the separator that splits the most rows to the width of a header."""
    best: tuple[tuple[int, int], Dialect] | None = None
    for separator in SEPARATORS:
        rows, last_lines = _split(sample, separator)
        at = find_header(rows)
        if at is None:
            continue
        width = len(rows[at])
        score = (sum(len(row) == width for row in rows[at:]), width)
        if best is None or score > best[0]:
            columns = tuple(name.strip() for name in rows[at])
            best = score, Dialect(separator, columns, last_lines[at], at + 1)
    if best is None:
        raise CfoError(
            "no header row with two or more columns was found. Separate the columns with "
            "commas, semicolons, tabs or bars, and name them in the first row."
        )
    return best[1]


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The first row that is about as full as the table under it; titles are narrower."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    # A data frame's index is saved as a first column with no name.
    filled = [
        count + (count == len(row) - 1 > 1 and not row[0].strip())
        for count, row in zip(filled, rows, strict=True)
    ]
    common = Counter(count for count in filled if count > 1).most_common()
    if not common:
        return None
    usual = max(count for count, times in common if times == common[0][1])
    wide = [at for at, count in enumerate(filled) if count >= usual]
    # A header holds names, so a wide line of remarks with a date or a number in it is passed over.
    named = [at for at in wide[:10] if not any(cell.strip()[:1].isdigit() for cell in rows[at])]
    if named:
        first = named[0]
        while first + 1 in named and len(rows[first]) < len(rows[first + 1]) == len(rows[wide[-1]]):
            first += 1
        return first
    return wide[0]


def _split(sample: str, separator: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
    rows, last_lines = [], []
    try:
        for row in itertools.islice(reader, _SAMPLE_ROWS):
            # Excel's hint names the separator; it is no row of the table.
            rows.append([] if row and row[0].lower().startswith("sep=") else row)
            last_lines.append(reader.line_num)
    except csv.Error:
        pass  # The rows before a broken one are sample enough.
    return rows, last_lines
