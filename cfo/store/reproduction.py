"""Keep the finished parts of `cfo reproduce`, so that a run that was stopped can go on.

A part is stored as JSON under a key, which is a digest of all that it was computed from. Parts that
another version of cfo computed are never used, and are dropped when the next part is kept.
"""

import json
from collections.abc import Mapping
from typing import Any, TypeVar

import polars as pl
from pydantic import TypeAdapter

from cfo.base.digest import code_digest
from cfo.base.errors import CfoError
from cfo.base.formatting import plain
from cfo.base.progress import log
from cfo.store.workspace import Workspace

_TABLE = "reproduction"
Part = TypeVar("Part")


class FinishedParts:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._texts: dict[str, str] = {}
        self._can_keep = True
        if workspace.exists():
            with workspace.open(with_events=False) as store:
                table = store.read(_TABLE)
            if table is not None:
                self._texts = dict(table.filter(code=code_digest()).select("key", "part").rows())

    def __contains__(self, key: str) -> bool:
        return key in self._texts

    def read(self, key: str, kind: type[Part]) -> Part:
        return TypeAdapter(kind).validate_json(self._texts[key])

    def keep(self, parts: Mapping[str, Any]) -> None:
        """Add these parts by key. If the workspace cannot be written, they are held in memory only."""
        texts = {key: json.dumps(plain(part)) for key, part in parts.items()}
        self._texts |= texts
        if not self._can_keep:
            return
        rows = pl.DataFrame({"code": code_digest(), "key": list(texts), "part": texts.values()})
        try:
            with self._workspace.open(write=True, with_events=False) as store:
                stored = store.read(_TABLE)
                if stored is not None and (stored["code"] != code_digest()).any():
                    store.drop(_TABLE)
                store.append(_TABLE, rows)
        except CfoError as error:
            self._can_keep = False
            log.warning(f"This run cannot be resumed if it is stopped. {error}")
