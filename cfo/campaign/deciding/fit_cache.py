"""Store a policy's fit from the first run of a date, so that the date's later runs can reuse it.

`cfo run` may run every few minutes, and a fit reads the whole log. A fit uses only what was known
when the date began, so it need not be repeated unless the settings, the code or that earlier data
change. The workspace keeps one fit: the latest.
"""

import datetime
import io
from collections.abc import Callable

import numpy as np
import polars as pl

from cfo.base.digest import code_digest, digest
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import Morning
from cfo.store import notes

Arrays = dict[str, np.ndarray]
# A few rows of earlier dates always come late. The fit is kept until their number changes by this share.
_MOST_CHANGE = 0.02


def cached_fit(
    campaign: Campaign, morning: Morning, algo: str, learn: Callable[[], Arrays]
) -> Arrays:
    """Return the stored fit if it is still valid. Otherwise call `learn`, and store what it returns."""
    key = _cache_key(campaign, morning, algo)
    log_rows = campaign.logs.vocabulary.filter(pl.col("date") < morning.date)["rows"].sum()
    stored = campaign.store.read(notes.FIT_CACHE_TABLE)
    if stored is not None:
        stored_key, stored_rows, content = stored.row(0)
        if stored_key == key and abs(log_rows - stored_rows) <= _MOST_CHANGE * stored_rows:
            return dict(np.load(io.BytesIO(content), allow_pickle=False))
    arrays = learn()
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **arrays)
    # The stored column `grounds` holds the cache key.
    row = {"grounds": [key], "rows": [log_rows], "arrays": [file.getvalue()]}
    campaign.store.write(notes.FIT_CACHE_TABLE, pl.DataFrame(row))
    return arrays


def _cache_key(campaign: Campaign, morning: Morning, algo: str) -> str:
    """Return a digest of all that a fit depends on, apart from the rows of the log."""
    logs, date = campaign.logs, morning.date
    known_until = min(logs.context.complete_until or date.min, date - datetime.timedelta(1))
    decisions = campaign.sql.frame("live/decided_before", date=date).item()
    return digest(
        code_digest(),
        [algo, date, morning.seed, known_until, decisions],
        [logs.funnel, logs.context.numbered, logs.context.starts_with],
        [campaign.config.model_dump(), logs.config.model_dump()],
    )
