"""Posterior sampling (Strens 2000): draw a world from Dirichlet beliefs, and play its best policy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.algorithms.learning.learner import Learner, check_range
from cfo.base.kernels.compiler import compiled
from cfo.base.kernels.rng import Rng, kernel
from cfo.base.kernels.sampling import gamma_constant, gammas
from cfo.base.kernels.vectors import LANES
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout

# Each pair has a linked list of these, so that a successor that the prior ruled out can be added.
ENTRY = np.dtype([("successor", np.int32), ("next", np.int32)], align=True)
END = -1
_MOST_SWEEPS, _TOLERANCE = 100_000, 1e-10


class Memory(NamedTuple):
    first: np.ndarray  # [state, action]: the head of the pair's list
    entries: np.ndarray
    counts: np.ndarray  # [entry]
    constants: np.ndarray  # [entry]: the `gamma_constant` of each count
    used: np.ndarray  # [1]
    policy: np.ndarray  # [state]


@kernel
def _drawn_value(
    entries: np.ndarray, drawn: np.ndarray, values: np.ndarray, state: int, at: int
) -> float:
    """The pair's value in the drawn world. Repeating it until the state is left solves a self-loop."""
    gain = leaving = 0.0
    while at != END:
        entry, weight = entries[np.uint64(at)], drawn[np.uint64(at)]
        if entry["successor"] != state:
            gain += weight * values[entry["successor"]]
            leaving += weight
        at = entry["next"]
    return gain / leaving


@compiled
def _plan(
    memory: Memory,
    n_actions: np.ndarray,
    drawn: np.ndarray,
    values: np.ndarray,
    q: np.ndarray,
    policy: np.ndarray,
    sweeps: int,
    rng: Rng,
) -> None:
    """Backward passes until the values rest. In a funnel of days the first one is exact."""
    gammas(rng, memory.counts, memory.constants, memory.used[0] if sweeps else 0, drawn)
    for _ in range(sweeps):
        moved = False
        for state in range(len(n_actions) - 1, -1, -1):
            row, best, choice = np.uint64(state), -1.0, 0
            for action in range(n_actions[row]):
                value = _drawn_value(
                    memory.entries, drawn, values, state, memory.first[row, action]
                )
                q[row, action] = value
                choice += (action - choice) * (value > best)  # with no branch to guess at
                best = value if value > best else best
            policy[row] = choice
            moved |= abs(best - values[state]) > _TOLERANCE
            values[state] = best
        if not moved:
            break


@dataclass(kw_only=True)
class Psrl(Learner):
    name = "psrl"
    resolve_every: int = 1000

    def __post_init__(self) -> None:
        check_range(self, "resolve_every", 1, 1e18, "[]")

    def start(self, layout: Layout, rng: Rng) -> Memory:
        states = layout.shape[0]
        keys = np.sort((layout.edge_pair * (states + 2) + layout.successor + 2)[layout.feasible])
        distinct = keys[np.diff(keys, prepend=-1) > 0]  # np.unique hashes, and is far slower
        pair, successor = np.divmod(distinct, states + 2)
        # A shift can add, to each pair, at most the successors of the state's other actions.
        room = len(pair) + min(len(pair) * layout.shape[1] + 1000, layout.legal.size * (states + 2))
        entries = np.zeros(room, ENTRY)
        known = entries[: len(pair)]
        known["successor"] = successor - 2
        known["next"] = np.where(np.diff(pair, append=-1) == 0, np.arange(1, len(pair) + 1), END)
        first = np.searchsorted(pair, np.arange(layout.legal.size)).reshape(layout.shape)
        self._n_actions, self._sweeps = layout.n_actions, 1 if layout.space else _MOST_SWEEPS
        self._drawn, counts, constants = np.zeros((3, room + LANES))
        counts[: len(pair)] = 1.0
        memory = Memory(
            first.astype(np.int32),
            entries,
            counts,
            constants,
            np.array([len(pair)]),
            np.zeros(states, np.int32),
        )
        self._q = np.full(layout.shape, -1.0)
        # With no sweep this only compiles, before a run's clock starts.
        self._solve(memory, memory.policy, rng, 0)
        return memory

    @staticmethod
    def choose(memory: Memory, state: int, n_actions: int, rng: Rng) -> int:
        return memory.policy[state]

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        at = memory.first[state, action]
        while memory.entries[at]["successor"] != after:
            entry = memory.entries[at]
            if entry["next"] == END:
                if memory.used[0] == len(memory.entries):
                    raise ValueError("PSRL has met more new successors than it has room for.")
                entry["next"] = memory.used[0]
                added = memory.entries[memory.used[0]]
                added["successor"], added["next"] = after, END
                memory.used[0] += 1
            at = entry["next"]
        memory.counts[at] += 1.0
        memory.constants[at] = gamma_constant(memory.counts[at])

    def _solve(self, memory: Memory, policy: np.ndarray, rng: Rng, sweeps: int) -> None:
        values = np.zeros(len(self._n_actions) + 2)
        values[CONVERTED] = 1.0
        _plan(memory, self._n_actions, self._drawn, values, self._q, policy, sweeps, rng)

    def drawn_values(self, memory: Memory, rng: Rng) -> np.ndarray:
        """Q[state, action] in one world drawn from the beliefs; -1 where there is no such action."""
        self._solve(memory, memory.policy.copy(), rng, self._sweeps)
        return self._q.copy()

    def refresh(self, memory: Memory, consumers: int, rng: Rng) -> int:
        self._solve(memory, memory.policy, rng, self._sweeps)
        return consumers + int(self.resolve_every)
