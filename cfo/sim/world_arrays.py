"""Turn a world into the flat arrays that the compiled simulation loop reads."""

import numpy as np
import polars as pl

from cfo.mdp.world import World
from cfo.sim.loop import EDGE, WorldArrays

NO_SHIFT = (2**61, 2**61)  # A shift that begins and ends after more consumers than any run has.


def _edges(world: World) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges that can happen, and the position of each state-action pair's first.

    The start states are laid out as the successors of one extra pair at the end.
    """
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


def world_as_arrays(
    world: World, second: World | None = None, shift: tuple[int, int] | None = None
) -> WorldArrays:
    """Return the arrays of `world` and of `second`, which is the world after a shift.

    The two must have the same states and actions. Without `second`, both phases are `world`.
    """
    edges, first = _edges(world)
    firsts = np.array([first, first], np.uint32)
    if second:
        later_edges, later_first = _edges(second)
        firsts[1] = len(edges) + later_first
        edges = np.concatenate([edges, later_edges], dtype=EDGE)
    shift_from, shift_until = shift or NO_SHIFT
    return WorldArrays(
        first_edge=firsts[:, :-1].reshape(2, *world.layout.shape).copy(),
        start_edge=firsts[:, -1].copy(),
        edges=edges,
        seen_as=np.arange(world.layout.shape[0], dtype=np.uint32),
        n_actions=world.layout.n_actions,
        shift_from=int(shift_from),
        shift_until=int(shift_until),
    )


def with_permuted_actions(arrays: WorldArrays, generator: np.random.Generator) -> WorldArrays:
    """Draw a permutation sigma, and make action a behave as sigma(a) after the shift.

    Successors are permuted too, so the optimal conversion rate stays as it was.
    """
    first_edge = arrays.first_edge.copy()
    sigma = generator.permutation(first_edge.shape[2])
    for count in np.unique(arrays.n_actions):
        states = arrays.n_actions == count
        first_edge[1, states, :count] = first_edge[0][states][:, sigma[sigma < count]]
    return arrays._replace(first_edge=first_edge)
