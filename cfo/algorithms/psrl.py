"""This module is posterior sampling for reinforcement learning (PSRL; Strens 2000).

It keeps a Dirichlet belief about the successors of each *pair* of a state s and an action a. Every
feasible successor starts with a count of 1, and a step to s' adds 1 to count[s, a, s']. After every
`resolve_every` consumers it draws a world from the beliefs, and follows that world's best policy:

    p[s, a, :] ~ Dirichlet(count[s, a, :])
    Q[s, a] = sum over s' of p[s, a, s'] * max over a' of Q[s', a']

The maximum counts as 1 at conversion, and as 0 if the consumer quit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.algorithms.learning.learner import Learner, check_range
from cfo.base.kernels.compiler import compiled
from cfo.base.kernels.rng import Rng, kernel
from cfo.base.kernels.sampling import gamma_constant, gammas
from cfo.base.kernels.vectors import LANES
from cfo.mdp.states import CONVERTED, N_ABSORBING
from cfo.mdp.world import Layout

# Each pair has a linked list with an entry for each successor, so that one that the prior ruled
# out can be added when it is seen. `next` is the position of the next entry, or `END`.
ENTRY = np.dtype([("successor", np.int32), ("next", np.int32)], align=True)
END = -1
NO_SUCH_ACTION = -1.0  # the Q of an action that a state does not have
# Value iteration stops after so many sweeps, or once no value moves by more than the tolerance.
_MAX_SWEEPS, _TOLERANCE = 100_000, 1e-10
_SPARE_ENTRIES = 1000  # for unforeseen successors, beyond those that permuted actions can bring


class Memory(NamedTuple):
    first: np.ndarray  # [state, action]: the position of the first entry in the pair's list
    entries: np.ndarray  # of the type `ENTRY`, with room for more at the end
    counts: np.ndarray  # each entry's Dirichlet count
    constants: np.ndarray  # the `gamma_constant` of each count, which the sampler needs
    used: np.ndarray  # the number of entries in use, as an array of one that kernels can change
    policy: np.ndarray  # each state's action under the present plan


@kernel
def _drawn_value(
    entries: np.ndarray, weights: np.ndarray, values: np.ndarray, state: int, position: int
) -> float:
    """Return the Q, in the drawn world, of the pair whose list begins at `position`.

    `weights` are gamma draws, which become a Dirichlet draw when divided by their sum. A successor
    that is the state itself is left out, which gives the value of repeating the action until the
    consumer leaves the state.
    """
    weighted_values = total_weight = 0.0
    while position != END:
        entry, weight = entries[np.uint64(position)], weights[np.uint64(position)]
        if entry["successor"] != state:
            weighted_values += weight * values[entry["successor"]]
            total_weight += weight
        position = entry["next"]
    return weighted_values / total_weight


@compiled
def _plan(
    memory: Memory,
    n_actions: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    q: np.ndarray,
    policy: np.ndarray,
    sweeps: int,
    rng: Rng,
) -> None:
    """Draw a world into `weights`, and solve it by value iteration into `values`, `q` and `policy`.

    A sweep goes from the last state to the first. An email funnel's states are in order of day, so
    there one sweep is exact. With `sweeps` of 0, nothing is drawn or changed.
    """
    n_draws = memory.used[0] if sweeps else 0
    gammas(rng, memory.counts, memory.constants, n_draws, weights)
    for _ in range(sweeps):
        has_moved = False
        for state in range(len(n_actions) - 1, -1, -1):
            row = np.uint64(state)
            best, choice = -1.0, 0
            for action in range(n_actions[row]):
                value = _drawn_value(
                    memory.entries, weights, values, state, memory.first[row, action]
                )
                q[row, action] = value
                # This sets `choice = action` if `value > best`. Which action wins is random, so the
                # processor would often mispredict the branch of an `if`.
                choice += (action - choice) * (value > best)
                best = value if value > best else best
            policy[row] = choice
            has_moved |= abs(best - values[state]) > _TOLERANCE
            values[state] = best
        if not has_moved:
            break


def _feasible_transitions(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return the pair and the successor of each distinct feasible transition, sorted by both.

    A transition is feasible unless the funnel rules it out, as it does an open with no email.
    """
    n_successors = layout.shape[0] + N_ABSORBING
    # One key holds both numbers. The absorbing states are negative, so successors are shifted up.
    keys = layout.edge_pair * n_successors + layout.successor + N_ABSORBING
    keys = np.sort(keys[layout.feasible])
    distinct = keys[np.diff(keys, prepend=-1) > 0]  # np.unique hashes, and is far slower.
    pair, shifted_successor = np.divmod(distinct, n_successors)
    return pair, shifted_successor - N_ABSORBING


