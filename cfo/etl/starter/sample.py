"""A sample of the people in a folder of logs, which shows `cfo init` as much as all of them would."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import duckdb

from cfo import sql
from cfo.base.errors import CfoError
from cfo.base.files.text import head
from cfo.base.progress import progress
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.base.threads import side_by_side
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.file_formats import open_file
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.parsing.bundles import FEWEST, Bundle, gather, is_small
from cfo.etl.read.parsing.load_plan import mappings_for
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.store.database import Store, threads_within

_BYTES_OF_TEXT = 64 << 20  # in a sample, which is about a million rows of CSV
_PACKED = (b"PAR1", b"PK\x03\x04", b"\x1f\x8b")
_PACKING = 8  # bytes of text in one of a packed file, roughly
_ROWS_PER_GROUP = 8192  # of a copy. A group is read by one thread, and a sample has few rows.


@dataclass(frozen=True)
class Sampled:
    """Some rows of one file, or of many small ones of a kind."""

    origin: Origin
    names: list[str]  # of those files
    is_whole: bool  # It has everyone.


def usual_share(files: Sequence[Origin]) -> float:
    """Return the share of the people that keeps a sample small."""

    def text_in(file: Origin) -> int:
        with suppress(OSError):
            if not file.make and head(Path(file.name), 4).startswith(_PACKED):
                return _PACKING * (file.size or 0)
        return file.size or 0

    return min(_BYTES_OF_TEXT / max(sum(map(text_in, files)), 1), 1)


class Sampler:
    """Draws samples of the same files, which it keeps in `scratch`."""

    def __init__(self, files: Sequence[Origin], scratch: Path) -> None:
        self._files, self._scratch = sorted(files, key=lambda file: -(file.size or 0)), scratch
        self._kind: str | None = None  # "email" or "id"
        self._parsed: dict[str, Origin] = {}  # copies of providers' files as tables, by name

    def sample(self, store: Store, share: float) -> list[Sampled]:
        """Read each file once, and keep the rows of the same people from all.

        People are drawn by the kind of name that the largest file has. A file without such names stays whole.
        """
        cores, jobs = threads_within(store.memory), _joined(self._files, store)
        with progress("Sampling", sum(file.size or 0 for file in self._files)) as advance:

            def sampled(job: tuple[Origin, list[Origin]], threads: int = 1) -> Sampled:
                origin, members = job
                with store.apart(store.memory * threads // cores, threads) as side:
                    found = self._of_file(side, origin, [each.name for each in members], share)
                advance(sum(each.size or 0 for each in members))
                return found

            found = []
            while share < 1 and not self._kind and (job := next(jobs, None)):
                found.append(sampled(job, cores))
            while batch := list(islice(jobs, cores)):  # Joined files are held in memory.
                found += side_by_side(partial(sampled, threads=cores // len(batch)), batch, cores)
        return sorted(found, key=lambda each: each.origin.name)

    def _of_file(self, store: Store, origin: Origin, names: list[str], share: float) -> Sampled:
        """A file that cannot be read stays as it is, and its fault is told when it is opened again."""
        if share >= 1 and len(names) == 1 and is_small(origin):
            return Sampled(origin, names, True)
        with suppress(CfoError), self._open(store, origin) as opened:
            mappings = mappings_for(opened, Source(files=[]), origin.name, {}) if opened else []
            if opened and mappings and share < 1 and (column := self._column(opened, mappings[0])):
                cells = MappedFile(opened, mappings[0], "UTC").cells_of_some_people(column, share)
                return Sampled(self._copy(origin, opened, cells), names, False)
        return Sampled(self._parsed.get(origin.name, origin), names, True)

    @contextmanager
    def _open(self, store: Store, origin: Origin) -> Iterator[Opened | None]:
        """Open a file. A provider's records are slow to parse, so that is done only once."""
        if origin.name not in self._parsed:
            with open_file(store, Config(), origin) as opened:
                if not (opened and opened.export):
                    yield opened
                    return
                self._parsed[origin.name] = self._copy(origin, opened, sql.select("cells"))
        with open_file(store, Config(), self._parsed[origin.name]) as opened:
            yield opened

    def _column(self, opened: Opened, mapping: Mapping) -> str | None:
        """Return the column by which people are drawn, if they are."""
        names = filter(None, (mapping.consumer, *(mapping.alias or ())[:1]))
        kinds = {opened.kind_of_names(name): name for name in names}
        self._kind = self._kind or next((kind for kind in ("email", "id") if kind in kinds), None)
        return kinds.get(self._kind) if self._kind else None

    def _copy(self, origin: Origin, opened: Opened, cells: sql.View) -> Origin:
        """Write these cells of a file, and return what stands in for that file."""
        target = Path(tempfile.mkdtemp(dir=self._scratch), "rows")
        rows = opened.sql.table("copied", copied=cells)
        if not opened.export:
            rows = rows.select(
                *(
                    duckdb.ColumnExpression(column).alias(header or column)
                    for header, column in opened.cells.items()
                )
            )
        rows.to_parquet(str(target), row_group_size=_ROWS_PER_GROUP)
        export = opened.export.name if opened.export else None
        return replace(origin, make=lambda _: target, size=None, export=export)


def _joined(files: Sequence[Origin], store: Store) -> Iterator[tuple[Origin, list[Origin]]]:
    """Yield what is opened as one, with its files. Those too large to be joined come first."""
    large = [file for file in files if not is_small(file)]
    yield from ((file, [file]) for file in large)
    rest = dict.fromkeys(file for file in files if is_small(file))
    for members in gather(list(rest), Config(), store.scratch):
        if len(members) >= FEWEST:
            yield Bundle(members).origin, [member.origin for member in members]
            for member in members:
                del rest[member.origin]
    yield from ((file, [file]) for file in rest)
