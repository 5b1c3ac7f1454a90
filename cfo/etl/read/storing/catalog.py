"""Keep the list of what the workspace has read, and work out what must be read now.

The catalog holds the *loads* (one for each pass over one version of a file, see loads.py), their
*vocabulary* (the counts of their distinct event names and labels) and their rejected rows. A file
is read if it is new or has changed, and is read again from the start if a change in cfo.toml would
parse its rows differently.

An *origin* is anything that is read as one file, such as an object in a bucket or a query's result.
Its *stamp* changes with its content. A *source* is a [[sources]] block of cfo.toml.
"""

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
from cfo.etl.read.storing.vocabulary import WORD_KEYS, stored_vocabulary, with_meanings
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.migrations import format_version

# A change in these keys of [[sources]] is applied to the stored loads, without reading their files
# again. `date_order` and `encoding` are checked apart, since they matter only where they were used.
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

# The rows of these events may say which arm of an experiment their person is in. The entry `None`
# stands for the rows whose event cfo does not know, such as one that the firm has named itself.
_GIVE_ARMS = ("signup", *SENDS, "background", "signal", None)


def asked_of(source: Source) -> dict[str, Any]:
    """Return those settings of a [[sources]] block that bear on how its rows are parsed."""
    return source.model_dump(mode="json", exclude=_NO_REREADING, exclude_none=True)


class Loaded(NamedTuple):
    """Holds what reading a file gave. There are several loads if small files were read as one."""

    loads: list[Load]
    vocabulary: pl.DataFrame
    rejects: pl.DataFrame
    links: pl.DataFrame | None


