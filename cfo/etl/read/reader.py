"""Read files into the store of events."""

from collections.abc import Sequence

import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, listing, quoted, require
from cfo.base.files.bucket import located
from cfo.base.progress import log, progress
from cfo.base.settings import Source
from cfo.etl.read import date_order, loads, rejects
from cfo.etl.read.addresses import define_ids
from cfo.etl.read.amounts import read_numbers
from cfo.etl.read.bundles import FEWEST, Bundle, Member, ReadAlone, gather
from cfo.etl.read.catalog import Catalog, Loaded, asked_keys
from cfo.etl.read.columns import (
    Unplaced,
    bars_only_if_timed,
    column_named,
    columns_of,
    is_our_output,
    place_columns,
    recognised_table,
)
from cfo.etl.read.consent import MARKS_VERSION
from cfo.etl.read.discover import is_a_query, sources_for
from cfo.etl.read.file_formats import SAMPLE_ROWS, Opened, open_file
from cfo.etl.read.loads import Load
from cfo.etl.read.origins import Origin
from cfo.etl.read.proposed_settings import source_blocks
from cfo.etl.read.recipes import nearest_recipe
from cfo.etl.read.source_rows import (
    OTHER_HEADER,
    always_empty,
    amount_column,
    currency_named,
    is_in_minor_units,
    register_source_rows,
)
from cfo.etl.read.vocabulary import vocabulary_of, with_events
from cfo.store.database import Store, threads_within
from cfo.store.migrations import format_version

_IDS_PER_FILE = 128  # set aside, so that loads are numbered in the order of their files' names


class _DatesUnsettled(Exception):
    """This file must wait until the other files of its source have been seen."""


def define_macros(store: Store) -> None:
    define_ids(store.db)
    for name in ("times", "json", "amounts", "marks", "consent", "order_details"):
        sql.run(store.db, f"read/{name}")


