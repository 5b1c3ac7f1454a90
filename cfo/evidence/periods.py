"""The periods in which the arms' shares stood still, found from when people entered a test."""

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.evidence.estimators.counts import change_point


def batches_of(entered_at: pl.Series) -> np.ndarray:
    """Number each person's batch, in order. A mailer takes a while over a batch, and may send arm by arm."""
    seconds = entered_at.dt.epoch("s").to_numpy()
    times, starts, at = np.unique(seconds), [], 0
    while at < len(times):
        starts.append(times[at])
        at = int(np.searchsorted(times, times[at] + tuning.BATCH_SECONDS))
    return np.searchsorted(starts, seconds, "right") - 1


def periods_of(entered_at: pl.Series, arm: np.ndarray) -> np.ndarray:
    """Number each person's period, in order, by binary segmentation of the batches."""
    batch, arms = batches_of(entered_at), arm.max() + 1
    counts = np.bincount(batch * arms + arm, minlength=(batch.max() + 1) * arms).reshape(-1, arms)
    changes, spans = [], [(0, len(counts))]
    while spans:
        first, end = spans.pop()
        at, p_value = change_point(counts[first:end])
        if p_value < tuning.FALSE_ALARMS:
            changes.append(first + at)
            spans += [(first, first + at), (first + at, end)]
    return np.searchsorted(sorted(changes), batch, "right")
