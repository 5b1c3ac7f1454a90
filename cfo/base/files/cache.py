"""Where cfo keeps what is slow to make and the same for every workspace."""

import os
import tempfile
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """A folder under $CFO_CACHE or the user's cache, or None where none can be written."""
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        place = Path(os.environ.get("CFO_CACHE") or caches / "cfo") / name
        place.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=place).close()
    except (OSError, RuntimeError):
        return None
    return place
