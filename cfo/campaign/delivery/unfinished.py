"""A file that is still being written may end inside a row: before a "no", or within an address."""

import datetime
import re
from pathlib import Path

from cfo.campaign.campaign import Campaign
from cfo.etl.read.finding.origins import STANDS_STILL_AFTER, WHOLE_LINES, unfinished_row
from cfo.store import notes


def unfinished_cells(
    campaign: Campaign, now: datetime.datetime
) -> dict[str, tuple[set[str], bool]]:
    """By file, in lower case, with whether the row could be read. An opt-out in it then counts at once."""
    seen, still_open, found = notes.UNFINISHED.read(campaign.store) or {}, {}, {}
    for load in {load.path: load for load in campaign.logs.loads}.values():
        was_read = not load.stamp.endswith(WHOLE_LINES)
        if was_read and not (load.columns and load.size):
            continue
        if row := unfinished_row(Path(load.path), load.size if was_read else None):
            version = f"{load.id} {load.size}"
            still_open[version] = seen.get(version, now)
            if now - still_open[version] < STANDS_STILL_AFTER or not was_read:
                text = row.replace(b"\0", b"").decode(errors="replace").lower()
                found[load.path] = set(re.findall(r"[^,;|\s\"<>]+", text)), was_read
    notes.UNFINISHED.write(campaign.store, still_open)
    return found
