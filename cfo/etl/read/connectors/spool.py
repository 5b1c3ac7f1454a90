"""Keep the pages that were fetched from a mailer until an ingest has stored them.

The spool is a file in the workspace's folder, outside its database. So it outlasts an ingest that
fails or is killed, and the next one need not fetch those pages again.
"""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_FOLDER = "fetching"


class Spool:
    """Holds the pages of one fetch, one on each line.

    `request` is a digest of what was asked for. The pages of any other request are deleted.
    """

    def __init__(self, workspace: Path, request: str) -> None:
        self.file = workspace / _FOLDER / f"{request}.jsonl"
        if not self.file.exists():
            discard(workspace)
            self.file.parent.mkdir()
            self.file.touch()

    def pages(self) -> Iterator[dict[str, Any]]:
        """Yield the saved pages. If a kill left one unfinished, the file is cut off before it."""
        with self.file.open("r+b") as file:
            whole_bytes = 0
            for line in file:
                try:
                    page = json.loads(line) if line.endswith(b"\n") else None
                except ValueError:
                    page = None
                if page is None:
                    break
                whole_bytes += len(line)
                yield page
            file.truncate(whole_bytes)

    def add(self, page: dict[str, Any]) -> None:
        append(self.file, page)


def append(path: Path, page: dict[str, Any]) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps(page) + "\n")


def discard(workspace: Path) -> None:
    """Delete every spooled page."""
    if (workspace / _FOLDER).exists():
        shutil.rmtree(workspace / _FOLDER)
