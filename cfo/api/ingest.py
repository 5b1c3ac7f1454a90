"""Provide `cfo ingest`, which adds event logs to the workspace."""

import hashlib
import io
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from cfo.base.errors import require
from cfo.base.files.bucket import located
from cfo.base.files.tables import atomically
from cfo.etl.ingest import ingest_files
from cfo.etl.read.storing.loads import FRAMES
from cfo.store import memory
from cfo.store.results import IngestResult
from cfo.store.workspace import Place, Workspace

Log = str | Path | pl.DataFrame | pl.LazyFrame


def ingest(
    logs: Log | Iterable[Log] = (),
    *,
    config: Place | None = None,
    rebuild: bool = False,
    memory_limit: str | None = None,
    workspace: Place | None = None,
) -> IngestResult:
    """Add files, folders, s3:// prefixes or frames of events, and the databases of cfo.toml."""
    place = Workspace(workspace)
    listed = logs if isinstance(logs, Iterable) and not isinstance(logs, Log) else [logs]
    given = list(listed)
    settings = None if config is None else located(config)
    require(
        all(isinstance(each, Log) for each in given),
        "ingest takes paths and Polars frames. Convert any other table with polars.DataFrame().",
    )
    with ExitStack() as stack:
        paths = [
            located(each)
            if isinstance(each, str | Path)
            else _as_a_file(each, stack.enter_context(place.locked()))
            for each in given
        ]
        return ingest_files(place, paths, settings, rebuild, memory.memory_limit(memory_limit))


def _as_a_file(events: pl.DataFrame | pl.LazyFrame, workspace_folder: Path) -> Path:
    """Save a frame under a hash of its content, so that the same one twice is one unchanged file."""
    content = io.BytesIO()
    events.lazy().collect().write_parquet(content)
    name = hashlib.sha256(content.getbuffer()).hexdigest()[:16]
    path = workspace_folder / FRAMES / f"{name}.parquet"
    if not path.exists():
        with atomically(path) as partial:
            partial.write_bytes(content.getbuffer())
    return path
