"""Turn any text file, gzipped or not and in any encoding, into plain UTF-8."""

import codecs
import gzip
import shutil
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cfo.base.errors import CfoError, first_line

CHUNK_BYTES = 1 << 20
FALLBACK_ENCODING = "cp1252"
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class PlainText:
    """A UTF-8 file with no byte-order mark whose lines end in a line feed."""

    path: Path
    code_page: str | None  # the one it was read with, if its own bytes did not tell


def head(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def gunzipped(path: Path, scratch: Path) -> Path:
    """The file itself or, if its content is gzip, an unpacked copy in `scratch`."""
    if head(path, 2) != b"\x1f\x8b":
        return path
    target = scratch / "unpacked"
    try:
        with gzip.open(path) as packed, target.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked, CHUNK_BYTES)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise CfoError(
            f"the gzip file is cut off or damaged ({first_line(error)}). Fetch it again."
        ) from None
    return target


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    half = len(start) // 2
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if half and max(even, odd) > 0.6 * half and min(even, odd) < 0.1 * half:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def plain_text(path: Path, scratch: Path, encoding: str | None = None) -> PlainText:
    """The file itself where it is plain already, else a converted copy in `scratch`.

    `encoding` is for files that neither carry a mark nor are valid UTF-8.
    """
    start = head(path, 4096)
    marked = marked_encoding(start)
    if marked is None and b"\0" in start:
        raise CfoError("this is not a text file, nor any other format that cfo reads.")
    is_utf8, has_returns = (False, True) if marked else _survey(path)
    if is_utf8 and not has_returns:
        return PlainText(path, None)
    known = marked or ("utf-8" if is_utf8 else encoding)
    if known is None:
        _refuse_damaged_utf8(path)
    target = scratch / "plain"
    try:
        with (
            path.open(encoding=known or FALLBACK_ENCODING) as source,
            target.open("w", encoding="utf-8", newline="\n") as plain,
        ):
            shutil.copyfileobj(source, plain, CHUNK_BYTES)
    except UnicodeError:
        raise CfoError(
            f"the text is not valid {known or 'UTF-8 or Windows-1252'}. Save it as UTF-8 or, for "
            'a log, name its code page in cfo.toml, as in encoding = "cp1250".'
        ) from None
    return PlainText(target, None if marked or is_utf8 else known or FALLBACK_ENCODING)


def _survey(path: Path) -> tuple[bool, bool]:
    """Whether the file is valid UTF-8, and whether it has carriage returns."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    has_returns = False
    try:
        for chunk in chunks(path):
            has_returns = has_returns or b"\r" in chunk
            if not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False, True
    return True, has_returns


def _refuse_damaged_utf8(path: Path) -> None:
    """Reading UTF-8 with a stray byte as a code page would garble every accent in it."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    sound = stray = lines = first_line_with_one = 0
    for chunk in chunks(path):
        text = decoder.decode(chunk)
        if not stray and "\ufffd" in text:
            first_line_with_one = lines + text.count("\n", 0, text.index("\ufffd")) + 1
        stray, lines = stray + text.count("\ufffd"), lines + text.count("\n")
        sound += len(text) - len(text.encode("ascii", "ignore")) - text.count("\ufffd")
    if sound > stray:
        raise CfoError(
            f"it is UTF-8, but line {first_line_with_one or lines + 1:,} has a byte that is not. "
            "Correct that line, or fetch the file again."
        )
