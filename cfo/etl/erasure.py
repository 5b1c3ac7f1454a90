"""Take people out of everything that is stored, and keep them out of whatever is read later.

A *name* is an id or an address, and a *link* records that two names stood on one row, and so are
one person's. Erasing a name erases all names of its person, and the ids of their orders. Only keyed
hashes (*digests*) of these are kept, by which later ingests recognise their rows and drop them. A
*load* is what was read from one version of one file. The user's own files are never changed.

Names are stored *folded*: trimmed, and for an address also bare of any display name and in lower
case. Throughout, `gone` holds the names to remove, and an order's id is among them as "order:ID".
The table `names` gives each linked name's `person`, and says whether many people share it.
"""

import re
import secrets
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, listing, quoted
from cfo.base.files.durable import sync
from cfo.base.progress import log
from cfo.etl.days.suppression import KEPT_TABLE
from cfo.etl.read.formats.json_files import KEPT_CHARACTERS
from cfo.etl.read.storing import loads
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.identity import STAND_IN, join_names
from cfo.etl.read.storing.loads import FRAMES, Load
from cfo.etl.read.storing.vocabulary import SUPPRESSES, vocabulary_of, with_meanings
from cfo.store import notes, purge

_ORDER_PREFIX = "order:"  # makes a name of an order's id, as in sql/macros/orders.sql
# A name in a broken line is either all that lies between two delimiters, or a run of the characters
# that ids and addresses have.
_FIELD_PATTERNS = (r"[^,;|\t\"]+", r"[\w.+\-@%']+")


