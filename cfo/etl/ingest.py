"""Add files to a workspace, all of them or none."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from cfo import sql
from cfo.errors import CfoError, listing, quoted, require
from cfo.etl import discover
from cfo.etl.catalog import Catalog
from cfo.etl.context import build_context, with_events
from cfo.etl.identity import settle_identity
from cfo.etl.loads import sweep, unowned
from cfo.etl.reader import Reader
from cfo.etl.summary import IngestResult, summarise
from cfo.etl.totals import update_totals
from cfo.progress import log
from cfo.workspace import DEFAULT_MEMORY, Store, Workspace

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
            store.set_note("demo", demo)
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
    if store.note("demo"):
        # Synthetic consumers must never be counted among real ones.
        log.info(f"{store.folder} held the demo's synthetic data, which these logs replace.")
        store.clear()
    if rebuild:
        for table in ("loads", "vocabulary", "rejects"):
            store.drop(table)
        store.set_note("totals", None)
        store.set_note("config", None)
    config = discover.choose_config(store, paths, given)
    catalog = Catalog(store, config)
    files = discover.find_files(paths, config)
    changed = catalog.to_read(files)
    reader = Reader(catalog)
    reader.read_all(changed)
    identity = settle_identity(config, catalog.active)
    if identity != catalog.identity:
        catalog.identity = identity
        reader.read_all(catalog.outdated())
    require(
        catalog.active,
        f"There are no log files in {listing(paths)}. Empty and hidden files are passed over.",
    )
    for source in config.sources:
        if not any(discover.matches(source.files, load.path) for load in catalog.loads):
            log.warning(f"No file matches {listing(map(quoted, source.files))} of cfo.toml.")
    catalog.save()
    vocabulary = with_events(catalog.vocabulary, catalog.active)
    require(vocabulary.height, f"The files in {listing(paths)} have headers but no rows.")
    now = datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
    context = build_context(store, config, catalog.active, vocabulary, now)
    update_totals(store, context, catalog.active, int(vocabulary["rows"].sum()))
    result = summarise(catalog, context, vocabulary, len(changed), len(set(files) - set(changed)))
    digest = sql.run(store.db, "totals/digest").fetchall()[0][0]
    grounds = {"now": now.isoformat(), "types": context.types, "days_digest": digest}
    store.set_note("logs", asdict(result) | grounds)
    return result
