"""A world: the layout, which learners may know, and the probabilities, which they may not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cfo.mdp.funnel import OUTCOMES, Funnel
from cfo.mdp.states import StateSpace

TOLERANCE = 1e-5  # of a sum of probabilities: single precision and six printed decimals pass


@dataclass(frozen=True, eq=False)
class Layout:
    """States, actions and successors, without any probability.

    A state's actions are numbered from 0. The pair (state, action) has the number
    `state * width + action`, and its edges run from `edge_start[pair]` to `edge_start[pair + 1]`.
    In an email funnel each pair has one edge for each of `OUTCOMES`, in that order.
    """

    states: pl.DataFrame  # one row per state, with the columns that name it
    action_names: tuple[str, ...]
    action_ids: np.ndarray  # [state, action]: index into action_names, -1 past the state's last
    edge_start: np.ndarray
    successor: np.ndarray  # [edge]: a state, CONVERTED or QUIT
    feasible: np.ndarray  # [edge]
    space: StateSpace | None = None  # None for an edge list, whose states have no features

    @classmethod
    def of_funnel(cls, funnel: Funnel) -> "Layout":
        space = StateSpace(funnel)
        width = len(funnel.actions)
        return cls(
            states=space.frame,
            action_names=funnel.actions,
            action_ids=np.tile(np.arange(width, dtype=np.int32), (space.size, 1)),
            edge_start=np.arange(space.size * width + 1) * len(OUTCOMES),
            successor=space.successors.ravel(),
            feasible=np.tile(space.possible.ravel(), space.size),
            space=space,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """(states, the most actions that any state has)."""
        return self.action_ids.shape[0], self.action_ids.shape[1]

    @cached_property
    def legal(self) -> np.ndarray:
        return self.action_ids >= 0

    @cached_property
    def n_actions(self) -> np.ndarray:
        return self.legal.sum(axis=1).astype(np.int32)

    @cached_property
    def edge_pair(self) -> np.ndarray:
        return np.repeat(np.arange(self.action_ids.size), np.diff(self.edge_start))

    def descriptions(self, states: np.ndarray) -> pl.Series:
        """Each state by its columns that are not zero."""
        parts = [
            pl.when(pl.col(name) != 0 if self.space else True).then(
                f"{name}=" + pl.col(name).cast(pl.String)
            )
            for name in self.states.columns
        ]
        return (
            self.states[states]
            .select(pl.concat_str(parts, separator=", ", ignore_nulls=True))
            .to_series()
        )

    def describe(self, state: int) -> str:
        return str(self.descriptions(np.array([state])).item())

    def names(self, states: np.ndarray, actions: np.ndarray) -> pl.Series:
        return pl.Series("action", self.action_names).gather(self.action_ids[states, actions])

    def pairs(self, **values: np.ndarray) -> pl.DataFrame:
        """One row per state and action, with a column for each [state, action] array."""
        states, actions = np.nonzero(self.legal)
        columns = [pl.Series(name, array[states, actions]) for name, array in values.items()]
        return self.states[states].with_columns(self.names(states, actions), *columns)


@dataclass(frozen=True, eq=False)
class World:
    """A layout with the probability of each edge. Build one with `cfo.read_world`."""

    layout: Layout
    probability: np.ndarray  # [edge]
    start: np.ndarray  # [state]: the chance that a path starts there
    support: np.ndarray | None = None  # [state, action]: logged days

    @classmethod
    def of_outcomes(
        cls, layout: Layout, chances: np.ndarray, support: np.ndarray | None = None
    ) -> "World":
        """An email funnel's world, from chances per [state, action, outcome]."""
        start = np.zeros(layout.shape[0])
        start[0] = 1.0
        return cls(layout, np.ascontiguousarray(chances, dtype=np.float64).ravel(), start, support)

    @property
    def outcome_chances(self) -> np.ndarray:
        """[state, action, outcome], for an email funnel."""
        return self.probability.reshape(*self.layout.shape, len(OUTCOMES))
