"""Take a sample of the people in a folder of logs, so that `cfo init` is quick on a large one.

People are drawn by a hash of their id or address, so every file keeps all rows of the same people.
Each sampled file is copied to a small Parquet file, which the trial ingest (survey.py) reads in its
place. An `Origin` is a file as the reader sees it: its name, and how to get at its contents.
"""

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
# These are the first bytes of Parquet, zip and gzip.
_COMPRESSED_STARTS = (b"PAR1", b"PK\x03\x04", b"\x1f\x8b")
_COMPRESSION_RATIO = 8  # roughly
# A copy has small row groups, since each is read by one thread and a sample has few rows.
_ROWS_PER_GROUP = 8192


@dataclass(frozen=True)
class Sampled:
    """This holds the sampled rows of one file, or of many small files of one kind."""

    origin: Origin
    names: list[str]  # of those files
    is_whole: bool  # True if no row was left out


def usual_share(files: Sequence[Origin]) -> float:
    """Return the share of the people that keeps a sample small."""

    def text_in(file: Origin) -> int:
        with suppress(OSError):
            # An origin with `make` is no local file, so its first bytes are not at hand.
            if not file.make and head(Path(file.name), 4).startswith(_COMPRESSED_STARTS):
                return _COMPRESSION_RATIO * (file.size or 0)
        return file.size or 0

    return min(_BYTES_OF_TEXT / max(sum(map(text_in, files)), 1), 1)


class Sampler:
    """A sampler draws samples of any size from the same files, and keeps its copies in `scratch`."""

    def __init__(self, files: Sequence[Origin], scratch: Path) -> None:
        self._files = sorted(files, key=lambda file: -(file.size or 0))
        self._scratch = scratch
        # People are drawn by "email" or by "id". The first file that has either settles which.
        self._kind_of_name: str | None = None
        self._parsed: dict[str, Origin] = {}  # copies of providers' files as tables, by name

    def sample(self, store: Store, share: float) -> list[Sampled]:
        """Read each file once, and keep the rows of the same people from all.

        People are drawn by address or by id, whichever the largest file has. A file that lacks that
        kind of name stays whole.
        """
        cores = threads_within(store.memory)
        jobs = _bundled(self._files, store)
        with progress("Sampling", sum(file.size or 0 for file in self._files)) as advance:

            def sampled(job: tuple[Origin, list[Origin]], threads: int = 1) -> Sampled:
                origin, members = job
                with store.apart(store.memory * threads // cores, threads) as side:
                    result = self._sample_file(side, origin, [each.name for each in members], share)
                advance(sum(each.size or 0 for each in members))
                return result

            samples = []
            # Files are taken one at a time until the kind of name is settled.
            if share < 1 and not self._kind_of_name:
                for job in jobs:
                    samples.append(sampled(job, cores))
                    if self._kind_of_name:
                        break
            # The rest are taken in batches, since bundles of small files are held in memory.
            while batch := list(islice(jobs, cores)):
                samples += side_by_side(partial(sampled, threads=cores // len(batch)), batch, cores)
        return sorted(samples, key=lambda each: each.origin.name)

    def _sample_file(self, store: Store, origin: Origin, names: list[str], share: float) -> Sampled:
        """Return the rows of that share of the people, or the whole file if it cannot be sampled.

        A file that cannot be read stays whole too, and its fault is reported when it is opened again.
        """
        if share >= 1 and len(names) == 1 and is_small(origin):
            return Sampled(origin, names, is_whole=True)
        with suppress(CfoError), self._open(store, origin) as opened:
            mappings = mappings_for(opened, Source(files=[]), origin.name, {}) if opened else []
            if opened and mappings and share < 1:
                column = self._column_of_names(opened, mappings[0])
                if column:
                    file = MappedFile(opened, mappings[0], "UTC")
                    cells = file.cells_of_some_people(column, share)
                    return Sampled(self._copy(origin, opened, cells), names, is_whole=False)
        return Sampled(self._parsed.get(origin.name, origin), names, is_whole=True)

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

    def _column_of_names(self, opened: Opened, mapping: Mapping) -> str | None:
        """Return the file's column with the kind of name by which people are drawn, if it has one.

        If that kind is not settled yet, this file settles it, and addresses are preferred.
        """
        columns = filter(None, (mapping.consumer, *(mapping.alias or ())[:1]))
        column_by_kind = {opened.kind_of_names(column): column for column in columns}
        for kind in ("email", "id"):
            if not self._kind_of_name and kind in column_by_kind:
                self._kind_of_name = kind
        return column_by_kind.get(self._kind_of_name) if self._kind_of_name else None

    def _copy(self, origin: Origin, opened: Opened, cells: sql.View) -> Origin:
        """Write these cells of a file, and return what stands in for that file."""
        target = Path(tempfile.mkdtemp(dir=self._scratch), "rows")
        rows = opened.sql.table("copied", copied=cells)
        if not opened.export:
            with_headers = [
                duckdb.ColumnExpression(column).alias(header or column)
                for header, column in opened.cells.items()
            ]
            rows = rows.select(*with_headers)
        rows.to_parquet(str(target), row_group_size=_ROWS_PER_GROUP)
        export = opened.export.name if opened.export else None
        return replace(origin, make=lambda _: target, size=None, export=export)


def _bundled(files: Sequence[Origin], store: Store) -> Iterator[tuple[Origin, list[Origin]]]:
    """Yield each file, or each bundle of small files that are read as one, with the files in it.

    Large files come first.
    """
    large = [file for file in files if not is_small(file)]
    yield from ((file, [file]) for file in large)
    rest = dict.fromkeys(file for file in files if is_small(file))
    for members in gather(list(rest), Config(), store.scratch):
        if len(members) >= FEWEST:
            yield Bundle(members).origin, [member.origin for member in members]
            for member in members:
                del rest[member.origin]
    yield from ((file, [file]) for file in rest)
