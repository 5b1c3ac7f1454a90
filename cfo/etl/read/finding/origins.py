"""What is read as one table or one provider's records: a file, an object, a zip's member, a result."""

import datetime
import hashlib
import os
import re
import shutil
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from cfo.base.errors import CfoError, first_line
from cfo.base.files.bucket import Address, Location
from cfo.base.files.text import CHUNK_BYTES
from cfo.base.settings.config import Config
from cfo.etl.read.finding.discover import find_files, matches, may_be_a_log, not_logs

STANDS_STILL_AFTER = datetime.timedelta(minutes=2)
WHOLE_LINES = " whole lines"  # ends the stamp of a file that was read without its last row
_LONGEST_ROW = 1 << 16  # bytes
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Origin:
    name: str  # its path, or what stands for one in messages and patterns
    stamp: str  # changes whenever its content does
    make: Callable[[Path], Path] | None = None  # writes it into a folder, unless it is a file
    size: int | None = None  # unknown for a query's result
    is_live: bool = False  # a database or a mailer, which can be asked for all its rows again
    export: str | None = None  # Its content is then a table of that provider's rows.

    def fetch(self, scratch: Path) -> Path:
        return self.make(scratch) if self.make else Path(self.name)

    def has_changed(self) -> bool:
        return self.make is None and file_origin(Path(self.name)).stamp != self.stamp


def file_origin(path: Path) -> Origin:
    """Its stamp changes even if the modification time is set back."""
    status = path.stat()
    return Origin(
        str(path),
        f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}",
        size=status.st_size,
    )


def unfinished_row(path: Path, size: int | None = None) -> bytes:
    """What follows the last line break in the first `size` bytes of a text file just written."""
    try:
        status = path.stat()
        is_text = not path.name.lower().endswith((".parquet", ".gz", ".zip", ".xlsx", ".xls"))
        if not is_text or time.time() - status.st_mtime > STANDS_STILL_AFTER.total_seconds():
            return b""
        with path.open("rb") as file:
            end = status.st_size if size is None else size
            tail = file.read(end - file.seek(max(end - _LONGEST_ROW, 0)))
    except OSError:
        return b""  # Only a file of this machine can be half written.
    return re.split(rb"[\r\n]\0?", tail)[-1]


def whole_lines_of(origin: Origin) -> Origin:
    """The file without its unfinished last row."""

    def copy(scratch: Path) -> Path:
        file = Path(shutil.copyfile(origin.name, scratch / "lines"))
        os.truncate(file, file.stat().st_size - len(unfinished_row(file)))
        return file

    return replace(origin, stamp=origin.stamp + WHOLE_LINES, make=copy)


def joint_stamp(origins: list[Origin]) -> str:
    text = "\n".join(f"{origin.name} {origin.stamp}" for origin in origins)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def find_origins(paths: Sequence[Location], config: Config) -> list[Origin]:
    local = find_files([path for path in paths if isinstance(path, Path)], config)
    found = [origin for file in local for origin in origins_in(file)]
    skipped = not_logs(config)
    for prefix in (path for path in paths if isinstance(path, Address)):
        for key, size, written in prefix.objects():
            is_wanted = key == prefix or may_be_a_log(Path(key.removeprefix(prefix)))
            if size and is_wanted and not matches(skipped, key):
                whole = Origin(str(key), f"{size}:{written}", key.download, size)
                found += origins_in(key, whole) if key.suffix.lower() == ".zip" else [whole]
    return list(
        {each.name: each for each in found if not matches(config.ignore, each.name)}.values()
    )


def origins_in(path: Location, whole: Origin | None = None) -> Iterator[Origin]:
    """The file or, if it is a zip archive and no workbook, each log in it."""
    try:
        with path.open("rb") as file:
            is_zip = file.read(4) == b"PK\x03\x04"
            members = zipfile.ZipFile(file).infolist() if is_zip else []
    except (OSError, *_DAMAGE):
        members = []  # Reading it as a file gives the message.
    if not members or {"[Content_Types].xml", "mimetype"} & {each.filename for each in members}:
        yield whole or file_origin(Path(path))
        return
    for member in members:
        if member.file_size and may_be_a_log(Path(member.filename)):
            name = f"{path}/{member.filename.lstrip('/')}"
            stamp = f"{member.file_size}:{member.CRC}"
            yield Origin(name, stamp, partial(_unzip, path, member), member.file_size)


def _unzip(path: Location, member: zipfile.ZipInfo, scratch: Path) -> Path:
    try:
        with (
            path.open("rb") as whole,
            zipfile.ZipFile(whole) as archive,
            archive.open(member) as packed,
            (scratch / "member").open("wb") as file,
        ):
            shutil.copyfileobj(packed, file, CHUNK_BYTES)
    except _DAMAGE as error:
        raise CfoError(
            f"it cannot be unpacked ({first_line(error)}). Unpack it yourself."
        ) from None
    return scratch / "member"
