"""Read suppression lists, which name the people who must not be mailed.

An entry is an id, an address or a whole domain. Such lists are often kept by hand, so they may have
a title, a header, several columns or none of these. An entry that cannot be understood is an error,
since skipping it could mail someone who opted out.
"""

import csv
import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from cfo.base.addresses import addresses_in, visible
from cfo.base.errors import CfoError, quoted, require
from cfo.base.files.bucket import Location, local_copy, located
from cfo.base.files.delimited import SEPARATORS, plain_name
from cfo.base.files.tables import ROW, about, read_table
from cfo.base.files.text import gunzipped, head, plain_text
from cfo.base.progress import log
from cfo.base.settings.campaign import Live
from cfo.base.settings.text import CONFIG_NAME
from cfo.etl.read.formats import spreadsheets
from cfo.etl.read.formats.opened import PARQUET_MAGIC
from cfo.etl.read.meaning.column_names import candidates
from cfo.store import notes
from cfo.store.database import Store

ENTRIES = pl.Schema({"id": pl.String, "file": pl.String, "line": pl.Int64})
# A domain is written as @example.com, *@example.com or *.example.com.
_DOMAIN = re.compile(r"(?:\*?@(?:\*?\.)?|\*\.)([\w\-]+(?:\.[\w\-]+)*)")
# A first line such as "Blocked addresses".
_HEADING = re.compile(r"(?i)[^@.\d]*(mail|address|domain|block|suppress)[^@.\d]*")
_SEPARATOR = re.compile(r"[,;|\t]")
# Among addresses, these are no ids: bare punctuation, several words, a disguised address or a link.
# Examples are "---", "do not mail", "ann(at)example.com" and "https://example.com".
_NO_ID = re.compile(r"^\W+$|\w\W* \W*\w|[<>\uff20]|%40|[(\[]at[)\]]|://")
_MOST_TITLE_LINES = 20


class Cell(NamedTuple):
    """Holds a piece of a list's text with its line, which is None for a value in cfo.toml."""

    line: int | None
    text: str


class Listing(NamedTuple):
    """Holds the cells of a text file that name people."""

    cells: list[Cell]
    is_table: bool  # It has a header and several columns, so it can be read like any log.


def configured_entries(store: Store, live: Live) -> pl.DataFrame:
    """Return the entries of the settings `suppress` and `suppress_file`, as a table `ENTRIES`."""
    file = notes.SETTINGS_FILE.read(store)
    return suppressed_ids(live, located(file.path).parent if file else Path())


def suppressed_ids(live: Live, folder: Location) -> pl.DataFrame:
    """Return the same as `configured_entries`, for a cfo.toml that lies in `folder`."""
    with about(f"suppress in {CONFIG_NAME}"):
        found = entries([Cell(None, text) for text in live.suppress])
    rows = [(text, str(folder / CONFIG_NAME), line) for line, text in found]
    if live.suppress_file:
        path = located(live.suppress_file)
        if isinstance(path, Path):  # Unlike a bucket's address, it may be relative.
            path = folder / live.suppress_file
        with about(path), tempfile.TemporaryDirectory() as scratch:
            require(
                path.is_file(), "cfo.toml names this suppression list, and there is no such file."
            )
            found = entries(read_cells(local_copy(path, Path(scratch))))
        if not found:
            log.warning(f"The suppression list {path} has nobody on it. Check that it is whole.")
        rows += [(text, str(path), line) for line, text in found]
    return pl.DataFrame(rows, ENTRIES, orient="row")


def entries(cells: list[Cell]) -> list[Cell]:
    """Return each id, address and `@domain` in the cells, or raise if a cell has anything else."""
    has_addresses = any("@" in text for _, text in cells)
    found = []
    for line, text in cells:
        names = _names(text, has_addresses)
        if names is None:
            place = f"line {line:,}: " if line else ""
            raise CfoError(
                f"{place}{quoted(text)} is not an id, an address or a "
                "domain such as @example.com. Correct it or remove it."
            )
        found += [Cell(line, name) for name in names]
    return found


def _names(written: str, among_addresses: bool) -> list[str] | None:
    """Return the entries in one cell, or None if any part of it cannot be understood."""
    text = visible(written)
    if "@" not in text and "*" not in text:
        if among_addresses and _NO_ID.search(text):
            return None
        # A log keeps any invisible characters in an id, so both spellings are listed.
        return sorted({text, written.strip()}) if text else []
    parts = [part.strip(" \"'<>") for part in _SEPARATOR.split(text)]
    domains = [f"@{match[1]}" for match in map(_DOMAIN.fullmatch, parts) if match]
    rest = ",".join(part for part in parts if not _DOMAIN.fullmatch(part)) if domains else text
    addresses = addresses_in(rest)
    # Every @ must be accounted for, or one good address would hide a broken one beside it.
    leftover = rest.lower()
    for address in sorted(addresses, key=len, reverse=True):
        leftover = leftover.replace(address.lower(), "")
    has_mistyped_dot = re.search(r"@[\w\-]+[,; ]\w{2,3}$", rest)  # name@example,com
    if (
        "@" in leftover
        or has_mistyped_dot
        or "*" in "".join(addresses)
        or not (domains or addresses)
    ):
        return None
    return [*domains, *addresses]


