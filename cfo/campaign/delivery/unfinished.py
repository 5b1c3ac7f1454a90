"""Find the last rows of log files that may still be being written.

Such a file can end in the middle of a row: before the "no" in a column of consent, or within an address.
So a person whom a last row with no line break names gets no email, until the file has been unchanged for
two minutes. If that row could be ingested, an opt-out in it counts at once all the same.
"""

import datetime
import re
from pathlib import Path
from typing import NamedTuple

from cfo.campaign.campaign import Campaign
from cfo.etl.read.finding.origins import STANDS_STILL_AFTER, WHOLE_LINES, unfinished_row
from cfo.store import notes

_CELL = re.compile(r"[^,;|\s\"<>]+")  # It fits any separator, since the row may not parse.


class UnfinishedRow(NamedTuple):
    cells: set[str]  # in lower case
    was_ingested: bool  # If false, the ingest read the file without this row.


def unfinished_rows(campaign: Campaign, now: datetime.datetime) -> dict[str, UnfinishedRow]:
    """Return the rows whose people must wait, by file. Also store when each row was first seen."""
    seen_earlier = notes.UNFINISHED.read(campaign.store) or {}
    first_seen = {}
    rows = {}
    latest_loads = {load.path: load for load in campaign.logs.loads}
    for load in latest_loads.values():
        was_ingested = not load.stamp.endswith(WHOLE_LINES)
        if was_ingested and not (load.columns and load.size):
            continue
        if row := unfinished_row(Path(load.path), load.size if was_ingested else None):
            version = f"{load.id} {load.size}"
            first_seen[version] = seen_earlier.get(version, now)
            if now - first_seen[version] < STANDS_STILL_AFTER or not was_ingested:
                # Without its zero bytes, most text in UTF-16 reads as UTF-8.
                text = row.replace(b"\0", b"").decode(errors="replace").lower()
                rows[load.path] = UnfinishedRow(set(_CELL.findall(text)), was_ingested)
    notes.UNFINISHED.write(campaign.store, first_seen)
    return rows
