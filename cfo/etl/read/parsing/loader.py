"""Parse one load's rows, store its events, and account for the rows that cannot be read."""

import polars as pl

from cfo import sql
from cfo.base.errors import listing, quoted, require
from cfo.etl.read.formats.file_formats import SAMPLE_ROWS, Opened
from cfo.etl.read.meaning.addresses import define_ids
from cfo.etl.read.meaning.column_names import Unplaced
from cfo.etl.read.meaning.event_columns import bars_only_if_timed
from cfo.etl.read.parsing import date_order
from cfo.etl.read.parsing.amounts import read_numbers
from cfo.etl.read.parsing.bundles import Bundle, ReadAlone
from cfo.etl.read.parsing.source_rows import (
    OTHER_HEADER,
    always_empty,
    amount_column,
    is_in_minor_units,
    register_source_rows,
)
from cfo.etl.read.storing import loads, rejects
from cfo.etl.read.storing.catalog import Catalog, Loaded
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import vocabulary_of, with_events
from cfo.store.database import Store


class DatesUnsettled(Exception):
    """This file must wait until the other files of its source have been seen."""


def define_macros(store: Store) -> None:
    define_ids(store.db)
    for name in ("times", "json", "amounts", "marks", "consent", "order_details"):
        sql.run(store.db, f"read/{name}")


class Loader:
    """`first_ids` has the number of each file's first load."""

    def __init__(self, catalog: Catalog, first_ids: dict[str, int]) -> None:
        self.catalog, self.config, self.first_ids = catalog, catalog.config, first_ids
        self.orders = date_order.DateOrders(catalog.active)

    def load(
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
                raise DatesUnsettled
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
            raise self.orders.question(load.source) if last_chance else DatesUnsettled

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
