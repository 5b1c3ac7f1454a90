"""This module finds a world's best policy, and makes the table that `cfo export policy` writes.

A calibrated world has a *support* for each state and action: the number of logged days behind its
probabilities. With `--min-support`, the policy keeps to actions that have enough, since the rest
are extrapolated.
"""

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.mdp.funnel import NO_EMAIL
from cfo.mdp.solve import Solution, as_chances, solve, visits
from cfo.mdp.world import World


def logged_chances(world: World, least_days: int = 1) -> np.ndarray:
    """Return the share of logged days on which each action was taken, by state and action.

    A state with fewer than `least_days` logged days takes the shares of all states of its day of the
    path, or failing that of the whole log. With no log at all, every state sends no email.
    """
    space, support = world.layout.space, world.support
    assert space is not None and support is not None
    counts = support.astype(np.float64)
    overall = counts.sum(axis=0)
    if not overall.any():
        overall[space.funnel.actions.index(NO_EMAIL)] = 1.0
    for today in space.days():
        on_day = counts[today].sum(axis=0)
        is_rare = counts[today].sum(axis=1) < least_days
        counts[today][is_rare] = on_day if on_day.any() else overall
    return counts / counts.sum(axis=1, keepdims=True)


def supported(world: World, min_support: int) -> np.ndarray:
    """Return whether each action was logged on `min_support` days or more in each state.

    The result has the shape (state, action). A state with no such action is allowed the one that
    the log took most often.
    """
    require(min_support >= 0, "--min-support must be 0 or more.")
    if not min_support:
        return world.layout.legal
    require(world.support is not None, "--min-support needs a world with a support column.")
    allowed = np.asarray(world.support) >= min_support
    unsupported = np.flatnonzero(~allowed.any(axis=1))
    allowed[unsupported, logged_chances(world)[unsupported].argmax(axis=1)] = True
    return allowed


def best_policy(world: World, min_support: int = 0) -> Solution:
    return solve(world, supported(world, min_support))


def policy_table(world: World, min_support: int = 0) -> pl.DataFrame:
    """Return a row for each state, with the best action.

    `value` is the probability of converting in the end, and `reach` is the expected number of
    visits to the state per consumer.
    """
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
