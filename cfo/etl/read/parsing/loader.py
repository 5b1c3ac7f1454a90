"""Parse one load's rows, store its events, and account for the rows that cannot be read."""

import polars as pl

from cfo import sql
from cfo.base.errors import listing, quoted, require
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import Unplaced
from cfo.etl.read.parsing import date_order
from cfo.etl.read.parsing.bundles import Bundle, ReadAlone
from cfo.etl.read.parsing.decimal_mark import decimal_mark
from cfo.etl.read.parsing.source_rows import OTHER_HEADER, MappedFile
from cfo.etl.read.storing import loads, rejects
from cfo.etl.read.storing.catalog import Catalog, Loaded
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import vocabulary_of, with_events
from cfo.store.database import Store


class DatesUnsettled(Exception):
    """This file must wait until the other files of its source have been seen."""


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
        file = MappedFile(opened, load.source, self.config.timezone, load.arms)
        if last_chance or date_order.may_be_in_doubt(file):
            self._settle_dates(file, load, last_chance)
        rows = file.rows(load.date_order, decimal_mark(file, load))
        ids = [self.first_ids[m.origin.name] + load.slot for m in bundle.members] if bundle else []
        new = rows.given(load_id=load.id, keeps_rejects=True)
        if bundle:
            new = new.given(new_events=sql.select("bundled_events"), owners=bundle.owners(ids))
        elif earlier:
            new = new.given(new_events=sql.select("added_events"), **loads.events(store, earlier))
        rejects.forget_broken_lines(store)
        loads.write_folder(store, load.id, new, opened.path.stat().st_size)
        broken = rejects.broken_lines(store, opened)
        if bundle and broken.height:
            raise ReadAlone(set(bundle.positions(broken["line"]).tolist()))
        vocabulary = vocabulary_of(store, [load])
        if not load.date_order and not last_chance and "unreadable_time" in vocabulary["problem"]:
            self._settle_dates(file, load, last_chance)
            if load.date_order:  # Such dates begin only after the rows that were sampled.
                raise DatesUnsettled
        meant = with_events(vocabulary.with_columns(load_id=load.id), [load], self.config)
        # One day's file may well hold nothing of use, if others like it do.
        has_kin = any(other.source == load.source for other in self.catalog.loads)
        self._check_events(load, meant, has_kin)
        if load.amount_column and "convert" in meant["event"]:
            whole = [*earlier, load] if load.holds_all else [load]
            [(load.adds_up,)] = store.sql.run("read/lines_differ", **loads.events(store, whole))
        links = (
            store.sql.frame("read/links", **loads.events(store, [load]))
            if load.source.alias
            else None
        )
        unreadable = self._unreadable_rows(rows, opened, load, meant, broken)
        found = pl.concat([unreadable, broken.filter(pl.col("text") != "")], how="vertical_relaxed")
        loaded = Loaded([load], vocabulary, found.with_columns(file=pl.lit(load.path)), links)
        if bundle:
            loaded = bundle.shared_out(loaded, ids, self.config.max_rejects)
        if found.height:
            self._check_share(load, found, meant, has_kin)
        return loaded

    def _check_share(
        self, load: Load, found: pl.DataFrame, vocabulary: pl.DataFrame, has_kin: bool
    ) -> None:
        known = self.catalog.rejects.filter(pl.col("file") == load.path)
        fresh = found.join(known, ["line", "reason", "text"], "anti", nulls_equal=True)
        rows = int(vocabulary["rows"].sum()) + int(fresh["reason"].is_in(rejects.BROKEN).sum())
        names_some = vocabulary["problem"].ne_missing("no_consumer").any()
        if names_some or has_kin or not (load.source.consumer and load.columns):
            fresh = fresh.filter(
                pl.col("reason") != "no_consumer"
            )  # Guests are no fault of a file.
        rejects.check_share(fresh, max(rows, fresh.height), self.config.max_rejects)

    def _check_events(self, load: Load, vocabulary: pl.DataFrame, has_kin: bool) -> None:
        names = vocabulary["name"].unique(maintain_order=True)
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
        is_of_use = has_kin or load.source.events or load.arms or vocabulary["bars"].any()
        if load.columns and not is_of_use:
            raise Unplaced(
                f"none of its events ({listing(map(quoted, names))}) could be recognised."
            )

    def _settle_dates(self, file: MappedFile, load: Load, last_chance: bool) -> None:
        evidence = date_order.survey(file)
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
        rows: sql.Runner,
        opened: Opened,
        load: Load,
        vocabulary: pl.DataFrame,
        broken: pl.DataFrame,
    ) -> pl.DataFrame:
        problems = ["no_consumer", "mangled_consumer", "unreadable_time"]
        if load.source.every_row is None:  # else an empty time means that it did not happen
            problems.append("no_time")
        unusable = pl.col("event").is_not_null() & pl.col("problem").is_in(problems)
        if load.source.order or opened.export:  # These find their order by its id.
            unusable &= ~(
                pl.col("event").is_in(["refund", "cancel"]) & (pl.col("problem") == "no_consumer")
            )
        faulty = vocabulary.filter(unusable | (pl.col("name") == ""))
        if faulty.is_empty():
            return broken.clear()
        names = faulty["name"].unique().to_list()
        found = rows.frame("read/rejected_rows", problems=problems, names=names)
        lines = rejects.lines_of_rows(opened, found["row"].to_numpy(), broken)
        return found.select(pl.Series("line", lines, pl.Int64), "reason", "text")
