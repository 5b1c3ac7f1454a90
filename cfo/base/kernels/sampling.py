"""Exact gamma draws, and the largest of several Beta draws.

Marsaglia and Tsang (2000): with d = shape - 1/3, c = 1/sqrt(9d), x normal and t = cx, the value
d(1 + t)^3 is Gamma(shape) if it is kept only when an Exp(1) draw exceeds

    cost = -3d (ln(1 + t) - t + t^2/2 - t^3/3),  at most 0.75 d t^4 max(1, 1 - 1.65 t) for t >= -0.6.

An exponential that exceeds a bound is, less that bound, a new Exp(1) draw. So one exponential for
each lane, its *slack*, pays the bounds of many draws, and a logarithm is needed only when it runs out.
"""

import math
from typing import Any

import numpy as np

from cfo.base.kernels.rng import (
    BLOCK,
    Rng,
    fresh_exponential,
    fresh_normal,
    kernel,
    rare_kernel,
    refill_exponentials,
    refill_normals,
)
from cfo.base.kernels.vectors import (
    LANES,
    Vector,
    aligned_zeros,
    first_mark,
    highest,
    load,
    load_column,
    marks,
    out_of_line,
    store,
    where,
)

# A belief table is [state, action, 4]: each count is followed by its `gamma_constant`.
ALPHA, BETA = 0, 2
_LOWEST_T, _STEEPEST = -0.6, 1.65
_ONE = np.uint64(1)
_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)


@kernel
def lanes_below(count: int) -> Vector:
    return load(_LANE_NUMBERS, 0) < count


@kernel
def gamma_constant(shape: float) -> float:
    """c for a shape above 1. Shape 1 is an exponential and gets 0; smaller ones get NaN."""
    if shape > 1.0:
        return 1.0 / math.sqrt(9.0 * shape - 3.0)
    return 0.0 if shape == 1.0 else math.nan


def gamma_constants(shapes: np.ndarray) -> np.ndarray:
    constant = 1.0 / np.sqrt(9.0 * np.maximum(shapes, 1.0) - 3.0)
    return np.where(shapes > 1, constant, np.where(shapes == 1, 0.0, np.nan))


