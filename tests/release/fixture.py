"""A format-1 workspace of synthetic logs, as commit 184b9ff wrote it. remake.py makes it anew."""

import datetime
import tarfile
from pathlib import Path

COMMIT = "184b9ff"
ARCHIVE = Path(__file__).with_name("format_1.tar.xz")
SURFACE = Path(__file__).with_name("surface.json")
# A workspace stores the absolute paths of its logs and settings, and rereads them if they exist.
BUILT_IN = Path("/srv/synthetic-funnel")

TABLES = (
    *("days", "world", "policy", "beliefs", "scores"),
    *("decisions", "rejects", "runs", "curves", "snapshots"),
)
DECIDED = [datetime.date(2025, 3, day) for day in range(10, 17)]
NEXT_DAY = datetime.date(2025, 3, 17)
CAPITALS = "Ana.Lopez@Example.com"  # signs up on the day before the last decided date
SUPPRESSED = "ceo@example.com"  # signs up on the last decided date


def unpack(folder: str | Path) -> Path:
    """Unpack into `folder`, and return the workspace, `folder/cfo-work`. Beside it lie:

    cfo.toml    a copy of the settings that the workspace remembers
    next/       a log that it has not read, which brings it up to the morning of NEXT_DAY
    expected/   what the release gave: TABLE.parquet, sends-DATE.parquet, and results.json
    """
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    return Path(folder) / "cfo-work"
