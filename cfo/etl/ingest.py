"""Add log files to a workspace: all of them, or none if any fails.

An ingest chooses the settings, finds the files, queries and mailers that they name, and reads those
that are new or changed into stored events (etl/read). It then links people's ids, updates the
totals of their days (etl/days) and sums up what it found. All of this is one transaction. The
folders of events lie outside the database, so those that no load owns are swept away before and
after it.
"""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import polars as pl

from cfo.base.digest import digest
from cfo.base.errors import CfoError, listing, require
from cfo.base.files.bucket import Location
from cfo.base.progress import log
from cfo.base.settings.text import CONFIG_NAME
from cfo.etl.days.kept_suppressions import keep_missing, lasting_suppressions
from cfo.etl.days.own_labels import learn_own_labels
from cfo.etl.days.totals import update_totals
from cfo.etl.days.whole_log import build_context
from cfo.etl.erasure import Eraser
from cfo.etl.read.connectors import databases, mailer_events, spool
from cfo.etl.read.connectors.queries import with_queries
from cfo.etl.read.finding import discover
from cfo.etl.read.finding.origins import Origin, find_origins, unfinished_row, whole_lines_of
from cfo.etl.read.reader import Reader, UnreadableFile
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.compaction import compact
from cfo.etl.read.storing.identity import stored_names, update_names
from cfo.etl.read.storing.loads import sweep, unowned
from cfo.etl.read.storing.systems import separate_systems
from cfo.etl.read.storing.vocabulary import with_meanings, with_streams_aside
from cfo.etl.summary import summarise
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.results import IngestResult
from cfo.store.workspace import Workspace

_NO_SOURCE = "Name at least one log file or folder, or a database or mailer in cfo.toml."


@dataclass(frozen=True)
class _Request:
    """Holds what one attempt at an ingest is asked to do. `ingest_files` explains most fields."""

    paths: Sequence[Location]
    config: Location | None
    rebuild: bool
    demo: bool
    now: datetime.datetime | None
    found: Sequence[Origin] | None
    unfinished: frozenset[str] = frozenset()  # the files to read without their last row


class _FileCounts(NamedTuple):
    read: int
    unchanged: int


def ingest_files(
    workspace: Workspace,
    paths: Sequence[Location],
    config: Location | None = None,
    rebuild: bool = False,
    memory: int | None = None,
    demo: bool = False,
    now: datetime.datetime | None = None,
    lets_rows_wait: bool = False,
    found: Sequence[Origin] | None = None,
) -> IngestResult:
    """Read what is new under `paths` into the workspace, and return a summary of all its logs.

    `config` is the settings file, `rebuild` forgets what was read before, `memory` is a limit in
    bytes, and `demo` marks the data as synthetic. `now` is the time of a replay, and counts only if
    it lies ahead of the real time. `found`, if given, stands in for the files under `paths`.

    With `lets_rows_wait`, a file that fails while it is still being written is read again without
    its last row, which waits for the next ingest.
    """
    discover.check_paths(paths)
    require(paths or config or workspace.exists() or Path(CONFIG_NAME).is_file(), _NO_SOURCE)
    paths, config = discover.logs_and_settings(paths, config)
    request = _Request(paths=paths, config=config, rebuild=rebuild, demo=demo, now=now, found=found)
    while True:
        try:
            return _all_or_nothing(workspace, memory, request)
        except UnreadableFile as error:
            may_retry = lets_rows_wait and error.file not in request.unfinished
            if not (may_retry and _can_drop_last_row(Path(error.file))):
                raise
            request = replace(request, unfinished=request.unfinished | {error.file})


def _can_drop_last_row(file: Path) -> bool:
    """Return whether the file ends in an unfinished row, and has whole lines before it."""
    row = unfinished_row(file)
    return bool(row) and len(row) != file.stat().st_size


def _all_or_nothing(workspace: Workspace, memory: int | None, request: _Request) -> IngestResult:
    """Ingest in one transaction, and then delete the stored events that it left without an owner."""
    with workspace.locked():
        needs_sweeping = True
        try:
            with workspace.open(write=True, memory=memory) as store:
                result = _ingest(store, request)
                notes.IS_DEMO.write(store, request.demo)
                spool.discard(store.folder)
                has_replaced_events = bool(unowned(store))
            needs_sweeping = has_replaced_events
        finally:
            if needs_sweeping:  # Only after the commit or rollback is it certain which can go.
                with suppress(CfoError), workspace.open(write=True) as store:
                    sweep(store)
    for warning in result.warnings:
        log.warning(warning)
    return result


def _ingest(store: Store, request: _Request) -> IngestResult:
    paths = request.paths
    sweep(store)
    if notes.IS_DEMO.read(store) and not request.demo:
        # Synthetic consumers must never be counted among real ones.
        log.info(f"{store.name} held the demo's synthetic data, which these logs replace.")
        store.clear()
    old_suppressions = None
    if request.rebuild:
        old_suppressions = lasting_suppressions(store)
        _forget_logs(store, forget_settings=bool(paths))
    config = discover.choose_config(store, paths, request.config)
    catalog = Catalog(store, config)
    catalog.follow_frames()
    eraser = Eraser(catalog) if store.has("erased") else None

    # Databases and mailers are called live, since they are asked for new rows at every ingest.
    live = databases.database_origins(catalog)
    live += mailer_events.mailer_origins(catalog, eraser.erased_among if eraser else None)
    require(paths or live, _NO_SOURCE)
    found = find_origins(paths, config) if request.found is None else request.found
    files = [whole_lines_of(file) if file.name in request.unfinished else file for file in found]
    origins = with_queries(store, config, files) + live
    file_counts, passed_over = _read_changes(catalog, origins, eraser)

    places = listing([*paths, *(origin.name for origin in live)])
    require(
        catalog.active,
        f"There are no {'rows' if live else 'log files'} in {places}. "
        "Empty and hidden files are passed over.",
    )
    compact(catalog)
    catalog.save()
    if eraser:
        eraser.finish()
    vocabulary = with_meanings(catalog.vocabulary, catalog.active, config)
    require(vocabulary.height or eraser, f"The files in {places} have headers but no rows.")
    now = _now_in_utc(request.now, config.timezone)
    result = _build_days(catalog, vocabulary, now, file_counts, passed_over)
    if old_suppressions is not None:
        result.warnings.extend(keep_missing(store, old_suppressions))
    return result


