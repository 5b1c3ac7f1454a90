"""What a policy learnt from the whole log, kept from a date's first run for its later ones."""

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
_MOST_CHANGE = 0.02  # in the number of rows before the date; a few always come late


def kept(campaign: Campaign, morning: Morning, algo: str, learn: Callable[[], Arrays]) -> Arrays:
    """The result of `learn`, which is called only if its grounds have changed."""
    store, grounds = campaign.store, _grounds(campaign, morning, algo)
    rows = campaign.logs.vocabulary.filter(pl.col("date") < morning.date)["rows"].sum()
    stored = store.read(notes.KEPT_TABLE)
    if stored is not None:
        old_grounds, old_rows, content = stored.row(0)
        if old_grounds == grounds and abs(rows - old_rows) <= _MOST_CHANGE * old_rows:
            return dict(np.load(io.BytesIO(content), allow_pickle=False))
    arrays, file = learn(), io.BytesIO()
    np.savez(file, allow_pickle=False, **arrays)
    row = {"grounds": [grounds], "rows": [rows], "arrays": [file.getvalue()]}
    store.write(notes.KEPT_TABLE, pl.DataFrame(row))
    return arrays


def _grounds(campaign: Campaign, morning: Morning, algo: str) -> str:
    logs, date = campaign.logs, morning.date
    known_until = min(logs.context.complete_until or date.min, date - datetime.timedelta(1))
    decisions = campaign.sql.frame("live/decided_before", date=date).item()
    return digest(
        code_digest(),
        [algo, date, morning.seed, known_until, decisions],
        [logs.funnel, logs.context.numbered, logs.context.starts_with],
        [campaign.config.model_dump(), logs.config.model_dump()],
    )
