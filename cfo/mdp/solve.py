"""This module computes a world's exact action values, and its best policy.

The value Q[s, a] is the probability that a consumer converts in the end, after action a in state s:

    Q[s, a] = sum over s' of p(s' | s, a) * V[s'],  where V[CONVERTED] = 1 and V[QUIT] = 0

V[s] is the largest Q[s, a], or the mean under a given policy. An email funnel never returns to a
day, so one backward pass solves it. An edge list may have loops, and takes policy iteration. A
policy is passed as `chances`: the probability of each action, with the shape (state, action).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfo.mdp.states import CONVERTED, N_ABSORBING, QUIT
from cfo.mdp.world import World

# Rounding must not choose between actions that are equally good, nor make policy iteration cycle.
_RELATIVE_TIE = 1e-12
_MIN_IMPROVEMENT = 1e-13


@dataclass(frozen=True)
class Solution:
    """A solution holds a world's best policy and its values."""

    q: np.ndarray  # [state, action]: the chance of eventual conversion
    policy: np.ndarray  # [state]: the best action
    conversion: float  # the chance of conversion from the start


def as_chances(policy: np.ndarray, width: int) -> np.ndarray:
    """Turn one action for each state into probabilities of 0 or 1, with the shape (state, action)."""
    return (policy[:, None] == np.arange(width)).astype(np.float64)


def solve(world: World, allowed: np.ndarray | None = None) -> Solution:
    """Return the best policy among the `allowed` (state, action). A tie goes to the first action."""
    layout = world.layout
    # Adding this to Q keeps a maximum from picking an action that is not allowed.
    penalty = np.where(layout.legal if allowed is None else allowed, 0.0, -np.inf)
    if layout.space:
        q = _backward_pass(world, lambda today, q_today: (q_today + penalty[today]).max(axis=1))
    else:
        q = _iterate_policies(world, penalty)
    best_value = (q + penalty).max(axis=1)
    is_best = q + penalty >= best_value[:, None] * (1 - _RELATIVE_TIE)
    return Solution(
        q=q, policy=is_best.argmax(axis=1), conversion=float((world.start * best_value).sum())
    )


def action_values(world: World, chances: np.ndarray) -> np.ndarray:
    """Return Q, with the shape (state, action), if later actions follow the policy `chances`."""
    if world.layout.space:
        return _backward_pass(world, lambda today, q_today: (q_today * chances[today]).sum(axis=1))
    layout = world.layout
    values = _initial_values(layout.shape[0])
    converts = world.probability * (layout.successor == CONVERTED)
    reward = (_sum_by_pair(world, converts) * chances).sum(axis=1)
    values[: layout.shape[0]] = _solve_linear(world, chances, reward, transpose=False)
    return _sum_by_pair(world, world.probability * values[layout.successor])


def conversion(world: World, chances: np.ndarray) -> float:
    """Return the probability that a new consumer converts under the policy `chances`."""
    return float((world.start * (action_values(world, chances) * chances).sum(axis=1)).sum())


def visits(world: World, chances: np.ndarray) -> np.ndarray:
    """Return how often one consumer is expected to get each action in each state, under the policy."""
    space = world.layout.space
    if space is None:
        return _solve_linear(world, chances, world.start, transpose=True)[:, None] * chances
    reached = np.concatenate([world.start, np.zeros(N_ABSORBING)])
    for today in space.days():
        flow = (reached[today, None] * chances[today])[:, :, None] * world.outcome_chances[today]
        np.add.at(reached, space.successors[today], flow)
    return reached[: space.size, None] * chances


def _initial_values(n_states: int) -> np.ndarray:
    """Return state values of 0, followed by those of the absorbing states, which index from the end."""
    values = np.zeros(n_states + N_ABSORBING)
    values[CONVERTED], values[QUIT] = 1.0, 0.0
    return values


def _backward_pass(
    world: World, state_values: Callable[[slice, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return an email funnel's Q. `state_values` gives V from one day's states and their Q."""
    space = world.layout.space
    assert space is not None
    values = _initial_values(space.size)
    q = np.empty(world.layout.shape)
    for today in reversed(space.days()):
        q[today] = (world.outcome_chances[today] * values[space.successors[today]]).sum(axis=2)
        values[today] = state_values(today, q[today])
    return q


def _sum_by_pair(world: World, per_edge: np.ndarray) -> np.ndarray:
    """Sum a value over the edges of each state and action."""
    layout = world.layout
    return np.bincount(layout.edge_pair, per_edge, layout.legal.size).reshape(layout.shape)


def _solve_linear(
    world: World, chances: np.ndarray, source: np.ndarray, transpose: bool
) -> np.ndarray:
    """Return the x that solves x = source + P x, where P is the policy's transition matrix.

    With the one-step conversion as `source`, x is the state values. With the start distribution and
    P transposed, x is the expected visits.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    layout = world.layout
    n_states, width = layout.shape
    goes_on = layout.successor >= 0
    pair = layout.edge_pair[goes_on]
    weight = world.probability[goes_on] * chances.ravel()[pair]
    transitions = sparse.csc_array(
        (weight, (pair // width, layout.successor[goes_on])), (n_states, n_states)
    )
    system = sparse.eye_array(n_states) - (transitions.T if transpose else transitions)
    return np.atleast_1d(spsolve(system.tocsc(), source)).clip(min=0)


def _iterate_policies(world: World, penalty: np.ndarray) -> np.ndarray:
    """Return the best Q by policy iteration: evaluate a policy, improve it, and repeat."""
    states = np.arange(len(penalty))
    policy = penalty.argmax(axis=1)  # each state's first allowed action
    while True:
        q = action_values(world, as_chances(policy, penalty.shape[1]))
        can_improve = (q + penalty).max(axis=1) > q[states, policy] + _MIN_IMPROVEMENT
        if not can_improve.any():
            return q
        policy = np.where(can_improve, (q + penalty).argmax(axis=1), policy)
