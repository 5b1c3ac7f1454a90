"""Counts of synthetic people whose purchases no email changes."""

import numpy as np
import polars as pl

from cfo.calibration.cells import FOLDS
from cfo.mdp.funnel import CONVERT, IGNORE, OPEN, OUTCOMES, Funnel
from cfo.mdp.world import Layout
from cfo.pooling.regression import sigmoid

NULL_FUNNEL = Funnel(("a", "b"), (), 12)
SENDING = (0.7, 0.15, 0.15)


def null_counts(consumers: int, keenness: float, seed: int) -> tuple[pl.DataFrame, float]:
    """The counts under random sending, and the true conversion under any sending.

    `keenness` is the spread of a hidden trait that makes people both open and buy.
    """
    rng, layout = np.random.default_rng(seed), Layout.of_funnel(NULL_FUNNEL)
    assert layout.space is not None
    keen = keenness * rng.normal(size=consumers)
    buys, opens = sigmoid(keen - 5.5), sigmoid(1.5 * keen - 1)
    who, state = np.arange(consumers), np.zeros(consumers, np.int64)
    days = np.zeros((FOLDS, *layout.space.successors.shape), np.int64)
    while len(who):
        action = rng.choice(len(SENDING), len(who), p=SENDING)
        outcome = np.where((action > 0) & (rng.random(len(who)) < opens[who]), OPEN, IGNORE)
        outcome[rng.random(len(who)) < buys[who]] = CONVERT
        np.add.at(days, (who % FOLDS, state, action, outcome), 1)
        state = layout.space.successors[state, action, outcome]
        who, state = who[state >= 0], state[state >= 0]
    fold, state, action, outcome = np.nonzero(days)
    counts = layout.states[state].with_columns(
        layout.names(state, action),
        outcome=pl.Series(OUTCOMES).gather(outcome),
        days=days[fold, state, action, outcome],
        fold=fold,
        holdout=False,
    )
    return counts, float(1 - ((1 - buys) ** NULL_FUNNEL.horizon).mean())