def read_cells(path: Path) -> list[Cell]:
    """Return the cells that name people, from a file of text, Parquet or Excel."""
    with tempfile.TemporaryDirectory() as folder:
        path = gunzipped(path, Path(folder))
        if head(path, 4) == PARQUET_MAGIC:
            table = read_table(path, may_be_empty=True)
            columns = [table.columns[at] for at in _columns_of_people(table.columns)]
            require(columns, "no column could be recognised as the consumer. Name it consumer_id.")
            pairs = (table.select(ROW, pl.col(c).cast(pl.String)).drop_nulls() for c in columns)
            return [Cell(*row) for pair in pairs for row in pair.iter_rows()]
        if head(path, 4) in spreadsheets.MAGIC:
            path = spreadsheets.to_csv(path, Path(folder), None)
        return listing_in(plain_text(path, Path(folder)).path.read_text("utf-8")).cells


def listing_in(text: str) -> Listing:
    """Return the cells of a text that name people, without its title and header."""
    lines = text.split("\n")
    for at, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if "@" in line:  # The entries have begun, so there is no header.
            break
        separator = max(SEPARATORS, key=line.count)
        header = [cell.strip(' "') for cell in line.split(separator)]
        columns = _columns_of_people(header)
        if not columns:
            continue
        has_several_columns = sum(map(bool, header)) > 1
        if has_several_columns:
            has_domains = any("domain" in header[column].lower() for column in columns)
            cells = list(_of_table(lines, at + 1, separator, columns))
            return Listing(cells, is_table=not has_domains)
        # Above a lone heading there may be a title, but nothing that could be an id.
        if all(" " in above.strip() or not above.strip(' ,;"') for above in lines[:at]):
            return Listing(list(_of_lines(lines, at + 1)), is_table=False)
    has_heading = _HEADING.fullmatch(lines[0]) and "@" in text
    return Listing(list(_of_lines(lines, 1 if has_heading else 0)), is_table=False)


def _columns_of_people(header: list[str]) -> list[int]:
    """Return the positions of the columns that hold ids, addresses or domains."""
    named = [at for at, name in enumerate(header) if candidates({name: ""}, "consumer")]
    named = named or [at for at, name in enumerate(header) if plain_name(name) == "id"]
    return named + [at for at, n in enumerate(header) if plain_name(n) in ("domain", "domains")]


def _of_table(lines: list[str], start: int, separator: str, columns: list[int]) -> Iterator[Cell]:
    """Yield the cells of these columns. `start` is the index of the first line after the header."""
    header = [cell.strip(' "') for cell in lines[start - 1].split(separator)]
    domains = {at for at in columns if "domain" in header[at].lower()}
    text = io.StringIO("\n".join(lines[start:]))
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    line = start + 1  # on which the next row starts, counted from 1
    try:
        for row in reader:
            filled = {at: row[at] for at in columns if at < len(row) and row[at].strip()}
            # A domain is an entry only if the row has no address or id, which it would just describe.
            cells = [cell for at, cell in filled.items() if at not in domains] or filled.values()
            # An address outside its column was shifted there, as by a comma in a name.
            if not any("@" in cell for cell in cells) and (len(row) > len(header) or not cells):
                cells = [cell for cell in row if "@" in cell] or cells
            further_lines = lines[line : start + reader.line_num]  # of a row that spans several
            # A quoted cell with addresses on several further lines is taken for an unclosed quote.
            if sum("@" in further for further in further_lines) > 1:
                raise csv.Error
            yield from (Cell(line, cell) for cell in cells)
            line = start + reader.line_num + 1
    except csv.Error:
        raise CfoError(
            f"a quote opens in line {line:,} and swallows the lines after it. Close it."
        ) from None


def _of_lines(lines: list[str], start: int) -> Iterator[Cell]:
    """Yield each line from the index `start` on as one cell, except blank lines and comments."""
    for number, line in enumerate(lines[start:], start + 1):
        text = line.strip(" ,;|\t")
        if not text.strip('", ;') or text.startswith(("# ", "sep=")):
            continue
        require(
            "@" in text or not _SEPARATOR.search(text),
            f"line {number:,}: no column could be recognised as the consumer. Name it consumer_id "
            "in a header, or write one entry a line.",
        )
        yield Cell(number, text if "@" in text else text.strip('"'))