def _forget_logs(store: Store, forget_settings: bool) -> None:
    """Drop all that was read from the logs, so that they are read again from the start."""
    for table in ("loads", "vocabulary", "rejects", "links", "names", notes.FIT_CACHE_TABLE):
        store.drop(table)
    notes.TOTALS.write(store, None)
    notes.LINKED.write(store, None)
    notes.ERASED_ROWS.write(store, None)
    if forget_settings:
        notes.SETTINGS_FILE.write(store, None)


def _read_changes(
    catalog: Catalog, origins: Sequence[Origin], eraser: Eraser | None
) -> tuple[_FileCounts, list[str]]:
    """Read the new and changed origins into the catalog.

    Return how many were read, and a warning for each file that was passed over. Raise if a change of
    settings made a database or a mailer be fetched anew, and old rows did not come again.
    """
    loads_before = catalog.loads
    vocabulary_before = catalog.vocabulary
    earliest_before = databases.earliest_events(catalog)
    changed = catalog.to_read(origins)
    kept_ids = {load.id for load in catalog.loads}
    reader = Reader(catalog)
    reader.read_all(changed)
    new_loads = [load for load in catalog.loads if load.id not in kept_ids]
    if new_loads:
        separate_systems(catalog)
    if eraser:
        eraser.keep_out(new_loads)

    lost = mailer_events.lost_opt_outs(loads_before, vocabulary_before, catalog)
    require(
        not lost,
        f"The change in cfo.toml needs Klaviyo's events again, and {lost:,} opt-outs or bounces that "
        "were fetched from Klaviyo did not come again. Undo the change, or ingest with --rebuild.",
    )
    databases.check_nothing_is_lost(earliest_before, databases.earliest_events(catalog))

    # A database or a mailer that was asked and had nothing new counts as unchanged.
    idle = {origin.name for origin in origins if origin.is_live} - {load.path for load in new_loads}
    unchanged = {origin.name for origin in origins} - {origin.name for origin in changed}
    counts = _FileCounts(read=len(changed) - len(idle), unchanged=len(unchanged) + len(idle))
    return counts, reader.passed_over


def _now_in_utc(replayed: datetime.datetime | None, zone: str) -> datetime.datetime:
    """Return the later of the real time and a replay's, in UTC and without a zone."""
    now = datetime.datetime.now(datetime.UTC)
    if replayed:
        if not replayed.tzinfo:
            replayed = replayed.replace(tzinfo=ZoneInfo(zone))
        now = max(now, replayed)
    return now.astimezone(datetime.UTC).replace(tzinfo=None)


def erase_people(store: Store, names: Sequence[str]) -> tuple[int, list[str]]:
    """Erase the people with these ids or addresses. Return how many were found, and which were not."""
    sweep(store)
    catalog = Catalog(store, discover.parsed(notes.SETTINGS_FILE.read(store)))
    eraser = Eraser(catalog)
    found = eraser.erase(names)
    spool.discard(store.folder)
    catalog.save()
    eraser.finish()
    if before := notes.LOGS.read(store):
        vocabulary = with_meanings(catalog.vocabulary, catalog.active, catalog.config)
        file_counts = _FileCounts(read=before.files_read, unchanged=before.files_unchanged)
        _build_days(catalog, vocabulary, before.now, file_counts, [])
    return found


def _build_days(
    catalog: Catalog,
    vocabulary: pl.DataFrame,
    now: datetime.datetime,
    files: _FileCounts,
    passed_over: list[str],
) -> IngestResult:
    """Bring the linked ids and the totals of days up to date, and store and return the summary."""
    store, config = catalog.store, catalog.config
    old_names = stored_names(store)
    signups = vocabulary.filter(event="signup").select("load_id", "word_id").unique()
    update_names(store, config, catalog.active, signups)
    learn_own_labels(store, config, catalog.active, vocabulary)
    vocabulary = with_streams_aside(store, vocabulary, catalog.active, config)
    context = build_context(store, config, catalog.active, vocabulary, now)
    times, tallies = update_totals(
        store, context, catalog.active, int(vocabulary["rows"].sum()), old_names
    )
    result = summarise(catalog, replace(context, send_times=times), vocabulary, tallies, *files)
    result.warnings.extend(passed_over)
    before = notes.LOGS.read(store)
    days = _digest_of_days(result)
    if before and _digest_of_days(before) == days:
        # The days are unchanged, so keep the digest, which an earlier release computed in another way.
        days = before.days_digest
    fields = notes.fields_of(result, IngestResult)
    notes.LOGS.write(
        store,
        notes.Ingested(**fields, now=now, types=context.types, days_digest=days, sorts_doubts=True),
    )
    return result


def _digest_of_days(result: IngestResult) -> str:
    return digest(result.consumers, result.actions, result.outcomes, result.late_response_share)
