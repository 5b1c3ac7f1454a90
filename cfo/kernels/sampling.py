"""Exact gamma draws, and the largest of several Beta draws.

Marsaglia and Tsang (2000): with d = shape - 1/3, c = 1/sqrt(9d), x normal and t = cx, the value
d(1 + t)^3 is Gamma(shape) if it is kept only when an Exp(1) draw exceeds

    cost = -3d (ln(1 + t) - t + t^2/2 - t^3/3),  which is at most 1.5 d t^4 for t >= -0.6.

An exponential that exceeds a bound is, less that bound, a new Exp(1) draw. So one exponential,
the *slack*, pays the bounds of many draws, and a logarithm is needed only when it runs out.
"""

import math

import numpy as np

from cfo.kernels.rng import (
    BLOCK,
    Rng,
    exponential,
    fresh_exponential,
    kernel,
    normal,
    rare_kernel,
    refill_exponentials,
    refill_normals,
)

# A belief table is [state, action, 4]: each count is followed by its `gamma_constant`.
ALPHA, BETA = 0, 2
_LOWEST_T = -0.6
_ONE = np.uint64(1)


@kernel
def _lower(one: float, other: float) -> float:
    return one if one < other else other


@kernel
def gamma_constant(shape: float) -> float:
    """c for a shape above 1. Shape 1 is an exponential and gets 0; smaller ones get NaN."""
    if shape > 1.0:
        return 1.0 / math.sqrt(9.0 * shape - 3.0)
    return 0.0 if shape == 1.0 else math.nan


def belief_table(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    table = np.empty((*alpha.shape, 4))
    for column, shape in ((ALPHA, alpha), (BETA, beta)):
        table[..., column] = shape
        constant = 1.0 / np.sqrt(9.0 * np.maximum(shape, 1.0) - 3.0)
        table[..., column + 1] = np.where(shape > 1, constant, np.where(shape == 1, 0.0, np.nan))
    return table


@kernel
def set_count(table: np.ndarray, state: int, action: int, column: np.uint64, count: float) -> None:
    table[state, action, column] = count
    table[state, action, column + _ONE] = gamma_constant(count)


@kernel
def gamma(rng: Rng, shape: float, c: float) -> float:
    """A Gamma(shape) draw for shape >= 1, where c is `gamma_constant(shape)`."""
    if shape == 1.0:
        return exponential(rng)
    d = shape - 1 / 3
    while True:
        t = c * normal(rng)
        bound, slack = 1.5 * d * (t * t) * (t * t), rng.slack
        if t >= _LOWEST_T and bound < slack:
            rng.slack = slack - bound
            break
        rng.slack = fresh_exponential(rng)
        if t > -1.0 and slack > -3.0 * d * (math.log1p(t) - t + t * t / 2 - t * t * t / 3):
            break
    return d * (1.0 + t) * (1.0 + t) * (1.0 + t)


@rare_kernel
def _thompson_one_by_one(table: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
    """Below 1, G(shape) = G(shape + 1) exp(-E/shape). The exponent stays apart: it underflows."""
    best, best_odds, best_exponent = 0, -1.0, 0.0
    for action in range(n_actions):
        odds, exponent, column = 1.0, 0.0, ALPHA
        while column <= BETA:
            shape, c = table[state, action, column], table[state, action, column + 1]
            if shape < 1.0:
                exponent += (-1.0 if column == ALPHA else 1.0) * fresh_exponential(rng) / shape
                shape, c = shape + 1.0, gamma_constant(shape + 1.0)
            draw = gamma(rng, shape, c)
            odds = draw if column == ALPHA else odds / draw
            column += BETA
        lead = exponent - best_exponent
        if action == 0 or (odds * math.exp(_lower(lead, 700.0)) if lead else odds) > best_odds:
            best, best_odds, best_exponent = action, odds, exponent
    return best


@kernel
def thompson(table: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
    """The action with the largest Beta(alpha, beta) draw, which is the largest G(alpha)/G(beta).

    All candidates are taken on trust and checked once at the end. If the check fails, the same
    variates are gone through again one by one, so the result is always that of the slow way.
    """
    if rng.next_normal + 2 * n_actions > BLOCK:
        refill_normals(rng)
    if rng.next_exponential + n_actions > BLOCK:
        refill_exponentials(rng)
    row = np.uint64(state)
    if 2 * n_actions <= BLOCK:
        # Unsigned positions and plain conditionals compile to code with no branch.
        at_normal, at_exponential = np.uint64(rng.next_normal), np.uint64(rng.next_exponential)
        best, best_odds, bound, lowest = 0, -1.0, 0.0, 0.0
        for action in range(n_actions):
            c, d = table[row, action, ALPHA + 1], table[row, action, BETA] - 1 / 3
            sampled = _lower(c * 1e300, 1.0)  # 0 where alpha is 1, which has a closed form
            s = c * rng.normals[at_normal]
            scale = sampled * (table[row, action, ALPHA] - 1 / 3)
            scale += (1.0 - sampled) * rng.exponentials[at_exponential]
            took_normal = np.uint64(c > 0.0)
            t = table[row, action, BETA + 1] * rng.normals[at_normal + took_normal]
            at_normal += took_normal + _ONE
            at_exponential += _ONE - took_normal
            bound += scale * ((s * s) * (s * s)) + d * ((t * t) * (t * t))
            lowest = _lower(lowest, _lower(_lower(s, t), d - 1.3))  # leaves beta = 1 out
            s, t = 1.0 + s, 1.0 + t
            odds = (scale * s) * (s * s) / ((d * t) * (t * t))
            best += (action - best) * (odds > best_odds)
            best_odds = odds if odds > best_odds else best_odds
        if lowest >= _LOWEST_T and 1.5 * bound < rng.slack:  # false for NaN
            rng.slack -= 1.5 * bound
            rng.next_normal, rng.next_exponential = at_normal, at_exponential
            return best
    return _thompson_one_by_one(table, state, n_actions, rng)
