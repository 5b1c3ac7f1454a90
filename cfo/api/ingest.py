"""cfo ingest."""

import hashlib
import io
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from cfo.base.errors import require
from cfo.base.files.bucket import Location, located
from cfo.base.files.tables import atomically
from cfo.etl.ingest import ingest_files, parse_memory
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
    paths = [_as_a_file(each, place) for each in listed]
    settings = None if config is None else located(config)
    return ingest_files(place, paths, settings, rebuild, parse_memory(memory_limit))


def _as_a_file(events: Log, place: Workspace) -> Location:
    """A frame is named after its content, so that the same one twice is one unchanged file."""
    if isinstance(events, str | Path):
        return located(events)
    require(
        isinstance(events, Log),
        "ingest takes paths and Polars frames. Convert any other table with polars.DataFrame().",
    )
    content = io.BytesIO()
    events.lazy().collect().write_parquet(content)
    path = (
        place.folder / "frames" / f"{hashlib.sha256(content.getbuffer()).hexdigest()[:16]}.parquet"
    )
    if not path.exists():
        with atomically(path) as partial:
            partial.write_bytes(content.getbuffer())
    return path
