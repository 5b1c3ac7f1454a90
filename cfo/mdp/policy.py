"""The best policy of a world, kept to what the logs support if asked, and its table."""

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.mdp.solve import Solution, as_chances, solve, visits
from cfo.mdp.world import World


def logged_chances(world: World, least_days: int = 1) -> np.ndarray:
    """[state, action]: how the log chose. A state logged on too few days takes its day's shares."""
    space, support = world.layout.space, world.support
    assert space is not None and support is not None
    counts = support.astype(np.float64)
    overall = counts.sum(axis=0) if counts.any() else np.eye(counts.shape[1])[0]
    for today in space.days():
        on_day = counts[today].sum(axis=0)
        counts[today][counts[today].sum(axis=1) < least_days] = on_day if on_day.any() else overall
    return counts / counts.sum(axis=1, keepdims=True)


def supported(world: World, min_support: int) -> np.ndarray:
    """[state, action]: the actions logged on `min_support` days or more in their state.

    A state with no such action gets the one that the log took most often.
    """
    require(min_support >= 0, "--min-support must be 0 or more.")
    if not min_support:
        return world.layout.legal
    require(world.support is not None, "--min-support needs a world with a support column.")
    allowed = np.asarray(world.support) >= min_support
    thin = np.flatnonzero(~allowed.any(axis=1))
    allowed[thin, logged_chances(world)[thin].argmax(axis=1)] = True
    return allowed


def best_policy(world: World, min_support: int = 0) -> Solution:
    return solve(world, supported(world, min_support))


def policy_table(world: World, min_support: int = 0) -> pl.DataFrame:
    """Per state: the action, the chance of eventual conversion, and the visits per consumer."""
    layout, best = world.layout, best_policy(world, min_support)
    chosen = (np.arange(layout.shape[0]), best.policy)
    table = layout.states.with_columns(
        layout.names(*chosen),
        value=best.q[chosen],
        reach=visits(world, as_chances(best.policy, layout.shape[1]))[chosen],
    )
    if world.support is None:
        return table
    return table.with_columns(support=world.support[chosen].astype(np.int64))
