"""Posterior sampling (Strens 2000): draw a world from Dirichlet beliefs, and play its best policy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.kernels.compiler import compiled
from cfo.kernels.rng import Rng, kernel
from cfo.kernels.sampling import gamma, gamma_constant
from cfo.learning.learner import Learner, check_range
from cfo.mdp.states import CONVERTED
from cfo.mdp.world import Layout

# Each pair has a linked list of these, so that a successor that the prior ruled out can be added.
ENTRY = np.dtype([("count", np.float64), ("successor", np.int32), ("next", np.int32)], align=True)
END = -1
_MOST_SWEEPS, _TOLERANCE = 100_000, 1e-10


class Memory(NamedTuple):
    first: np.ndarray  # [state, action]: the head of the pair's list
    entries: np.ndarray
    used: np.ndarray  # [1]
    policy: np.ndarray  # [state]


@kernel
def _drawn_value(
    memory: Memory,
    drawn: np.ndarray,
    values: np.ndarray,
    state: int,
    at: int,
    fresh: bool,
    rng: Rng,
) -> float:
    """The pair's value in the drawn world. Repeating it until the state is left solves a self-loop."""
    gain = leaving = 0.0
    while at != END:
        entry = memory.entries[at]
        if fresh:
            drawn[at] = gamma(rng, entry["count"], gamma_constant(entry["count"]))
        if entry["successor"] != state:
            gain += drawn[at] * values[entry["successor"]]
            leaving += drawn[at]
        at = entry["next"]
    return gain / leaving


@compiled
def _plan(
    memory: Memory,
    n_actions: np.ndarray,
    drawn: np.ndarray,
    values: np.ndarray,
    q: np.ndarray,
    sweeps: int,
    rng: Rng,
) -> None:
    """Backward passes until the values rest. In a funnel of days the first one is exact."""
    for sweep in range(sweeps):
        moved = False
        for state in range(len(n_actions) - 1, -1, -1):
            best = -1.0
            for action in range(n_actions[state]):
                at = memory.first[state, action]
                value = _drawn_value(memory, drawn, values, state, at, sweep == 0, rng)
                q[state, action] = value
                best = value if value > best else best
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
        keys = layout.edge_pair * (states + 2) + layout.successor + 2
        pair, successor = np.divmod(np.unique(keys[layout.feasible]), states + 2)
        # A shift can add, to each pair, at most the successors of the state's other actions.
        room = len(pair) + min(len(pair) * layout.shape[1] + 1000, layout.legal.size * (states + 2))
        entries = np.zeros(room, ENTRY)
        known = entries[: len(pair)]
        known["count"], known["successor"] = 1.0, successor - 2
        known["next"] = np.where(np.diff(pair, append=-1) == 0, np.arange(1, len(pair) + 1), END)
        first = np.searchsorted(pair, np.arange(layout.legal.size)).reshape(layout.shape)
        self._n_actions, self._sweeps = layout.n_actions, 1 if layout.space else _MOST_SWEEPS
        self._drawn = np.zeros(room)
        memory = Memory(
            first.astype(np.int32), entries, np.array([len(pair)]), np.zeros(states, np.int32)
        )
        # With no sweep this only compiles, before a run's clock starts.
        _plan(memory, self._n_actions, self._drawn, np.zeros(0), np.zeros((0, 0)), 0, rng)
        return memory

    @staticmethod
    def choose(memory: Memory, state: int, n_actions: int, rng: Rng) -> int:
        return memory.policy[state]

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        entry = memory.entries[memory.first[state, action]]
        while entry["successor"] != after:
            if entry["next"] == END:
                if memory.used[0] == len(memory.entries):
                    raise ValueError("PSRL has met more new successors than it has room for.")
                entry["next"] = memory.used[0]
                added = memory.entries[memory.used[0]]
                added["successor"], added["next"] = after, END
                memory.used[0] += 1
            entry = memory.entries[entry["next"]]
        entry["count"] += 1.0

    def drawn_values(self, memory: Memory, rng: Rng) -> np.ndarray:
        """Q[state, action] in one world drawn from the beliefs; -1 where there is no such action."""
        values, q = np.zeros(len(self._n_actions) + 2), np.full(memory.first.shape, -1.0)
        values[CONVERTED] = 1.0
        _plan(memory, self._n_actions, self._drawn, values, q, self._sweeps, rng)
        return q

    def refresh(self, memory: Memory, consumers: int, rng: Rng) -> int:
        memory.policy[:] = self.drawn_values(memory, rng).argmax(axis=1)
        return consumers + int(self.resolve_every)