class Eraser:
    """An eraser removes names from one workspace.

    `erase` and `keep_out` change the catalog. The caller must then save the catalog, and call
    `finish`.
    """

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.store = catalog.store
        # The digests are made with this secret of the workspace.
        self.key = notes.ERASING_KEY.read(self.store) or secrets.token_hex(32)
        stored = self.store.read("erased")
        self.digests = pl.Series("digest", [], pl.String) if stored is None else stored["digest"]
        # For each file of a data frame that was written again, this has the file that replaces it.
        self.replacements: dict[str, str] = {}
        # These say what `finish` must have cleared of old copies.
        self.touches_files = False
        self.touches_database = False

    def erase(self, asked: Sequence[str]) -> tuple[int, list[str]]:
        """Erase these people. Return how many were found, and the names that were not."""
        given = self._folded(pl.Series(asked, dtype=pl.String))
        links, names = self._links()
        all_events = self._events(self.catalog.loads)
        # Earlier releases stored a name such as "Ann <ann@example.com>" without folding it. The SQL
        # calls such names odd, and they must be erased as they were stored.
        old_spellings = all_events.frame("erase/odd_names", names_given=given)["name"]
        gone = _with_all_names(pl.concat([given["name"], old_spellings]), names)
        _refuse_shared(gone, links, names)
        had_records = self._remove(gone, links, names)
        people = given.join(names, "name", "left", maintain_order="left").with_columns(
            person=pl.coalesce("person", "name")
        )
        present = pl.concat([had_records, names["name"], self._folded(old_spellings)["name"]])
        was_found = pl.col("name").is_in(present.implode())
        self._blank_rejects()
        n_found = people.filter(was_found)["person"].n_unique()
        return n_found, people.filter(~was_found)["text"].unique(maintain_order=True).to_list()

    def erased_among(self, names: list[str]) -> set[str]:
        """Return those of these names that have been erased."""
        folded = self._folded(pl.Series(names, dtype=pl.String))
        return set(folded.filter(pl.col("digest").is_in(self.digests.implode()))["text"])

    def keep_out(self, new: Sequence[Load]) -> None:
        """Remove the rows of erased people from the loads that were just read."""
        returning = self._events(new).frame("erase/returning", key=self.key)["name"]
        if len(returning):
            self._remove_returning(returning, new)
        self._blank_rejects()

    def _remove_returning(self, returning: pl.Series, new: Sequence[Load]) -> None:
        """Remove these erased names, which are of people and of orders, from the new loads.

        The new rows may link them to further names or orders, which older loads may have too. Those
        are then erased everywhere.
        """
        links, names = self._links()
        gone = _with_all_names(returning, names)
        n_more_names = len(gone) - len(returning)
        if n_more_names > 0:
            log.info(f"New rows link {n_more_names:,} more names to erased people.")
        order_digests = self._digests_of(self._orders_of(gone, new))
        has_new_orders = not order_digests.is_in(self.digests.implode()).all()
        if n_more_names > 0 or has_new_orders:
            self._remove(gone, links, names, new)
        else:
            # Nothing new is to be erased, and `gone` already has the erased orders that came back.
            self._remove_events(gone, among=new, new=new)
            self.catalog.new_links = [
                self._without_links_of(each, gone, names) for each in self.catalog.new_links
            ]

    def finish(self) -> None:
        """Schedule the deletion of the old files and copies, which still hold what was erased."""
        if not (self.touches_files or self.touches_database):
            return
        # This table caches fitted models, and an attribute's value in one of them can name someone.
        if self.store.has(notes.FIT_CACHE_TABLE):
            self.store.drop(notes.FIT_CACHE_TABLE)
            self.touches_database = True
        folder = self.store.folder
        in_use = {Path(load.path).name for load in self.catalog.loads}
        in_use |= {Path(name).name for name in self.replacements.values()}
        unused = [frame for frame in (folder / FRAMES).glob("*") if frame.name not in in_use]
        removed = [str(path.relative_to(folder)) for path in (*loads.unowned(self.store), *unused)]
        purge.schedule(self.store, notes.Purge(self.replacements, removed, self.touches_database))

    def _folded(self, texts: pl.Series) -> pl.DataFrame:
        """Return each distinct `text` with its folded `name`, and that name's `digest`."""
        given = texts.alias("text").unique(maintain_order=True).to_frame()
        found = self.store.sql.frame("erase/folded", texts=given, key=self.key)
        return given.join(found, "text", maintain_order="left")

    def _orders_of(self, gone: pl.Series, among: Sequence[Load]) -> pl.Series:
        """Return, as names, the ids of the orders in these loads that only the erased names have."""
        return self._events(among).frame("erase/orders", gone=gone.to_frame())["name"]

    def _events(self, among: Sequence[Load]) -> sql.Runner:
        return self.store.sql.given(**loads.events(self.store, among))

    def _digests_of(self, orders: pl.Series) -> pl.Series:
        """Return the digests of these orders' names, which are hashed without being folded."""
        given = orders.alias("name").to_frame()
        return self.store.sql.frame("erase/digests", names_given=given, key=self.key)["digest"]

    def _links(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return all links, even those of ignored files, and the table of each linked name's person."""
        links = self.catalog.links()
        return links, join_names(links, "id")

    def _remove(
        self, gone: pl.Series, links: pl.DataFrame, names: pl.DataFrame, new: Sequence[Load] = ()
    ) -> pl.Series:
        """Remove these names and their people's orders from every table, and record their digests.

        Return those of them that had events, decisions or holdout draws.
        """
        store = self.store
        self.touches_database = True
        orders = self._orders_of(gone, self.catalog.loads)
        digests = [self.digests, self._folded(gone)["digest"], self._digests_of(orders)]
        self.digests = pl.concat(digests).unique().sort()
        store.write("erased", self.digests.to_frame())
        notes.ERASING_KEY.write(store, self.key)
        found = self._remove_events(pl.concat([gone, orders]), self.catalog.loads, new)
        if links.height:
            store.write("links", self._without_links_of(links, gone, names))
            self.catalog.new_links = []
        if store.has("decisions"):
            decided = store.sql.frame("erase/decisions", gone=gone.to_frame())
            found = pl.concat([found, decided.to_series()])
        if store.has("holdouts"):
            drawn = store.sql.frame("erase/holdouts", gone=gone.to_frame())
            found = pl.concat([found, drawn.to_series()])
        if store.has("outbox"):
            store.sql.run("erase/outbox", gone=gone.to_frame())
        # This table lists the suppressed people whose opt-outs a rebuild did not find in the logs.
        if (kept := store.read(KEPT_TABLE)) is not None:
            store.write(KEPT_TABLE, kept.filter(~pl.col("id").is_in(gone.implode())))
        if (dismissed := store.read(notes.DISMISSED_TABLE)) is not None:
            is_gone = pl.col("consumer_id").is_in(gone.implode())
            store.write(notes.DISMISSED_TABLE, dismissed.filter(~is_gone))
        # Without these notes, people's names and the tallies are worked out afresh.
        notes.LINKED.write(store, None)
        notes.TOTALS.write(store, None)
        self._forget_in_settings(gone)
        return found

    def _without_links_of(
        self, links: pl.DataFrame, gone: pl.Series, names: pl.DataFrame
    ) -> pl.DataFrame:
        """Return the links without those of the erased names.

        A link to a name that many people share stays, with a stand-in for the erased name.
        Otherwise that name might no longer count as shared, and those who remain would be taken for
        one person.
        """
        ends = pl.col("one", "other")
        shared = names.filter("is_shared")["name"]
        is_gone = ends.is_in(gone.implode())
        has_shared_end = pl.any_horizontal(ends.is_in(shared.implode()) & ~is_gone)
        stand_ins = {name: STAND_IN + digest for _, name, digest in self._folded(gone).iter_rows()}
        return links.filter(has_shared_end | ~pl.any_horizontal(is_gone)).with_columns(
            ends.replace(stand_ins)
        )

    def _remove_events(
        self, gone: pl.Series, among: Sequence[Load], new: Sequence[Load]
    ) -> pl.Series:
        """Remove the events of these names from the loads `among`, and return the names that had any.

        `new` lists the loads that this ingest has just read.
        """
        # The view `written_events` would keep only the rows of these loads. Putting the view before
        # it in its place (see read/stored_events.sql) gives all that their folders hold.
        found = self._events(among).frame(
            "erase/rows", gone=gone.to_frame(), written_events=sql.select("unmarked_events")
        )
        load_ids = set(found["load_id"])
        # A folder that loads share may still hold strays: the rows of a load that was replaced.
        # It is not known which folder has them, so each that may be shared is rewritten. Those are
        # the folders of loads with a `kept_in`, which is set unless a load has its original folder.
        has_strays = bool(load_ids - {load.id for load in among})
        by_folder = defaultdict(list)
        for load in among:
            by_folder[load.folder].append(load)
        rows_before = self._rows_by_load()
        for number, group in by_folder.items():
            if any(load.id in load_ids or (has_strays and load.kept_in) for load in group):
                self._rewrite_folder(number, group, gone)
        self._note_erased_rows(rows_before - self._rows_by_load(), {load.id for load in new})
        for path in {load.path for load in among if load.id in load_ids}:
            if Path(path).parent.name == FRAMES:
                self._rewrite_frame(self.catalog.of_path(path), gone)
        return found["name"]

    def _rows_by_load(self) -> Counter[int]:
        return Counter(dict(self.catalog.vocabulary.group_by("load_id").agg(pl.sum("rows")).rows()))

    def _note_erased_rows(self, removed: Counter[int], new_ids: set[int]) -> None:
        """Update the stored count of each file's erased rows, which an ingest's summary reports.

        Rows `removed` from an old load are erased for the first time, and are added. Those from a
        new load may be the same rows, read again, so they only raise the count to their own number.
        """
        counts = Counter(notes.ERASED_ROWS.read(self.store) or {})
        in_new_loads = Counter[str]()
        for load in self.catalog.loads:
            if load.id in new_ids:
                in_new_loads[load.path] += removed[load.id]
            else:
                counts[load.path] += removed[load.id]
        # For counters, `|` takes the larger of the two counts.
        notes.ERASED_ROWS.write(self.store, dict(counts | in_new_loads))

    def _rewrite_folder(self, number: int, group: list[Load], gone: pl.Series) -> None:
        """Write the events of a folder's loads, without the erased names, to a new folder.

        An opt-out or a bounce with two names, of which only one is erased, stays under the other.
        Its owner could otherwise be mailed again.
        """
        store, catalog = self.store, self.catalog
        self.touches_files = True
        # These are the keys of the vocabulary's rows for the events that stop someone's mail.
        stopping = (
            with_meanings(catalog.vocabulary, group, catalog.config)
            .filter(SUPPRESSES)
            .select("word_id")
        )
        rows = self._events(group).given(
            new_events=sql.select("remaining_events"), gone=gone.to_frame(), stopping=stopping
        )
        is_sharded = not (loads.folder_of(store, number) / "events.parquet").exists()
        # The size is given only so that the new folder is sharded if the old one was.
        size = max(sum(load.size for load in group), loads.SHARDED_FROM_BYTES) if is_sharded else 0
        successor = catalog.new_id()
        loads.write_folder(store, successor, rows, size)
        for load in group:
            load.kept_in = successor
            load.hash_probe = loads.hash_probe()
        others = catalog.vocabulary.filter(~pl.col("load_id").is_in([load.id for load in group]))
        catalog.vocabulary = pl.concat([others, vocabulary_of(store, group)])

    def _rewrite_frame(self, frame_loads: list[Load], gone: pl.Series) -> None:
        """Remove the erased rows from the workspace's copy of a data frame that was ingested.

        The new copy is written beside the old one, and replaces it after `finish`.
        """
        name = Path(frame_loads[0].path).name
        file = self.store.folder / FRAMES / name
        if not file.exists():
            return
        frame = pl.read_parquet(file.read_bytes())
        for column in _name_columns(frame_loads) & set(frame.columns):
            texts = frame[column].cast(pl.String)
            theirs = self._folded(texts).filter(pl.col("name").is_in(gone.implode()))["text"]
            frame = frame.filter(~texts.is_in(theirs.implode()).fill_null(False))
        for load in frame_loads:
            order_columns = {*(load.source.order or ()), *(load.source.parent or ())}
            for column in order_columns & set(frame.columns):
                is_theirs = (_ORDER_PREFIX + frame[column].cast(pl.String)).is_in(gone.implode())
                frame = frame.filter(~is_theirs.fill_null(False))
        replacement = file.with_name(f".{name}.next")
        frame.write_parquet(replacement)
        sync(replacement)
        sync(replacement.parent)
        for load in frame_loads:
            load.size = replacement.stat().st_size
            load.fingerprint = loads.fingerprint(replacement, load.size)
        self.replacements[f"{FRAMES}/{name}"] = f"{FRAMES}/{replacement.name}"

    def _blank_rejects(self) -> None:
        """Blank the text of each rejected line that may name an erased person or order.

        The line stays counted. A line that was shortened is always blanked, since the part that was
        cut off may have had the name.
        """
        rejects, text = self.catalog.rejects, pl.col("text")
        fields = rejects.select(
            text, field=pl.concat_list(text.str.extract_all(form) for form in _FIELD_PATTERNS)
        ).explode("field")
        theirs = self._folded(fields["field"]).filter(
            pl.col("digest").is_in(self.digests.implode())
        )
        as_orders = self._digests_of(_ORDER_PREFIX + fields["field"].str.strip_chars())
        lines = fields.filter(
            pl.col("field").is_in(theirs["text"].implode())
            | as_orders.is_in(self.digests.implode())
        )["text"]
        may_be_theirs = text.is_in(lines.implode()) | (text.str.len_chars() >= KEPT_CHARACTERS)
        blanked = pl.when(may_be_theirs).then(pl.lit("(erased)")).otherwise(text)
        self.catalog.rejects = rejects.with_columns(text=blanked).unique(maintain_order=True)

    def _forget_in_settings(self, gone: pl.Series) -> None:
        """Replace the erased names in the stored copy of cfo.toml, and warn of the user's own copy."""
        file = notes.SETTINGS_FILE.read(self.store)
        listed = self.catalog.config.live.suppress
        theirs = self._folded(pl.Series(listed, dtype=pl.String))
        texts = theirs.filter(pl.col("name").is_in(gone.implode()))["text"]
        if file and len(texts):
            in_quotes = f"([\"'])({'|'.join(map(re.escape, texts))})\\1"
            text = re.sub(in_quotes, '"erased"', file.text)
            notes.SETTINGS_FILE.write(self.store, notes.SettingsFile(file.path, text))
            log.warning(f"{file.path} lists erased people under suppress. Remove them there too.")


def _name_columns(file_loads: Sequence[Load]) -> set[str]:
    """Return the columns in which these loads find people's names."""
    columns = set()
    for load in file_loads:
        for setting in filter(None, (load.source.consumer, *(load.source.alias or ()))):
            columns |= {setting, *setting.split("|")}  # "a|b" names two columns.
    return columns


def _with_all_names(given: pl.Series, names: pl.DataFrame) -> pl.Series:
    """Return the given names, and all other names of the same people."""
    people = names.filter(pl.col("name").is_in(given.implode()))["person"]
    others = names.filter(pl.col("person").is_in(people.implode()))["name"]
    return pl.concat([given, others]).unique().sort().alias("name")


def _refuse_shared(gone: pl.Series, links: pl.DataFrame, names: pl.DataFrame) -> None:
    """Refuse to erase a name that several people share, unless all of them are being erased."""
    for name in names.filter("is_shared", pl.col("name").is_in(gone.implode()))["name"]:
        partners = pl.concat([links.filter(one=name)["other"], links.filter(other=name)["one"]])
        others = partners.filter(
            ~partners.is_in(gone.implode()) & ~partners.str.starts_with(STAND_IN)
        )
        if len(others):
            raise CfoError(
                f"{quoted(name)} is shared by {listing(map(quoted, others.unique().sort()))}. Nobody was "
                "erased. Name those to erase in its place, or all of them beside it."
            )
