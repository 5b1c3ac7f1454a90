"""What can be read as one table or one provider's records: a file, a zip's member, a query's result."""

import hashlib
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cfo.base.errors import CfoError, first_line
from cfo.base.files.text import CHUNK_BYTES
from cfo.etl.read.discover import may_be_a_log

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Origin:
    name: str  # its path, or what stands for one in messages and patterns
    stamp: str  # changes whenever its content does
    make: Callable[[Path], Path] | None = None  # writes it into a folder, unless it is a file

    def fetch(self, scratch: Path) -> Path:
        return self.make(scratch) if self.make else Path(self.name)

    def has_changed(self) -> bool:
        return self.make is None and file_origin(Path(self.name)).stamp != self.stamp


def file_origin(path: Path) -> Origin:
    """Its stamp changes even if the modification time is set back."""
    status = path.stat()
    return Origin(str(path), f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}")


def joint_stamp(origins: list[Origin]) -> str:
    text = "\n".join(f"{origin.name} {origin.stamp}" for origin in origins)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def origins_in(path: Path) -> Iterator[Origin]:
    """The file or, if it is a zip archive and no workbook, each log in it."""
    try:
        with path.open("rb") as file:
            is_zip = file.read(4) == b"PK\x03\x04"
        with zipfile.ZipFile(path) if is_zip else nullcontext() as archive:
            members = archive.infolist() if archive else []
    except (OSError, *_DAMAGE):
        members = []  # Reading it as a file gives the message.
    if not members or {"[Content_Types].xml", "mimetype"} & {each.filename for each in members}:
        yield file_origin(path)
        return
    for member in members:
        if member.file_size and may_be_a_log(Path(member.filename)):
            name = f"{path}/{member.filename.lstrip('/')}"
            yield Origin(name, f"{member.file_size}:{member.CRC}", partial(_unzip, path, member))


def _unzip(path: Path, member: zipfile.ZipInfo, scratch: Path) -> Path:
    try:
        with (
            zipfile.ZipFile(path) as archive,
            archive.open(member) as packed,
            (scratch / "member").open("wb") as file,
        ):
            shutil.copyfileobj(packed, file, CHUNK_BYTES)
    except _DAMAGE as error:
        raise CfoError(
            f"it cannot be unpacked ({first_line(error)}). Unpack it yourself."
        ) from None
    return scratch / "member"
