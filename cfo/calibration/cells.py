"""Counts of days, as one model sees them."""

from functools import cached_property

import numpy as np
import polars as pl

from cfo.algorithms.pooling.design import Design
from cfo.mdp.funnel import MODELS, OUTCOMES, Funnel
from cfo.mdp.world import Layout

FOLDS = 5


def positions(column: pl.Series, names: tuple[str, ...]) -> np.ndarray:
    return column.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)


class Cells:
    """A cell is all that the model can tell apart: a history, perhaps a day, perhaps an action.

    Cells are numbered as `Design` numbers them. `ids` are those that the log has.
    """

    def __init__(self, counts: pl.DataFrame, funnel: Funnel, model: int) -> None:
        self.sees, self.funnel = MODELS[model], funnel.seen_by(model)
        self.layout = Layout.of_funnel(self.funnel)
        assert self.layout.space is not None
        self.space = space = self.layout.space
        self.days = funnel.horizon if self.sees.temporal else 1
        self.actions = len(funnel.actions) if self.sees.email else 1
        today = space.history * self.days + (space.day - 1) * self.sees.temporal
        each_action = np.arange(len(funnel.actions)) * self.sees.email
        self.of_pair = today[:, None] * self.actions + each_action  # [state, action]

        state, action = space.find(counts), positions(counts["action"], funnel.actions)
        assert (state >= 0).all()  # the rules keep every logged state inside the state space
        self.ids, cell = np.unique(self.of_pair[state, action], return_inverse=True)
        fold, days = counts["fold"].to_numpy(), counts["days"].to_numpy().astype(np.float64)
        where = (fold, cell, positions(counts["outcome"], OUTCOMES))
        shape = (FOLDS, len(self.ids), len(OUTCOMES))
        held_out = counts["holdout"].to_numpy()
        # Each of these is [fold, cell, outcome].
        self.counts = _summed(shape, where, days)
        self.emailed = _summed(shape, where, days * (action > 0))
        self.holdout = _summed(shape, where, days * held_out)
        self.holdout_emailed = _summed(shape, where, days * held_out * (action > 0))
        self.support = _summed((FOLDS, *self.layout.shape), (fold, state, action), days)

    @cached_property
    def design(self) -> Design:
        return Design(self.funnel, self.space.histories, self.days, self.actions)

    @property
    def feature_names(self) -> list[str]:
        actions = [f"action_{name}" for name in self.funnel.actions] * self.sees.email
        return ["day"] * self.sees.temporal + self.funnel.feature_columns + actions

    def features(self, ids: np.ndarray) -> np.ndarray:
        rest, action = np.divmod(ids, self.actions)
        history, day = np.divmod(rest, self.days)
        parts = [day[:, None] + 1] * self.sees.temporal + [self.space.histories[history]]
        parts += [action[:, None] == np.arange(self.actions)] * self.sees.email
        parts = parts if self.feature_names else [np.zeros((len(ids), 1))]  # xgboost needs a column
        return np.hstack(parts, dtype=np.float32)

    def possible(self, ids: np.ndarray) -> np.ndarray:
        """[cell, outcome]. A model that does not see the action learns nothing of it here."""
        by_action = (
            self.space.possible if self.sees.email else self.space.possible.max(axis=0)[None]
        )
        return by_action[ids % self.actions]


def _summed(shape: tuple[int, ...], where: tuple[np.ndarray, ...], days: np.ndarray) -> np.ndarray:
    return np.bincount(np.ravel_multi_index(where, shape), days, int(np.prod(shape))).reshape(shape)
