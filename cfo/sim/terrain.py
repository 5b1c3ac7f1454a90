"""Lay a world out for the loop."""

import numpy as np
import polars as pl

from cfo.mdp.world import World
from cfo.sim.loop import EDGE, Terrain

NO_SHIFT = (2**61, 2**61)


def _edges(world: World) -> tuple[np.ndarray, np.ndarray]:
    """The edges that can happen and each pair's first. One more pair leads to the start states."""
    layout, starts = world.layout, np.flatnonzero(world.start)
    possible = np.flatnonzero(world.probability)
    owner = layout.edge_pair[possible]
    pair = np.concatenate([owner, np.full(len(starts), layout.legal.size)])
    chance = np.concatenate([world.probability[possible], world.start[starts]])
    running = pl.col("chance").cum_sum()
    # Rounding must not let a draw slip past a pair's last edge.
    threshold = pl.when(running == running.max()).then(2.0).otherwise(running).over("pair")
    edges = np.zeros(len(pair), EDGE)
    edges["threshold"] = pl.DataFrame({"pair": pair, "chance": chance}).select(threshold)[:, 0]
    edges["successor"] = np.concatenate([layout.successor[possible], starts])
    edges["outcome"][: len(possible)] = possible - layout.edge_start[owner]
    return edges, np.searchsorted(pair, np.arange(layout.legal.size + 1))


def build_terrain(
    world: World, second: World | None = None, shift: tuple[int, int] | None = None
) -> Terrain:
    """`second` has the states and actions of `world`. Without it, both phases are `world`."""
    edges, first = _edges(world)
    firsts = np.array([first, first], np.uint32)
    if second:
        later_edges, later_first = _edges(second)
        firsts[1] = len(edges) + later_first
        edges = np.concatenate([edges, later_edges], dtype=EDGE)
    shift_from, shift_until = shift or NO_SHIFT
    return Terrain(
        first_edge=firsts[:, :-1].reshape(2, *world.layout.shape).copy(),
        start_edge=firsts[:, -1].copy(),
        edges=edges,
        seen_as=np.arange(world.layout.shape[0], dtype=np.uint32),
        n_actions=world.layout.n_actions,
        shift_from=int(shift_from),
        shift_until=int(shift_until),
    )


def with_permuted_actions(terrain: Terrain, generator: np.random.Generator) -> Terrain:
    """In phase 1, action a behaves as sigma(a), successors included."""
    first_edge = terrain.first_edge.copy()
    sigma = generator.permutation(first_edge.shape[2])
    for count in np.unique(terrain.n_actions):
        states = terrain.n_actions == count
        first_edge[1, states, :count] = first_edge[0][states][:, sigma[sigma < count]]
    return terrain._replace(first_edge=first_edge)
