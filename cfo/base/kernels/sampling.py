"""This module draws from gamma distributions, and picks the largest of several Beta draws.

It is the inner loop of Thompson sampling, so it works on eight actions, or *lanes*, at once (see
vectors.py). The draws are exact, by the rejection method of Marsaglia and Tsang (2000). With d =
shape - 1/3, c = 1 / sqrt(9d), a normal draw x and t = cx, the candidate d(1 + t)^3 is accepted if
an Exp(1) draw exceeds

    cost = -3d (ln(1 + t) - t + t^2/2 - t^3/3)

For t >= -0.6, the cost is at most the *bound* 0.75 d t^4 max(1, 1 - 1.65 t), which needs no
logarithm. An exponential that exceeds a bound is, less that bound, a new Exp(1) draw. So each lane
keeps one exponential, its *slack*, and subtracts from it the bound of each candidate that it
accepts. A candidate whose bound exceeds the slack is *undecided*, and takes the exact test.

Random numbers are made ahead, in *blocks* that the `Rng` holds (rng.py). `kernel` compiles a
function with Numba, and `rare_kernel` does so for one that is kept out of the hot loop.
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
    bit_mask,
    highest,
    load,
    load_column,
    lowest_set_bit,
    out_of_line,
    store,
    where,
)

# A belief table has the shape (state, action, column). These are its columns: the two counts of a
# Beta distribution, each followed by its `gamma_constant`.
ALPHA, ALPHA_CONSTANT, BETA, BETA_CONSTANT = range(4)
_N_COLUMNS = 4
_LOWEST_T, _STEEPEST = -0.6, 1.65  # the two constants of the bound
_MAX_EXPONENT = 700.0  # `exp` overflows a little above this.
_ONE = np.uint64(1)  # An unsigned index spares Numba its check for a negative one.
_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)
_ALL_LANES = (1 << LANES) - 1  # as a bit mask


@kernel
def lanes_below(count: int) -> Vector:
    """Return flags that are set in the first `count` lanes."""
    return load(_LANE_NUMBERS, 0) < count


@kernel
def gamma_constant(shape: float) -> float:
    """Return the method's constant c for a shape above 1.

    Other shapes are drawn in other ways, and the result tells the samplers which: 0 for a shape of
    1, which is an exponential, and NaN for a smaller one.
    """
    if shape > 1.0:
        return 1.0 / math.sqrt(9.0 * shape - 3.0)
    return 0.0 if shape == 1.0 else math.nan


def gamma_constants(shapes: np.ndarray) -> np.ndarray:
    """Return the `gamma_constant` of each shape in an array."""
    constant = 1.0 / np.sqrt(9.0 * np.maximum(shapes, 1.0) - 3.0)
    return np.where(shapes > 1, constant, np.where(shapes == 1, 0.0, np.nan))


def belief_table(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Return the belief table of these counts, which each have the shape (state, action).

    In memory, a column's values for one state are adjacent and padded to whole vectors, as `load`
    needs them.
    """
    n_states, n_actions = alpha.shape
    padded_actions = math.ceil(n_actions / LANES) * LANES
    table = aligned_zeros((n_states, _N_COLUMNS, padded_actions))[..., :n_actions].mT
    table[..., ALPHA], table[..., ALPHA_CONSTANT] = alpha, gamma_constants(alpha)
    table[..., BETA], table[..., BETA_CONSTANT] = beta, gamma_constants(beta)
    return table


@kernel
def set_count(table: np.ndarray, state: int, action: int, column: np.uint64, count: float) -> None:
    """Set the count in the column `ALPHA` or `BETA`, and the constant that follows it."""
    table[state, action, column] = count
    table[state, action, column + _ONE] = gamma_constant(count)


@kernel
def _cost_bound(d_t4: Any, lowest: Any) -> Any:
    """Return the bound, given d t^4 and min(t, 0).

    To bound two candidates together, pass the sum of their d t^4 and the lower of their min(t, 0).
    """
    return d_t4 * (0.75 - 0.75 * _STEEPEST * lowest)


@kernel
def _minimum(one: Vector, other: Vector) -> Vector:
    return where(one < other, one, other)


