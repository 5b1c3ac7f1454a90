"""This module turns any text file, gzipped or not and in any encoding, into plain UTF-8.

The encoding is taken from a byte-order mark if there is one. Otherwise it is UTF-8 if the bytes are
valid as that, and else the code page that the user names, or Windows-1252. A file that needs no
change is not copied.
"""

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
_SAMPLE_BYTES = 4096  # from which a byte-order mark, UTF-16 or binary content is recognised
_GZIP_START = b"\x1f\x8b"
_REPLACEMENT = "\ufffd"  # what a lenient decoder gives for a byte that is not valid
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class PlainText:
    """This names a UTF-8 file that has no byte-order mark, and whose lines end in a line feed."""

    path: Path
    code_page: str | None  # the encoding that was assumed, if the original's bytes did not show one


def head(path: Path, size: int) -> bytes:
    """Return the first `size` bytes of the file."""
    with path.open("rb") as file:
        return file.read(size)


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def gunzipped(path: Path, scratch: Path) -> Path:
    """Return the file itself or, if its content is gzip, an unpacked copy in `scratch`."""
    if head(path, len(_GZIP_START)) != _GZIP_START:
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
    """Return the encoding that a file's first bytes show, by a byte-order mark or as UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # In UTF-16, Latin text has a zero in most of the even bytes or most of the odd, but not in both.
    half = len(start) // 2
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if half and max(even_zeros, odd_zeros) > 0.6 * half and min(even_zeros, odd_zeros) < 0.1 * half:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def plain_text(path: Path, scratch: Path, encoding: str | None = None) -> PlainText:
    """Return the file itself if it is plain UTF-8 already, and else a converted copy in `scratch`.

    `encoding` is used only for a file that has no byte-order mark and is not valid UTF-8.
    """
    start = head(path, _SAMPLE_BYTES)
    detected = marked_encoding(start)
    if detected is None:
        if b"\0" in start:
            raise CfoError("this is not a text file, nor any other format that cfo reads.")
        is_utf8, has_returns = _scan(path)
        if is_utf8 and not has_returns:
            return PlainText(path, code_page=None)
        if is_utf8:
            detected = "utf-8"
        elif encoding is None:
            _refuse_damaged_utf8(path)
    source_encoding = detected or encoding or FALLBACK_ENCODING
    target = scratch / "plain"
    try:
        with (
            path.open(encoding=source_encoding) as source,
            target.open("w", encoding="utf-8", newline="\n") as plain,
        ):
            shutil.copyfileobj(source, plain, CHUNK_BYTES)
    except UnicodeError:
        tried = detected or encoding or "UTF-8 or Windows-1252"
        raise CfoError(
            f"the text is not valid {tried}. Save it as UTF-8 or, for "
            'a log, name its code page in cfo.toml, as in encoding = "cp1250".'
        ) from None
    return PlainText(target, code_page=None if detected else source_encoding)


def _scan(path: Path) -> tuple[bool, bool]:
    """Return whether the file is valid UTF-8 and, if so, whether it has carriage returns."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    has_returns = False
    try:
        for chunk in chunks(path):
            has_returns = has_returns or b"\r" in chunk
            # ASCII is valid as it is, unless the last chunk ended in the middle of a character.
            pending_bytes, _ = decoder.getstate()
            if pending_bytes or not chunk.isascii():
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False, True
    return True, has_returns


def _refuse_damaged_utf8(path: Path) -> None:
    """Raise `CfoError` if the file is UTF-8 with a few bad bytes, and not in some code page.

    Reading it as a code page would garble every accent in it. It counts as UTF-8 if it has more
    valid characters beyond ASCII than invalid ones.
    """
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    n_valid = n_invalid = n_lines = 0
    first_bad_line = None
    for chunk in chunks(path):
        text = decoder.decode(chunk)
        invalid_here = text.count(_REPLACEMENT)
        if invalid_here and first_bad_line is None:
            first_bad_line = n_lines + text.count("\n", 0, text.index(_REPLACEMENT)) + 1
        beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
        n_valid += beyond_ascii - invalid_here
        n_invalid += invalid_here
        n_lines += text.count("\n")
    if n_valid > n_invalid:
        # If no chunk had a bad byte, the file ends in the middle of a character.
        line = first_bad_line or n_lines + 1
        raise CfoError(
            f"it is UTF-8, but line {line:,} has a byte that is not. "
            "Correct that line, or fetch the file again."
        )
