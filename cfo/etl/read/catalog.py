"""What the workspace has read so far, and which of it a changed file or cfo.toml outdates."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, listing, require
from cfo.base.files.tables import about
from cfo.base.settings import Config, Source
from cfo.etl.read import event_names, identity
from cfo.etl.read.columns import column_named, place_columns
from cfo.etl.read.discover import matches, sources_for
from cfo.etl.read.loads import Load, events, read_loads, stamp, still_holds, write_loads
from cfo.etl.read.rejects import REJECTS
from cfo.store import notes
from cfo.store.database import Store

_HOW_ROWS_ARE_READ = set(Source.model_fields) - {"files", "events", "date_order", "encoding"}


def placed_sources(
    config: Config, path: str | Path, columns: dict[str, str] | None, identity: str | None
) -> list[Source]:
    sources = sources_for(config, path)
    if columns is None:
        return sources[:1]
    return [placed for s in sources for placed in place_columns(columns, s, path, identity)]


def vocabulary_of(store: Store, loads: Sequence[Load]) -> pl.DataFrame:
    store.db.register("events", events(store, loads))
    return sql.frame(store.db, "read/vocabulary")


class Catalog:
    """The loads, their vocabulary and their rejects, changed in memory and saved together."""

    def __init__(self, store: Store, config: Config) -> None:
        self.store, self.config, self.loads = store, config, read_loads(store)
        vocabulary, rejects = store.read("vocabulary"), store.read("rejects")
        self.vocabulary = vocabulary_of(store, []) if vocabulary is None else vocabulary
        self.rejects = REJECTS.to_frame() if rejects is None else rejects
        self.identity = config.identify_by or notes.IDENTITY.read(store) or identity.DEFAULT
        self._next_id = notes.NEXT_LOAD.read(store) or 1

    @property
    def active(self) -> list[Load]:
        return [load for load in self.loads if not matches(self.config.ignore, load.path)]

    def of_path(self, path: str | Path) -> list[Load]:
        return [load for load in self.loads if load.path == str(path)]

    def new_id(self) -> int:
        self._next_id += 1
        return self._next_id - 1

    def add(self, load: Load, vocabulary: pl.DataFrame, rejects: pl.DataFrame) -> None:
        self.loads.append(load)
        self.vocabulary = pl.concat([self.vocabulary, vocabulary])
        rejects = rejects.with_columns(file=pl.lit(load.path)).select(REJECTS.names()).cast(REJECTS)
        self.rejects = pl.concat([self.rejects, rejects]).unique().sort(REJECTS.names())

    def remove(self, loads: Sequence[Load]) -> None:
        ids = [load.id for load in loads]
        self.loads = [load for load in self.loads if load.id not in ids]
        self.vocabulary = self.vocabulary.filter(~pl.col("load_id").is_in(ids))
        self.rejects = self.rejects.filter(~pl.col("file").is_in([load.path for load in loads]))

    def save(self) -> None:
        write_loads(self.store, self.loads)
        self.store.write("vocabulary", self.vocabulary)
        self.store.write("rejects", self.rejects)
        notes.IDENTITY.write(self.store, self.identity)
        notes.NEXT_LOAD.write(self.store, self._next_id)

    def to_read(self, files: Sequence[Path]) -> list[Path]:
        """The files that are new or changed, and those that cfo.toml now reads another way."""
        outdated = self.outdated()
        latest = {load.path: load for load in self.loads}
        changed = [f for f in files if str(f) not in latest or latest[str(f)].stamp != stamp(f)]
        for path in changed:
            last = latest.get(str(path))
            if last and _was_cut_inside_a_line(last):
                self.remove([load for load in self.of_path(path) if load.stamp == last.stamp])
        return sorted({*changed, *outdated})

    def outdated(self) -> list[Path]:
        """Forget, and return, the files that must be read another way."""
        by_path = defaultdict(list)
        for load in self.active:
            by_path[load.path].append(load)
        outdated = [loads for loads in by_path.values() if not self._adopt_sources(loads)]
        lost = [loads[-1].path for loads in outdated if not _can_be_read_again(loads)]
        lacking = self.lacking_columns().keys() - {ls[0].path for ls in outdated}
        outdated += [by_path[path] for path in sorted(lacking) if _can_be_read_again(by_path[path])]
        require(
            not lost,
            "The change in cfo.toml needs these files again, with all the rows they ever had, and "
            f"they are gone or were overwritten: {listing(lost)}. Restore them or undo the change, "
            "or ingest with --rebuild to keep only what the files hold now.",
        )
        self.remove([load for loads in outdated for load in loads])
        return [Path(loads[0].path) for loads in outdated]

    def lacking_columns(self) -> dict[str, set[str]]:
        """The files that were read without attributes or an amount that they have, and which."""
        wanted, found = self.config.extra_columns, dict[str, set[str]]()
        suspects = [load for load in self.active if not wanted.items() <= load.extras.items()]
        words = with_events(self.vocabulary, suspects, self.config)
        has = set(words.select("load_id", "event").unique().iter_rows())
        for load in suspects:
            names = [
                name
                for name, event in wanted.items() - load.extras.items()
                if (load.id, event) in has
                and (not load.columns or column_named(load.columns, name))
            ]
            if names:
                found.setdefault(load.path, set()).update(names)
        return found

    def _adopt_sources(self, loads: list[Load]) -> bool:
        """Take over new event patterns. False if the rows themselves would be read differently."""
        config = self.config
        for load in loads:
            try:
                sources = placed_sources(config, load.path, load.columns, load.identity)
            except CfoError:
                return False
            if len(sources) != sum(other.stamp == load.stamp for other in loads):
                return False
            source = sources[load.slot]
            choices = (
                (load.timezone, config.timezone),
                (load.identity, self.identity),
                (load.date_order, source.date_order or config.date_order),
                (load.encoding, source.encoding or config.encoding),
            )
            if any(used and wanted and used != wanted for used, wanted in choices) or any(
                getattr(source, key) != getattr(load.source, key) for key in _HOW_ROWS_ARE_READ
            ):
                return False
            load.source = source
        return True


def _can_be_read_again(loads: Sequence[Load]) -> bool:
    return loads[-1].holds_all and still_holds(loads[-1])


def _was_cut_inside_a_line(load: Load) -> bool:
    """Whether the file has grown in a way that continues what was read as its last line."""
    if not still_holds(load):
        return False
    with Path(load.path).open("rb") as file:
        file.seek(load.size - 1)
        seam = file.read(2)
    return len(seam) == 2 and not set(seam) & set(b"\r\n")


def with_events(vocabulary: pl.DataFrame, loads: Sequence[Load], config: Config) -> pl.DataFrame:
    """The vocabulary of these loads, with the event that each name stands for."""
    by_id = {load.id: load for load in loads}
    vocabulary = vocabulary.filter(pl.col("load_id").is_in(list(by_id)))
    names = vocabulary.select("load_id", "name").unique(maintain_order=True)
    found = []
    for load_id, name in names.iter_rows():
        with about(by_id[load_id].path):
            event = event_names.event_of(name, by_id[load_id].source)
            is_signal = event is None and event_names.signal_of(name, config) is not None
            found.append("signal" if is_signal else event)
    names = names.with_columns(pl.Series("event", found, pl.String))
    return vocabulary.join(names, ["load_id", "name"], maintain_order="left")
