"""Join small files of one kind, so that they are read at the cost of one.

Reading a file by itself costs some tenths of a second, however small it is. So small files with the
same format, header and settings are joined into a *bundle*, with one row on each line. The result
is then split, so that each *member* has its own load, as if it had been read alone. Any file that
is unusual or faulty is left out, and is read alone. A *load* is the record of one pass over a file,
and an *origin* is anything that is read as one file, such as an object in a bucket.
"""

import codecs
import gzip
import io
import json
import re
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import CfoError
from cfo.base.settings.config import Config
from cfo.base.threads import side_by_side
from cfo.etl.read.finding.discover import sources_for
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.json_files import PER_LINE
from cfo.etl.read.formats.opened import PARQUET_MAGIC, Opened
from cfo.etl.read.meaning.column_names import told_by_name
from cfo.etl.read.meaning.providers import recognise
from cfo.etl.read.storing.catalog import Loaded
from cfo.etl.read.storing.loads import fingerprint

FEWEST = 8  # Fewer files than this are not worth joining.
_SMALL_BYTES = 1 << 20  # the largest file that is joined
_MOST_UNPACKED_BYTES = 8 * _SMALL_BYTES  # the same, after gunzipping
_MOST_HELD_BYTES = 96 << 20  # of all the members that are in memory at once
_DOWNLOADS = 16  # how many files are fetched at a time
_BATCH = 4 * _DOWNLOADS  # how many are fetched between two checks of the memory held
_GZIP_MAGIC = b"\x1f\x8b"
_ALL_BUT_QUOTES_AND_BREAKS = bytes(set(range(256)) - set(b'"\n'))


@dataclass(frozen=True)
class Member:
    """Holds the content of one small file, ready to be joined to others."""

    origin: Origin
    size: int  # in bytes
    fingerprint: str
    kind: Hashable  # "CSV", a Parquet file's schema, or the provider or keys of JSON
    header: bytes  # empty unless it is a CSV file
    body: bytes | pl.DataFrame  # text with a line for each row, or a Parquet file's rows
    keeps_lines: bool  # whether a row's number says where it is in the file

    @property
    def rows(self) -> int:
        return self.body.count(b"\n") if isinstance(self.body, bytes) else self.body.height


class ReadAlone(Exception):
    """The members at these positions have faults that can be reported only by reading them alone."""

    def __init__(self, positions: set[int]) -> None:
        self.positions = positions