class Catalog:
    """Holds the loads, their vocabulary and their rejects, which change in memory until `save`."""

    def __init__(self, store: Store, config: Config) -> None:
        self.store = store
        self.config = config
        self.loads = read_loads(store)
        self.vocabulary = stored_vocabulary(store)
        rejects = store.read("rejects")
        self.rejects = REJECTS.to_frame() if rejects is None else rejects
        self.new_links: list[pl.DataFrame] = []  # those that are not yet saved
        self._next_id = notes.NEXT_LOAD.read(store) or 1

    @property
    def active(self) -> list[Load]:
        """Return the loads that count under the present settings.

        A load stops counting if its file is now ignored or read only through a query, or if its
        query is gone from cfo.toml.
        """
        config = self.config
        return [
            load
            for load in self.loads
            if load.path == MAILER_EVENTS
            or (not matches(config.ignore, load.path) and sources_for(config, load.path))
        ]

    def follow_frames(self) -> None:
        """Update the paths of the workspace's copies of ingested data frames, if it has moved."""
        for load in self.loads:
            old = Path(load.path)
            new = (self.store.folder / FRAMES).resolve() / old.name
            if old.parent.name == FRAMES and new.is_file() and not old.is_file():
                load.path = str(new)
                load.stamp = file_origin(new).stamp
                self.rejects = self.rejects.with_columns(pl.col("file").replace(str(old), str(new)))

    def of_path(self, path: str | Path) -> list[Load]:
        return [load for load in self.loads if load.path == str(path)]

    def new_id(self, count: int = 1) -> int:
        """Reserve `count` consecutive load ids, and return the first."""
        self._next_id += count
        return self._next_id - count

    def add(self, loaded: Loaded) -> None:
        self.loads = sorted([*self.loads, *loaded.loads], key=lambda load: load.id)
        self.vocabulary = pl.concat([self.vocabulary, loaded.vocabulary])
        rejects = loaded.rejects.select(REJECTS.names()).cast(REJECTS)
        if rejects.height:
            self.rejects = pl.concat([self.rejects, rejects]).unique().sort(REJECTS.names())
        if loaded.links is not None:
            self.new_links.append(loaded.links)

    def remove(self, loads: Sequence[Load]) -> None:
        """Forget these loads, whose files are about to be read again.

        Rejects are recorded by file and not by load. So all of a file's rejects go, even if some of
        its loads stay, and the list then has only those that the new reading reports.
        """
        ids = {load.id for load in loads}
        self.loads = [load for load in self.loads if load.id not in ids]
        self.vocabulary = self.vocabulary.filter(~pl.col("load_id").is_in(ids))
        self.rejects = self.rejects.filter(~pl.col("file").is_in([load.path for load in loads]))

    def links(self) -> pl.DataFrame:
        """Return all the pairs of ids or addresses that share a row, be they saved or just read."""
        parts = [LINKS.to_frame()]
        if (stored := self.store.read("links")) is not None:
            parts.append(stored)
        return pl.concat([*parts, *self.new_links], how="diagonal_relaxed")

    def set_id_prefix(self, loads: Sequence[Load], prefix: str) -> None:
        """Put a prefix before these loads' numeric ids, which clash with those of another system.

        The stored links have the ids too, and are rewritten at once. That is part of the ingest's
        transaction, so it is committed together with `save` or not at all.
        """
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
        # Without this note, the ingest works out afresh which ids and addresses are one person's.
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
        """Return the origins that are new, changed or to be parsed differently, in order of name.

        The loads that reading them will replace are removed from the catalog.
        """
        outdated = self._forget_outdated({origin.name: origin for origin in origins})
        latest = {load.path: load for load in self.loads}
        changed = [
            origin
            for origin in origins
            if origin.name not in latest or latest[origin.name].stamp != origin.stamp
        ]
        for origin in changed:
            last = latest.get(origin.name)
            if last and _was_cut_inside_a_line(last):
                self.remove([load for load in self.of_path(last.path) if load.stamp == last.stamp])
        by_name = {origin.name: origin for origin in (*outdated, *changed)}
        return [by_name[name] for name in sorted(by_name)]

    def _forget_outdated(self, origins: dict[str, Origin]) -> list[Origin]:
        """Remove the loads of the files that are to be read from the start, and return those files.

        A file that the settings would now parse differently must be read again, and it is an error
        if that cannot be done. One that is stored in an old format, or without a column that is now
        wanted, is read again only if it can be.
        """
        by_path = defaultdict(list)
        for load in self.active:
            by_path[load.path].append(load)
        # This also updates the loads' settings in place, where that needs no new reading.
        required = [path for path, loads in by_path.items() if not self._adopt_sources(loads)]
        # A database may since have dropped opt-outs, so an old format is no reason to ask it again.
        live = {name for name, origin in origins.items() if origin.is_live}
        of_old_formats = {load.path for load in self.active if load.layout < format_version()}
        again = {
            path: _origin_with_all_rows(by_path[path][-1], origins)
            for path in (*required, *(of_old_formats - live), *self.lacking_columns())
        }
        lost = [path for path in required if again[path] is None]
        require(
            not lost,
            "The change in cfo.toml needs these files again, with all the rows they ever had, and "
            f"they are gone or were overwritten: {listing(lost)}. Restore them or undo the change, "
            "or ingest with --rebuild to keep only what the files hold now.",
        )
        available = [origin for origin in again.values() if origin]
        self.remove([load for origin in available for load in by_path[origin.name]])
        return available

    def lacking_columns(self) -> dict[str, set[str]]:
        """Return, by file, the attributes and amounts that cfo.toml has named since it was read."""
        # This maps each such column to the event whose rows need it ("signup" for an attribute and
        # "convert" for an amount), or to "arm". `load.extras` is the same, as of the load's time.
        wanted = self.config.extra_columns
        suspects = [load for load in self.active if not wanted.items() <= load.extras.items()]
        if not suspects:
            return {}
        words = with_meanings(self.vocabulary, suspects, self.config)
        load_events = set(words.select("load_id", "event").unique().iter_rows())
        # "arm" is no event. It is added for the loads that could give one, to be looked up alike.
        load_events |= {(load_id, "arm") for load_id, event in load_events if event in _GIVE_ARMS}
        lacking: dict[str, set[str]] = {}
        for load in suspects:
            names = [
                name
                for name, event in wanted.items() - load.extras.items()
                if (load.id, event) in load_events
                and name != load.amount_column
                and (not load.columns or column_named(load.columns, name))
            ]
            if names:
                lacking.setdefault(load.path, set()).update(names)
        return lacking

    def _adopt_sources(self, loads: list[Load]) -> bool:
        """Give one file's loads the present values of the settings that need no reading again.

        Return False if the present settings would parse the rows themselves differently. Some loads
        may have been changed by then. That does no harm, as the caller removes them all or raises.
        """
        config = self.config
        sources = sources_for(config, loads[0].path)
        if not loads[0].columns:  # A provider's JSON is read by its first source alone.
            sources = sources[:1]
        # Every source must have a load, or it is new. Below, every load must still have a source.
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
                # [reward] now names the column whose amounts were already read. Recording it as a
                # column of conversions keeps `lacking_columns` from asking for it.
                load.extras = load.extras | {load.amount_column: "convert"}
            load.source = load.source.model_copy(
                update={k: getattr(source, k) for k in _NO_REREADING}
            )
        return True