@rare_kernel
def _gamma_from(rng: Rng, lane: int, shape: float, c: float, x: float) -> float:
    """Return a Gamma(shape) draw for shape >= 1, with the normal x as the first candidate.

    It spends the slack of this lane, and replaces that slack after an exact test.
    """
    out_of_line()
    if shape == 1.0:
        return fresh_exponential(rng)
    d = shape - 1 / 3
    while True:
        t = c * x
        bound = _cost_bound(d * (t * t) * (t * t), t if t < 0.0 else 0.0)
        slack = rng.slack[lane]
        if t >= _LOWEST_T and bound < slack:
            rng.slack[lane] = slack - bound
            break
        # The exact test uses the slack up, whichever way it goes.
        rng.slack[lane] = fresh_exponential(rng)
        if t > -1.0 and slack > -3.0 * d * (math.log1p(t) - t + t * t / 2 - t * t * t / 3):
            break
        x = fresh_normal(rng)
    return d * (1.0 + t) * (1.0 + t) * (1.0 + t)


@kernel
def gamma(rng: Rng, shape: float, c: float) -> float:
    """Return a Gamma(shape) draw for shape >= 1, where c is `gamma_constant(shape)`."""
    return _gamma_from(rng, 0, shape, c, fresh_normal(rng))


@kernel
def _ensure_draws(rng: Rng, normals: int) -> None:
    """Refill the rng's blocks unless they hold that many normals, and a vector of exponentials."""
    if rng.next_normal + normals > BLOCK:
        refill_normals(rng)
    if rng.next_exponential + LANES > BLOCK:
        refill_exponentials(rng)


@kernel
def gammas(
    rng: Rng, shapes: np.ndarray, constants: np.ndarray, count: int, out: np.ndarray
) -> None:
    """Write a gamma draw for each of the first `count` shapes, which are 1 or more, into `out`.

    `constants` holds their `gamma_constant`s. Each array needs room for a vector beyond `count`.
    """
    for at in range(0, count, LANES):
        _ensure_draws(rng, LANES)
        c, d = load(constants, at), load(shapes, at) - 1 / 3
        slack = load(rng.slack, 0)
        t = c * load(rng.normals, rng.next_normal)
        bound = _cost_bound(d * (t * t) * (t * t), _minimum(t, 0.0))
        candidate = (1.0 + t) * (1.0 + t) * (d * (1.0 + t))
        is_accepted = (t >= _LOWEST_T) & (bound < slack)
        # Where the shape is 1, c is 0 and the draw is an exponential.
        uses_normal = bit_mask(c > 0.0)
        store(out, at, where(c > 0.0, candidate, load(rng.exponentials, rng.next_exponential)))
        store(rng.slack, 0, where(is_accepted, slack - bound, slack))
        undecided = uses_normal & ~bit_mask(is_accepted)
        while undecided:
            lane = lowest_set_bit(undecided)
            x = rng.normals[rng.next_normal + lane]
            out[at + lane] = _gamma_from(rng, lane, shapes[at + lane], constants[at + lane], x)
            undecided &= undecided - 1  # This clears the lowest bit.
        # A vector of draws that no lane used is kept for the next round.
        rng.next_normal += LANES if uses_normal != 0 else 0
        rng.next_exponential += LANES if uses_normal != _ALL_LANES else 0