class Reader:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.store, self.config = catalog, catalog.store, catalog.config
        self.passed_over: list[str] = []
        self.first_ids: dict[str, int] = {}
        self.orders = date_order.DateOrders(catalog.active)

    def read_all(self, files: Sequence[Origin]) -> None:
        if not files:
            return
        define_macros(self.store)
        self.first_ids = {file.name: self.catalog.new_id(_IDS_PER_FILE) for file in files}
        waiting, known = [], {load.path for load in self.catalog.loads}
        with progress("Reading", len(files) if len(files) > 1 else None) as advance:
            done: set[str] = set()
            new = [file for file in files if file.name not in known]
            for members in gather(new, self.config, self.store.scratch):
                read = self._read_together(members)
                done.update(member.origin.name for member in read)
                advance(len(read))
            for file in (file for file in files if file.name not in done):
                try:
                    self._read(file, last_chance=False)
                    advance(1)
                except _DatesUnsettled:
                    waiting.append(file)
            for file in waiting:
                self._read(file, last_chance=True)
                advance(1)

    def _read_together(self, members: list[Member]) -> list[Member]:
        """Returns those that were read. A fault is found again, and told, when the rest are."""
        if len(members) < FEWEST:
            return []
        try:
            finished = self._load_bundle(Bundle(members))
        except ReadAlone as alone:
            return self._read_together(
                [m for at, m in enumerate(members) if at not in alone.positions]
            )
        except (CfoError, _DatesUnsettled):
            half = len(members) // 2
            return self._read_together(members[:half]) + self._read_together(members[half:])
        for each in finished:
            self.catalog.add(each)
        return members

    def _load_bundle(self, bundle: Bundle) -> list[Loaded]:
        # In a database of its own, because an error would end the ingest's transaction.
        with self.store.apart(self.store.memory, threads_within(self.store.memory)) as side:
            define_macros(side)
            with open_file(side, self.config, bundle.origin) as opened:
                if opened and is_our_output(opened.headers):
                    return []
                if not opened or not bundle.has_a_row_per_line(opened):
                    raise ReadAlone(set(range(len(bundle.members))))
                return [
                    self._load(side, opened, load, False, bundle)
                    for load in self._plan(opened, bundle.origin)
                ]

    def _read(self, origin: Origin, last_chance: bool) -> None:
        path, was_read = origin.name, bool(self.catalog.of_path(origin.name))
        with open_file(self.store, self.config, origin) as opened:
            if opened is None or is_our_output(opened.headers):
                return
            try:
                finished = [
                    self._load(self.store, opened, load, last_chance)
                    for load in self._plan(opened, origin)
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
        elif opened.encoding and not (finished[0].loads[0].source.encoding or self.config.encoding):
            log.warning(
                f"{path} is not UTF-8 and was read as Windows-1252. If that is wrong, name its "
                'code page in cfo.toml, as in encoding = "cp1250".'
            )
        for each in finished:
            # A database is asked at every ingest, and may have had nothing new.
            if not origin.is_live or each.vocabulary.height or not was_read:
                self.catalog.add(each)

    def _plan(self, opened: Opened, origin: Origin) -> list[Load]:
        earlier, columns, file = self.catalog.of_path(origin.name), opened.columns, opened.fetched
        given, extras = sources_for(self.config, origin.name), self.config.extra_columns
        placed = [(given[0], given[0])]
        if columns is not None:
            placed = [(s, each) for s in given for each in place_columns(columns, s, origin.name)]
        require(len(placed) <= _IDS_PER_FILE, "too many [[sources]] name it. Use a query instead.")
        used = {column_named(columns or (), name) for name in extras}
        used |= {currency_named(opened, source, extras) for _, source in placed}
        used = used.union(*(columns_of(source) for _, source in placed))
        known = recognised_table(columns or {}, origin.name)
        return [
            Load(
                id=self.first_ids[origin.name] + slot,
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
                marks=MARKS_VERSION,
                with_opt_outs=opened.with_opt_outs,
                extras=extras,
                amount_column=amount_column(opened, source, extras) if columns else None,
                has_details=True,
                asked=asked_keys(asked),
                unused=[name for name in columns or () if name and name not in used],
            )
            for slot, (asked, source) in enumerate(placed)
        ]

    def _load(
        self,
        store: Store,
        opened: Opened,
        load: Load,
        last_chance: bool,
        bundle: Bundle | None = None,
    ) -> Loaded:
        earlier = [other for other in self.catalog.of_path(load.path) if other.slot == load.slot]
        _present(opened, load, numbered=bundle is not None)
        if last_chance or (not opened.provider and date_order.survey(store, SAMPLE_ROWS)):
            self._settle_dates(store, load, last_chance)
        sql.run(
            store.db,
            "read/parsed_rows",
            funnel_zone=self.config.timezone,
            source_zone=load.source.timezone or self.config.timezone,
            date_order=load.date_order,
            time_of_day=load.source.time_of_day,
        )
        column = amount_column(opened, load.source, load.extras)
        read_numbers(store, load, bool(column or load.source.refunded), bool(opened.provider))
        minor_units = is_in_minor_units(opened, load.source, load.extras)
        sql.run(store.db, "read/with_extras", minor_units=minor_units)
        rejects.forget_broken_lines(store)
        ids = [self.first_ids[m.origin.name] + load.slot for m in bundle.members] if bundle else []
        owners = bundle.owners(ids) if bundle else None
        empty = always_empty(opened, load.source, load.extras)
        loads.store_events(store, load, earlier, opened.path.stat().st_size, owners, empty)
        broken = rejects.broken_lines(store, opened)
        if bundle and broken.height:
            raise ReadAlone(set(bundle.positions(broken["line"]).tolist()))
        vocabulary = vocabulary_of(store, [load])
        if not load.date_order and not last_chance and "unreadable_time" in vocabulary["problem"]:
            self._settle_dates(store, load, last_chance)
            if load.date_order:  # Such dates begin only after the rows that were sampled.
                raise _DatesUnsettled
        meant = with_events(vocabulary.with_columns(load_id=load.id), [load], self.config)
        # One day's file may well hold nothing of use, if others like it do.
        has_kin = any(other.source == load.source for other in self.catalog.loads)
        self._check_events(load, meant, has_kin)
        if load.amount_column and "convert" in meant["event"]:
            whole = [*earlier, load] if load.holds_all else [load]
            store.db.register("events", loads.events(store, whole))
            load.adds_up = sql.frame(store.db, "read/lines_differ").item()
        links = None
        if opened.provider or load.source.alias:
            is_billing = "bill" in " ".join((load.source.alias or [])[:1]).lower()
            links = sql.frame(store.db, "read/links", is_billing=is_billing)
        unreadable = self._unreadable_rows(store, opened, load, meant, broken)
        found = pl.concat([unreadable, broken.filter(pl.col("text") != "")], how="vertical_relaxed")
        loaded = Loaded([load], vocabulary, found.with_columns(file=pl.lit(load.path)), links)
        if bundle:
            loaded = bundle.shared_out(loaded, ids, self.config.max_rejects)
        known = self.catalog.rejects.filter(pl.col("file") == load.path)
        fresh = found.join(known, ["line", "reason", "text"], "anti", nulls_equal=True)
        rows = int(vocabulary["rows"].sum()) + int(fresh["reason"].is_in(rejects.BROKEN).sum())
        if not load.source.consumer or meant["problem"].ne_missing("no_consumer").any() or has_kin:
            fresh = fresh.filter(
                pl.col("reason") != "no_consumer"
            )  # Guests are no fault of a file.
        rejects.check_share(fresh, max(rows, fresh.height), self.config.max_rejects)
        return loaded

    def _check_events(self, load: Load, vocabulary: pl.DataFrame, has_kin: bool) -> None:
        names = vocabulary["word"].unique(maintain_order=True)
        require(
            OTHER_HEADER not in names,
            "a later line is a header with its columns in another order, so the rows after it would "
            "be misread. Split the file at each header.",
        )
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

    def _settle_dates(self, store: Store, load: Load, last_chance: bool) -> None:
        evidence = date_order.survey(store, date_order.EVERY_ROW)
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
        self,
        store: Store,
        opened: Opened,
        load: Load,
        vocabulary: pl.DataFrame,
        broken: pl.DataFrame,
    ) -> pl.DataFrame:
        problems = ["no_consumer", "mangled_consumer", "unreadable_time"]
        if load.source.every_row is None:  # else an empty time means that it did not happen
            problems.append("no_time")
        unusable = pl.col("event").is_not_null() & pl.col("problem").is_in(problems)
        if load.source.order or opened.provider:  # These find their order by its id.
            unusable &= ~(
                pl.col("event").is_in(["refund", "cancel"]) & (pl.col("problem") == "no_consumer")
            )
        faulty = vocabulary.filter(unusable | (pl.col("word") == ""))
        if faulty.is_empty():
            return broken.clear()
        _present(opened, load, numbered=True)
        names = faulty["name"].unique().to_list()
        found = sql.frame(store.db, "read/rejected_rows", problems=problems, names=names)
        lines = rejects.lines_of_rows(opened, found["row"].to_numpy(), broken)
        return found.select(pl.Series("line", lines, pl.Int64), "reason", "text")


def _present(opened: Opened, load: Load, numbered: bool = False) -> None:
    only_timed = bars_only_if_timed(load.source, load.asked, load.path)
    register_source_rows(opened, load.source, numbered, load.extras, only_timed=only_timed)


def _identities(opened: Opened, source: Source) -> list[str]:
    if opened.columns is None:
        return sorted({*opened.provider_identities(), *["id"] * bool(source.consumer)})
    return sorted(
        {opened.columns.get(name or "", "") for name in (source.consumer, *(source.alias or ()))}
        - {""}
    )


def _refusal(error: Unplaced, opened: Opened, name: str) -> str:
    path = located(name)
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
