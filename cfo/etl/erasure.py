"""Take people out of everything that is stored, and keep them out of what is read later."""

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
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import STOPS, vocabulary_of, with_events
from cfo.store import notes, purge

_ORDER = "order:"  # before the id of an order, as in sql/macros/orders.sql
_FIELDS = (r"[^,;|\t\"]+", r"[\w.+\-@%']+")  # two ways to find a name in a broken line


class Eraser:
    """It changes the catalog, which must then be saved, and `finish` called."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.store = catalog, catalog.store
        self.key = notes.ERASING_KEY.read(self.store) or secrets.token_hex(32)
        stored = self.store.read("erased")
        self.digests = pl.Series("digest", [], pl.String) if stored is None else stored["digest"]
        self.successors: dict[str, str] = {}
        self.touches_files = self.touches_database = False

    def erase(self, asked: Sequence[str]) -> tuple[int, list[str]]:
        """How many people were found, and the names that were not."""
        given = self._folded(pl.Series(asked, dtype=pl.String))
        links, names = self._links()
        odd = self._events(self.catalog.loads).frame("erase/odd_names", names_given=given)["name"]
        gone = _with_all_names(pl.concat([given["name"], odd]), names)
        _refuse_shared(gone, links, names)
        found = self._remove(gone, links, names)
        people = given.join(names, "name", "left", maintain_order="left").with_columns(
            person=pl.coalesce("person", "name")
        )
        present = pl.concat([found, names["name"], self._folded(odd)["name"]])
        known = pl.col("name").is_in(present.implode())
        self._blank_rejects()
        return (
            people.filter(known)["person"].n_unique(),
            people.filter(~known)["text"].unique(maintain_order=True).to_list(),
        )

    def erased_among(self, names: list[str]) -> set[str]:
        folded = self._folded(pl.Series(names, dtype=pl.String))
        return set(folded.filter(pl.col("digest").is_in(self.digests.implode()))["text"])

    def keep_out(self, new: Sequence[Load]) -> None:
        """A new row may also show that a stored person is an erased one under another name."""
        returning = self._events(new).frame("erase/returning", key=self.key)["name"]
        if len(returning):
            links, names = self._links()
            gone = _with_all_names(returning, names)
            if len(gone) > len(returning):
                log.info(
                    f"New rows link {len(gone) - len(returning):,} more names to erased people."
                )
            is_known = self._digests_of(self._orders_of(gone, new)).is_in(self.digests.implode())
            if len(gone) > len(returning) or not is_known.all():
                self._remove(gone, links, names, new)
            else:
                self._remove_events(gone, new, new)
                self.catalog.new_links = [
                    self._unlinked(e, gone, names) for e in self.catalog.new_links
                ]
        self._blank_rejects()

    def finish(self) -> None:
        if not (self.touches_files or self.touches_database):
            return
        if self.store.has(notes.KEPT_TABLE):  # The level of an attribute can name someone.
            self.store.drop(notes.KEPT_TABLE)
            self.touches_database = True
        folder = self.store.folder
        kept = {Path(load.path).name for load in self.catalog.loads}
        kept |= {Path(name).name for name in self.successors.values()}
        unused = [frame for frame in folder.glob("frames/*") if frame.name not in kept]
        removed = [str(path.relative_to(folder)) for path in (*loads.unowned(self.store), *unused)]
        purge.schedule(self.store, notes.Purge(self.successors, removed, self.touches_database))

    def _folded(self, texts: pl.Series) -> pl.DataFrame:
        given = texts.alias("text").unique(maintain_order=True).to_frame()
        found = self.store.sql.frame("erase/folded", texts=given, key=self.key)
        return given.join(found, "text", maintain_order="left")

    def _orders_of(self, gone: pl.Series, among: Sequence[Load]) -> pl.Series:
        return self._events(among).frame("erase/orders", gone=gone.to_frame())["name"]

    def _events(self, among: Sequence[Load]) -> sql.Runner:
        return self.store.sql.given(**loads.events(self.store, among))

    def _digests_of(self, orders: pl.Series) -> pl.Series:
        """An order's id is not folded as a person's name is."""
        given = orders.alias("name").to_frame()
        return self.store.sql.frame("erase/digests", names_given=given, key=self.key)["digest"]

    def _links(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Those of ignored files too, and the names that they join."""
        links = self.catalog.links()
        return links, join_names(links, "id")

    def _remove(
        self, gone: pl.Series, links: pl.DataFrame, names: pl.DataFrame, new: Sequence[Load] = ()
    ) -> pl.Series:
        """Returns the names that had events or decisions."""
        store, self.touches_database = self.store, True
        orders = self._orders_of(gone, self.catalog.loads)
        digests = [self.digests, self._folded(gone)["digest"], self._digests_of(orders)]
        self.digests = pl.concat(digests).unique().sort()
        store.write("erased", self.digests.to_frame())
        notes.ERASING_KEY.write(store, self.key)
        found = self._remove_events(pl.concat([gone, orders]), self.catalog.loads, new)
        if links.height:
            store.write("links", self._unlinked(links, gone, names))
            self.catalog.new_links = []
        if store.has("decisions"):
            decided = store.sql.frame("erase/decisions", gone=gone.to_frame())
            found = pl.concat([found, decided.to_series()])
        if store.has("holdouts"):
            drawn = store.sql.frame("erase/holdouts", gone=gone.to_frame())
            found = pl.concat([found, drawn.to_series()])
        if store.has("outbox"):
            store.sql.run("erase/outbox", gone=gone.to_frame())
        if (kept := store.read(KEPT_TABLE)) is not None:
            store.write(KEPT_TABLE, kept.filter(~pl.col("id").is_in(gone.implode())))
        if (dismissed := store.read(notes.DISMISSED_TABLE)) is not None:
            is_gone = pl.col("consumer_id").is_in(gone.implode())
            store.write(notes.DISMISSED_TABLE, dismissed.filter(~is_gone))
        notes.LINKED.write(store, None)
        notes.TOTALS.write(store, None)
        self._forget_in_settings(gone)
        return found

    def _unlinked(self, links: pl.DataFrame, gone: pl.Series, names: pl.DataFrame) -> pl.DataFrame:
        """A shared name keeps a stand-in, or else those who remain would be taken for one person."""
        ends, shared = pl.col("one", "other"), names.filter("is_shared")["name"]
        is_gone = ends.is_in(gone.implode())
        holds = pl.any_horizontal(ends.is_in(shared.implode()) & ~is_gone)
        stand_ins = {name: STAND_IN + digest for _, name, digest in self._folded(gone).iter_rows()}
        return links.filter(holds | ~pl.any_horizontal(is_gone)).with_columns(
            ends.replace(stand_ins)
        )

    def _remove_events(
        self, gone: pl.Series, among: Sequence[Load], new: Sequence[Load]
    ) -> pl.Series:
        """Each folder that has such rows is written anew, under a new number."""
        catalog, in_their_folders = self.catalog, sql.select("unmarked_events")
        found = self._events(among).frame(
            "erase/rows", gone=gone.to_frame(), written_events=in_their_folders
        )
        ids, by_folder = set(found["load_id"]), defaultdict(list)
        # A shared folder may still hold the rows of a file that has since been read again.
        has_strays = bool(ids - {load.id for load in among})
        for load in among:
            by_folder[load.folder].append(load)
        before = self._rows()
        for number, group in by_folder.items():
            if any(load.id in ids or (has_strays and load.kept_in) for load in group):
                self._rewrite(number, group, gone)
        self._count(before - self._rows(), {load.id for load in new})
        touched = [load for load in among if load.id in ids]
        for path in {load.path for load in touched if Path(load.path).parent.name == "frames"}:
            self._rewrite_frame(catalog.of_path(path), gone)
        return found["name"]

    def _rows(self) -> Counter[int]:
        return Counter(dict(self.catalog.vocabulary.group_by("load_id").agg(pl.sum("rows")).rows()))

    def _count(self, removed: Counter[int], new: set[int]) -> None:
        """A file that is read again brings the same rows again, and they count once."""
        counts, again = Counter(notes.ERASED_ROWS.read(self.store) or {}), Counter[str]()
        for load in self.catalog.loads:
            (again if load.id in new else counts)[load.path] += removed[load.id]
        notes.ERASED_ROWS.write(self.store, dict(counts | again))

    def _rewrite(self, number: int, group: list[Load], gone: pl.Series) -> None:
        store, catalog, self.touches_files = self.store, self.catalog, True
        stopping = (
            with_events(catalog.vocabulary, group, catalog.config).filter(STOPS).select("word_id")
        )
        rows = self._events(group).given(
            new_events=sql.select("remaining_events"), gone=gone.to_frame(), stopping=stopping
        )
        is_sharded = not (loads.folder_of(store, number) / "events.parquet").exists()
        size = max(sum(load.size for load in group), loads.SHARDED_FROM_BYTES) if is_sharded else 0
        successor = catalog.new_id()
        loads.write_folder(store, successor, rows, size)
        for load in group:
            load.kept_in, load.hash_probe = successor, loads.hash_probe()
        others = catalog.vocabulary.filter(~pl.col("load_id").is_in([load.id for load in group]))
        catalog.vocabulary = pl.concat([others, vocabulary_of(store, group)])

    def _rewrite_frame(self, of_frame: list[Load], gone: pl.Series) -> None:
        name = Path(of_frame[0].path).name
        file, successor = (self.store.folder / "frames" / each for each in (name, f".{name}.next"))
        if not file.exists():
            return
        frame = pl.read_parquet(file.read_bytes())
        named = (n for load in of_frame for n in (load.source.consumer, *(load.source.alias or ())))
        for column in {part for n in named if n for part in (n, *n.split("|"))} & set(
            frame.columns
        ):
            texts = frame[column].cast(pl.String)
            theirs = self._folded(texts).filter(pl.col("name").is_in(gone.implode()))["text"]
            frame = frame.filter(~texts.is_in(theirs.implode()).fill_null(False))
        for load in of_frame:
            ids = {*(load.source.order or ()), *(load.source.parent or ())} & set(frame.columns)
            for column in ids:
                is_theirs = (_ORDER + frame[column].cast(pl.String)).is_in(gone.implode())
                frame = frame.filter(~is_theirs.fill_null(False))
        frame.write_parquet(successor)
        for written in (successor, successor.parent):
            sync(written)
        for load in of_frame:
            load.size = successor.stat().st_size
            load.fingerprint = loads.fingerprint(successor, load.size)
        self.successors[f"frames/{name}"] = f"frames/{successor.name}"

    def _blank_rejects(self) -> None:
        """The line stays counted, without its text. A shortened one may have lost its owner's name."""
        rejects, text = self.catalog.rejects, pl.col("text")
        fields = rejects.select(
            text, field=pl.concat_list(text.str.extract_all(form) for form in _FIELDS)
        ).explode("field")
        theirs = self._folded(fields["field"]).filter(
            pl.col("digest").is_in(self.digests.implode())
        )
        as_orders = self._digests_of(_ORDER + fields["field"].str.strip_chars())
        lines = fields.filter(
            pl.col("field").is_in(theirs["text"].implode())
            | as_orders.is_in(self.digests.implode())
        )["text"]
        may_be_theirs = text.is_in(lines.implode()) | (text.str.len_chars() >= KEPT_CHARACTERS)
        blanked = pl.when(may_be_theirs).then(pl.lit("(erased)")).otherwise(text)
        self.catalog.rejects = rejects.with_columns(text=blanked).unique(maintain_order=True)

    def _forget_in_settings(self, gone: pl.Series) -> None:
        file, listed = notes.SETTINGS_FILE.read(self.store), self.catalog.config.live.suppress
        theirs = self._folded(pl.Series(listed, dtype=pl.String))
        texts = theirs.filter(pl.col("name").is_in(gone.implode()))["text"]
        if file and len(texts):
            form = f"([\"'])({'|'.join(map(re.escape, texts))})\\1"
            text = re.sub(form, '"erased"', file.text)
            notes.SETTINGS_FILE.write(self.store, notes.SettingsFile(file.path, text))
            log.warning(f"{file.path} lists erased people under suppress. Remove them there too.")


def _with_all_names(given: pl.Series, names: pl.DataFrame) -> pl.Series:
    people = names.filter(pl.col("name").is_in(given.implode()))["person"]
    others = names.filter(pl.col("person").is_in(people.implode()))["name"]
    return pl.concat([given, others]).unique().sort().alias("name")


def _refuse_shared(gone: pl.Series, links: pl.DataFrame, names: pl.DataFrame) -> None:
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
