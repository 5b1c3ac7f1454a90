"""cfo ingest."""

import hashlib
import io
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from cfo.etl.ingest import ingest_files, parse_memory
from cfo.etl.summary import IngestResult
from cfo.files.tables import atomically
from cfo.stored import Place
from cfo.workspace import Workspace


def ingest(
    logs: Place | Sequence[Place] | pl.DataFrame | pl.LazyFrame,
    *,
    config: Place | None = None,
    rebuild: bool = False,
    memory_limit: str | None = None,
    workspace: Place | None = None,
) -> IngestResult:
    """Add log files, folders of them, or a frame of events to the workspace."""
    place = Workspace(workspace)
    if isinstance(logs, pl.DataFrame | pl.LazyFrame):
        logs = _kept_as_a_file(logs.lazy().collect(), place)
    paths = [Path(logs)] if isinstance(logs, str | Path) else [Path(path) for path in logs]
    settings = None if config is None else Path(config)
    return ingest_files(place, paths, settings, rebuild, parse_memory(memory_limit))


def _kept_as_a_file(events: pl.DataFrame, place: Workspace) -> Path:
    """Named after its content, so that the same frame twice is one unchanged file."""
    content = io.BytesIO()
    events.write_parquet(content)
    path = (
        place.folder / "frames" / f"{hashlib.sha256(content.getbuffer()).hexdigest()[:16]}.parquet"
    )
    if not path.exists():
        with atomically(path) as partial:
            partial.write_bytes(content.getbuffer())
    return path
