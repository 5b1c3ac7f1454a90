"""cfo's own learner: posterior sampling with a model that shares evidence across states.

docs/simulation.md describes the method. Its memory is the count of each outcome for each state and
action; the beliefs and the plans follow from those counts.

The draws are narrower than the posterior, because the best of thousands of full-width draws mostly chases
noise. Small funnels also get a few blind paths, which can find what the model is sure and wrong about.
In a simulation each refit takes a Newton step or a few from the last. `decide`, `explain` and snapshots
fit until settled, and their intervals use the full posterior. When a shift permutes the actions, it
notices where each now leads.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.algorithms.learning.fading import Fading
from cfo.algorithms.learning.learner import (
    Choices,
    Learner,
    matching_counts,
    summarise_draws,
    win_shares,
)
from cfo.algorithms.own_counts import OwnCounts
from cfo.algorithms.pooling.posterior import Posterior, PosteriorScale
from cfo.base.kernels.rng import Rng, below, spawn, uniform
from cfo.mdp.funnel import OUTCOMES
from cfo.mdp.states import QUIT
from cfo.mdp.world import Layout

# Worlds are drawn and solved a few at a time: steady ones first, then bold ones.
STEADY, BOLD = 2, 6
EXPLORATION = PosteriorScale(shared=0.55, own=(0.4,) * STEADY + (0.95,) * BOLD)
# A bold plan has shown what it can after so many consumers; more would only repeat its mistakes.
CONSUMERS_PER_BOLD_PLAN, MOST_BOLD = 100, 0.5
MOST_BLIND, BLIND_PER_PAIR, SMALL_FUNNEL_PAIRS = 0.15, 4, 100
LEAST_GAP, GROWTH = 40, 0.05  # new plans when the evidence has grown by this many, and this share
SLOW_GROWTH = 0.2  # the same for refitting opens, clicks and unsubscribes
_LIVE_BATCHES, _EXPLAINING_DRAWS, _EXPORTED_DRAWS, _AT_A_TIME = 10, 400, 40, 8
_UNTIL_SETTLED = 60
PLAN, STATE, BLIND = 0, 1, -1


class Memory(NamedTuple):
    counts: np.ndarray  # [state, action, outcome]
    plans: np.ndarray  # [state, plan]: the action
    successors: np.ndarray  # [state, action, outcome]
    moved_like: np.ndarray  # [action, other]: steps that ended where the other's would have
    shares: np.ndarray  # see `_exploring_shares`
    following: np.ndarray  # the plan in use, and the state that its consumer has reached


def next_plan(consumers: int, evidence: float, growth: float = GROWTH) -> int:
    """Fading evidence stops growing, and plans then come as it is replaced."""
    return consumers + max(LEAST_GAP, math.ceil(growth * min(consumers, 3 * evidence)))


def _exploring_shares(memory: Memory) -> tuple[float, float]:
    """The shares of consumers who get random actions, and who follow a bold plan."""
    consumers, pairs = max(memory.counts[0].sum(), 1), memory.counts[..., 0].size
    # A model can be sure and wrong about a pair that it never tries. In a small funnel a few
    # random paths find that out; in a large one they would find nothing.
    blind = min(MOST_BLIND, BLIND_PER_PAIR * pairs / consumers) / (1 + pairs / SMALL_FUNNEL_PAIRS)
    return blind, min(MOST_BOLD, BOLD * CONSUMERS_PER_BOLD_PLAN / (GROWTH * consumers))


@dataclass(kw_only=True)
class Pooled(Fading):
    name = "pooled"

    def suited_to(self, layout: Layout) -> Learner:
        return self if layout.space else OwnCounts(half_life=self.half_life)

    def start(self, layout: Layout, rng: Rng) -> Memory:
        assert layout.space is not None
        self._posterior, self._full_fit_at = Posterior(layout.space, spawn(rng)), 0
        self._fitted_at = 0
        states, width = layout.shape
        counts, plans = (
            np.zeros((states, width, len(OUTCOMES))),
            np.zeros((states, STEADY + BOLD), np.int16),
        )
        return Memory(
            counts,
            plans,
            layout.space.successors,
            np.zeros((width, width)),
            np.zeros(2),
            np.array([0, QUIT]),
        )

    @staticmethod
    def choose(memory: Memory, state: int, n_actions: int, rng: Rng) -> int:
        # A consumer keeps to one plan, unless others are decided for between their steps.
        if state != memory.following[STATE]:
            luck = uniform(rng) - memory.shares[0]
            plan = STEADY + below(rng, BOLD) if luck < memory.shares[1] else below(rng, STEADY)
            memory.following[PLAN] = BLIND if luck < 0 else plan
        memory.following[STATE] = QUIT
        if memory.following[PLAN] == BLIND:
            return below(rng, n_actions)
        return memory.plans[state, memory.following[PLAN]]

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        memory.counts[state, action, outcome] += 1.0
        memory.following[STATE] = after
        for other in range(len(memory.moved_like)):
            memory.moved_like[action, other] += memory.successors[state, other, outcome] == after

    def fade(self, memory: Memory, factor: float) -> None:
        memory.counts[...] *= factor

    def refresh(self, memory: Memory, consumers: int, rng: Rng) -> int:
        self.keep_fading(memory, consumers)
        evidence = self.evidence(consumers)
        # A shift that permutes the actions also permutes where they lead.
        likeliest = memory.moved_like.argmax(axis=1)
        kept = memory.moved_like[np.arange(len(likeliest)), self._posterior.acts_as]
        changed = kept < 0.9 * memory.moved_like.max(axis=1)
        self._posterior.acts_as[changed], memory.moved_like[...] = likeliest[changed], 0
        # One Newton step keeps up with a little new evidence; a day's arrivals can be a lot.
        steps = min(math.ceil((consumers - self._fitted_at) / (0.15 * evidence + LEAST_GAP)), 8)
        full = consumers >= self._full_fit_at
        if full:
            self._full_fit_at = next_plan(consumers, evidence, SLOW_GROWTH)
        self._fitted_at = consumers
        dichotomies = self._posterior.beliefs if full or changed.any() else ["convert"]
        self._posterior.observe(memory.counts, dict.fromkeys(dichotomies, steps))
        memory.plans[...] = self._posterior.action_values(EXPLORATION).argmax(axis=1)
        memory.shares[:] = _exploring_shares(memory)
        return next_plan(consumers, evidence)

    def _settled(self, memory: Memory, rng: Rng) -> Posterior:
        """Beliefs from the counts alone. The running fit tracks these, a step at a time."""
        posterior = Posterior(self._posterior.space, spawn(rng))
        posterior.acts_as = self._posterior.acts_as
        posterior.observe(memory.counts, dict.fromkeys(posterior.beliefs, _UNTIL_SETTLED))
        return posterior

    def chances(self, memory: Memory, choices: Choices, rng: Rng) -> np.ndarray:
        posterior, (blind, bold) = self._settled(memory, rng), _exploring_shares(memory)
        planned = np.zeros(choices.allowed.shape)
        for _ in range(_LIVE_BATCHES):
            values = posterior.action_values(EXPLORATION, choices.usable)[choices.states]
            planned += (1 - blind - bold) * win_shares(values[..., :STEADY], choices.allowed)
            planned += bold * win_shares(values[..., STEADY:], choices.allowed)
        return (
            planned / _LIVE_BATCHES + blind * choices.allowed / choices.allowed.sum(axis=1)[:, None]
        )

    def _value_draws(self, memory: Memory, states: np.ndarray, draws: int, rng: Rng) -> np.ndarray:
        """With all the doubt. Later days follow one policy: each draw's own best would flatter."""
        posterior = self._settled(memory, rng)
        best = posterior.action_values(PosteriorScale(0, (0,)))[..., 0].argmax(axis=1)
        policy = best[:, None] == np.arange(memory.counts.shape[1])
        batches = (
            posterior.action_values(PosteriorScale(1, (1,) * _AT_A_TIME), policy, varied=True)[
                states
            ]
            for _ in range(draws // _AT_A_TIME)
        )
        return np.concatenate(list(batches), axis=2)

    def beliefs(self, memory: Memory, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        values = self._value_draws(memory, states, _EXPLAINING_DRAWS, rng)
        return summarise_draws(values, np.ones(values.shape[:2], np.bool_))

    def counts(self, memory: Memory, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        everywhere = np.arange(len(memory.counts))
        return matching_counts(self._value_draws(memory, everywhere, _EXPORTED_DRAWS, rng))
