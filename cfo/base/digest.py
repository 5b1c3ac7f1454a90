"""Tell whether something that was stored is stale, by a digest of what it was made from."""

import hashlib
import json
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def digest(*facts: object) -> str:
    """Return a short text that changes with any of the facts. Workspaces store it, so its form must stay."""
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()[:16]


@cache
def code_digest() -> str:
    """Return a digest of all of cfo's code, so that no list of folders can leave one out."""
    files = sorted(
        file for file in _PACKAGE.rglob("*.*") if file.suffix in (".py", ".sql", ".toml")
    )
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
