"""Read files into the store of events."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import duckdb
import polars as pl

from cfo import sql
from cfo.config import Source
from cfo.errors import CfoError, first_line, listing, quoted, require
from cfo.etl import dates, loads, rejects
from cfo.etl.catalog import Catalog, placed_sources, vocabulary_of
from cfo.etl.columns import Unplaced
from cfo.etl.context import with_events
from cfo.etl.discover import sources_for
from cfo.etl.loads import Load
from cfo.etl.opening import SAMPLE_ROWS, Opened, open_file
from cfo.etl.source_rows import register_source_rows
from cfo.files.tables import about
from cfo.progress import log, progress


class _DatesUnsettled(Exception):
    """This file must wait until the other files of its source have been seen."""


class Reader:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.store, self.config = catalog, catalog.store, catalog.config
        self.orders = dates.DateOrders(catalog.active)
        self.identity = self.config.identify_by
        sql.run(self.store.db, "read/ids")
        sql.run(self.store.db, "read/times")

    def read_all(self, files: Sequence[Path]) -> None:
        waiting = []
        with progress("Reading", sum(file.stat().st_size for file in files)) as advance:
            for file in files:
                try:
                    self._read(file, last_chance=False)
                except _DatesUnsettled:
                    waiting.append(file)
                advance(file.stat().st_size)
            for file in waiting:
                self._read(file, last_chance=True)

    @contextmanager
    def opened(self, path: Path) -> Iterator[Opened | None]:
        encoding = sources_for(self.config, path)[0].encoding or self.config.encoding
        with about(path), tempfile.TemporaryDirectory(dir=self.store.scratch) as scratch:
            try:
                yield open_file(self.store.db, path, Path(scratch), encoding)
            except PermissionError:
                raise CfoError("it cannot be read. Check its permissions.") from None
            except (duckdb.DataError, duckdb.InvalidInputException) as error:
                raise CfoError(f"it cannot be read ({first_line(error)}).") from None

    def _read(self, path: Path, last_chance: bool) -> None:
        stamp, size = loads.stamp(path), path.stat().st_size
        earlier = self.catalog.of_path(path)
        with self.opened(path) as opened:
            if opened is None:
                return
            columns = opened.columns()
            sources = placed_sources(self.config, path, columns, self.identity)
            finished = []
            for slot, source in enumerate(sources):
                load = Load(
                    id=self.catalog.new_id(),
                    path=str(path),
                    slot=slot,
                    stamp=stamp,
                    size=size,
                    fingerprint=loads.fingerprint(path, size),
                    holds_all=not earlier
                    or (earlier[-1].holds_all and loads.still_holds(earlier[-1])),
                    format=opened.format,
                    columns=columns,
                    source=source,
                    timezone=self.config.timezone,
                    encoding=opened.encoding,
                    hash_probe=loads.hash_probe(self.store),
                )
                same_slot = [other for other in earlier if other.slot == slot]
                finished.append((load, *self._load(opened, load, same_slot, last_chance)))
            require(loads.stamp(path) == stamp, "it changed while it was read. Run ingest again.")
            if opened.encoding and not (sources[0].encoding or self.config.encoding):
                log.warning(
                    f"{path} is not UTF-8 and was read as Windows-1252. If that is wrong, name its "
                    'code page in cfo.toml, as in encoding = "cp1250".'
                )
        for each in finished:
            self.catalog.add(*each)

    def _load(
        self, opened: Opened, load: Load, earlier: Sequence[Load], last_chance: bool
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Store the events. Returns their vocabulary and their rejects."""
        self._present(opened, load)
        if last_chance or dates.survey(self.store, SAMPLE_ROWS):
            self._settle_dates(load, last_chance)
        self._parse(load)
        rejects.forget_broken_lines(self.store)
        loads.store_events(self.store, load, earlier, opened.path.stat().st_size)
        broken = rejects.broken_lines(self.store, opened)
        vocabulary = vocabulary_of(self.store, [load])
        if not load.date_order and not last_chance and "unreadable_time" in vocabulary["problem"]:
            self._settle_dates(load, last_chance)
            if load.date_order:  # Such dates begin only after the rows that were sampled.
                raise _DatesUnsettled
        meant = with_events(vocabulary, [load])
        unreadable = self._unreadable_rows(opened, load, meant, broken)
        found = pl.concat([unreadable, broken.filter(pl.col("text") != "")], how="vertical_relaxed")
        known = self.catalog.rejects.filter(pl.col("file") == load.path)
        fresh = found.join(known, ["line", "reason", "text"], "anti", nulls_equal=True)
        rows = (
            int(vocabulary["rows"].sum())
            + fresh.filter(pl.col("reason").is_in(rejects.BROKEN)).height
        )
        rejects.check_share(fresh, max(rows, fresh.height), self.config.max_rejects)
        if load.columns and not earlier and meant.height and meant["event"].is_null().all():
            names = listing(map(quoted, meant["name"].unique(maintain_order=True)))
            raise Unplaced(f"none of its events ({names}) could be recognised.")
        return vocabulary, found

    def _present(self, opened: Opened, load: Load, numbered: bool = False) -> None:
        assert load.columns is not None
        register_source_rows(self.store, opened, load.columns, load.source, numbered)

    def _settle_dates(self, load: Load, last_chance: bool) -> None:
        evidence = dates.survey(self.store, dates.EVERY_ROW)
        if not evidence:
            return
        load.date_order = load.source.date_order or self.config.date_order
        if load.date_order:
            return
        load.date_evidence = evidence
        self.orders.add(load.source, load.path, evidence)
        load.date_order = self.orders.settled(load.source)
        if load.date_order is None:
            raise self.orders.question(load.source) if last_chance else _DatesUnsettled

    def _parse(self, load: Load) -> None:
        sql.run(
            self.store.db,
            "read/parsed_rows",
            funnel_zone=self.config.timezone,
            source_zone=load.source.timezone or self.config.timezone,
            date_order=load.date_order,
        )

    def _unreadable_rows(
        self, opened: Opened, load: Load, vocabulary: pl.DataFrame, broken: pl.DataFrame
    ) -> pl.DataFrame:
        problems = ["no_consumer", "mangled_consumer", "unreadable_time"]
        if not _may_not_have_happened(load.source):
            problems.append("no_time")
        faulty = vocabulary.filter(pl.col("event").is_not_null(), pl.col("problem").is_in(problems))
        if faulty.is_empty():
            return broken.clear()
        self._present(opened, load, numbered=True)
        names = faulty["name"].unique().to_list()
        found = sql.frame(self.store.db, "read/rejected_rows", problems=problems, names=names)
        lines = rejects.lines_of_rows(opened, found["row"].to_numpy(), broken)
        return found.select(pl.Series("line", lines, pl.Int64), "reason", "text")


def _may_not_have_happened(source: Source) -> bool:
    """In a table with a time column per event, an empty time means that there was no such event."""
    return source.every_row is not None