def _would_read(source: Source, load: Load) -> bool:
    """Return whether this [[sources]] block would parse the load's file as it was parsed.

    It would if it still sets every key that was set then, and sets each key to the value that was
    used, be that a setting or a guess. `load.asked` has the keys that cfo.toml set then, and
    `load.asked_values` has them with their values. `load.source` has cfo's guesses as well.
    """

    def is_as_used(key: str) -> bool:
        wanted, used = getattr(source, key), getattr(load.source, key)
        names_columns = isinstance(wanted, list) or key in SINGLE_ROLES
        if names_columns:
            return plain_name(str(wanted)) == plain_name(str(used))
        return bool(wanted == used)

    asked = asked_of(source)
    # A built-in query is cfo's own source for a provider's export, so cfo.toml cannot change it.
    if asked == load.asked_values or source in built_in_queries():
        return True
    compared = set(asked)
    # `every_row` names the event that all rows are read as. A block with every_row = "sent" also
    # gives a load for each yes-or-no column such as `opened`, with every_row = "open", and that
    # difference is no change. Such a load has a flag that the block does not set. cfo adds only one
    # other kind of flag: a time such as `unsubscribed_at`, which leaves the event as it is.
    is_flag_of_a_send = load.source.flag and not (source.flag or load.source.is_flagged_by_time)
    if is_flag_of_a_send:
        compared.discard("every_row")
    return asked.keys() >= set(load.asked) and all(map(is_as_used, compared))


def _origin_with_all_rows(last: Load, origins: dict[str, Origin]) -> Origin | None:
    """Return the origin of a file's `last` load, or None if it has lost rows since they were read.

    A database or a mailer (`is_live`) is always returned. What it has lost shows only once it has
    been asked again, and ingest.py checks that.
    """
    path = Path(last.path)
    origin = origins.get(last.path)
    if origin and origin.is_live:
        return origin
    # An origin with `make` is no local file, but a bucket's object, a zip's member or the result of
    # a query over files. Its content is not at hand, so only an unchanged stamp vouches for it.
    if origin and origin.make:
        return origin if last.holds_all and origin.stamp == last.stamp else None
    return file_origin(path) if last.holds_all and still_holds(last, path) else None


def _was_cut_inside_a_line(load: Load) -> bool:
    """Return whether the file has grown in a way that continues what was read as its last line."""
    if not still_holds(load, Path(load.path)):
        return False
    with Path(load.path).open("rb") as file:
        file.seek(load.size - 1)
        seam = file.read(2)  # the last byte that was read, and the first new one
    return len(seam) == 2 and not set(seam) & set(b"\r\n")
