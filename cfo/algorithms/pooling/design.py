"""This module builds the columns of the pooled regression, and multiplies by its design matrix X.

A row of X is a *cell*: a history in a context. A *history* is what a consumer has received, opened
and clicked, and a *context* is a day and an action. Each column is a function of the history times
a function of the context. X itself is therefore never built: the paper's funnel has 1,225 histories
and 70 contexts, so sums over its 55,300 pairs of a state and an action become small matrix
products.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from cfo.mdp.funnel import Funnel

# Columns come in groups whose coefficients share a prior standard deviation, in log-odds. These are
# the starting values, which regression.py then adapts to the data. A name "x_by_y" is an interaction.
PRIOR_SDS = {
    "intercept": 2.0,
    "action": 0.6,
    "day": 0.6,  # a straight line over the days
    "day_curve": 0.2,  # piecewise linear departures from that line
    "action_by_day": 0.4,
    "action_by_day_curve": 0.1,
    "total": 0.3,  # emails, opens or clicks, summed over the types
    "received": 0.3,  # whether one type was received
    "engaged": 0.5,  # whether one type was opened or clicked
    "action_by_received": 0.25,
    "action_by_engaged": 0.35,
    "action_by_own": 0.35,  # today's email type, by the history of that same type
    "day_by_history": 0.15,
    "pair": 0.15,  # the product of two features of different types
}
GROUPS = list(PRIOR_SDS)
MAX_KNOTS = 5  # of the curve over the days
MAX_FEATURE_PAIRS = 300  # With more than this, the model does without the group "pair".


@dataclass(frozen=True)
class Block:
    """A block has p * k columns: each of p functions of the history times each of k of the context."""

    of_history: np.ndarray  # [history, p]
    of_context: np.ndarray  # [context, k]
    groups: np.ndarray  # [p, k]: each column's group, as a position in GROUPS


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return every product of a column of `left` and a column of `right`, row by row."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


class Design:
    """This is the design matrix X of a funnel, held as blocks of columns.

    `days` is 1 for a model that does not see the day, and `actions` is 1 for one that does not see
    today's email. Contexts are numbered by day, and within a day by action. The attribute `groups`
    gives each column's position in `GROUPS`. Methods take `histories` as row numbers of the array
    of histories that the constructor was given.
    """

    def __init__(self, funnel: Funnel, histories: np.ndarray, days: int, actions: int) -> None:
        self.n_histories = len(histories)
        self.n_contexts = days * actions
        self.n_actions = actions
        # Both have a row for each context, and no columns if there is nothing to tell apart.
        no_columns = np.zeros((self.n_contexts, 0))
        trend = action = no_columns
        if days > 1:
            trend = np.linspace(-1, 1, days)[:, None].repeat(actions, axis=0)
        if actions > 1:
            action = np.tile(np.eye(actions), (days, 1))  # one-hot
        blocks = [
            _context_block(self.n_histories, days, trend, action),
            _history_block(funnel, histories, trend, action),
            _pair_block(funnel, histories, self.n_contexts),
        ]
        self.blocks = [block for block in blocks if block.groups.size]
        bounds = np.cumsum([0, *(block.groups.size for block in self.blocks)])
        self._spans = [slice(*ends) for ends in itertools.pairwise(bounds)]  # each block's columns
        self.groups = np.concatenate([block.groups.ravel() for block in self.blocks])
        self._of_history = np.hstack([block.of_history for block in self.blocks])

    def logits(self, coefficients: np.ndarray, histories: np.ndarray | None = None) -> np.ndarray:
        """Return X times the coefficients, with the shape (history, context).

        The rows are those of the given `histories`, or else of all.
        """
        per_context = [
            coefficients[span].reshape(block.groups.shape) @ block.of_context.T
            for block, span in zip(self.blocks, self._spans, strict=True)
        ]
        rows = self._of_history if histories is None else self._of_history[histories]
        return rows @ np.vstack(per_context)

    def many_logits(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the logits for many draws of the coefficients, in single precision.

        `coefficients` has the shape (draw, column), and the result (draw, context, history).
        """
        per_context = [
            block.of_context @ coefficients[:, span].reshape(-1, *block.groups.shape).mT
            for block, span in zip(self.blocks, self._spans, strict=True)
        ]
        stacked = np.concatenate(per_context, axis=2, dtype=np.float32)
        return stacked @ self._of_history.T.astype(np.float32)

    def rows(self, histories: np.ndarray, contexts: np.ndarray) -> np.ndarray:
        """Return the rows of X for a few cells, each given by its history and its context."""
        return np.hstack(
            [_outer(b.of_history[histories], b.of_context[contexts]) for b in self.blocks]
        )

    def sums(self, histories: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return X'v, where v is `values` with the shape (given history, context)."""
        return np.concatenate(
            [(b.of_history[histories].T @ (values @ b.of_context)).ravel() for b in self.blocks]
        )

    def gram(self, histories: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return X'WX, where W's diagonal is `weights` with the shape (given history, context)."""
        result = np.empty((len(self.groups), len(self.groups)))
        parts = [
            (block.of_history[histories], block.of_context, span)
            for block, span in zip(self.blocks, self._spans, strict=True)
        ]
        for second, first in itertools.combinations_with_replacement(parts, 2):
            left, left_context, rows = first
            right, right_context, columns = second
            # The left block has p * k columns, as in `Block`, and the right one has q * m.
            p, k = left.shape[1], left_context.shape[1]
            q, m = right.shape[1], right_context.shape[1]
            contexts = _outer(left_context, right_context)
            if p * q <= k * m:  # Both orders give the same product, so take the cheaper one.
                part = (_outer(left, right).T @ weights) @ contexts
            else:
                part = left.T @ _outer(right, weights @ contexts)
            part = part.reshape(p, q, k, m).transpose(0, 2, 1, 3)
            result[rows, columns] = part.reshape(p * k, q * m)
            result[columns, rows] = result[rows, columns].T
        return result


def _group_numbers(groups: list[list[str]], width: int) -> np.ndarray:
    """Turn rows of `width` group names into an array of their positions in `GROUPS`."""
    numbers = [[GROUPS.index(name) for name in row] for row in groups]
    return np.array(numbers, np.int64).reshape(len(groups), width)


def _context_block(n_histories: int, days: int, trend: np.ndarray, action: np.ndarray) -> Block:
    """Return the columns that depend only on the day and the action."""
    knots = np.zeros(0)  # The straight line already fits two days.
    if days > 2:
        # Knots crowd towards day 1, where behaviour changes fastest.
        knots = np.unique(np.round(np.geomspace(1, days, MAX_KNOTS)))
    day = np.arange(1, days + 1).repeat(len(action) // days)  # of each context
    # A hat function is 1 at its own knot, 0 at the others, and linear in between.
    hats = [np.interp(day, knots, peak) for peak in np.eye(len(knots))]
    curve = np.array(hats).reshape(len(knots), len(day)).T
    columns = {
        "intercept": np.ones((len(day), 1)),
        "action": action,
        "day": trend,
        "day_curve": curve,
        "action_by_day": _outer(action, trend),
        "action_by_day_curve": _outer(action, curve),
    }
    groups = [name for name, part in columns.items() for _ in range(part.shape[1])]
    of_context = np.hstack(list(columns.values()))
    return Block(np.ones((n_histories, 1)), of_context, _group_numbers([groups], len(groups)))


def _history_block(
    funnel: Funnel, histories: np.ndarray, trend: np.ndarray, action: np.ndarray
) -> Block:
    """Return the columns of each feature of the history: alone, by action, and by the day's trend."""
    columns, groups = [], []
    action_names = funnel.actions[: action.shape[1]]

    def add(values: np.ndarray, group: str, action_group: str, email_type: str | None) -> None:
        """Add a function of the history, which is about `email_type`, unless it is always 0."""
        if not values.any():
            return
        by_action = [
            "action_by_own" if name == email_type else action_group for name in action_names
        ]
        by_day = ["day_by_history"] if trend.size else []
        columns.append(values)
        groups.append([group, *by_action, *by_day])

    for (kind, email_type), counts in zip(funnel.features, histories.T, strict=True):
        group = "received" if kind == "received" else "engaged"
        for times in (1, 2):  # at least once, and at least twice
            add(counts >= times, group, f"action_by_{group}", email_type)
    # What the types have in common is learnt sooner than what sets each apart, so totals are added.
    # Each is divided by the most that one type can add to it.
    for summed_kind, most_per_type in (("received", 2), ("opened", 1), ("clicked", 1)):
        is_summed = [kind == summed_kind for kind, _ in funnel.features]
        total = histories[:, is_summed].sum(axis=1) / most_per_type
        add(total, "total", action_group="day_by_history", email_type=None)
    of_context = np.hstack([np.ones((len(action), 1)), action, trend])
    of_history = np.array(columns, np.float64).reshape(len(columns), len(histories)).T.copy()
    return Block(of_history, of_context, _group_numbers(groups, of_context.shape[1]))


def _pair_block(funnel: Funnel, histories: np.ndarray, n_contexts: int) -> Block:
    """Return the products of two features of different email types, which ignore the context."""
    scaled = histories / np.maximum(histories.max(axis=0, initial=0), 1)  # to between 0 and 1
    types = [email_type for _, email_type in funnel.features]
    pairs = [(i, j) for i in range(len(types)) for j in range(i) if types[i] != types[j]]
    if len(pairs) > MAX_FEATURE_PAIRS:
        pairs = []
    products = [scaled[:, i] * scaled[:, j] for i, j in pairs]
    products = [column for column in products if column.any()]
    of_history = np.array(products).reshape(len(products), len(histories)).T.copy()
    groups = _group_numbers([["pair"]] * len(products), width=1)
    return Block(of_history, np.ones((n_contexts, 1)), groups)
