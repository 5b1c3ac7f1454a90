"""The pages of a fetch that no ingest has stored yet. They outlast a failure or a kill."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_FOLDER = "fetching"


class Spool:
    """One page a line. `request` names the fetch, and another's pages are dropped."""

    def __init__(self, workspace: Path, request: str) -> None:
        self.file = workspace / _FOLDER / f"{request}.jsonl"
        if not self.file.exists():
            discard(workspace)
            self.file.parent.mkdir()
            self.file.touch()

    def pages(self) -> Iterator[dict[str, Any]]:
        """Up to the first that a kill left unfinished, where the file is then cut."""
        with self.file.open("r+b") as file:
            whole = 0
            for line in file:
                try:
                    page = json.loads(line) if line.endswith(b"\n") else None
                except ValueError:
                    page = None
                if page is None:
                    break
                whole += len(line)
                yield page
            file.truncate(whole)

    def add(self, page: dict[str, Any]) -> None:
        append(self.file, page)


def append(path: Path, page: dict[str, Any]) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps(page) + "\n")


def discard(workspace: Path) -> None:
    if (workspace / _FOLDER).exists():
        shutil.rmtree(workspace / _FOLDER)
