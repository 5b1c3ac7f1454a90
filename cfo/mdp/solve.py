"""Exact values: one backward pass for a funnel of days, policy iteration for any other."""

from dataclasses import dataclass

import numpy as np

from cfo.mdp.states import CONVERTED, QUIT
from cfo.mdp.world import World


@dataclass(frozen=True)
class Solution:
    q: np.ndarray  # [state, action]: the chance of eventual conversion
    policy: np.ndarray  # [state]: the best action
    conversion: float  # the chance of conversion from the start


def as_chances(policy: np.ndarray, width: int) -> np.ndarray:
    """One action per state, as chances per [state, action]."""
    return (policy[:, None] == np.arange(width)).astype(np.float64)


def solve(world: World, allowed: np.ndarray | None = None) -> Solution:
    """The best policy among the `allowed` [state, action]; ties go to the first action."""
    layout = world.layout
    barred = np.where(layout.legal if allowed is None else allowed, 0.0, -np.inf)
    q = _backward(world, None, barred) if layout.space else _iterate_policies(world, barred)
    best = (q + barred).max(axis=1)
    # Rounding must not choose between actions that are equally good.
    policy = (q + barred >= best[:, None] * (1 - 1e-12)).argmax(axis=1)
    return Solution(q, policy, float((world.start * best).sum()))


def action_values(world: World, chances: np.ndarray) -> np.ndarray:
    """Q[state, action] when later actions are drawn from `chances` [state, action]."""
    if world.layout.space:
        return _backward(world, chances, None)
    layout = world.layout
    values = _with_absorbing(layout.shape[0])
    converts = world.probability * (layout.successor == CONVERTED)
    reward = (_per_pair(world, converts) * chances).sum(axis=1)
    values[: layout.shape[0]] = _solve_flow(world, chances, reward, transpose=False)
    return _per_pair(world, world.probability * values[layout.successor])


def conversion(world: World, chances: np.ndarray) -> float:
    """The chance of conversion under a policy given as chances per [state, action]."""
    return float((world.start * (action_values(world, chances) * chances).sum(axis=1)).sum())


def visits(world: World, chances: np.ndarray) -> np.ndarray:
    """[state, action]: how often one consumer is expected to meet the pair."""
    space = world.layout.space
    if space is None:
        return _solve_flow(world, chances, world.start, transpose=True)[:, None] * chances
    reached = np.concatenate([world.start, [0.0, 0.0]])
    for today in space.days():
        flow = (reached[today, None] * chances[today])[:, :, None] * world.outcome_chances[today]
        np.add.at(reached, space.successors[today], flow)
    return reached[: space.size, None] * chances


def _with_absorbing(states: int) -> np.ndarray:
    """State values with two more at the end, so that the negative successors index them."""
    values = np.zeros(states + 2)
    values[CONVERTED], values[QUIT] = 1.0, 0.0
    return values


def _backward(world: World, chances: np.ndarray | None, barred: np.ndarray | None) -> np.ndarray:
    space = world.layout.space
    assert space is not None
    values, q = _with_absorbing(space.size), np.empty(world.layout.shape)
    for today in reversed(space.days()):
        q[today] = (world.outcome_chances[today] * values[space.successors[today]]).sum(axis=2)
        if chances is not None:
            values[today] = (q[today] * chances[today]).sum(axis=1)
        elif barred is not None:
            values[today] = (q[today] + barred[today]).max(axis=1)
    return q


def _per_pair(world: World, per_edge: np.ndarray) -> np.ndarray:
    layout = world.layout
    return np.bincount(layout.edge_pair, per_edge, layout.legal.size).reshape(layout.shape)


def _solve_flow(
    world: World, chances: np.ndarray, source: np.ndarray, transpose: bool
) -> np.ndarray:
    """x = source + P x, where P moves between states under the policy."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    layout = world.layout
    size, width = layout.shape
    inside = layout.successor >= 0
    pair = layout.edge_pair[inside]
    weight = world.probability[inside] * chances.ravel()[pair]
    moves = sparse.csc_array((weight, (pair // width, layout.successor[inside])), (size, size))
    system = sparse.eye_array(size) - (moves.T if transpose else moves)
    return np.atleast_1d(spsolve(system.tocsc(), source)).clip(min=0)


def _iterate_policies(world: World, barred: np.ndarray) -> np.ndarray:
    policy, states = barred.argmax(axis=1), np.arange(len(barred))
    while True:
        q = action_values(world, as_chances(policy, barred.shape[1]))
        better = (q + barred).max(axis=1) > q[states, policy] + 1e-13
        if not better.any():
            return q
        policy = np.where(better, (q + barred).argmax(axis=1), policy)
