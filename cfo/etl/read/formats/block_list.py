"""Lists of people who must not be mailed: ids, addresses and domains, with or without a header."""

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
from cfo.etl.read.meaning.column_names import candidates
from cfo.store import notes
from cfo.store.database import Store

ENTRIES = pl.Schema({"id": pl.String, "file": pl.String, "line": pl.Int64})
_DOMAIN = re.compile(r"(?:\*?@(?:\*?\.)?|\*\.)([\w\-]+(?:\.[\w\-]+)*)")
_HEADING = re.compile(r"(?i)[^@.\d]*(mail|address|domain|block|suppress)[^@.\d]*")
_MARKS = re.compile(r"[,;|\t]")
_MOST_TITLE_LINES = 20


class Cell(NamedTuple):
    line: int | None
    text: str


class Listing(NamedTuple):
    cells: list[Cell]
    is_table: bool  # of several columns, which the reader of logs can place too


def configured_entries(store: Store, live: Live) -> pl.DataFrame:
    """Those of `suppress` and `suppress_file`, in the columns of `ENTRIES`."""
    file = notes.SETTINGS_FILE.read(store)
    return suppressed_ids(live, located(file.path).parent if file else Path())


def suppressed_ids(live: Live, folder: Location) -> pl.DataFrame:
    with about(f"suppress in {CONFIG_NAME}"):
        found = entries([Cell(None, text) for text in live.suppress])
    rows = [(text, str(folder / CONFIG_NAME), line) for line, text in found]
    if live.suppress_file:
        path = located(live.suppress_file)
        path = folder / live.suppress_file if isinstance(path, Path) else path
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
    """Each id, address and `@domain` by itself. A cell that is none of these is an error."""
    has_addresses = any("@" in text for _, text in cells)
    found = []
    for line, text in cells:
        names = _names(text, has_addresses)
        if names is None:
            raise CfoError(
                f"{f'line {line:,}: ' if line else ''}{quoted(text)} is not an id, an address or a "
                "domain such as @example.com. Correct it or remove it."
            )
        found += [Cell(line, name) for name in names]
    return found


def _names(written: str, among_addresses: bool) -> list[str] | None:
    text = visible(written)
    if "@" not in text and "*" not in text:
        if among_addresses and re.search(
            r"^\W+$|\w\W* \W*\w|[<>\uff20]|%40|[(\[]at[)\]]|://", text
        ):
            return None
        return sorted({text, written.strip()}) if text else []  # A log keeps an id as written.
    parts = [part.strip(" \"'<>") for part in _MARKS.split(text)]
    domains = [f"@{match[1]}" for match in map(_DOMAIN.fullmatch, parts) if match]
    rest = ",".join(part for part in parts if not _DOMAIN.fullmatch(part)) if domains else text
    addresses = addresses_in(rest)
    # Every @ must be accounted for, or one good address would hide a broken one beside it.
    left = rest.lower()
    for address in sorted(addresses, key=len, reverse=True):
        left = left.replace(address.lower(), "")
    is_cut = re.search(r"@[\w\-]+[,; ]\w{2,3}$", rest)  # name@example,com
    if "@" in left or is_cut or "*" in "".join(addresses) or not (domains or addresses):
        return None
    return [*domains, *addresses]


def read_cells(path: Path) -> list[Cell]:
    """The cells of a file that name people."""
    with tempfile.TemporaryDirectory() as folder:
        path = gunzipped(path, Path(folder))
        if head(path, 4) == b"PAR1":
            table = read_table(path, may_be_empty=True)
            columns = [table.columns[at] for at in _naming(table.columns)]
            require(columns, "no column could be recognised as the consumer. Name it consumer_id.")
            pairs = (table.select(ROW, pl.col(c).cast(pl.String)).drop_nulls() for c in columns)
            return [Cell(*row) for pair in pairs for row in pair.iter_rows()]
        if head(path, 4) in spreadsheets.MAGIC:
            path = spreadsheets.to_csv(path, Path(folder), None)
        return listing_in(plain_text(path, Path(folder)).path.read_text("utf-8")).cells


def listing_in(text: str) -> Listing:
    lines = text.split("\n")
    for at, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if "@" in line:
            break
        separator = max(SEPARATORS, key=line.count)
        header = [cell.strip(' "') for cell in line.split(separator)]
        columns = _naming(header)
        is_wide = sum(map(bool, header)) > 1
        if columns and is_wide:
            is_usual = not any("domain" in header[column].lower() for column in columns)
            return Listing(list(_of_table(lines, at + 1, separator, columns)), is_usual)
        # Above a lone heading there may be a title, but nothing that could be an id.
        if columns and all(" " in each.strip() or not each.strip(' ,;"') for each in lines[:at]):
            return Listing(list(_of_lines(lines, at + 1)), False)
    has_heading = bool(_HEADING.fullmatch(lines[0])) and "@" in text
    return Listing(list(_of_lines(lines, has_heading)), False)


def _naming(header: list[str]) -> list[int]:
    named = [at for at, name in enumerate(header) if candidates({name: ""}, "consumer")]
    named = named or [at for at, name in enumerate(header) if plain_name(name) == "id"]
    return named + [at for at, n in enumerate(header) if plain_name(n) in ("domain", "domains")]


def _of_table(lines: list[str], start: int, separator: str, columns: list[int]) -> Iterator[Cell]:
    header = [cell.strip(' "') for cell in lines[start - 1].split(separator)]
    domains = {at for at in columns if "domain" in header[at].lower()}
    text = io.StringIO("\n".join(lines[start:]))
    reader, line = csv.reader(text, delimiter=separator, skipinitialspace=True), start + 1
    try:
        for row in reader:
            filled = {at: row[at] for at in columns if at < len(row) and row[at].strip()}
            # Beside an address, a domain only describes it.
            cells = [cell for at, cell in filled.items() if at not in domains] or filled.values()
            # An address outside its column was shifted there, as by a comma in a name.
            if not any("@" in cell for cell in cells) and (len(row) > len(header) or not cells):
                cells = [cell for cell in row if "@" in cell] or cells
            if sum("@" in each for each in lines[line : start + reader.line_num]) > 1:
                raise csv.Error
            yield from (Cell(line, cell) for cell in cells)
            line = start + reader.line_num + 1
    except csv.Error:
        raise CfoError(
            f"a quote opens in line {line:,} and swallows the lines after it. Close it."
        ) from None


def _of_lines(lines: list[str], start: int) -> Iterator[Cell]:
    for number, line in enumerate(lines[start:], start + 1):
        text = line.strip(" ,;|\t")
        if not text.strip('", ;') or text.startswith(("# ", "sep=")):
            continue
        require(
            "@" in text or not _MARKS.search(text),
            f"line {number:,}: no column could be recognised as the consumer. Name it consumer_id "
            "in a header, or write one entry a line.",
        )
        yield Cell(number, text if "@" in text else text.strip('"'))
