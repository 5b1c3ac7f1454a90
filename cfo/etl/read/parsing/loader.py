"""Parse the rows of one load, store its events, and account for the rows that cannot be read.

A *load* is one pass over a file with one mapping, as load_plan.py plans it. Its events are written
to a folder of Parquet, and its *vocabulary*, the counts of its distinct event names and labels, is
then checked. Nothing counts as read until the caller adds the result to the catalog.
"""

import polars as pl

from cfo import sql
from cfo.base.errors import listing, quoted, require
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import UnrecognisedFile
from cfo.etl.read.parsing import date_order
from cfo.etl.read.parsing.bundles import Bundle, ReadAlone
from cfo.etl.read.parsing.decimal_mark import decimal_mark
from cfo.etl.read.parsing.source_rows import OTHER_HEADER, MappedFile
from cfo.etl.read.storing import loads, rejects
from cfo.etl.read.storing.catalog import Catalog, Loaded
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import vocabulary_of, with_meanings
from cfo.store.database import Store


class DatesUnsettled(Exception):
    """This file's order of day and month is unclear, so it must wait for the others of its source."""


class Loader:
    """Carries out the loads of one ingest. `first_ids` has the id of each file's first load."""

    def __init__(self, catalog: Catalog, first_ids: dict[str, int]) -> None:
        self.catalog = catalog
        self.config = catalog.config
        self.first_ids = first_ids
        self.date_orders = date_order.DateOrders(catalog.active)

    def load(
        self,
        store: Store,
        opened: Opened,
        load: Load,
        last_chance: bool,
        bundle: Bundle | None = None,
    ) -> Loaded:
        """Store the load's events, and return what the catalog must know of them.

        The fields of `load` that depend on the rows, its date order and `adds_up`, are filled in.
        Unclear dates raise `DatesUnsettled` or, on the `last_chance`, an error for the user.
        `bundle` is given if the opened file is several small ones joined together.
        """
        file = MappedFile(opened, load.source, self.config.timezone, load.arms)
        if last_chance or date_order.may_be_in_doubt(file):
            self._settle_dates(file, load, last_chance)
        rows = file.rows(load.date_order, decimal_mark(file, load))

        # Of a file that was read before, only the rows that are new are stored.
        earlier = [other for other in self.catalog.of_path(load.path) if other.slot == load.slot]
        member_ids = []
        new_rows = rows.given(load_id=load.id, keeps_rejects=True)
        if bundle:
            member_ids = [self.first_ids[each.origin.name] + load.slot for each in bundle.members]
            owners = bundle.owners(member_ids)
            new_rows = new_rows.given(new_events=sql.select("bundled_events"), owners=owners)
        elif earlier:
            stored = loads.events(store, earlier)
            new_rows = new_rows.given(new_events=sql.select("added_events"), **stored)
        rejects.forget_broken_lines(store)
        loads.write_folder(store, load.id, new_rows, opened.path.stat().st_size)
        broken = rejects.broken_lines(store, opened)
        if bundle and broken.height:
            raise ReadAlone(set(bundle.positions(broken["line"]).tolist()))

        vocabulary = vocabulary_of(store, [load])
        if not load.date_order and not last_chance and "unreadable_time" in vocabulary["problem"]:
            self._settle_dates(file, load, last_chance)
            if (
                load.date_order
            ):  # Dates that need an order begin after the sampled rows: read again.
                raise DatesUnsettled
        meanings = with_meanings(vocabulary.with_columns(load_id=load.id), [load], self.config)
        # One day's file may well hold nothing of use, which is no fault if others like it do.
        has_like_files = any(other.source == load.source for other in self.catalog.loads)
        self._check_events(load, meanings, has_like_files)
        if load.amount_column and "convert" in meanings["event"]:
            versions = [*earlier, load] if load.holds_all else [load]
            [(load.adds_up,)] = store.sql.run("read/lines_differ", **loads.events(store, versions))
        links = None
        if load.source.alias:
            links = store.sql.frame("read/links", **loads.events(store, [load]))

        unreadable = self._unreadable_rows(rows, opened, load, meanings, broken)
        broken_with_text = broken.filter(pl.col("text") != "")
        rejected = pl.concat([unreadable, broken_with_text], how="vertical_relaxed")
        loaded = Loaded(
            loads=[load],
            vocabulary=vocabulary,
            rejects=rejected.with_columns(file=pl.lit(load.path)),
            links=links,
        )
        if bundle:
            loaded = bundle.split(loaded, member_ids, self.config.max_rejects)
        if rejected.height:
            self._check_share(load, rejected, meanings, has_like_files)
        return loaded

    def _check_share(
        self, load: Load, rejected: pl.DataFrame, vocabulary: pl.DataFrame, has_like_files: bool
    ) -> None:
        """Raise if too large a share of the file's new rows cannot be read."""
        old_rejects = self.catalog.rejects.filter(pl.col("file") == load.path)
        new_rejects = rejected.join(
            old_rejects, ["line", "reason", "text"], "anti", nulls_equal=True
        )
        broken_lines = int(new_rejects["reason"].is_in(rejects.BROKEN).sum())
        rows = int(vocabulary["rows"].sum()) + broken_lines
        # Rows with no consumer are guests, and no fault, unless a table's consumer column is all empty.
        names_someone = vocabulary["problem"].ne_missing("no_consumer").any()
        if names_someone or has_like_files or not (load.source.consumer and load.columns):
            new_rejects = new_rejects.filter(pl.col("reason") != "no_consumer")
        rejects.check_share(new_rejects, max(rows, new_rejects.height), self.config.max_rejects)

    def _check_events(self, load: Load, vocabulary: pl.DataFrame, has_like_files: bool) -> None:
        """Raise if the columns change part-way, or if no event of the file is understood."""
        names = vocabulary["name"].unique(maintain_order=True)
        require(
            OTHER_HEADER not in names,
            "a later line is a header with its columns in another order, so the rows after it would "
            "be misread. Split the file at each header.",
        )
        is_unknown = vocabulary["why"].is_in(["unmapped_event", "no_event"]).fill_null(False)
        if names.is_empty() or not is_unknown.all():
            return
        require(
            not names.str.starts_with("Klaviyo metric ").any(),
            "Klaviyo left out the names of its events. Fetch the pages with include=metric,profile.",
        )
        suppresses_someone = vocabulary["bars"].any()  # as in `Meaning.suppresses`
        is_of_use = has_like_files or load.source.events or load.arms or suppresses_someone
        if load.columns and not is_of_use:
            raise UnrecognisedFile(
                f"none of its events ({listing(map(quoted, names))}) could be recognised."
            )

    def _settle_dates(self, file: MappedFile, load: Load, last_chance: bool) -> None:
        """Set the load's date order, if the file has any dates that need one."""
        evidence = date_order.survey(file)
        if not evidence:
            return
        load.date_order = load.source.date_order or self.config.date_order
        if load.date_order:
            return
        load.date_evidence = evidence
        self.date_orders.add(load.source, load.path, evidence)
        load.date_order = self.date_orders.settled(load.source)
        if load.date_order is None:
            raise self.date_orders.question(load.source) if last_chance else DatesUnsettled

    def _unreadable_rows(
        self,
        rows: sql.Runner,
        opened: Opened,
        load: Load,
        vocabulary: pl.DataFrame,
        broken: pl.DataFrame,
    ) -> pl.DataFrame:
        """Return `line`, `reason` and `text` of each row that lacks a usable person, time or event.

        The vocabulary shows whether there are any, so a sound file is not scanned again.
        """
        problems = ["no_consumer", "mangled_consumer", "unreadable_time"]
        # Where every row is read as one event, an empty time only means that it did not happen.
        if load.source.every_row is None:
            problems.append("no_time")
        is_unusable = pl.col("event").is_not_null() & pl.col("problem").is_in(problems)
        if load.source.order or opened.export:
            # A refund or a cancellation needs no consumer, as it finds its order by the order's id.
            changes_an_order = pl.col("event").is_in(["refund", "cancel"])
            is_unusable &= ~(changes_an_order & (pl.col("problem") == "no_consumer"))
        faulty = vocabulary.filter(is_unusable | (pl.col("name") == ""))
        if faulty.is_empty():
            return broken.clear()
        names = faulty["name"].unique().to_list()
        rejected = rows.frame("read/rejected_rows", problems=problems, names=names)
        lines = rejects.lines_of_rows(opened, rejected["row"].to_numpy(), broken)
        return rejected.select(pl.Series("line", lines, pl.Int64), "reason", "text")
