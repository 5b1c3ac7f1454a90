"""Test whether the logs show that sending changes purchases at all.

A world cannot settle this. Keen people both open and buy, so it reads an open as a cause and
collects opens, even where email does nothing. This test compares people by what they were sent,
never by how they responded.
"""

import numpy as np
import polars as pl
from scipy.special import chdtrc

from cfo.calibration.cells import positions
from cfo.mdp.funnel import Funnel


def no_effect_p_value(counts: pl.DataFrame, funnel: Funnel) -> float:
    """Return the p-value of a score test that conversion depends on nothing that was sent.

    The covariates are the emails received so far and today's email, each centred within its day
    after sign-up. Today's may act differently early and late, and on people who have opened before.
    """
    received = [name for name in funnel.feature_columns if name.startswith("received_")]
    responses = [name for name in funnel.feature_columns if name not in received]
    days, keys = pl.col("days").cast(pl.Float64), ["day", "engaged", "action", *received]
    cells = (
        counts.with_columns(engaged=pl.any_horizontal(False, *(pl.col(n) > 0 for n in responses)))
        .group_by(keys)
        .agg(days.sum(), converts=days.filter(pl.col("outcome") == "convert").sum())
        .sort(keys)
        .with_columns(rate=(pl.col("converts").sum() / days.sum()).over("day", "engaged"))
    )
    day, engaged, weight, converts, rate = (
        cells[name].to_numpy() for name in ("day", "engaged", "days", "converts", "rate")
    )

    def within_day(columns: np.ndarray) -> np.ndarray:
        """Subtract each day's weighted mean. The cells are sorted by day."""
        starts = np.flatnonzero(np.diff(day, prepend=0))
        means = np.add.reduceat(columns * weight[:, None], starts)
        means /= np.add.reduceat(weight, starts)[:, None]
        return columns - means.repeat(np.diff(starts, append=len(day)), axis=0)

    action = positions(cells["action"], funnel.actions)
    today = within_day(action[:, None] == np.arange(1, len(funnel.actions)))
    earlier = [within_day(cells[name].to_numpy()[:, None]) for name in received]
    covariates = np.hstack(
        [today, today * (day / funnel.horizon)[:, None], today * engaged[:, None], *earlier]
    )
    score = covariates.T @ converts
    information = covariates.T @ (covariates * (weight * rate * (1 - rate))[:, None])
    variances, directions = np.linalg.eigh(information)
    # Along a direction that less than one conversion informs, the score is far from normal.
    informed = variances >= 1
    if not informed.any():
        return 1.0
    statistic = ((score @ directions[:, informed]) ** 2 / variances[informed]).sum()
    return float(chdtrc(informed.sum(), statistic))
