"""This module renumbers one world's states and actions to match another's.

`cfo simulate --shift-to` replaces the world in the middle of a run. The two files may list the same
states in different orders, but a learner's numbers must mean the same before and after. A *pair* is
a state and an action, numbered `state * width + action`.
"""

from dataclasses import replace

import numpy as np

from cfo.base.errors import require
from cfo.mdp.states import CONVERTED, N_ABSORBING, QUIT
from cfo.mdp.world import Layout, World

_MISMATCH = "--shift-to needs a world with the same states and actions as the first one."


def aligned(world: World, like: Layout) -> World:
    """Return `world` with its states and actions numbered as those of the same names in `like`."""
    layout = world.layout
    n_states, width = like.shape
    require(set(layout.states.columns) == set(like.states.columns), _MISMATCH)
    require(layout.shape == like.shape and layout.legal.sum() == like.legal.sum(), _MISMATCH)
    numbers = np.arange(like.legal.size).reshape(like.shape)
    wanted = like.pairs(_new=numbers)
    matched = wanted.join(
        layout.pairs(_old=numbers), [*like.states.columns, "action"], maintain_order="left"
    )
    require(matched.height == wanted.height, _MISMATCH)
    new, old = matched["_new"].to_numpy(), matched["_old"].to_numpy()

    # Both of these are indexed by the old number.
    new_pair = np.zeros(like.legal.size, np.int64)
    new_pair[old] = new
    new_state = np.zeros(n_states + N_ABSORBING, np.int32)
    new_state[old // width] = new // width
    new_state[CONVERTED], new_state[QUIT] = CONVERTED, QUIT

    edge_pair = new_pair[layout.edge_pair]
    edge_order = np.argsort(edge_pair, kind="stable")
    start = np.zeros(n_states)
    start[new_state[:n_states]] = world.start
    renumbered = replace(
        like,
        edge_start=np.searchsorted(edge_pair[edge_order], np.arange(like.legal.size + 1)),
        successor=new_state[layout.successor[edge_order]],
        feasible=layout.feasible[edge_order],
    )
    return World(renumbered, world.probability[edge_order], start)
