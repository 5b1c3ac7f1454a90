"""Where the workspace is. This loads no library."""

import os
from pathlib import Path

from cfo.base.errors import require

Place = str | Path
DATABASE = "cfo.duckdb"


def workspace_folder(given: Place | None) -> Path:
    """The one given, else $CFO_WORKSPACE, else ./cfo-work."""
    folder = Path(given or os.environ.get("CFO_WORKSPACE") or "cfo-work").expanduser()
    require(not folder.is_file(), f"{folder} is a file. Give --workspace a folder.")
    return folder