def belief_table(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """In memory a state's actions are adjacent, and make whole vectors, as `load` needs them."""
    states, actions = alpha.shape
    table = aligned_zeros((states, 4, actions + -actions % LANES))[..., :actions].mT
    for column, shapes in ((ALPHA, alpha), (BETA, beta)):
        table[..., column], table[..., column + 1] = shapes, gamma_constants(shapes)
    return table


@kernel
def set_count(table: np.ndarray, state: int, action: int, column: np.uint64, count: float) -> None:
    table[state, action, column] = count
    table[state, action, column + _ONE] = gamma_constant(count)


@kernel
def _bound(d_t4: Any, lowest: Any) -> Any:
    """From d t^4, or a sum of such, and the lowest of 0 and every t."""
    return d_t4 * (0.75 - 0.75 * _STEEPEST * lowest)


@kernel
def _lower(one: Vector, other: Vector) -> Vector:
    return where(one < other, one, other)


@rare_kernel
def _gamma_from(rng: Rng, lane: int, shape: float, c: float, x: float) -> float:
    """The Gamma(shape) draw that the normal x leads to, for shape >= 1."""
    out_of_line()
    if shape == 1.0:
        return fresh_exponential(rng)
    d = shape - 1 / 3
    while True:
        t = c * x
        bound, slack = _bound(d * (t * t) * (t * t), t if t < 0.0 else 0.0), rng.slack[lane]
        if t >= _LOWEST_T and bound < slack:
            rng.slack[lane] = slack - bound
            break
        rng.slack[lane] = fresh_exponential(rng)
        if t > -1.0 and slack > -3.0 * d * (math.log1p(t) - t + t * t / 2 - t * t * t / 3):
            break
        x = fresh_normal(rng)
    return d * (1.0 + t) * (1.0 + t) * (1.0 + t)


@kernel
def gamma(rng: Rng, shape: float, c: float) -> float:
    """A Gamma(shape) draw for shape >= 1, where c is `gamma_constant(shape)`."""
    return _gamma_from(rng, 0, shape, c, fresh_normal(rng))


@kernel
def _have_ready(rng: Rng, normals: int) -> None:
    if rng.next_normal + normals > BLOCK:
        refill_normals(rng)
    if rng.next_exponential + LANES > BLOCK:
        refill_exponentials(rng)


@kernel
def gammas(
    rng: Rng, shapes: np.ndarray, constants: np.ndarray, count: int, out: np.ndarray
) -> None:
    """`count` draws with shapes of 1 or more. Each array has room for a vector beyond those."""
    for at in range(0, count, LANES):
        _have_ready(rng, LANES)
        c, d, slack = load(constants, at), load(shapes, at) - 1 / 3, load(rng.slack, 0)
        t = c * load(rng.normals, rng.next_normal)
        bound = _bound(d * (t * t) * (t * t), _lower(t, 0.0))
        cube = (1.0 + t) * (1.0 + t) * (d * (1.0 + t))
        is_paid, sampled = (t >= _LOWEST_T) & (bound < slack), marks(c > 0.0)
        store(out, at, where(c > 0.0, cube, load(rng.exponentials, rng.next_exponential)))
        store(rng.slack, 0, where(is_paid, slack - bound, slack))
        unpaid = sampled & ~marks(is_paid)
        while unpaid:
            lane = first_mark(unpaid)
            x = rng.normals[rng.next_normal + lane]
            out[at + lane] = _gamma_from(rng, lane, shapes[at + lane], constants[at + lane], x)
            unpaid &= unpaid - 1
        rng.next_normal += LANES * (sampled != 0)
        rng.next_exponential += LANES * (sampled != (1 << LANES) - 1)


@rare_kernel
def _thompson_one_by_one(table: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
    """Below 1, G(shape) = G(shape + 1) exp(-E/shape). The exponent stays apart: it underflows."""
    out_of_line()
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
        if (
            action == 0
            or (odds * math.exp(lead if lead < 700.0 else 700.0) if lead else odds) > best_odds
        ):
            best, best_odds, best_exponent = action, odds, exponent
    return best


@rare_kernel
def _settle(
    rng: Rng, row: np.ndarray, unpaid: int, at: int, then: int, at_exponential: int
) -> None:
    """Mend `rng.odds`: each unpaid lane goes through the same variates again, alone."""
    out_of_line()
    while unpaid:
        lane = first_mark(unpaid)
        own, top = row[lane], rng.exponentials[at_exponential + lane]
        if own[ALPHA] > 1.0:
            top = _gamma_from(rng, lane, own[ALPHA], own[ALPHA + 1], rng.normals[then + lane])
        bottom = _gamma_from(rng, lane, own[BETA], own[BETA + 1], rng.normals[at + lane])
        rng.slack[lane] = fresh_exponential(rng)  # What is left of it is known to be small.
        rng.odds[lane], unpaid = top / bottom, unpaid & (unpaid - 1)


@kernel
def _drawn_odds(row: np.ndarray, count: int, rng: Rng) -> Vector:
    """G(alpha)/G(beta) for the row's first `count` actions, and -1 in the other lanes."""
    _have_ready(rng, 2 * LANES)
    at, at_exponential, slack = rng.next_normal, rng.next_exponential, load(rng.slack, 0)
    c, k, is_action = (
        load_column(row, ALPHA + 1, 0),
        load_column(row, BETA + 1, 0),
        lanes_below(count),
    )
    s, t = c * load(rng.normals, at + count), k * load(rng.normals, at)
    # Where alpha is 1, c is 0 and the draw is an exponential.
    scale = where(
        c > 0.0, load_column(row, ALPHA, 0) - 1 / 3, load(rng.exponentials, at_exponential)
    )
    d, actions = load_column(row, BETA, 0) - 1 / 3, marks(is_action)
    sampled = marks(c > 0.0) & actions
    rng.next_normal += count + count * (sampled != 0)
    rng.next_exponential += count * (sampled != actions)
    lowest = _lower(_lower(s, t), 0.0)
    bound = _bound(scale * ((s * s) * (s * s)) + d * ((t * t) * (t * t)), lowest)
    is_paid = is_action & (bound < slack) & (lowest >= _LOWEST_T) & (k > 0.0)
    store(rng.slack, 0, where(is_paid, slack - bound, slack))
    s, t = 1.0 + s, 1.0 + t
    odds = where(is_action, (scale * s) * (s * s) / ((d * t) * (t * t)), -1.0)
    if marks(is_paid) == actions:
        return odds
    store(rng.odds, 0, odds)
    _settle(rng, row, actions & ~marks(is_paid), at, at + count, at_exponential)
    return load(rng.odds, 0)


@kernel
def thompson(table: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
    """The action with the largest Beta(alpha, beta) draw, which is the largest G(alpha)/G(beta)."""
    row = table[np.uint64(state)]
    has_small_counts = ~marks(
        load_column(row, ALPHA + 1, 0) + load_column(row, BETA + 1, 0) >= 0.0
    )  # NaN
    if n_actions > LANES or has_small_counts & marks(lanes_below(n_actions)):
        return _thompson_one_by_one(table, state, n_actions, rng)
    odds = _drawn_odds(row, n_actions, rng)
    return first_mark(marks(odds >= highest(odds)))
