"""List the origins under some paths.

An *origin* is anything that is read as one file: a local file, an object in a bucket, a member of a
zip archive, or the result of a query or a fetch. Its stamp tells an ingest whether it has changed,
without reading it.
"""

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
from cfo.base.files.durable import file_stamp
from cfo.base.files.text import CHUNK_BYTES
from cfo.base.settings.config import Config
from cfo.etl.read.finding.discover import find_files, matches, may_be_a_log, not_logs

# A file that has not changed for this long is no longer taken to be in the middle of being written.
STANDS_STILL_AFTER = datetime.timedelta(minutes=2)
WHOLE_LINES = " whole lines"  # ends the stamp of a file that was read without its last row
_LONGEST_ROW = 1 << 16  # bytes
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Origin:
    """Names one thing to be read, and says how to get its content."""

    name: str  # its path, or what stands for one in messages and patterns
    stamp: str  # changes whenever its content does
    make: Callable[[Path], Path] | None = None  # writes it into a folder, unless it is a file
    size: int | None = None  # unknown for a query's result
    is_live: bool = False  # a database or a mailer, which can be asked for all its rows again
    export: str | None = None  # set if it is a Parquet table of rows from this provider's query

    def fetch(self, scratch: Path) -> Path:
        """Return a local file with its content, which is written into `scratch` if need be."""
        return self.make(scratch) if self.make else Path(self.name)

    def has_changed(self) -> bool:
        """Return whether it is a local file that has changed since it was listed."""
        return self.make is None and file_origin(Path(self.name)).stamp != self.stamp


def file_origin(path: Path) -> Origin:
    """Return the origin of a local file. If the file is gone, it has no stamp and no size."""
    stamp = file_stamp(path)
    size = stamp[0] if stamp else None
    return Origin(name=str(path), stamp=":".join(map(str, stamp)), size=size)


def unfinished_row(path: Path, size: int | None = None) -> bytes:
    """Return what follows the last line break of a text file that may still be being written.

    Only the first `size` bytes count, if that is given. For any other file the result is empty.
    """
    try:
        status = path.stat()
        is_text = not path.name.lower().endswith((".parquet", ".gz", ".zip", ".xlsx", ".xls"))
        if not is_text or time.time() - status.st_mtime > STANDS_STILL_AFTER.total_seconds():
            return b""
        with path.open("rb") as file:
            end = status.st_size if size is None else size
            start = max(end - _LONGEST_ROW, 0)
            file.seek(start)
            tail = file.read(end - start)
    except OSError:
        return b""  # It is no local file, and only those can be half written.
    return re.split(rb"[\r\n]\0?", tail)[-1]  # In UTF-16, a zero byte follows the break.


def whole_lines_of(origin: Origin) -> Origin:
    """Return an origin for the same file without its unfinished last row."""

    def copy(scratch: Path) -> Path:
        file = Path(shutil.copyfile(origin.name, scratch / "lines"))
        os.truncate(file, file.stat().st_size - len(unfinished_row(file)))
        return file

    return replace(origin, stamp=origin.stamp + WHOLE_LINES, make=copy)


def joint_stamp(origins: list[Origin]) -> str:
    """Return a stamp that changes whenever any of these origins does."""
    text = "\n".join(f"{origin.name} {origin.stamp}" for origin in origins)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def find_origins(paths: Sequence[Location], config: Config) -> list[Origin]:
    """Return every log under these folders, files and bucket addresses, once each."""
    local = find_files([path for path in paths if isinstance(path, Path)], config)
    origins = [origin for file in local for origin in origins_in(file)]
    for path in paths:
        if isinstance(path, Address):
            origins += _origins_in_bucket(path, skipped=not_logs(config))
    by_name = {origin.name: origin for origin in origins if not matches(config.ignore, origin.name)}
    return list(by_name.values())


def _origins_in_bucket(prefix: Address, skipped: Sequence[str]) -> Iterator[Origin]:
    for key, size, written in prefix.objects():
        is_wanted = key == prefix or may_be_a_log(Path(key.removeprefix(prefix)))
        if not size or not is_wanted or matches(skipped, key):
            continue
        whole = Origin(name=str(key), stamp=f"{size}:{written}", make=key.download, size=size)
        if key.suffix.lower() == ".zip":
            yield from origins_in(key, whole)
        else:
            yield whole


def origins_in(path: Location, whole: Origin | None = None) -> Iterator[Origin]:
    """Yield each log in a zip archive, or else the file itself, which is `whole` if that is given."""
    try:
        with path.open("rb") as file:
            is_zip = file.read(4) == b"PK\x03\x04"
            members = zipfile.ZipFile(file).infolist() if is_zip else []
    except (OSError, *_ZIP_ERRORS):
        members = []  # The error is reported later, when it is read as a plain file.
    is_workbook = any(member.filename in ("[Content_Types].xml", "mimetype") for member in members)
    if not members or is_workbook:
        yield whole or file_origin(Path(path))
        return
    for member in members:
        if member.file_size and may_be_a_log(Path(member.filename)):
            name = f"{path}/{member.filename.lstrip('/')}"
            stamp = f"{member.file_size}:{member.CRC}"
            yield Origin(name, stamp, make=partial(_unzip, path, member), size=member.file_size)


def _unzip(path: Location, member: zipfile.ZipInfo, scratch: Path) -> Path:
    try:
        with (
            path.open("rb") as whole,
            zipfile.ZipFile(whole) as archive,
            archive.open(member) as packed,
            (scratch / "member").open("wb") as file,
        ):
            shutil.copyfileobj(packed, file, CHUNK_BYTES)
    except _ZIP_ERRORS as error:
        raise CfoError(
            f"it cannot be unpacked ({first_line(error)}). Unpack it yourself."
        ) from None
    return scratch / "member"
