"""cfo ingest."""

from collections.abc import Sequence
from pathlib import Path

from cfo.api.stored import Place
from cfo.etl.ingest import ingest_files, parse_memory
from cfo.etl.summary import IngestResult
from cfo.workspace import Workspace


def ingest(
    logs: Place | Sequence[Place],
    *,
    config: Place | None = None,
    rebuild: bool = False,
    memory_limit: str | None = None,
    workspace: Place | None = None,
) -> IngestResult:
    """Add log files, or folders of them, to the workspace."""
    paths = [Path(logs)] if isinstance(logs, str | Path) else [Path(path) for path in logs]
    settings = None if config is None else Path(config)
    return ingest_files(Workspace(workspace), paths, settings, rebuild, parse_memory(memory_limit))
