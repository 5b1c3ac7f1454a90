"""This module finds the folder for what is slow to make and the same for every workspace.

Compiled code is kept there. The folder can be deleted at any time.
"""

import os
import tempfile
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """Return a folder of that name under $CFO_CACHE or the user's cache, or None if unwritable."""
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        place = Path(os.environ.get("CFO_CACHE") or caches / "cfo") / name
        place.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=place).close()
    except (OSError, RuntimeError):
        return None
    return place
