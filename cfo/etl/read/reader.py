"""Read files into the store of events."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, listing, quoted, require
from cfo.base.progress import log, progress
from cfo.etl.read import date_order, loads, rejects
from cfo.etl.read.catalog import Catalog, placed_sources, vocabulary_of, with_events
from cfo.etl.read.columns import Unplaced, consumer_columns, is_our_output
from cfo.etl.read.discover import sources_for
from cfo.etl.read.file_formats import SAMPLE_ROWS, Opened, open_file
from cfo.etl.read.loads import Load
from cfo.etl.read.proposed_settings import source_blocks
from cfo.etl.read.source_rows import register_source_rows
from cfo.store.database import Store
from cfo.store.migrations import format_version

Loaded = tuple[Load, pl.DataFrame, pl.DataFrame]  # with its vocabulary and its rejects


class _DatesUnsettled(Exception):
    """This file must wait until the other files of its source have been seen."""


def define_macros(store: Store) -> None:
    for name in ("ids", "times", "json", "amounts"):
        sql.run(store.db, f"read/{name}")


class Reader:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.store, self.config = catalog, catalog.store, catalog.config
        self.orders = date_order.DateOrders(catalog.active)

    def read_all(self, files: Sequence[Path]) -> None:
        if not files:
            return
        define_macros(self.store)
        waiting = []
        with progress("Reading", len(files) if len(files) > 1 else None) as advance:
            for file in files:
                try:
                    self._read(file, last_chance=False)
                    advance(1)
                except _DatesUnsettled:
                    waiting.append(file)
            for file in waiting:
                self._read(file, last_chance=True)
                advance(1)

    def _read(self, path: Path, last_chance: bool) -> None:
        stamp = loads.stamp(path)
        with open_file(self.store, self.config, path) as opened:
            if opened is None or is_our_output(opened.headers):
                return
            try:
                finished = [
                    self._load(opened, load, last_chance)
                    for load in self._plan(opened, path, stamp)
                ]
            except Unplaced as error:
                if self.config.sources and not sources_for(self.config, path)[0].files:
                    log.warning(f"{path} was passed over: no [[sources]] names it, and {error}")
                    return
                raise CfoError(
                    f"{error} Put this in a cfo.toml beside the logs and complete it (`cfo init "
                    f"{path.parent}` writes one), or pass over the file with ignore = "
                    f'["{path.name}"]:\n\n{source_blocks(opened, [path.name])[0]}'
                ) from None
            require(loads.stamp(path) == stamp, "it changed while it was read. Run ingest again.")
        if opened.encoding and not (finished[0][0].source.encoding or self.config.encoding):
            log.warning(
                f"{path} is not UTF-8 and was read as Windows-1252. If that is wrong, name its "
                'code page in cfo.toml, as in encoding = "cp1250".'
            )
        for each in finished:
            self.catalog.add(*each)

    def _plan(self, opened: Opened, path: Path, stamp: str) -> list[Load]:
        earlier, columns, size = self.catalog.of_path(path), opened.columns, path.stat().st_size
        if columns is None:
            identities = opened.provider_identities()
        else:
            people = consumer_columns(columns, sources_for(self.config, path)[0], path)
            identities = sorted({columns[name] for name in people} - {""})
        return [
            Load(
                id=self.catalog.new_id(),
                path=str(path),
                slot=slot,
                stamp=stamp,
                size=size,
                fingerprint=loads.fingerprint(path, size),
                holds_all=not earlier or (earlier[-1].holds_all and loads.still_holds(earlier[-1])),
                format=opened.format,
                columns=columns,
                source=source,
                timezone=self.config.timezone,
                identities=identities,
                identity=self.catalog.identity if len(identities) > 1 else None,
                encoding=opened.encoding,
                hash_probe=loads.hash_probe(),
                layout=format_version(),
                extras=self.config.extra_columns,
            )
            for slot, source in enumerate(
                placed_sources(self.config, path, columns, self.catalog.identity)
            )
        ]

    def _load(self, opened: Opened, load: Load, last_chance: bool) -> Loaded:
        earlier = [other for other in self.catalog.of_path(load.path) if other.slot == load.slot]
        _present(opened, load)
        if last_chance or (not opened.provider and date_order.survey(self.store, SAMPLE_ROWS)):
            self._settle_dates(load, last_chance)
        sql.run(
            self.store.db,
            "read/parsed_rows",
            funnel_zone=self.config.timezone,
            source_zone=load.source.timezone or self.config.timezone,
            date_order=load.date_order,
            time_of_day=load.source.time_of_day,
        )
        has_amounts = self.config.reward.column is not None
        mark = sql.frame(self.store.db, "read/decimal_mark").item() if has_amounts else "."
        sql.run(self.store.db, "read/with_extras", decimal_mark=mark)
        rejects.forget_broken_lines(self.store)
        loads.store_events(self.store, load, earlier, opened.path.stat().st_size)
        broken = rejects.broken_lines(self.store, opened)
        vocabulary = vocabulary_of(self.store, [load])
        if not load.date_order and not last_chance and "unreadable_time" in vocabulary["problem"]:
            self._settle_dates(load, last_chance)
            if load.date_order:  # Such dates begin only after the rows that were sampled.
                raise _DatesUnsettled
        meant = with_events(vocabulary, [load], self.config)
        self._check_events(load, meant)
        unreadable = self._unreadable_rows(opened, load, meant, broken)
        found = pl.concat([unreadable, broken.filter(pl.col("text") != "")], how="vertical_relaxed")
        known = self.catalog.rejects.filter(pl.col("file") == load.path)
        fresh = found.join(known, ["line", "reason", "text"], "anti", nulls_equal=True)
        rows = int(vocabulary["rows"].sum()) + int(fresh["reason"].is_in(rejects.BROKEN).sum())
        rejects.check_share(fresh, max(rows, fresh.height), self.config.max_rejects)
        return load, vocabulary, found

    def _check_events(self, load: Load, vocabulary: pl.DataFrame) -> None:
        names = vocabulary["name"].unique(maintain_order=True)
        if names.is_empty() or vocabulary["event"].is_not_null().any():
            return
        require(
            not names.str.starts_with("Klaviyo metric ").any(),
            "Klaviyo left out the names of its events. Fetch the pages with include=metric,profile.",
        )
        # One day's file may well hold nothing of interest, if others like it do.
        has_kin = any(other.source == load.source for other in self.catalog.loads)
        if load.columns and not has_kin and not load.source.events:
            raise Unplaced(
                f"none of its events ({listing(map(quoted, names))}) could be recognised."
            )

    def _settle_dates(self, load: Load, last_chance: bool) -> None:
        evidence = date_order.survey(self.store, date_order.EVERY_ROW)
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

    def _unreadable_rows(
        self, opened: Opened, load: Load, vocabulary: pl.DataFrame, broken: pl.DataFrame
    ) -> pl.DataFrame:
        problems = ["no_consumer", "mangled_consumer", "unreadable_time"]
        if load.source.every_row is None:  # else an empty time means that it did not happen
            problems.append("no_time")
        unusable = pl.col("event").is_not_null() & pl.col("problem").is_in(problems)
        faulty = vocabulary.filter(unusable | (pl.col("name") == ""))
        if faulty.is_empty():
            return broken.clear()
        _present(opened, load, numbered=True)
        names = faulty["name"].unique().to_list()
        found = sql.frame(self.store.db, "read/rejected_rows", problems=problems, names=names)
        lines = rejects.lines_of_rows(opened, found["row"].to_numpy(), broken)
        return found.select(pl.Series("line", lines, pl.Int64), "reason", "text")


def _present(opened: Opened, load: Load, numbered: bool = False) -> None:
    identity = load.identity or next(iter(load.identities), "email")
    register_source_rows(opened, load.source, identity, numbered, load.extras)
