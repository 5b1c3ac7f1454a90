"""Convert an Excel workbook to a CSV file with the same rows, which is then read like any other."""

from pathlib import Path

import polars as pl

from cfo.base.errors import CfoError, first_line, listing, quoted, require, suggest
from cfo.base.files.delimited import find_header

# The first bytes of an xlsx file, which is a zip archive, and of an xls file.
MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_HEADER_WITHIN_ROWS = 100


def to_csv(path: Path, scratch: Path, sheet: str | None) -> Path:
    """Write the named sheet, or else all sheets, to one CSV file in `scratch`, and return its path.

    Sheets with the same header are one table, as when an export outgrows a sheet.
    """
    import fastexcel

    try:
        book = fastexcel.read_excel(path.read_bytes())
        if sheet is not None and sheet not in book.sheet_names:
            raise CfoError(f"it has no sheet {quoted(sheet)}. {suggest(sheet, book.sheet_names)}")
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except fastexcel.FastExcelError as error:
        raise CfoError(
            f"it is not a whole Excel workbook ({first_line(error)}). If it is a zip archive, "
            "unpack it; if it is cut off, fetch it again."
        ) from None
    tables: dict[str, pl.DataFrame] = {}
    headers = set()
    for name, cells in sheets.items():
        first_rows = cells.head(_HEADER_WITHIN_ROWS).rows()
        header_at = find_header([[cell or "" for cell in row] for row in first_rows])
        if header_at is not None:
            headers.add(cells.row(header_at))
            # Only the first sheet keeps its header, and any title above that.
            tables[name] = cells.slice(header_at + 1) if tables else cells
    require(
        len(headers) <= 1,
        f"its sheets {listing(map(quoted, tables))} hold different tables. Choose one with "
        'sheet = "..." under [[sources]], and save any other as a file of its own.',
    )
    target = scratch / "sheet"
    with target.open("wb") as file:
        for table in tables.values():
            table.with_columns(pl.all().replace("", None)).write_csv(file, include_header=False)
    return target
