"""Find the periods in which the arms' shares did not change, from when people entered a test.

A firm's own test does not record its shares, which it may have changed part-way. `strata` uses these
periods so that people are compared only with others who were drawn under the same shares.
"""

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.evidence.estimators.counts import change_point


def batches_of(entered_at: pl.Series) -> np.ndarray:
    """Return each person's batch, numbered from 0 in the order of time.

    A batch is everyone who entered within `tuning.BATCH_SECONDS` of its first person. A mailer takes a
    while over one mailing, and may send it arm by arm, which is no change of shares.
    """
    seconds = entered_at.dt.epoch("s").to_numpy()
    times = np.unique(seconds)
    batch_starts = []
    position = 0
    while position < len(times):
        batch_starts.append(times[position])
        position = int(np.searchsorted(times, times[position] + tuning.BATCH_SECONDS))
    return np.searchsorted(batch_starts, seconds, "right") - 1


def periods_of(entered_at: pl.Series, arm: np.ndarray) -> np.ndarray:
    """Return each person's period, numbered from 0 in the order of time.

    The method is binary segmentation. The batches are cut at their clearest change point, if that is
    significant, and then each side is searched in the same way.
    """
    batch = batches_of(entered_at)
    batch_count, arm_count = batch.max() + 1, arm.max() + 1
    counts = np.bincount(batch * arm_count + arm, minlength=batch_count * arm_count)
    counts = counts.reshape(batch_count, arm_count)

    cuts = []  # the first batch of each period but the first
    unsearched = [(0, len(counts))]
    while unsearched:
        first, end = unsearched.pop()
        offset, p_value = change_point(counts[first:end])
        if p_value < tuning.FALSE_ALARMS:
            cut = first + offset
            cuts.append(cut)
            unsearched += [(first, cut), (cut, end)]
    return np.searchsorted(sorted(cuts), batch, "right")