@dataclass(kw_only=True)
class Psrl(Learner):
    name = "psrl"
    resolve_every: int = 1000  # the number of consumers who follow one drawn world's policy

    def __post_init__(self) -> None:
        check_range(self, "resolve_every", 1, 1e18, "[]")

    def start(self, layout: Layout, rng: Rng) -> Memory:
        n_states, max_actions = layout.shape
        pair, successor = _feasible_transitions(layout)
        n_used = len(pair)
        # A concept shift that permutes the actions can give each pair the successors of the state's
        # other actions. No world can have more than every successor for every pair.
        all_transitions = layout.legal.size * (n_states + N_ABSORBING)
        capacity = n_used + min(n_used * max_actions + _SPARE_ENTRIES, all_transitions)

        entries = np.zeros(capacity, ENTRY)
        next_is_same_pair = np.diff(pair, append=-1) == 0
        entries["successor"][:n_used] = successor
        entries["next"][:n_used] = np.where(next_is_same_pair, np.arange(1, n_used + 1), END)
        first = np.searchsorted(pair, np.arange(layout.legal.size)).reshape(layout.shape)
        # The sampler works on whole vectors, so its arrays have room for one more.
        self._weights, counts, constants = np.zeros((3, capacity + LANES))
        counts[:n_used] = 1.0
        memory = Memory(
            first=first.astype(np.int32),
            entries=entries,
            counts=counts,
            constants=constants,
            used=np.array([n_used]),
            policy=np.zeros(n_states, np.int32),
        )
        self._n_actions = layout.n_actions
        # Only an email funnel has a `space`. A world from an edge list may have cycles.
        self._sweeps = 1 if layout.space else _MAX_SWEEPS
        self._q = np.full(layout.shape, NO_SUCH_ACTION)
        # This changes nothing. It compiles `_plan` before the run is timed.
        self._solve(memory, memory.policy, rng, sweeps=0)
        return memory

    @staticmethod
    def choose(memory: Memory, state: int, n_actions: int, rng: Rng) -> int:
        return memory.policy[state]

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        """Add 1 to the count of the successor `after`, which joins the pair's list if it is new."""
        position = memory.first[state, action]
        while memory.entries[position]["successor"] != after:
            entry = memory.entries[position]
            if entry["next"] == END:
                if memory.used[0] == len(memory.entries):
                    raise ValueError("PSRL has met more new successors than it has room for.")
                entry["next"] = memory.used[0]
                added = memory.entries[memory.used[0]]
                added["successor"], added["next"] = after, END
                memory.used[0] += 1
            position = entry["next"]
        memory.counts[position] += 1.0
        memory.constants[position] = gamma_constant(memory.counts[position])

    def _solve(self, memory: Memory, policy: np.ndarray, rng: Rng, sweeps: int) -> None:
        """Draw a world, and write its best policy into `policy` and its Q into `self._q`."""
        # The absorbing states have negative numbers, which index the extra values at the end.
        values = np.zeros(len(self._n_actions) + N_ABSORBING)
        values[CONVERTED] = 1.0
        _plan(memory, self._n_actions, self._weights, values, self._q, policy, sweeps, rng)

    def drawn_values(self, memory: Memory, rng: Rng) -> np.ndarray:
        """Return Q, of shape (state, action), in one world drawn from the beliefs. The plan stays."""
        self._solve(memory, memory.policy.copy(), rng, self._sweeps)
        return self._q.copy()

    def refresh(self, memory: Memory, consumers: int, rng: Rng) -> int:
        self._solve(memory, memory.policy, rng, self._sweeps)
        return consumers + int(self.resolve_every)
