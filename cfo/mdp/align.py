"""Renumber a world's states and actions as another's, so that one can follow the other."""

from dataclasses import replace

import numpy as np

from cfo.base.errors import require
from cfo.mdp.world import Layout, World

_MISMATCH = "--shift-to needs a world with the same states and actions as the first one."


def aligned(world: World, like: Layout) -> World:
    layout = world.layout
    require(set(layout.states.columns) == set(like.states.columns), _MISMATCH)
    numbers = np.arange(like.legal.size).reshape(like.shape)
    require(layout.shape == like.shape and layout.legal.sum() == like.legal.sum(), _MISMATCH)
    wanted, own = like.pairs(_to=numbers), layout.pairs(_from=numbers)
    matched = wanted.join(own, [*like.states.columns, "action"], maintain_order="left")
    require(matched.height == wanted.height, _MISMATCH)
    to, source = matched["_to"].to_numpy(), matched["_from"].to_numpy()

    width = like.shape[1]
    new_state = np.zeros(like.shape[0] + 2, np.int32)
    new_state[-2:] = -2, -1  # the absorbing states keep their numbers
    new_state[source // width] = to // width
    new_pair = np.zeros(like.legal.size, np.int64)
    new_pair[source] = to
    edge_pair = new_pair[layout.edge_pair]
    order = np.argsort(edge_pair, kind="stable")
    start = np.zeros(like.shape[0])
    start[new_state[:-2]] = world.start
    renumbered = replace(
        like,
        edge_start=np.searchsorted(edge_pair[order], np.arange(like.legal.size + 1)),
        successor=new_state[layout.successor[order]],
        feasible=layout.feasible[order],
    )
    return World(renumbered, world.probability[order], start)
