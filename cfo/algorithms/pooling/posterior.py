"""Beliefs about a funnel from its counts, and action values under worlds drawn from them.

Arrays here are single precision and have the state as their last axis, which NumPy runs fastest.
"""

from dataclasses import dataclass

import numpy as np

from cfo.algorithms.pooling.design import Design
from cfo.algorithms.pooling.dichotomies import DICHOTOMIES, Dichotomy
from cfo.algorithms.pooling.regression import Regression, Trials, sigmoid
from cfo.mdp.funnel import CLICK, IGNORE, OPEN
from cfo.mdp.states import StateSpace

_NOISE_POOL = 1 << 19
_FADED = 1e-3  # a count below this says nothing


@dataclass(frozen=True)
class PosteriorScale:
    """How much of the posterior's spread a draw has: 1 is all of it, 0 none."""

    shared: float  # in the regression's coefficients
    own: tuple[float, ...]  # in each pair's deviation from the regression; one for each draw


class _Belief:
    """About one dichotomy. Each pair's Beta posterior is held as a normal on the logit scale."""

    def __init__(self, dichotomy: Dichotomy, design: Design, cells: np.ndarray) -> None:
        self.dichotomy, self.cells = dichotomy, cells
        self.regression = Regression(design, dichotomy.prior_logit)

    def observe(self, counts: np.ndarray, possible: np.ndarray, steps: int) -> None:
        regression = self.regression
        yes, trials = self.dichotomy.counts(counts)
        used = (trials > _FADED) & possible
        regression.fit(Trials(self.cells[used], yes[used], trials[used]), steps)
        logits = regression.design.logits(regression.coefficients).astype(np.float32)
        shared = sigmoid(logits.ravel()[self.cells.T].clip(-25, 12))
        strength, yes, trials = regression.strength(shared), _single(yes.T), _single(trials.T)
        alpha, beta = strength * shared + yes, strength * (1 - shared) + (trials - yes)
        # Each is [action, state].
        self.logit = np.log(alpha / beta)
        self.follows = strength / (strength + trials)  # how far it moves with the regression
        self.spread = np.sqrt(np.log1p(1 / alpha) + np.log1p(1 / beta))
        self.skew = (beta - alpha) / (beta + alpha) / 2  # keeps a draw's mean near the Beta's

    def shifts(self, draws: int, scale: float, generator: np.random.Generator) -> np.ndarray:
        """[draw, context, history]: how drawn coefficients move the regression's logits."""
        root = self.regression.root
        noise = generator.standard_normal((draws, len(root)))
        return self.regression.design.many_logits(scale * noise @ root)

    def chances(
        self, today: slice, shift: np.ndarray, scale: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """[draw, action, state of the day]."""
        spread = scale * self.spread[:, today]
        against = spread * spread * self.skew[:, today] - self.logit[:, today]
        against = against - self.follows[:, today] * shift
        against += spread * noise
        return 1 / (1 + np.exp(np.minimum(against, 60, out=against), out=against))


def _single(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


class Posterior:
    def __init__(self, space: StateSpace, generator: np.random.Generator) -> None:
        funnel, self.space, self.generator = space.funnel, space, generator
        width = len(funnel.actions)
        design = Design(funnel, space.histories, funnel.horizon, width)
        cells = ((space.history * funnel.horizon + space.day - 1) * width)[:, None] + np.arange(
            width
        )
        self.beliefs = {
            dichotomy.name: _Belief(dichotomy, design, cells)
            for dichotomy in DICHOTOMIES
            if space.possible[:, dichotomy.yes[0]].any()
        }
        self.acts_as = np.arange(width)  # whose successors and possible outcomes each action has
        self._successors = np.ascontiguousarray(space.successors.T[: CLICK + 1], np.intp)
        self._noise = generator.standard_normal(_NOISE_POOL, np.float32)

    def observe(self, counts: np.ndarray, steps: dict[str, int]) -> None:
        """Take in counts per [state, action, outcome], with so many fitting steps a dichotomy."""
        for name, most in steps.items():
            self.beliefs[name].observe(counts, self._possible(name), most)

    def _possible(self, name: str) -> np.ndarray:
        return self.space.possible[self.acts_as, self.beliefs[name].dichotomy.yes[0]]

    def _some_noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """A stretch of normals drawn once: fresh ones would cost more than the rest of a plan."""
        size = shape[0] * shape[1] * shape[2]
        if 2 * size > _NOISE_POOL:
            return self.generator.standard_normal(shape, np.float32)
        start = self.generator.integers(_NOISE_POOL - size)
        return self._noise[start : start + size].reshape(shape)

    def action_values(
        self, scale: PosteriorScale, usable: np.ndarray | None = None, varied: bool = False
    ) -> np.ndarray:
        """Q[state, action, draw], when later days take the best of the `usable` [state, action].

        Unless `varied`, the draws share the first one's chances in every dichotomy but conversion.
        """
        space, width, draws = self.space, len(self.acts_as), len(scale.own)
        own = np.array(scale.own, np.float32)[:, None, None]
        shifts = {
            name: belief.shifts(
                draws if varied or name == "convert" else 1, scale.shared, self.generator
            )
            for name, belief in self.beliefs.items()
        }
        q = np.empty((draws, width, space.size), np.float32)
        values = np.zeros((draws, space.size + 2), np.float32)
        for day, today in reversed(list(enumerate(space.days()))):
            chance = {}
            for name, belief in self.beliefs.items():
                shift = shifts[name][:, day * width : (day + 1) * width, : today.stop - today.start]
                chance[name] = belief.chances(
                    today, shift, own[: len(shift)], self._some_noise(shift.shape)
                )
                chance[name][:, ~self._possible(name)] = 0
            after = self._successors[:, self.acts_as, today]
            later = values.take(after[IGNORE], axis=1)
            if "open" in chance:
                engaged = values.take(after[OPEN], axis=1)
                if "click" in chance:
                    engaged += chance["click"] * (values.take(after[CLICK], axis=1) - engaged)
                later += chance["open"] * (engaged - later)
            if "unsubscribe" in chance:
                later *= 1 - chance["unsubscribe"]
            q[..., today] = later = later + chance["convert"] * (1 - later)
            values[:, today] = (later if usable is None else later * usable[today].T).max(axis=1)
        return q.T
