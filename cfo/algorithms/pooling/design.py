"""The columns of the shared model, held as products so that no design matrix is ever built.

A *cell* is a history in a *context*, and a context is a day and an action. Each column is a
function of the history times a function of the context. The paper's funnel has 1,225 histories and
70 contexts, so sums over its 55,300 pairs become small matrix products.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from cfo.mdp.funnel import Funnel

# Columns come in groups that share a prior spread on the logit scale. Data then moves the spread.
PRIOR_SDS = {
    "intercept": 2.0,
    "action": 0.6,
    "day": 0.6,
    "day_curve": 0.2,
    "action_by_day": 0.4,
    "action_by_day_curve": 0.1,
    "total": 0.3,
    "received": 0.3,
    "engaged": 0.5,
    "action_by_received": 0.25,
    "action_by_engaged": 0.35,
    "action_by_own": 0.35,
    "day_by_history": 0.15,
    "pair": 0.15,
}
GROUPS = list(PRIOR_SDS)
MOST_KNOTS = 5
MOST_PAIRS = 300  # with more pairs of features than this, the model does without interactions


@dataclass(frozen=True)
class Block:
    of_history: np.ndarray  # [history, p]
    of_context: np.ndarray  # [context, k]
    groups: np.ndarray  # [p, k], positions in GROUPS


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Row by row, every product of a left and a right column."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


class Design:
    """`days` is 1 for a model that does not see the day, `actions` 1 if it does not see emails."""

    def __init__(self, funnel: Funnel, histories: np.ndarray, days: int, actions: int) -> None:
        self.n_histories, self.n_contexts, self.n_actions = len(histories), days * actions, actions
        trend = np.linspace(-1, 1, days)[:, None].repeat(actions, axis=0)[:, : days - 1]
        action = np.tile(np.eye(actions), (days, 1))[:, : actions * (actions > 1)]
        blocks = [
            _context_block(len(histories), days, trend, action),
            _main_block(funnel, histories, trend, action),
            _pair_block(funnel, histories, days * actions),
        ]
        self.blocks = [block for block in blocks if block.groups.size]
        ends = np.cumsum([block.groups.size for block in self.blocks])
        self._spans = [
            slice(end - b.groups.size, end) for b, end in zip(self.blocks, ends, strict=True)
        ]
        self.groups = np.concatenate([block.groups.ravel() for block in self.blocks])
        self._of_history = np.hstack([block.of_history for block in self.blocks])

    def logits(self, coefficients: np.ndarray, histories: np.ndarray | None = None) -> np.ndarray:
        """[history, context], for all histories or the given ones."""
        per_context = [
            coefficients[span].reshape(block.groups.shape) @ block.of_context.T
            for block, span in zip(self.blocks, self._spans, strict=True)
        ]
        rows = self._of_history if histories is None else self._of_history[histories]
        return rows @ np.vstack(per_context)

    def many_logits(self, coefficients: np.ndarray) -> np.ndarray:
        """[draw, context, history] in single precision, from coefficients per [draw, column]."""
        per_context = [
            block.of_context @ coefficients[:, span].reshape(-1, *block.groups.shape).mT
            for block, span in zip(self.blocks, self._spans, strict=True)
        ]
        stacked = np.concatenate(per_context, axis=2, dtype=np.float32)
        return stacked @ self._of_history.T.astype(np.float32)

    def rows(self, histories: np.ndarray, contexts: np.ndarray) -> np.ndarray:
        """The design matrix of a few cells."""
        return np.hstack(
            [_outer(b.of_history[histories], b.of_context[contexts]) for b in self.blocks]
        )

    def sums(self, histories: np.ndarray, values: np.ndarray) -> np.ndarray:
        """X'v, where v is [given history, context]."""
        return np.concatenate(
            [(b.of_history[histories].T @ (values @ b.of_context)).ravel() for b in self.blocks]
        )

    def gram(self, histories: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """X'WX, where W is [given history, context]."""
        result = np.empty((len(self.groups), len(self.groups)))
        parts = [
            (b.of_history[histories], b.of_context, s)
            for b, s in zip(self.blocks, self._spans, strict=True)
        ]
        for second, first in itertools.combinations_with_replacement(parts, 2):
            (left, left_context, rows), (right, right_context, columns) = first, second
            p, k, q, m = (
                left.shape[1],
                left_context.shape[1],
                right.shape[1],
                right_context.shape[1],
            )
            contexts = _outer(left_context, right_context)
            if p * q <= k * m:  # the cheapest order of the products
                part = (_outer(left, right).T @ weights) @ contexts
            else:
                part = left.T @ _outer(right, weights @ contexts)
            part = part.reshape(p, q, k, m).transpose(0, 2, 1, 3)
            result[rows, columns] = part.reshape(p * k, q * m)
            result[columns, rows] = result[rows, columns].T
        return result


def _numbered(groups: list[list[str]], width: int) -> np.ndarray:
    numbers = [[GROUPS.index(name) for name in row] for row in groups]
    return np.array(numbers, np.int64).reshape(len(groups), width)


def _context_block(histories: int, days: int, trend: np.ndarray, action: np.ndarray) -> Block:
    # Knots crowd toward day 1, where behaviour changes fastest.
    knots = np.unique(np.round(np.geomspace(1, days, MOST_KNOTS)))[: MOST_KNOTS * (days > 2)]
    day = np.arange(1, days + 1).repeat(len(action) // days)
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
    return Block(np.ones((histories, 1)), of_context, _numbered([groups], len(groups)))


def _main_block(
    funnel: Funnel, histories: np.ndarray, trend: np.ndarray, action: np.ndarray
) -> Block:
    columns, groups = [], []

    def add(values: np.ndarray, group: str, by_action: str, owner: str | None) -> None:
        if values.any():
            names = funnel.actions[: action.shape[1]]
            per_action = ["action_by_own" if name == owner else by_action for name in names]
            columns.append(values)
            groups.append([group, *per_action, *["day_by_history"] * trend.shape[1]])

    for (kind, name), values in zip(funnel.features, histories.T, strict=True):
        group = "received" if kind == "received" else "engaged"
        for level in (1, 2):
            add(values >= level, group, f"action_by_{group}", name)
    # What emails, opens and clicks have in common is learnt sooner than what sets each apart.
    for wanted in ("received", "opened", "clicked"):
        total = histories[:, [kind == wanted for kind, _ in funnel.features]].sum(axis=1)
        add(total / (2 if wanted == "received" else 1), "total", "day_by_history", None)
    of_context = np.hstack([np.ones((len(action), 1)), action, trend])
    of_history = np.array(columns, np.float64).reshape(len(columns), len(histories)).T.copy()
    return Block(of_history, of_context, _numbered(groups, of_context.shape[1]))


def _pair_block(funnel: Funnel, histories: np.ndarray, contexts: int) -> Block:
    scaled = histories / np.maximum(histories.max(axis=0, initial=0), 1)
    names = [name for _, name in funnel.features]
    pairs = [(i, j) for i in range(len(names)) for j in range(i) if names[i] != names[j]]
    products = [scaled[:, i] * scaled[:, j] for i, j in pairs if len(pairs) <= MOST_PAIRS]
    products = [column for column in products if column.any()]
    of_history = np.array(products).reshape(len(products), len(histories)).T.copy()
    return Block(of_history, np.ones((contexts, 1)), _numbered([["pair"]] * len(products), 1))
