"""Small files of one kind, joined so that they are read at the cost of one.

Any other file costs some tenths of a second of its own.
"""

import codecs
import gzip
import io
import json
import re
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import CfoError
from cfo.base.settings.config import Config
from cfo.base.threads import side_by_side
from cfo.etl.read.finding.discover import sources_for
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.json_files import PER_LINE
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import told_by_name
from cfo.etl.read.meaning.providers import recognise
from cfo.etl.read.storing.catalog import Loaded
from cfo.etl.read.storing.loads import fingerprint

FEWEST = 8
_SMALL_BYTES, _MOST_BYTES = 1 << 20, 96 << 20
_DOWNLOADS = 16  # at a time
_ALL_BUT_QUOTES_AND_BREAKS = bytes(set(range(256)) - set(b'"\n'))


@dataclass(frozen=True)
class Member:
    origin: Origin
    size: int
    fingerprint: str
    kind: Hashable
    header: bytes
    body: bytes | pl.DataFrame  # a line for each row
    keeps_lines: bool  # whether a row's number says where it is in the file

    @property
    def rows(self) -> int:
        return self.body.count(b"\n") if isinstance(self.body, bytes) else self.body.height


class ReadAlone(Exception):
    """These members have faults that only reading them one by one can place or judge."""

    def __init__(self, positions: set[int]) -> None:
        self.positions = positions


class Bundle:
    def __init__(self, members: Sequence[Member]) -> None:
        self.members = members
        self.rows = np.array([member.rows for member in members])
        self.first_rows = self.rows.cumsum() - self.rows + 1
        self.origin = Origin(members[0].origin.name, "", self._write)
        self.header_lines = int(bool(members[0].header))

    def _write(self, scratch: Path) -> Path:
        bodies = [member.body for member in self.members]
        if tables := [body for body in bodies if isinstance(body, pl.DataFrame)]:
            pl.concat(tables).write_parquet(scratch / "bundle")
        else:
            with (scratch / "bundle").open("wb") as file:
                file.writelines([self.members[0].header, *bodies])  # type: ignore[list-item]
        return scratch / "bundle"

    def has_a_row_per_line(self, opened: Opened) -> bool:
        if self.header_lines:
            return opened.dialect is not None and opened.dialect.header_lines == 1
        return opened.layout == PER_LINE or opened.format == "Parquet"

    def owners(self, ids: Sequence[int]) -> pl.DataFrame:
        load_ids = np.repeat(np.array(ids, np.int32), self.rows)
        return pl.DataFrame({"row": np.arange(len(load_ids)) + 1, "load_id": load_ids})

    def positions(self, lines: pl.Series) -> np.ndarray:
        """The member that each line of the joined file came from."""
        return np.searchsorted(self.first_rows, lines.to_numpy() - self.header_lines, "right") - 1

    def shared_out(self, whole: Loaded, ids: Sequence[int], most_rejects: float) -> Loaded:
        """What was read as one, as if each member had been read alone."""
        rejects, at = whole.rejects, self.positions(whole.rejects["line"])
        is_fault = (rejects["reason"] != "no_consumer").to_numpy()
        faults = np.bincount(at[is_fault], minlength=len(self.rows))
        alone = set(np.flatnonzero(faults > most_rejects * self.rows).tolist())
        alone |= {each for each in set(at.tolist()) if not self.members[each].keeps_lines}
        if alone:
            raise ReadAlone(alone)
        names = pl.Series([member.origin.name for member in self.members])
        loads = [
            whole.loads[0].model_copy(
                update={
                    "id": own,
                    "path": member.origin.name,
                    "stamp": member.origin.stamp,
                    "size": member.size,
                    "fingerprint": member.fingerprint,
                    "kept_in": whole.loads[0].id,
                }
            )
            for own, member in zip(ids, self.members, strict=True)
        ]
        lines = rejects["line"] - pl.Series(self.first_rows[at] - 1)
        return whole._replace(loads=loads, rejects=rejects.with_columns(file=names[at], line=lines))


def is_small(origin: Origin) -> bool:
    return origin.size is not None and origin.size <= _SMALL_BYTES


def gather(origins: Sequence[Origin], config: Config, scratch: Path) -> Iterator[list[Member]]:
    """Groups of small files that can be joined. The other files are in no group."""
    small = list(filter(is_small, origins))
    if len(small) < FEWEST:
        return
    groups, held = defaultdict[Hashable, list[Member]](list), 0
    for start in range(0, len(small), 4 * _DOWNLOADS):
        batch = small[start : start + 4 * _DOWNLOADS]
        members = (
            side_by_side(lambda each: _fetched(each, scratch), batch, _DOWNLOADS)
            if any(each.make for each in batch)
            else (_member(each, Path(each.name)) for each in batch)
        )
        for member in filter(None, members):
            name, body = member.origin.name, member.body
            sources = tuple(map(id, sources_for(config, name)))
            groups[member.kind, member.header, sources, told_by_name(name)].append(member)
            held += len(body) if isinstance(body, bytes) else int(body.estimated_size())
        if held > _MOST_BYTES:
            yield from groups.values()
            groups, held = defaultdict(list), 0
    yield from groups.values()


def _fetched(origin: Origin, scratch: Path) -> Member | None:
    with tempfile.TemporaryDirectory(dir=scratch) as folder, suppress(CfoError):
        return _member(origin, origin.fetch(Path(folder)))
    return None


def _member(origin: Origin, path: Path) -> Member | None:
    """None for anything unusual, which is then read alone."""
    try:
        content = path.read_bytes()
        known = origin, len(content), fingerprint(path, len(content))
        if origin.has_changed():
            return None
        if content[:2] == b"\x1f\x8b":
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(8 * _SMALL_BYTES)
        if len(content) >= 8 * _SMALL_BYTES:
            return None
        if content[:4] == b"PAR1":
            table = pl.read_parquet(content)
            return Member(*known, str(table.schema), b"", table, True)
        text = content.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").rstrip(b"\n") + b"\n"
        if not text.decode().strip() or b"\0" in text or b"\r" in text:
            return None
        if text.lstrip()[:1] in b"{[":
            return Member(*known, _kind_of_json(text.decode()), b"", *_json_lines(text))
    except (OSError, EOFError, zlib.error, ValueError, RecursionError, pl.exceptions.PolarsError):
        return None
    has_open_quote = b'"' in text and b'"' in (
        text.translate(None, _ALL_BUT_QUOTES_AND_BREAKS).replace(b'""', b"")
    )
    if has_open_quote or b"\n\n" in text or text[:1] == b"\n":
        return None
    end = text.index(b"\n") + 1
    return Member(*known, "CSV", text[:end], text[end:], True)


def _kind_of_json(text: str) -> Hashable:
    record = json.JSONDecoder().raw_decode(text, text.index("{"))[0]
    return tuple([export.name for export in recognise([record])] or sorted(record))


def _json_lines(text: bytes) -> tuple[bytes, bool]:
    """A value on each line, and whether that is how the file had them."""
    first, _, rest = text.partition(b"\n")
    with suppress(ValueError):
        if json.loads(first) and rest:
            lines = re.sub(rb"\n\s*\n", b"\n", text)
            return lines, lines == text
    # A break put inside a string spoils its line, and the file is then read alone.
    return re.sub(rb"\}\s*\{", b"}\n{", text.replace(b"\n", b" ")) + b"\n", False
