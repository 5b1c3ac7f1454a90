"""This module defines a *world*: a funnel as a Markov decision process, with all its probabilities.

A world is either an email funnel, whose states are a day and a history of emails, or an edge list,
whose states are only names. Its `Layout` holds the states, actions and possible transitions, which
a learner may know. The probabilities, which a learner must not see, are held apart in `World`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cfo.mdp.funnel import OUTCOMES, Funnel
from cfo.mdp.states import StateSpace

# Probabilities may sum to 1 within this much, so that single precision and six decimals both pass.
TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Layout:
    """A layout holds a world's states, actions and successors, without any probability.

    A state's actions are numbered from 0, and `width` is the most that any state has. The *pair*
    (state, action) has the number `state * width + action`. An *edge* leads from a pair to a
    successor, and a pair's edges run from `edge_start[pair]` to `edge_start[pair + 1]`. In an email
    funnel each pair has one edge for each of `OUTCOMES`, in that order.
    """

    states: pl.DataFrame  # one row per state, with the columns that name it
    action_names: tuple[str, ...]
    action_ids: np.ndarray  # [state, action]: index into action_names, -1 past the state's last
    edge_start: np.ndarray
    successor: np.ndarray  # [edge]: a state, CONVERTED or QUIT
    feasible: np.ndarray  # [edge]: false for an impossible outcome, such as an open with no email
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
        """Return the number of states, and the most actions that any state has."""
        return self.action_ids.shape[0], self.action_ids.shape[1]

    @cached_property
    def legal(self) -> np.ndarray:
        """Return whether each state has each action, with the shape (state, action)."""
        return self.action_ids >= 0

    @cached_property
    def n_actions(self) -> np.ndarray:
        """Return the number of actions of each state."""
        return self.legal.sum(axis=1).astype(np.int32)

    @cached_property
    def edge_pair(self) -> np.ndarray:
        """Return the number of the pair that each edge leaves."""
        return np.repeat(np.arange(self.action_ids.size), np.diff(self.edge_start))

    def descriptions(self, states: np.ndarray) -> pl.Series:
        """Return each state as text, such as "day=3, opened_tips=1". A count of 0 is left out."""
        parts = []
        for name in self.states.columns:
            part = f"{name}=" + pl.col(name).cast(pl.String)
            parts.append(pl.when(pl.col(name) != 0).then(part) if self.space else part)
        text = pl.concat_str(parts, separator=", ", ignore_nulls=True)
        return self.states[states].select(text).to_series()

    def describe(self, state: int) -> str:
        return str(self.descriptions(np.array([state])).item())

    def names(self, states: np.ndarray, actions: np.ndarray) -> pl.Series:
        """Return the name of each given action in its state."""
        return pl.Series("action", self.action_names).gather(self.action_ids[states, actions])

    def pairs(self, **values: np.ndarray) -> pl.DataFrame:
        """Return a row for each state and action, with a column from each (state, action) array."""
        states, actions = np.nonzero(self.legal)
        columns = [pl.Series(name, array[states, actions]) for name, array in values.items()]
        return self.states[states].with_columns(self.names(states, actions), *columns)


@dataclass(frozen=True, eq=False)
class World:
    """A world is a layout with the probability of each edge. Build one with `cfo.read_world`."""

    layout: Layout
    probability: np.ndarray  # [edge]
    start: np.ndarray  # [state]: the chance that a path starts there
    support: np.ndarray | None = None  # [state, action]: the logged days behind its probabilities

    @classmethod
    def of_outcomes(
        cls, layout: Layout, chances: np.ndarray, support: np.ndarray | None = None
    ) -> "World":
        """Return an email funnel's world, from probabilities of the shape (state, action, outcome)."""
        start = np.zeros(layout.shape[0])
        start[0] = 1.0
        return cls(layout, np.ascontiguousarray(chances, dtype=np.float64).ravel(), start, support)

    @property
    def outcome_chances(self) -> np.ndarray:
        """Return an email funnel's probabilities, with the shape (state, action, outcome)."""
        return self.probability.reshape(*self.layout.shape, len(OUTCOMES))
