"""Add files to a workspace, all of them or none."""

import datetime
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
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
from cfo.etl.read.reader import Reader
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.compaction import compact
from cfo.etl.read.storing.identity import stored_names, update_names
from cfo.etl.read.storing.loads import sweep, unowned
from cfo.etl.read.storing.systems import separate_systems
from cfo.etl.read.storing.vocabulary import with_events, with_streams_aside
from cfo.etl.summary import summarise
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.results import IngestResult
from cfo.store.workspace import Workspace

_NO_SOURCE = "Name at least one log file or folder, or a database or mailer in cfo.toml."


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
    """A replay's `now` may lie ahead of the real time.

    With `lets_rows_wait`, a file that fails while it is being written is read without its last row.
    `found` stands in for the files that lie under `paths`.
    """
    discover.check_paths(paths)
    require(paths or config or workspace.exists() or Path(CONFIG_NAME).is_file(), _NO_SOURCE)
    paths, config = discover.logs_and_settings(paths, config)
    cut = set[str]()
    while True:
        try:
            work = partial(_ingest, paths, config, rebuild, demo, now, cut, found)
            return _all_or_nothing(workspace, memory, demo, work)
        except CfoError as error:
            file = str(error).partition(": ")[0]
            row = unfinished_row(Path(file)) if lets_rows_wait and file not in cut else b""
            if not row or len(row) == Path(file).stat().st_size:
                raise
            cut.add(file)


def _all_or_nothing(
    workspace: Workspace, memory: int | None, demo: bool, work: Callable[[Store], IngestResult]
) -> IngestResult:
    with workspace.locked():
        needs_sweeping = True
        try:
            with workspace.open(write=True, memory=memory) as store:
                result = work(store)
                notes.IS_DEMO.write(store, demo)
                spool.discard(store.folder)
                has_replaced_some = bool(unowned(store))
            needs_sweeping = has_replaced_some
        finally:
            if needs_sweeping:  # Only now is it certain which stored events can go.
                with suppress(CfoError), workspace.open(write=True) as store:
                    sweep(store)
    for warning in result.warnings:
        log.warning(warning)
    return result


def _ingest(
    paths: Sequence[Location],
    given: Location | None,
    rebuild: bool,
    demo: bool,
    replayed: datetime.datetime | None,
    cut: set[str],
    found: Sequence[Origin] | None,
    store: Store,
) -> IngestResult:
    """`cut` names the files to read without their last row."""
    sweep(store)
    if notes.IS_DEMO.read(store) and not demo:
        # Synthetic consumers must never be counted among real ones.
        log.info(f"{store.name} held the demo's synthetic data, which these logs replace.")
        store.clear()
    barred = lasting_suppressions(store) if rebuild else None
    if rebuild:
        for table in ("loads", "vocabulary", "rejects", "links", "names", notes.KEPT_TABLE):
            store.drop(table)
        notes.TOTALS.write(store, None)
        notes.LINKED.write(store, None)
        notes.ERASED_ROWS.write(store, None)
        if paths:
            notes.SETTINGS_FILE.write(store, None)
    config = discover.choose_config(store, paths, given)
    catalog = Catalog(store, config)
    catalog.follow_frames()
    held, words = catalog.loads, catalog.vocabulary
    eraser = Eraser(catalog) if store.has("erased") else None
    live = databases.database_origins(catalog)
    live += mailer_events.mailer_origins(catalog, eraser.erased_among if eraser else None)
    require(paths or live, _NO_SOURCE)
    found = find_origins(paths, config) if found is None else found
    files = [whole_lines_of(each) if each.name in cut else each for each in found]
    origins = with_queries(store, config, files) + live
    earliest = databases.earliest_events(catalog)
    changed = catalog.to_read(origins)
    old, reader = {load.id for load in catalog.loads}, Reader(catalog)
    reader.read_all(changed)
    new = [load for load in catalog.loads if load.id not in old]
    if new:
        separate_systems(catalog)
    if eraser:
        eraser.keep_out(new)
    lost = mailer_events.lost_opt_outs(held, words, catalog)
    require(
        not lost,
        f"The change in cfo.toml needs Klaviyo's events again, and {lost:,} opt-outs or bounces that "
        "were fetched from Klaviyo did not come again. Undo the change, or ingest with --rebuild.",
    )
    databases.check_nothing_is_lost(earliest, databases.earliest_events(catalog))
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
    vocabulary = with_events(catalog.vocabulary, catalog.active, config)
    require(vocabulary.height or eraser, f"The files in {places} have headers but no rows.")
    idle = {origin.name for origin in live} - {load.path for load in new}
    read = len(changed) - len(idle)
    unchanged = len({origin.name for origin in origins} - {origin.name for origin in changed})
    now = datetime.datetime.now(datetime.UTC)
    if replayed:
        now = max(
            now, replayed if replayed.tzinfo else replayed.replace(tzinfo=ZoneInfo(config.timezone))
        )
    now = now.astimezone(datetime.UTC).replace(tzinfo=None)
    result = _build_days(
        catalog, vocabulary, now, (read, unchanged + len(idle)), reader.passed_over
    )
    if barred is not None:
        result.warnings.extend(keep_missing(store, barred))
    return result


def erase_people(store: Store, names: Sequence[str]) -> tuple[int, list[str]]:
    """How many were found, and the names that were not."""
    sweep(store)
    catalog = Catalog(store, discover.parsed(notes.SETTINGS_FILE.read(store)))
    eraser = Eraser(catalog)
    found = eraser.erase(names)
    spool.discard(store.folder)
    catalog.save()
    eraser.finish()
    if before := notes.LOGS.read(store):
        vocabulary = with_events(catalog.vocabulary, catalog.active, catalog.config)
        _build_days(
            catalog, vocabulary, before.now, (before.files_read, before.files_unchanged), []
        )
    return found


def _build_days(
    catalog: Catalog,
    vocabulary: pl.DataFrame,
    now: datetime.datetime,
    files: tuple[int, int],
    passed_over: list[str],
) -> IngestResult:
    """`files` counts those that were read, and those that were unchanged."""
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
    before, days = notes.LOGS.read(store), _digest_of_days(result)
    if before and _digest_of_days(before) == days:
        days = before.days_digest  # An earlier release may have worked it out in another way.
    facts = notes.fields_of(result, IngestResult)
    notes.LOGS.write(
        store,
        notes.Ingested(**facts, now=now, types=context.types, days_digest=days, sorts_doubts=True),
    )
    return result


def _digest_of_days(result: IngestResult) -> str:
    return digest(result.consumers, result.actions, result.outcomes, result.late_response_share)
