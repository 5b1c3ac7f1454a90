"""Sum the log's days into the cells of one behaviour model.

Every feature is discrete, so days with the same features can be fitted as one weighted row. Such a
group is a cell. A model with fewer features has fewer cells.
"""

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
    """A cell is a history of emails and responses, with the day and the action if the model sees them.

    Its id is (history * days + day) * actions + action, as in `Design`. A feature that the model does
    not see has only the value 0. `ids` lists the cells that the log has, and the arrays of counts
    have an entry for each of those.
    """

    def __init__(self, counts: pl.DataFrame, funnel: Funnel, model: int) -> None:
        self.sees, self.funnel = MODELS[model], funnel.seen_by(model)
        self.layout = Layout.of_funnel(self.funnel)
        assert self.layout.space is not None
        self.space = space = self.layout.space
        self.days = funnel.horizon if self.sees.temporal else 1
        self.actions = len(funnel.actions) if self.sees.email else 1
        day = space.day - 1 if self.sees.temporal else 0
        each_action = np.arange(len(funnel.actions))
        if not self.sees.email:
            each_action = np.zeros_like(each_action)
        today = space.history * self.days + day
        self.of_pair = today[:, None] * self.actions + each_action  # [state, action]: the cell's id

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
        # This is [fold, state, action].
        self.support = _summed((FOLDS, *self.layout.shape), (fold, state, action), days)

    @cached_property
    def design(self) -> Design:
        return Design(self.funnel, self.space.histories, self.days, self.actions)

    def features(self, ids: np.ndarray) -> np.ndarray:
        """Return xgboost's input for these cells: the day, the history, and the action one-hot."""
        rest, action = np.divmod(ids, self.actions)
        history, day = np.divmod(rest, self.days)
        parts = [self.space.histories[history]]
        if self.sees.temporal:
            parts.insert(0, day[:, None] + 1)
        if self.sees.email:
            parts.append(action[:, None] == np.arange(self.actions))
        features = np.hstack(parts, dtype=np.float32)
        if not features.shape[1]:  # xgboost needs a column.
            return np.zeros((len(ids), 1), np.float32)
        return features

    def possible(self, ids: np.ndarray) -> np.ndarray:
        """Return which outcomes can happen in each cell, shaped (cell, outcome).

        A model that does not see the action gets the same row for every cell, so nothing leaks.
        """
        by_action = (
            self.space.possible if self.sees.email else self.space.possible.max(axis=0)[None]
        )
        return by_action[ids % self.actions]


def _summed(shape: tuple[int, ...], where: tuple[np.ndarray, ...], days: np.ndarray) -> np.ndarray:
    return np.bincount(np.ravel_multi_index(where, shape), days, int(np.prod(shape))).reshape(shape)
