"""This module fits the pooled model to a funnel's counts, and draws action values from it.

An outcome is split into *dichotomies*: whether the consumer converts, unsubscribes, opens and clicks.
Each has a logistic regression that all *pairs* of a state and an action share, and each pair's own
probability has a Beta prior around the regression's (see regression.py). A draw from the posterior
perturbs both the shared coefficients and each pair's deviation, and is then solved backwards by day.

Arrays here are in single precision and have the state as their last axis, which NumPy runs fastest.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.algorithms.pooling.design import Design
from cfo.algorithms.pooling.dichotomies import DICHOTOMIES, Dichotomy
from cfo.algorithms.pooling.regression import Regression, Trials, sigmoid
from cfo.mdp.funnel import CLICK, IGNORE, OPEN
from cfo.mdp.states import N_ABSORBING, StateSpace

_NOISE_POOL_SIZE = 1 << 19  # see `Posterior._standard_normals`
_MIN_TRIALS = 1e-3  # A pair whose count has faded below this is left out of the fit.
# These limits keep single precision from rounding a probability to 0 or 1, and from overflowing.
_LOGIT_RANGE, _MAX_EXPONENT = (-25, 12), 60


@dataclass(frozen=True)
class PosteriorScale:
    """These are the factors by which draws multiply the posterior's standard deviations.

    A factor of 1 gives the full posterior, and 0 gives its centre.
    """

    shared: float  # for the regression's coefficients
    # For each pair's deviation from the regression. There is one draw for each factor.
    per_pair: tuple[float, ...]


class _PairPosteriors(NamedTuple):
    """These approximate each pair's Beta posterior by a normal one in log-odds.

    Each array has the shape (action, state).
    """

    logit: np.ndarray
    sd: np.ndarray
    # The weight of the regression against the pair's own counts. The pair's logit moves by this
    # share of a change in the regression's.
    shrinkage: np.ndarray
    # A draw's logit is lowered by this times its variance, to keep its mean near the Beta's.
    mean_correction: np.ndarray


class _DichotomyModel:
    """This holds the regression of one dichotomy, and each pair's posterior under it."""

    _pairs: _PairPosteriors  # as of the last fit

    def __init__(self, dichotomy: Dichotomy, design: Design, cells: np.ndarray) -> None:
        """Start at the prior. `cells[state, action]` is each pair's row of the design."""
        self.dichotomy = dichotomy
        self._cells = cells
        self._regression = Regression(design, dichotomy.prior_logit)

    def fit(self, counts: np.ndarray, is_possible: np.ndarray, max_steps: int) -> None:
        """Refit to the outcome counts of those actions after which a success `is_possible`."""
        successes, trials = self.dichotomy.counts(counts)
        is_used = (trials > _MIN_TRIALS) & is_possible
        data = Trials(self._cells[is_used], successes[is_used], trials[is_used])
        self._regression.fit(data, max_steps)
        self._pairs = self._pair_posteriors(_as_float32(successes.T), _as_float32(trials.T))

    def _pair_posteriors(self, successes: np.ndarray, trials: np.ndarray) -> _PairPosteriors:
        """Update the regression's Beta prior for each pair with that pair's own counts."""
        regression = self._regression
        logits = regression.design.logits(regression.coefficients).astype(np.float32)
        prior_mean = sigmoid(logits.ravel()[self._cells.T].clip(*_LOGIT_RANGE))
        prior_trials = regression.strength(prior_mean)
        alpha = prior_trials * prior_mean + successes
        beta = prior_trials * (1 - prior_mean) + (trials - successes)
        return _PairPosteriors(
            logit=np.log(alpha / beta),
            # log(1 + 1/a) stands in for trigamma(a), the variance of the log of a Gamma(a) draw.
            sd=np.sqrt(np.log1p(1 / alpha) + np.log1p(1 / beta)),
            shrinkage=prior_trials / (prior_trials + trials),
            mean_correction=(beta - alpha) / (beta + alpha) / 2,
        )

    def draw_shared_errors(self, draws: int, scale: float, rng: np.random.Generator) -> np.ndarray:
        """Draw coefficients, and return how far they move the regression's logits.

        The result has the shape (draw, context, history), in the terms of design.py.
        """
        root = self._regression.root
        noise = rng.standard_normal((draws, len(root)))
        return self._regression.design.many_logits(scale * noise @ root)

    def probabilities(
        self, states: slice, shared_errors: np.ndarray, scale: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """Return drawn probabilities of a success, with the shape (draw, action, given state).

        `shared_errors` and the standard normal `noise` have that shape too. `scale` multiplies each
        draw's standard deviation.
        """
        pairs = self._pairs
        sd = scale * pairs.sd[:, states]
        minus_logit = sd * sd * pairs.mean_correction[:, states] - pairs.logit[:, states]
        minus_logit = minus_logit - pairs.shrinkage[:, states] * shared_errors
        minus_logit += sd * noise
        np.minimum(minus_logit, _MAX_EXPONENT, out=minus_logit)
        return 1 / (1 + np.exp(minus_logit, out=minus_logit))


def _as_float32(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


class Posterior:
    """This is the pooled model of one funnel. Call `fit` before `action_values`.

    `acts_as[a]` is the action whose successors and possible outcomes the action `a` has. That is `a`
    itself, unless the owner has noticed that a simulated concept shift has permuted the actions.
    """

    def __init__(self, space: StateSpace, rng: np.random.Generator) -> None:
        self.space = space
        self._rng = rng
        horizon, n_actions = space.funnel.horizon, len(space.funnel.actions)
        design = Design(space.funnel, space.histories, horizon, n_actions)
        first_cell = (space.history * horizon + space.day - 1) * n_actions  # of each state
        cells = first_cell[:, None] + np.arange(n_actions)
        self._models = {
            dichotomy.name: _DichotomyModel(dichotomy, design, cells)
            for dichotomy in DICHOTOMIES
            if space.possible[:, dichotomy.yes[0]].any()
        }
        self.acts_as = np.arange(n_actions)
        # [outcome, action, state], for the outcomes after which a path goes on
        self._successors = np.ascontiguousarray(space.successors.T[: CLICK + 1], np.intp)
        self._noise_pool = rng.standard_normal(_NOISE_POOL_SIZE, np.float32)

    def fit(self, counts: np.ndarray, max_steps: int, only_conversion: bool = False) -> None:
        """Refit to counts of the shape (state, action, outcome), starting from the last fit.

        The regression of each dichotomy takes at most `max_steps` Newton steps.
        """
        for name, model in self._models.items():
            if name == "convert" or not only_conversion:
                model.fit(counts, self._is_possible(model.dichotomy), max_steps)

    def _is_possible(self, dichotomy: Dichotomy) -> np.ndarray:
        """Return whether a success can follow each action. No open can follow "no email"."""
        return self.space.possible[self.acts_as, dichotomy.yes[0]]

    def _standard_normals(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return a random stretch of a pool of normal draws that was made once.

        Fresh draws would cost more than all the rest of `action_values`.
        """
        size = math.prod(shape)
        if 2 * size > _NOISE_POOL_SIZE:
            return self._rng.standard_normal(shape, np.float32)
        start = self._rng.integers(_NOISE_POOL_SIZE - size)
        return self._noise_pool[start : start + size].reshape(shape)

    def action_values(
        self, scale: PosteriorScale, usable: np.ndarray | None = None, draw_all_rates: bool = False
    ) -> np.ndarray:
        """Draw worlds, and return their action values Q with the shape (state, action, draw).

        Q is the probability of converting in the end, if later days take the best action. `usable`,
        of the shape (state, action), limits that choice. To save time, the draws differ only in
        their rates of conversion and share the first draw's other rates, unless `draw_all_rates`.
        """
        space, n_actions, draws = self.space, len(self.acts_as), len(scale.per_pair)
        pair_scale = np.array(scale.per_pair, np.float32)[:, None, None]
        shared_errors = {}
        for name, model in self._models.items():
            model_draws = draws if draw_all_rates or name == "convert" else 1
            shared_errors[name] = model.draw_shared_errors(model_draws, scale.shared, self._rng)

        q = np.empty((draws, n_actions, space.size), np.float32)
        state_values = np.zeros((draws, space.size + N_ABSORBING), np.float32)
        for day, today in reversed(list(enumerate(space.days()))):
            # A context is a day and an action, so these are today's, one for each action.
            contexts = slice(day * n_actions, (day + 1) * n_actions)
            n_histories = today.stop - today.start  # A day's states are the first histories.
            rates = {}
            for name, model in self._models.items():
                errors = shared_errors[name][:, contexts, :n_histories]
                noise = self._standard_normals(errors.shape)
                rates[name] = model.probabilities(today, errors, pair_scale[: len(errors)], noise)
                rates[name][:, ~self._is_possible(model.dichotomy)] = 0
            successors = self._successors[:, self.acts_as, today]
            q_today = _bellman_backup(rates, successors, state_values)
            q[..., today] = q_today
            if usable is not None:
                q_today = q_today * usable[today].T
            state_values[:, today] = q_today.max(axis=1)
        return q.T


def _bellman_backup(
    rates: dict[str, np.ndarray], successors: np.ndarray, state_values: np.ndarray
) -> np.ndarray:
    """Return one day's Q, with the shape (draw, action, state), from the next day's state values.

    `rates` holds the probabilities of each dichotomy that the funnel has. `successors` has the shape
    (outcome, action, state), and `state_values` the shape (draw, state).
    """
    future = state_values.take(successors[IGNORE], axis=1)
    if "open" in rates:
        if_opened = state_values.take(successors[OPEN], axis=1)
        if "click" in rates:
            if_opened += rates["click"] * (state_values.take(successors[CLICK], axis=1) - if_opened)
        future += rates["open"] * (if_opened - future)
    if "unsubscribe" in rates:
        future *= 1 - rates["unsubscribe"]
    return future + rates["convert"] * (1 - future)
