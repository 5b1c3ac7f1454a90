"""The lab's counts of days, drawn directly, so that calibration can be tried without a log."""

import numpy as np
import polars as pl

from cfo.algorithms.pooling.regression import sigmoid
from cfo.calibration.cells import FOLDS
from cfo.mdp.funnel import CONVERT, IGNORE, OPEN, OUTCOMES, Funnel
from cfo.mdp.world import Layout, World

NULL_FUNNEL = Funnel(("a", "b"), (), 12)
SENDING = (0.7, 0.15, 0.15)


def _as_counts(layout: Layout, days: np.ndarray) -> pl.DataFrame:
    """`days` is by [group, state, action, outcome]. The groups are the folds, and then their holdouts."""
    group, state, action, outcome = np.nonzero(days)
    return layout.states[state].with_columns(
        layout.names(state, action),
        outcome=pl.Series(OUTCOMES).gather(outcome),
        days=days[group, state, action, outcome],
        fold=group % FOLDS,
        holdout=group >= FOLDS,
    )


def logged_counts(world: World, consumers: int, seed: int, send_rate: float = 0.1) -> pl.DataFrame:
    """What ingesting a generated log gives: the same distribution, with no rows."""
    space, generator = world.layout.space, np.random.default_rng(seed)
    assert space is not None
    types = len(space.funnel.types)
    sending = [1 - types * send_rate, *[send_rate] * types]
    sizes = generator.multinomial(consumers, np.repeat([0.19, 0.01], FOLDS))
    days = np.zeros((len(sizes), *space.successors.shape), np.int64)
    for size, theirs in zip(sizes, days, strict=True):
        present = np.zeros(space.size + 2, np.int64)
        present[0] = size
        for today in space.days():
            actions = generator.multinomial(present[today], sending)
            theirs[today] = generator.multinomial(actions, world.outcome_chances[today])
            np.add.at(present, space.successors[today], theirs[today])
    return _as_counts(world.layout, days)


def null_counts(consumers: int, keenness: float, seed: int) -> tuple[pl.DataFrame, float]:
    """The counts of people whose purchases no email changes, and their true conversion.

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
    return _as_counts(layout, days), float(1 - ((1 - buys) ** NULL_FUNNEL.horizon).mean())
