"""Read files into the store of events."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, listing, quoted, require
from cfo.base.files.delimited import plain_name
from cfo.base.progress import log, progress
from cfo.base.settings import Source
from cfo.etl.read import date_order, loads, rejects
from cfo.etl.read.catalog import Catalog, asked_keys
from cfo.etl.read.columns import Unplaced, column_named, columns_of, is_our_output, place_columns
from cfo.etl.read.discover import is_a_query, sources_for
from cfo.etl.read.file_formats import SAMPLE_ROWS, Opened, open_file
from cfo.etl.read.known_tables import known_table
from cfo.etl.read.loads import Load
from cfo.etl.read.origins import Origin
from cfo.etl.read.proposed_settings import source_blocks
from cfo.etl.read.recipes import nearest_recipe
from cfo.etl.read.source_rows import amount_column, is_in_minor_units, register_source_rows
from cfo.etl.read.vocabulary import vocabulary_of, with_events
from cfo.store.database import Store
from cfo.store.migrations import format_version

Loaded = tuple[Load, pl.DataFrame, pl.DataFrame]  # with its vocabulary and its rejects


class _DatesUnsettled(Exception):
    """This file must wait until the other files of its source have been seen."""


def define_macros(store: Store) -> None:
    for name in ("ids", "times", "json", "amounts", "marks"):
        sql.run(store.db, f"read/{name}")


class Reader:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.store, self.config = catalog, catalog.store, catalog.config
        self.passed_over: list[str] = []
        self.orders = date_order.DateOrders(catalog.active)

    def read_all(self, files: Sequence[Origin]) -> None:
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

    def _read(self, origin: Origin, last_chance: bool) -> None:
        path = Path(origin.name)
        with open_file(self.store, self.config, origin) as opened:
            if opened is None or is_our_output(opened.headers):
                return
            try:
                finished = [
                    self._load(opened, load, last_chance) for load in self._plan(opened, origin)
                ]
            except Unplaced as error:
                if self.config.sources and not sources_for(self.config, path)[0].files:
                    self.passed_over.append(
                        f"{path} was passed over: no [[sources]] names it, and {error}"
                    )
                    return
                raise CfoError(_refusal(error, opened, path)) from None
            require(not origin.has_changed(), "it changed while it was read. Run ingest again.")
        if not finished:
            log.info(f"{path} was passed over: it is a lookup table, and holds no event.")
        elif opened.encoding and not (finished[0][0].source.encoding or self.config.encoding):
            log.warning(
                f"{path} is not UTF-8 and was read as Windows-1252. If that is wrong, name its "
                'code page in cfo.toml, as in encoding = "cp1250".'
            )
        for each in finished:
            self.catalog.add(*each)

    def _plan(self, opened: Opened, origin: Origin) -> list[Load]:
        earlier, columns, file = self.catalog.of_path(origin.name), opened.columns, opened.fetched
        given, extras = sources_for(self.config, origin.name), self.config.extra_columns
        placed = [(given[0], given[0])]
        if columns is not None:
            placed = [(s, each) for s in given for each in place_columns(columns, s, origin.name)]
        used = {column_named(columns or (), name) for name in (*extras, "currency")}
        used = used.union(*(columns_of(source) for _, source in placed))
        known = known_table(columns or ())
        return [
            Load(
                id=self.catalog.new_id(),
                path=origin.name,
                slot=slot,
                stamp=origin.stamp,
                size=file.stat().st_size,
                fingerprint=loads.fingerprint(file, file.stat().st_size),
                holds_all=not earlier
                or (earlier[-1].holds_all and loads.still_holds(earlier[-1], file)),
                format="query" if asked.query else known[0] if known else opened.format,
                columns=columns,
                source=source,
                timezone=self.config.timezone,
                identities=_identities(opened, source),
                encoding=opened.encoding,
                hash_probe=loads.hash_probe(),
                layout=format_version(),
                extras=extras,
                asked=asked_keys(asked),
                unused=[name for name in columns or () if name and name not in used],
            )
            for slot, (asked, source) in enumerate(placed)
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
        column = amount_column(opened, load.source, load.extras)
        mark = sql.frame(self.store.db, "read/decimal_mark").item() if column else "."
        minor_units = is_in_minor_units(opened, load.source, load.extras)
        sql.run(self.store.db, "read/with_extras", decimal_mark=mark, minor_units=minor_units)
        rejects.forget_broken_lines(self.store)
        loads.store_events(self.store, load, earlier, opened.path.stat().st_size)
        broken = rejects.broken_lines(self.store, opened)
        vocabulary = vocabulary_of(self.store, [load])
        if not load.date_order and not last_chance and "unreadable_time" in vocabulary["problem"]:
            self._settle_dates(load, last_chance)
            if load.date_order:  # Such dates begin only after the rows that were sampled.
                raise _DatesUnsettled
        meant = with_events(vocabulary, [load], self.config)
        # One day's file may well hold nothing of use, if others like it do.
        has_kin = any(other.source == load.source for other in self.catalog.loads)
        self._check_events(load, meant, has_kin)
        if (column or opened.provider == "braze") and "convert" in meant["event"]:
            is_of_a_line = re.search("line|item|^(unit)?price$", plain_name(column or "price"))
            load.adds_up = bool(
                is_of_a_line or sql.frame(self.store.db, "read/lines_differ").item()
            )
        if opened.provider or load.source.alias:
            self.store.append("links", sql.frame(self.store.db, "read/links"))
        unreadable = self._unreadable_rows(opened, load, meant, broken)
        found = pl.concat([unreadable, broken.filter(pl.col("text") != "")], how="vertical_relaxed")
        known = self.catalog.rejects.filter(pl.col("file") == load.path)
        fresh = found.join(known, ["line", "reason", "text"], "anti", nulls_equal=True)
        rows = int(vocabulary["rows"].sum()) + int(fresh["reason"].is_in(rejects.BROKEN).sum())
        if not load.source.consumer or meant["problem"].ne_missing("no_consumer").any() or has_kin:
            fresh = fresh.filter(
                pl.col("reason") != "no_consumer"
            )  # Guests are no fault of a file.
        rejects.check_share(fresh, max(rows, fresh.height), self.config.max_rejects)
        return load, vocabulary, found

    def _check_events(self, load: Load, vocabulary: pl.DataFrame, has_kin: bool) -> None:
        names = vocabulary["word"].unique(maintain_order=True)
        if (
            vocabulary["why"].is_in(["unmapped_event", "no_event"]).fill_null(False).sum()
            < max(vocabulary.height, 1)
            or names.is_empty()
        ):
            return
        require(
            not names.str.starts_with("Klaviyo metric ").any(),
            "Klaviyo left out the names of its events. Fetch the pages with include=metric,profile.",
        )
        if load.columns and not (has_kin or load.source.events or vocabulary["bars"].any()):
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
        if load.source.order:  # These find their order by its id.
            unusable &= ~(
                pl.col("event").is_in(["refund", "cancel"]) & (pl.col("problem") == "no_consumer")
            )
        faulty = vocabulary.filter(unusable | (pl.col("word") == ""))
        if faulty.is_empty():
            return broken.clear()
        _present(opened, load, numbered=True)
        names = faulty["name"].unique().to_list()
        found = sql.frame(self.store.db, "read/rejected_rows", problems=problems, names=names)
        lines = rejects.lines_of_rows(opened, found["row"].to_numpy(), broken)
        return found.select(pl.Series("line", lines, pl.Int64), "reason", "text")


def _present(opened: Opened, load: Load, numbered: bool = False) -> None:
    register_source_rows(opened, load.source, numbered, load.extras)


def _identities(opened: Opened, source: Source) -> list[str]:
    if opened.columns is None:
        return sorted({*opened.provider_identities(), *["id"] * bool(source.consumer)})
    return sorted(
        {opened.columns.get(name or "", "") for name in (source.consumer, *(source.alias or ()))}
        - {""}
    )


def _refusal(error: Unplaced, opened: Opened, path: Path) -> str:
    if is_a_query(path):
        return (
            f"{error} The query gives {listing(opened.headers, 20)}. Name its columns "
            "consumer_id, timestamp, event and email_type."
        )
    return (
        f"{error} Put this in a cfo.toml beside the logs and complete it (`cfo init {path.parent}` "
        f'writes one), or pass over the file with ignore = ["{path.name}"]:\n\n'
        f"{source_blocks(opened, [path.name])[0]}\n{nearest_recipe(opened.headers)}"
    )
