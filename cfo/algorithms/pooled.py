"""This module is `pooled`, cfo's own learner: posterior sampling that shares evidence across states.

It counts the outcomes of each *pair* of a state and an action. Now and then it fits the model of
pooling/posterior.py to the counts, draws eight worlds from the posterior, and solves each for its
best policy, which is called a *plan*. Each consumer follows one plan or, rarely, random actions.

The draws are narrower than the posterior, because the best of thousands of full-width draws mostly
follows noise. *Steady* plans come from much narrower draws, and *bold* plans from nearly full ones.
In a simulation each fit takes only a few Newton steps from the last. `chances`, `beliefs` and
`counts` fit afresh until convergence. docs/simulation.md describes the method.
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

# The numbers that govern exploring are hand-set. `python -m benchmarks.pooled` measures the result.
N_STEADY_PLANS, N_BOLD_PLANS = 2, 6
# The draws behind the plans, steady ones first. Each number multiplies a standard deviation.
PLAN_DRAWS = PosteriorScale(shared=0.55, per_pair=(0.4,) * N_STEADY_PLANS + (0.95,) * N_BOLD_PLANS)
# A bold plan has shown what it can after so many consumers. More would only repeat its mistakes.
CONSUMERS_PER_BOLD_PLAN = 100
MAX_BOLD_SHARE = 0.5
# The model can be sure and wrong about a pair that it never tries. In a small funnel a few paths of
# random actions find that out. In a large one they would find nothing, so their share shrinks.
RANDOM_PATHS_PER_PAIR = 4
MAX_RANDOM_SHARE = 0.15
SMALL_FUNNEL_PAIRS = 100  # With so many pairs, the share of random paths is halved.

# Conversion is refitted, and new plans are drawn, when the evidence has grown by this share.
REPLAN_GROWTH = 0.05
FULL_FIT_GROWTH = 0.2  # Opens, clicks and unsubscribes are refitted less often.
MIN_CONSUMERS_BETWEEN_FITS = 40
MAX_EVIDENCE_MULTIPLE = 3  # see `_next_fit_at`
# One Newton step keeps up with this much growth of the evidence. A large daily cohort needs more.
GROWTH_PER_NEWTON_STEP = 0.15
MAX_NEWTON_STEPS = 8
_STEPS_TO_CONVERGE = 60  # at most, for a fit that starts from the prior
# An action is re-matched once its present match explains less than this share of what the best does.
_MIN_SHARE_OF_BEST_MATCH = 0.9

_PLAN_SETS_FOR_PROPENSITIES = 10  # `chances` averages over so many sets of eight plans.
_DRAWS_FOR_BELIEFS, _DRAWS_FOR_COUNTS = 400, 40  # An interval needs more than a variance does.
_DRAWS_PER_BATCH = 8  # which bounds the memory
_POINT_ESTIMATE = PosteriorScale(shared=0, per_pair=(0,))
_FULL_WIDTH_BATCH = PosteriorScale(shared=1, per_pair=(1,) * _DRAWS_PER_BATCH)

RANDOM_SHARE, BOLD_SHARE = range(2)  # the items of `Memory.shares`
PLAN, EXPECTED_STATE = range(2)  # the items of `Memory.consumer`

NO_PLAN = -1  # in place of a plan's number: the consumer gets random actions
NO_CONSUMER = QUIT  # in place of the expected state: no decision is ever asked for this one


class Memory(NamedTuple):
    """This holds the arrays that the compiled `choose` and `update` work on."""

    counts: np.ndarray  # [state, action, outcome]: how often the outcome followed
    plans: np.ndarray  # [state, plan]: the plan's action
    successors: np.ndarray  # [state, action, outcome]: the next state, according to the layout
    # [action, other action]: how many of the action's steps since the last fit ended in the state
    # that the other action should lead to. See `Pooled._rematch_actions`.
    successor_matches: np.ndarray
    shares: np.ndarray  # the shares of consumers who get random actions, and a bold plan
    consumer: np.ndarray  # the plan of the consumer under way, and the state they have reached


def _next_fit_at(consumers: int, evidence: float, growth: float) -> int:
    """Return the number of consumers at which the evidence will have grown by the share `growth`.

    `evidence` is in consumers, and equals `consumers` unless it fades. Fading evidence stops
    growing but is still replaced, so the gap between fits then stops growing too.
    """
    gap = math.ceil(growth * min(consumers, MAX_EVIDENCE_MULTIPLE * evidence))
    return consumers + max(MIN_CONSUMERS_BETWEEN_FITS, gap)


def _exploring_shares(memory: Memory) -> tuple[float, float]:
    """Return the shares of consumers who should get random actions, and a bold plan."""
    # Every path begins in state 0, so its counts are the consumers, less what has faded.
    evidence = max(memory.counts[0].sum(), 1)
    n_states, n_actions, _ = memory.counts.shape
    pairs = n_states * n_actions
    random_share = min(MAX_RANDOM_SHARE, RANDOM_PATHS_PER_PAIR * pairs / evidence)
    random_share /= 1 + pairs / SMALL_FUNNEL_PAIRS
    consumers_until_replan = REPLAN_GROWTH * evidence  # roughly; with fading there can be more
    bold_consumers = N_BOLD_PLANS * CONSUMERS_PER_BOLD_PLAN
    return random_share, min(MAX_BOLD_SHARE, bold_consumers / consumers_until_replan)


@dataclass(kw_only=True)
class Pooled(Fading):
    """Beside its memory, this learner keeps a running fit of the pooled model to the counts."""

    name = "pooled"

    def suited_to(self, layout: Layout) -> Learner:
        """Return `OwnCounts` for an edge list, whose states have no features to pool by."""
        return self if layout.space else OwnCounts(half_life=self.half_life)

    def start(self, layout: Layout, rng: Rng) -> Memory:
        assert layout.space is not None
        self._posterior = Posterior(layout.space, spawn(rng))
        self._last_fit_at = self._next_full_fit_at = 0  # as numbers of consumers
        n_states, n_actions = layout.shape
        return Memory(
            counts=np.zeros((n_states, n_actions, len(OUTCOMES))),
            plans=np.zeros((n_states, N_STEADY_PLANS + N_BOLD_PLANS), np.int16),
            successors=layout.space.successors,
            successor_matches=np.zeros((n_actions, n_actions)),
            shares=np.zeros(2),
            consumer=np.array([0, NO_CONSUMER]),
        )

    @staticmethod
    def choose(memory: Memory, state: int, n_actions: int, rng: Rng) -> int:
        """Return the action of the consumer's plan, and first draw a plan for a new consumer.

        A learner is not told who the consumer is. It takes them for the same one if the last
        `update` led to this state. So with daily arrivals, each decision draws its own plan.
        """
        is_new_consumer = state != memory.consumer[EXPECTED_STATE]
        if is_new_consumer:
            # The unit interval is split into the random share, the bold share, and the steady rest.
            past_random_share = uniform(rng) - memory.shares[RANDOM_SHARE]
            if past_random_share < memory.shares[BOLD_SHARE]:
                plan = N_STEADY_PLANS + below(rng, N_BOLD_PLANS)
            else:
                plan = below(rng, N_STEADY_PLANS)
            is_random = past_random_share < 0
            memory.consumer[PLAN] = NO_PLAN if is_random else plan
        memory.consumer[EXPECTED_STATE] = NO_CONSUMER  # until `update` reports this step
        if memory.consumer[PLAN] == NO_PLAN:
            return below(rng, n_actions)
        return memory.plans[state, memory.consumer[PLAN]]

    @staticmethod
    def update(memory: Memory, state: int, action: int, outcome: int, after: int, rng: Rng) -> None:
        """Count the outcome, and note which actions should have led to the same next state."""
        memory.counts[state, action, outcome] += 1.0
        memory.consumer[EXPECTED_STATE] = after
        for other in range(len(memory.successor_matches)):
            is_match = memory.successors[state, other, outcome] == after
            memory.successor_matches[action, other] += 1.0 if is_match else 0.0

    def fade(self, memory: Memory, factor: float) -> None:
        memory.counts[...] *= factor

    def refresh(self, memory: Memory, consumers: int, rng: Rng) -> int:
        """Refit the model and draw new plans. Return the number of consumers at which to repeat it."""
        # With a half-life, old counts fade. `evidence` is how many consumers' worth is left.
        self.keep_fading(memory, consumers)
        evidence = self.evidence(consumers)
        actions_have_changed = self._rematch_actions(memory)

        # With no new consumers, as at the start, this gives no steps.
        consumers_per_step = GROWTH_PER_NEWTON_STEP * evidence + MIN_CONSUMERS_BETWEEN_FITS
        new_consumers = consumers - self._last_fit_at
        steps = min(math.ceil(new_consumers / consumers_per_step), MAX_NEWTON_STEPS)
        self._last_fit_at = consumers

        is_full_fit_due = consumers >= self._next_full_fit_at
        if is_full_fit_due:
            self._next_full_fit_at = _next_fit_at(consumers, evidence, FULL_FIT_GROWTH)
        only_conversion = not (is_full_fit_due or actions_have_changed)
        self._posterior.fit(memory.counts, steps, only_conversion=only_conversion)

        memory.plans[...] = self._posterior.action_values(PLAN_DRAWS).argmax(axis=1)
        memory.shares[RANDOM_SHARE], memory.shares[BOLD_SHARE] = _exploring_shares(memory)
        return _next_fit_at(consumers, evidence, REPLAN_GROWTH)

    def _rematch_actions(self, memory: Memory) -> bool:
        """Update which action each one behaves as, and return whether any has changed.

        The lab's concept shift (--shift-at) permutes the actions, so that taking one can lead where
        another used to. Plans would then look ahead through the wrong states. Counts from before
        the shift are out of date too, but only fading or newer counts can outweigh those.
        """
        matches, acts_as = memory.successor_matches, self._posterior.acts_as
        present_matches = matches[np.arange(len(matches)), acts_as]
        has_changed = present_matches < _MIN_SHARE_OF_BEST_MATCH * matches.max(axis=1)
        acts_as[has_changed] = matches.argmax(axis=1)[has_changed]
        matches[...] = 0
        return bool(has_changed.any())

    def _converged_posterior(self, memory: Memory, rng: Rng) -> Posterior:
        """Fit the model to the counts from its prior, which leaves the running fit as it is.

        Only the matching of actions comes from outside the memory, and only a simulated shift
        changes that. So the memory is enough to restore a live campaign's learner.
        """
        posterior = Posterior(self._posterior.space, spawn(rng))
        posterior.acts_as = self._posterior.acts_as
        posterior.fit(memory.counts, _STEPS_TO_CONVERGE)
        return posterior

    def chances(self, memory: Memory, menu: Choices, rng: Rng) -> np.ndarray:
        """Return the propensities, as the mixture of steady plans, bold plans and random actions.

        Each plan takes the best action that is allowed today, and assumes the usable ones later.
        `menu` has the states of today's consumers, the actions that each is `allowed`, and those
        that are `usable` in each state of the funnel.
        """
        posterior = self._converged_posterior(memory, rng)
        random_share, bold_share = _exploring_shares(memory)
        steady_share = 1 - random_share - bold_share
        allowed = menu.allowed
        from_plans = np.zeros(allowed.shape)
        for _ in range(_PLAN_SETS_FOR_PROPENSITIES):
            values = posterior.action_values(PLAN_DRAWS, menu.usable)[menu.states]
            from_plans += steady_share * win_shares(values[..., :N_STEADY_PLANS], allowed)
            from_plans += bold_share * win_shares(values[..., N_STEADY_PLANS:], allowed)
        from_random = random_share * allowed / allowed.sum(axis=1)[:, None]
        return from_plans / _PLAN_SETS_FOR_PROPENSITIES + from_random

    def _value_draws(self, memory: Memory, states: np.ndarray, draws: int, rng: Rng) -> np.ndarray:
        """Return action values from the full posterior, with the shape (given state, action, draw).

        In every draw, later days follow the point estimate's best policy. Letting each draw follow
        its own best policy would bias the values upwards.
        """
        posterior = self._converged_posterior(memory, rng)
        best_action = posterior.action_values(_POINT_ESTIMATE)[..., 0].argmax(axis=1)
        is_best = best_action[:, None] == np.arange(memory.counts.shape[1])
        batches = [
            posterior.action_values(_FULL_WIDTH_BATCH, usable=is_best, draw_all_rates=True)[states]
            for _ in range(draws // _DRAWS_PER_BATCH)
        ]
        return np.concatenate(batches, axis=2)

    def beliefs(self, memory: Memory, states: np.ndarray, rng: Rng) -> dict[str, np.ndarray]:
        values = self._value_draws(memory, states, _DRAWS_FOR_BELIEFS, rng)
        return summarise_draws(values, legal=np.ones(values.shape[:2], np.bool_))

    def counts(self, memory: Memory, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        """Return the alpha and beta of a Beta distribution that matches each pair's value draws."""
        all_states = np.arange(len(memory.counts))
        return matching_counts(self._value_draws(memory, all_states, _DRAWS_FOR_COUNTS, rng))
