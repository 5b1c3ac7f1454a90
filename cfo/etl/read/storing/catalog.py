"""What the workspace has read so far, and which of it a changed file or cfo.toml outdates."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from cfo.base.errors import listing, require
from cfo.base.files.delimited import plain_name
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.etl.read.finding.discover import MAILER_EVENTS, matches, sources_for
from cfo.etl.read.finding.origins import Origin, file_origin
from cfo.etl.read.meaning.column_names import column_named
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.mapping import SINGLE_ROLES
from cfo.etl.read.meaning.providers import built_in_queries
from cfo.etl.read.storing.identity import LINKS
from cfo.etl.read.storing.loads import FRAMES, Load, read_loads, still_holds, write_loads
from cfo.etl.read.storing.rejects import REJECTS
from cfo.etl.read.storing.vocabulary import WORD_KEYS, stored_vocabulary, with_events
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.migrations import format_version

_NO_REREADING = {
    "files",
    "unused",
    "events",
    "date_order",
    "encoding",
    "database",
    "mailer",
    "lists",
    "cursor",
    "overlap",
    "net",
    "free_orders",
}

_GIVE_ARMS = ("signup", *SENDS, "background", "signal", None)  # None is an event of the firm's own.


def asked_of(source: Source) -> dict[str, Any]:
    """What cfo.toml sets, and bears on how rows are read."""
    return source.model_dump(mode="json", exclude=_NO_REREADING, exclude_none=True)


class Loaded(NamedTuple):
    loads: list[Load]
    vocabulary: pl.DataFrame
    rejects: pl.DataFrame
    links: pl.DataFrame | None


class Catalog:
    """The loads, their vocabulary and their rejects, changed in memory and saved together."""

    def __init__(self, store: Store, config: Config) -> None:
        self.store, self.config, self.loads = store, config, read_loads(store)
        self.vocabulary, rejects = stored_vocabulary(store), store.read("rejects")
        self.rejects = REJECTS.to_frame() if rejects is None else rejects
        self.new_links: list[pl.DataFrame] = []
        self._next_id = notes.NEXT_LOAD.read(store) or 1

    @property
    def active(self) -> list[Load]:
        """Not those that are now ignored, or read only through a query, or of a query that is gone."""
        config = self.config
        return [
            load
            for load in self.loads
            if load.path == MAILER_EVENTS
            or (not matches(config.ignore, load.path) and sources_for(config, load.path))
        ]

    def follow_frames(self) -> None:
        """Find the files of ingested frames again, which lie in the workspace and move with it."""
        for load in self.loads:
            old = Path(load.path)
            new = (self.store.folder / FRAMES).resolve() / old.name
            if old.parent.name == FRAMES and new.is_file() and not old.is_file():
                load.path, load.stamp = str(new), file_origin(new).stamp
                self.rejects = self.rejects.with_columns(pl.col("file").replace(str(old), str(new)))

    def of_path(self, path: str | Path) -> list[Load]:
        return [load for load in self.loads if load.path == str(path)]

    def new_id(self, count: int = 1) -> int:
        """The first of so many."""
        self._next_id += count
        return self._next_id - count

    def add(self, loaded: Loaded) -> None:
        self.loads = sorted([*self.loads, *loaded.loads], key=lambda load: load.id)
        self.vocabulary = pl.concat([self.vocabulary, loaded.vocabulary])
        rejects = loaded.rejects.select(REJECTS.names()).cast(REJECTS)
        if rejects.height:
            self.rejects = pl.concat([self.rejects, rejects]).unique().sort(REJECTS.names())
        self.new_links += [] if loaded.links is None else [loaded.links]

    def remove(self, loads: Sequence[Load]) -> None:
        ids = {load.id for load in loads}
        self.loads = [load for load in self.loads if load.id not in ids]
        self.vocabulary = self.vocabulary.filter(~pl.col("load_id").is_in(ids))
        self.rejects = self.rejects.filter(~pl.col("file").is_in([load.path for load in loads]))

    def links(self) -> pl.DataFrame:
        """Those stored and those just read."""
        stored = self.store.read("links")
        parts = [LINKS.to_frame(), *([] if stored is None else [stored]), *self.new_links]
        return pl.concat(parts, how="diagonal_relaxed")

    def set_id_prefix(self, loads: Sequence[Load], prefix: str) -> None:
        if not loads:
            return
        for load in loads:
            load.id_prefix = prefix
        is_theirs = pl.col("load_id").is_in([load.id for load in loads])
        prefixed = (
            pl.when(is_theirs & pl.col(end).str.contains("^[0-9]+$"))
            .then(pl.lit(prefix) + pl.col(end))
            .otherwise(end)
            .alias(end)
            for end in ("one", "other")
        )
        self.store.write("links", self.links().with_columns(prefixed))
        self.new_links = []
        notes.LINKED.write(self.store, None)

    def save(self) -> None:
        write_loads(self.store, self.loads)
        while self.new_links:
            self.store.append("links", self.new_links.pop(0))
        if self.store.has("links"):
            self.store.sql.run("read/forget_links")
        self.store.update("vocabulary", self.vocabulary.drop(WORD_KEYS))
        stored = self.store.read("rejects")
        if stored is None or not stored.equals(self.rejects):
            self.store.write("rejects", self.rejects)
        notes.NEXT_LOAD.write(self.store, self._next_id)

    def to_read(self, origins: Sequence[Origin]) -> list[Origin]:
        """What is new or changed, and what must be read another way, whose loads it forgets."""
        outdated = self._forget_outdated({origin.name: origin for origin in origins})
        latest = {load.path: load for load in self.loads}
        changed = [o for o in origins if o.name not in latest or latest[o.name].stamp != o.stamp]
        for origin in changed:
            last = latest.get(origin.name)
            if last and _was_cut_inside_a_line(last):
                self.remove([load for load in self.of_path(last.path) if load.stamp == last.stamp])
        return sorted(
            {each.name: each for each in (*outdated, *changed)}.values(), key=lambda each: each.name
        )

    def _forget_outdated(self, origins: dict[str, Origin]) -> list[Origin]:
        by_path = defaultdict(list)
        for load in self.active:
            by_path[load.path].append(load)
        needed = [path for path, loads in by_path.items() if not self._adopt_sources(loads)]
        # These are better read again, and stay as they are if they cannot be.
        # A database may since have dropped rows that bar someone, so it is not asked again.
        live = {name for name, origin in origins.items() if origin.is_live}
        wished = {load.path for load in self.active if load.layout < format_version()} - live
        again = {
            path: _origin_that_holds(by_path[path][-1], origins)
            for path in (*needed, *wished, *self.lacking_columns())
        }
        lost = [path for path in needed if again[path] is None]
        require(
            not lost,
            "The change in cfo.toml needs these files again, with all the rows they ever had, and "
            f"they are gone or were overwritten: {listing(lost)}. Restore them or undo the change, "
            "or ingest with --rebuild to keep only what the files hold now.",
        )
        found = [origin for origin in again.values() if origin]
        self.remove([load for origin in found for load in by_path[origin.name]])
        return found

    def lacking_columns(self) -> dict[str, set[str]]:
        """The files that were read without attributes or an amount that they have, and which."""
        wanted, found = self.config.extra_columns, dict[str, set[str]]()
        suspects = [load for load in self.active if not wanted.items() <= load.extras.items()]
        if not suspects:
            return found
        words = with_events(self.vocabulary, suspects, self.config)
        has = set(words.select("load_id", "event").unique().iter_rows())
        has |= {(load, "arm") for load, event in has if event in _GIVE_ARMS}
        for load in suspects:
            names = [
                name
                for name, event in wanted.items() - load.extras.items()
                if (load.id, event) in has
                and name != load.amount_column
                and (not load.columns or column_named(load.columns, name))
            ]
            if names:
                found.setdefault(load.path, set()).update(names)
        return found

    def _adopt_sources(self, loads: list[Load]) -> bool:
        """Take over new event patterns. False if the rows themselves would be read differently."""
        config, sources = self.config, sources_for(self.config, loads[0].path)
        sources = sources if loads[0].columns else sources[:1]
        if not all(any(_would_read(source, load) for load in loads) for source in sources):
            return False
        for load in loads:
            source = next((source for source in sources if _would_read(source, load)), None)
            if source is None:
                return False
            choices = (
                (load.timezone, config.timezone),
                (load.date_order, source.date_order or config.date_order),
                (load.encoding, source.encoding or config.encoding),
            )
            if any(used and wanted and used != wanted for used, wanted in choices):
                return False
            if load.amount_column and load.amount_column == config.reward.column:
                # The amounts that it was read with are those that [reward] has come to name.
                load.extras = load.extras | {load.amount_column: "convert"}
            load.source = load.source.model_copy(
                update={k: getattr(source, k) for k in _NO_REREADING}
            )
        return True


def _would_read(source: Source, load: Load) -> bool:
    """Whether the source sets all that was set then, and nothing but what was used."""

    def alike(key: str) -> bool:
        ours, used = getattr(source, key), getattr(load.source, key)
        is_column = isinstance(ours, list) or key in SINGLE_ROLES
        return bool(plain_name(str(ours)) == plain_name(str(used)) if is_column else ours == used)

    asked = asked_of(source)
    if asked == load.asked_values or source in built_in_queries():
        return True
    is_of_a_sends_flag = load.source.flag and not (source.flag or load.source.is_flagged_by_time)
    compared = asked.keys() - ({"every_row"} if is_of_a_sends_flag else set())
    return asked.keys() >= set(load.asked) and all(map(alike, compared))


def _origin_that_holds(last: Load, origins: dict[str, Origin]) -> Origin | None:
    """The origin, if it has every row that was ever read from it."""
    path, origin = Path(last.path), origins.get(last.path)
    if origin and origin.is_live:
        return origin
    if origin and origin.make:
        return origin if last.holds_all and origin.stamp == last.stamp else None
    return file_origin(path) if last.holds_all and still_holds(last, path) else None


def _was_cut_inside_a_line(load: Load) -> bool:
    """Whether the file has grown in a way that continues what was read as its last line."""
    if not still_holds(load, Path(load.path)):
        return False
    with Path(load.path).open("rb") as file:
        file.seek(load.size - 1)
        seam = file.read(2)
    return len(seam) == 2 and not set(seam) & set(b"\r\n")