@rare_kernel
def _thompson_one_by_one(table: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
    """Do what `thompson` does without vectors, for any number of actions and any counts.

    For a shape below 1, G(shape) = G(shape + 1) * exp(-E / shape), where E is an Exp(1) draw. That
    factor can underflow, so an action's drawn odds are held as `odds * exp(exponent)`.
    """
    out_of_line()
    best, best_odds, best_exponent = 0, -1.0, 0.0
    for action in range(n_actions):
        odds, exponent = 1.0, 0.0
        for column in (ALPHA, BETA):
            shape, c = table[state, action, column], table[state, action, column + 1]
            if shape < 1.0:
                sign = -1.0 if column == ALPHA else 1.0  # Beta's draw is the denominator.
                exponent += sign * fresh_exponential(rng) / shape
                shape, c = shape + 1.0, gamma_constant(shape + 1.0)
            draw = gamma(rng, shape, c)
            odds = draw if column == ALPHA else odds / draw
        comparable_odds = odds  # on the scale of the best action's exponent
        lead = exponent - best_exponent
        if lead:
            comparable_odds *= math.exp(lead if lead < _MAX_EXPONENT else _MAX_EXPONENT)
        if action == 0 or comparable_odds > best_odds:
            best, best_odds, best_exponent = action, odds, exponent
    return best


@rare_kernel
def _redo_undecided(
    rng: Rng,
    row: np.ndarray,
    undecided: int,
    beta_normals: int,
    alpha_normals: int,
    exponentials: int,
) -> None:
    """Correct `rng.odds` in the lanes of the bit mask `undecided`, one lane at a time.

    Each lane takes the same candidates through the exact test. The last three arguments are the
    positions in the rng's blocks at which the draws behind those candidates begin.
    """
    out_of_line()
    while undecided:
        lane = lowest_set_bit(undecided)
        belief = row[lane]
        numerator = rng.exponentials[exponentials + lane]
        if belief[ALPHA] > 1.0:
            x = rng.normals[alpha_normals + lane]
            numerator = _gamma_from(rng, lane, belief[ALPHA], belief[ALPHA_CONSTANT], x)
        x = rng.normals[beta_normals + lane]
        denominator = _gamma_from(rng, lane, belief[BETA], belief[BETA_CONSTANT], x)
        # What is left of the slack is known to be small, so it is no longer an Exp(1) draw.
        rng.slack[lane] = fresh_exponential(rng)
        rng.odds[lane] = numerator / denominator
        undecided &= undecided - 1  # This clears the lowest bit.


@kernel
def _drawn_odds(row: np.ndarray, count: int, rng: Rng) -> Vector:
    """Return a draw of G(alpha) / G(beta) for each of a state's `count` actions.

    `row` is the state's part of a belief table, and no count in it is below 1. The lanes beyond
    `count` get -1, so that they never win.
    """
    _ensure_draws(rng, 2 * LANES)
    # These are positions in the rng's blocks.
    beta_normals, exponentials = rng.next_normal, rng.next_exponential
    alpha_normals = beta_normals + count
    slack = load(rng.slack, 0)
    c_alpha, c_beta = load_column(row, ALPHA_CONSTANT, 0), load_column(row, BETA_CONSTANT, 0)
    is_action = lanes_below(count)
    t_alpha = c_alpha * load(rng.normals, alpha_normals)
    t_beta = c_beta * load(rng.normals, beta_normals)
    # Where alpha is 1, c and t are 0. An exponential in place of d then makes the candidate that
    # exponential, with a bound of 0.
    d_alpha = where(
        c_alpha > 0.0, load_column(row, ALPHA, 0) - 1 / 3, load(rng.exponentials, exponentials)
    )
    d_beta = load_column(row, BETA, 0) - 1 / 3

    # Draws that no action used are kept for the next call.
    actions = bit_mask(is_action)
    alpha_above_one = bit_mask(c_alpha > 0.0) & actions
    rng.next_normal += 2 * count if alpha_above_one != 0 else count
    rng.next_exponential += count if alpha_above_one != actions else 0

    # One test accepts both of an action's candidates. A beta of 1 is always left undecided.
    lowest = _minimum(_minimum(t_alpha, t_beta), 0.0)
    d_t4_alpha = d_alpha * ((t_alpha * t_alpha) * (t_alpha * t_alpha))
    d_t4_beta = d_beta * ((t_beta * t_beta) * (t_beta * t_beta))
    bound = _cost_bound(d_t4_alpha + d_t4_beta, lowest)
    is_accepted = is_action & (bound < slack) & (lowest >= _LOWEST_T) & (c_beta > 0.0)
    store(rng.slack, 0, where(is_accepted, slack - bound, slack))

    root_alpha, root_beta = 1.0 + t_alpha, 1.0 + t_beta
    numerator = (d_alpha * root_alpha) * (root_alpha * root_alpha)
    denominator = (d_beta * root_beta) * (root_beta * root_beta)
    odds = where(is_action, numerator / denominator, -1.0)
    if bit_mask(is_accepted) == actions:
        return odds
    store(rng.odds, 0, odds)
    undecided = actions & ~bit_mask(is_accepted)
    _redo_undecided(rng, row, undecided, beta_normals, alpha_normals, exponentials)
    return load(rng.odds, 0)


@kernel
def thompson(table: np.ndarray, state: int, n_actions: int, rng: Rng) -> int:
    """Draw from each action's Beta(alpha, beta) in a belief table, and return the largest's action.

    With gamma draws G, a Beta draw is G(alpha) / (G(alpha) + G(beta)). So the largest is the one
    with the largest odds G(alpha) / G(beta).
    """
    row = table[np.uint64(state)]
    # The constant of a count below 1 is NaN, which fails every comparison.
    constants = load_column(row, ALPHA_CONSTANT, 0) + load_column(row, BETA_CONSTANT, 0)
    has_small_count = ~bit_mask(constants >= 0.0)
    if n_actions > LANES or has_small_count & bit_mask(lanes_below(n_actions)):
        return _thompson_one_by_one(table, state, n_actions, rng)
    odds = _drawn_odds(row, n_actions, rng)
    return lowest_set_bit(bit_mask(odds >= highest(odds)))
