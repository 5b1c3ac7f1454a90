"""Work out what a way of sending truly earns a synthetic firm, per sign-up.

The tests and the benchmarks hold cfo's estimates against these figures. Each is a mean of expected rewards
over the same people with the same random numbers, so the difference between two is precise.
"""

from collections.abc import Sequence

import numpy as np

from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import meets
from cfo.demonstration.firms.firm import Firm
from cfo.demonstration.firms.population import Population
from cfo.store.plans import Segment

PEOPLE = 40_000
SEED = 2**40  # No log has this seed, so the truth is never of the people whom cfo has seen.


def true_reward(
    firm: Firm, schedule: Sequence[int] | np.ndarray, count: int = PEOPLE, seed: int = SEED
) -> float:
    """Return the mean reward of a schedule of actions, with the shape (day,) or (person, day)."""
    people = Population(firm, count, seed)
    for actions in np.broadcast_to(schedule, (count, firm.horizon)).T:
        people.step(actions)
    return float(people.whole_reward().mean())


def playbook_reward(
    firm: Firm, playbook: Sequence[Segment], count: int = PEOPLE, seed: int = SEED
) -> float:
    """Return the mean reward if each person gets the calendar of their first matching segment."""
    people = Population(firm, count, seed)
    paths = Paths.blank(people.attributes, people.born, 1, 0)
    calendars = np.array([[firm.actions.index(name) for name in each.actions] for each in playbook])
    segment = np.argmax([meets(each.conditions, paths) for each in playbook], axis=0)
    return true_reward(firm, calendars[segment], count, seed)


def logged_reward(firm: Firm, count: int = PEOPLE) -> float:
    """Return the mean reward under the firm's own sending."""
    people = Population(firm, count, SEED)
    for _ in range(firm.horizon):
        people.step(people.past_sending())
    return float(people.whole_reward().mean())


def email_effects(firm: Firm, count: int = PEOPLE) -> dict[str, float]:
    """Return each type's true effect under random sending or a one-off test, as `evaluate` defines it.

    It is the reward from sending the type rather than nothing, with other days as logged, among
    those who reach the day's send time. A day counts by the chance that one of the two is drawn,
    times p(1 - p), where p is the type's share of that chance. Each person stands for one day.
    """
    tried_on = np.full(count, firm.test.day) if firm.test else np.arange(count) % firm.horizon

    def with_action(action: int) -> tuple[np.ndarray, np.ndarray]:
        """Return everyone's reward with that action on their day, and their chance of reaching it."""
        people = Population(firm, count, SEED)
        reach_chance = np.zeros(count)
        for day in range(firm.horizon):
            is_tried = tried_on == day
            lived = people.step(np.where(is_tried, action, people.past_sending()))
            reach_chance += is_tried * lived.reach_chance
        return people.expected_reward, reach_chance

    reward_without, reach_chance = with_action(0)
    chances = firm.send_chances[tried_on]  # with the shape (person, action)
    effects = {}
    if test := firm.test:
        pair = np.isin(np.arange(len(firm.actions)), (test.action, firm.drip_schedule[test.day]))
        chances = np.outer(tried_on == test.day, pair) / 2
    for action, name in enumerate(firm.actions[1:], 1):
        either = np.maximum(chances[:, 0] + chances[:, action], 1e-12)
        weight = chances[:, 0] * chances[:, action] / either
        if weight.any():
            reward_with, _ = with_action(action)
            gain = reward_with - reward_without
            effects[name] = float((weight * gain).sum() / (weight * reach_chance).sum())
    return effects


def best_schedule(firm: Firm, start: Sequence[int] = (), count: int = 3000) -> np.ndarray:
    """Search for the best schedule for everyone, by changing a day at a time until no change helps."""
    schedule = np.array(start if len(start) else np.zeros(firm.horizon, np.int64))
    best_reward = true_reward(firm, schedule, count)
    has_improved = True
    while has_improved:
        has_improved = False
        for day, action in np.ndindex(firm.horizon, len(firm.actions)):
            if action == schedule[day]:
                continue
            candidate = np.where(np.arange(firm.horizon) == day, action, schedule)
            reward = true_reward(firm, candidate, count)
            if reward > best_reward:
                schedule, best_reward = candidate, reward
                has_improved = True
    return schedule
