"""A file that is still being written may end inside a row: before a "no", or within an address."""

import datetime
import re
import time
from pathlib import Path

from cfo.etl.read.storing.loads import Load
from cfo.live.campaign import Campaign
from cfo.store import notes

STANDS_STILL_AFTER = datetime.timedelta(minutes=2)
_LONGEST_ROW = 1 << 16  # bytes


def unfinished_cells(campaign: Campaign, now: datetime.datetime) -> dict[str, set[str]]:
    """By file, in lower case. The row is read all the same, so an opt-out in it counts at once."""
    seen, still_open, found = notes.UNFINISHED.read(campaign.store) or {}, {}, {}
    for load in {load.path: load for load in campaign.logs.loads}.values():
        if row := _open_row(load):
            version = f"{load.id} {load.size}"
            still_open[version] = seen.get(version, now)
            if now - still_open[version] < STANDS_STILL_AFTER:
                found[load.path] = set(re.findall(r"[^,;|\s\"<>]+", row.lower()))
    notes.UNFINISHED.write(campaign.store, still_open)
    return found


def _open_row(load: Load) -> str:
    """What was read after the last line break of a text file that has just been written."""
    if not load.columns or not load.size:
        return ""
    try:
        path = Path(load.path)
        if time.time() - path.stat().st_mtime > STANDS_STILL_AFTER.total_seconds():
            return ""
        with path.open("rb") as file:
            start = file.seek(max(load.size - _LONGEST_ROW, 0))
            is_text = not path.name.lower().endswith((".parquet", ".gz", ".zip", ".xlsx", ".xls"))
            tail = file.read(load.size - start) if is_text else b""
    except OSError:
        return ""  # Only a file of this machine can be half written.
    return re.split(r"[\r\n]", tail.replace(b"\0", b"").decode(errors="replace"))[-1]