class Bundle:
    """Holds files of one kind. Its `origin` writes them out as one file, which can be opened."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = members
        self.rows = np.array([member.rows for member in members])
        self.first_rows = self.rows.cumsum() - self.rows + 1
        self.origin = Origin(members[0].origin.name, "", self._write)
        self.header_lines = 1 if members[0].header else 0

    def _write(self, scratch: Path) -> Path:
        bodies = [member.body for member in self.members]
        if tables := [body for body in bodies if isinstance(body, pl.DataFrame)]:
            pl.concat(tables).write_parquet(scratch / "bundle")
        else:
            with (scratch / "bundle").open("wb") as file:
                file.writelines([self.members[0].header, *bodies])  # type: ignore[list-item]
        return scratch / "bundle"

    def has_a_row_per_line(self, opened: Opened) -> bool:
        """Return whether the joined file was opened so that its rows can be traced to their members."""
        if self.header_lines:
            return opened.dialect is not None and opened.dialect.header_lines == 1
        return opened.layout == PER_LINE or opened.format == "Parquet"

    def owners(self, ids: Sequence[int]) -> pl.DataFrame:
        """Return the load id of each row of the joined file, given that of each member."""
        load_ids = np.repeat(np.array(ids, np.int32), self.rows)
        return pl.DataFrame({"row": np.arange(len(load_ids)) + 1, "load_id": load_ids})

    def positions(self, lines: pl.Series) -> np.ndarray:
        """Return the position of the member that each of these lines of the joined file came from."""
        return np.searchsorted(self.first_rows, lines.to_numpy() - self.header_lines, "right") - 1

    def split(self, whole: Loaded, ids: Sequence[int], most_rejects: float) -> Loaded:
        """Return the result for the joined file with a load, and line numbers, for each member.

        `ids` are the members' load ids. Raise `ReadAlone` for the members that have more than the
        share `most_rejects` of faulty rows, or whose rejected rows cannot be traced to their lines.
        """
        rejects = whole.rejects
        owners = self.positions(rejects["line"])
        is_fault = (rejects["reason"] != "no_consumer").to_numpy()
        faults = np.bincount(owners[is_fault], minlength=len(self.rows))
        alone = set(np.flatnonzero(faults > most_rejects * self.rows).tolist())
        alone |= {owner for owner in set(owners.tolist()) if not self.members[owner].keeps_lines}
        if alone:
            raise ReadAlone(alone)
        joint_load = whole.loads[0]
        loads = [
            joint_load.model_copy(
                update={
                    "id": load_id,
                    "path": member.origin.name,
                    "stamp": member.origin.stamp,
                    "size": member.size,
                    "fingerprint": member.fingerprint,
                    "kept_in": joint_load.id,  # Their events stay together in one folder.
                }
            )
            for load_id, member in zip(ids, self.members, strict=True)
        ]
        names = pl.Series([member.origin.name for member in self.members])
        lines = rejects["line"] - pl.Series(self.first_rows[owners] - 1)
        rejects = rejects.with_columns(file=names[owners], line=lines)
        return whole._replace(loads=loads, rejects=rejects)


def is_small(origin: Origin) -> bool:
    return origin.size is not None and origin.size <= _SMALL_BYTES


def gather(origins: Sequence[Origin], config: Config, scratch: Path) -> Iterator[list[Member]]:
    """Yield groups of small files that can be joined. The other files are in no group."""
    small = list(filter(is_small, origins))
    if len(small) < FEWEST:
        return
    groups: dict[Hashable, list[Member]] = defaultdict(list)
    held_bytes = 0
    for start in range(0, len(small), _BATCH):
        for member in filter(None, _members(small[start : start + _BATCH], scratch)):
            name, body = member.origin.name, member.body
            sources = tuple(map(id, sources_for(config, name)))
            # A file's name can say what its rows are, as orders.csv does, so that must agree too.
            groups[member.kind, member.header, sources, told_by_name(name)].append(member)
            held_bytes += len(body) if isinstance(body, bytes) else int(body.estimated_size())
        if held_bytes > _MOST_HELD_BYTES:
            yield from groups.values()
            groups = defaultdict(list)
            held_bytes = 0
    yield from groups.values()


def _members(origins: Sequence[Origin], scratch: Path) -> Iterable[Member | None]:
    """Read the files, in several threads if any must first be downloaded or unpacked."""
    if any(origin.make for origin in origins):
        return side_by_side(lambda origin: _fetched(origin, scratch), origins, _DOWNLOADS)
    return (_member(origin, Path(origin.name)) for origin in origins)


def _fetched(origin: Origin, scratch: Path) -> Member | None:
    with tempfile.TemporaryDirectory(dir=scratch) as folder, suppress(CfoError):
        return _member(origin, origin.fetch(Path(folder)))
    return None


def _member(origin: Origin, path: Path) -> Member | None:
    """Return the file as a member, or None if it is unusual in any way and must be read alone."""
    try:
        content = path.read_bytes()
        member = partial(Member, origin, len(content), fingerprint(path, len(content)))
        if origin.has_changed():
            return None
        if content.startswith(_GZIP_MAGIC):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_MOST_UNPACKED_BYTES)
        if len(content) >= _MOST_UNPACKED_BYTES:
            return None
        if content.startswith(PARQUET_MAGIC):
            table = pl.read_parquet(content)
            return member(kind=str(table.schema), header=b"", body=table, keeps_lines=True)
        text = content.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").rstrip(b"\n") + b"\n"
        if not text.decode().strip() or b"\0" in text or b"\r" in text:
            return None
        if text.lstrip()[:1] in b"{[":
            kind = _kind_of_json(text.decode())
            body, keeps_lines = _json_lines(text)
            return member(kind=kind, header=b"", body=body, keeps_lines=keeps_lines)
    except (OSError, EOFError, zlib.error, ValueError, RecursionError, pl.exceptions.PolarsError):
        return None
    has_blank_line = b"\n\n" in text or text.startswith(b"\n")
    if _has_open_quote(text) or has_blank_line:
        return None
    header_end = text.index(b"\n") + 1
    return member(kind="CSV", header=text[:header_end], body=text[header_end:], keeps_lines=True)


def _has_open_quote(text: bytes) -> bool:
    """Return whether some line has an odd number of quotes, so that a row may span lines."""
    if b'"' not in text:
        return False
    return b'"' in text.translate(None, _ALL_BUT_QUOTES_AND_BREAKS).replace(b'""', b"")


def _kind_of_json(text: str) -> Hashable:
    """Return the provider of the first record or, if it has none, that record's keys."""
    record = json.JSONDecoder().raw_decode(text, text.index("{"))[0]
    return tuple([export.name for export in recognise([record])] or sorted(record))


def _json_lines(text: bytes) -> tuple[bytes, bool]:
    """Return the JSON with one value on each line, and whether the file already had it so."""
    first, _, rest = text.partition(b"\n")
    with suppress(ValueError):
        if json.loads(first) and rest:
            # The first line is a whole value, so only the blank lines need to go.
            lines = re.sub(rb"\n\s*\n", b"\n", text)
            return lines, lines == text
    # This joins all lines, and then breaks at each "} {", where one value ends and the next begins.
    # If this puts a break inside a string, that line becomes invalid and the file is read alone.
    return re.sub(rb"\}\s*\{", b"}\n{", text.replace(b"\n", b" ")) + b"\n", False
