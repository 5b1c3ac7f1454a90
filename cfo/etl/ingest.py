"""Add files to a workspace, all of them or none."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cfo import sql
from cfo.base.errors import CfoError, listing, quoted, require
from cfo.base.progress import log
from cfo.etl.days.summary import summarise
from cfo.etl.days.totals import update_totals
from cfo.etl.days.whole_log import build_context
from cfo.etl.read import discover
from cfo.etl.read.catalog import Catalog
from cfo.etl.read.identity import stored_names, update_names
from cfo.etl.read.loads import sweep, unowned
from cfo.etl.read.origins import origins_in
from cfo.etl.read.queries import with_queries
from cfo.etl.read.reader import Reader
from cfo.etl.read.vocabulary import with_events
from cfo.store import notes
from cfo.store.database import DEFAULT_MEMORY, Store
from cfo.store.results import IngestResult
from cfo.store.workspace import Workspace

_UNITS = {"mb": 10**6, "gb": 10**9, "tb": 10**12, "mib": 2**20, "gib": 2**30, "tib": 2**40}


def parse_memory(text: str | None) -> int:
    if text is None:
        return DEFAULT_MEMORY
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *([mgt]i?)b?", text.strip().lower())
    size = int(float(match[1]) * _UNITS[match[2] + "b"]) if match else 0
    require(
        size >= 5e8, f"--memory-limit must be like 4GiB, and 500MB or more, not {quoted(text)}."
    )
    return size


def ingest_files(
    workspace: Workspace,
    paths: Sequence[Path],
    config: Path | None = None,
    rebuild: bool = False,
    memory: int = DEFAULT_MEMORY,
    demo: bool = False,
) -> IngestResult:
    discover.check_paths(paths)
    needs_sweeping = True
    try:
        with workspace.open(write=True, memory=memory) as store:
            result = _ingest(store, paths, config, rebuild)
            notes.IS_DEMO.write(store, demo)
            has_replaced_some = bool(unowned(store))
        needs_sweeping = has_replaced_some
    finally:
        if needs_sweeping:  # Only now is it certain which stored events can go.
            with suppress(CfoError), workspace.open() as store:
                sweep(store)
    for warning in result.warnings:
        log.warning(warning)
    return result


def _ingest(store: Store, paths: Sequence[Path], given: Path | None, rebuild: bool) -> IngestResult:
    sweep(store)
    if notes.IS_DEMO.read(store):
        # Synthetic consumers must never be counted among real ones.
        log.info(f"{store.folder} held the demo's synthetic data, which these logs replace.")
        store.clear()
    if rebuild:
        for table in ("loads", "vocabulary", "rejects", "links", "names"):
            store.drop(table)
        notes.TOTALS.write(store, None)
        notes.LINKED.write(store, None)
        notes.SETTINGS_FILE.write(store, None)
    config = discover.choose_config(store, paths, given)
    catalog = Catalog(store, config)
    files = [origin for file in discover.find_files(paths, config) for origin in origins_in(file)]
    origins = with_queries(
        store, config, [f for f in files if not discover.matches(config.ignore, f.name)]
    )
    changed = catalog.to_read(origins)
    reader = Reader(catalog)
    reader.read_all(changed)
    require(
        catalog.active,
        f"There are no log files in {listing(paths)}. Empty and hidden files are passed over.",
    )
    catalog.save()
    vocabulary = with_events(catalog.vocabulary, catalog.active, config)
    require(vocabulary.height, f"The files in {listing(paths)} have headers but no rows.")
    old_names = stored_names(store)
    update_names(
        store,
        config,
        catalog.active,
        vocabulary.filter(event="signup")["load_id"].unique().to_list(),
    )
    now = datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
    context = build_context(store, config, catalog.active, vocabulary, now)
    update_totals(store, context, catalog.active, int(vocabulary["rows"].sum()), old_names)
    result = summarise(catalog, context, vocabulary, len(changed), len(set(origins) - set(changed)))
    result.warnings.extend(reader.passed_over)
    digest = sql.run(store.db, "totals/digest").fetchall()[0][0]
    facts = notes.fields_of(result, IngestResult)
    notes.LOGS.write(
        store,
        notes.Ingested(
            **facts, now=now, types=context.types, days_digest=digest, sorts_doubts=True
        ),
    )
    return result
