"""What a sending is truly worth to a synthetic firm, per sign-up.

Each figure is a mean of expected rewards over the same people with the same random numbers.
"""

from collections.abc import Sequence

import numpy as np

from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import meets
from cfo.demonstration.firms.firm import Firm
from cfo.demonstration.firms.population import Population
from cfo.store.plans import Segment

PEOPLE, SEED = 40_000, 2**40  # no log has this seed


def true_reward(
    firm: Firm, schedule: Sequence[int] | np.ndarray, count: int = PEOPLE, seed: int = SEED
) -> float:
    """`schedule` has an action's number for each day, or for each [person, day]."""
    people = Population(firm, count, seed)
    for actions in np.broadcast_to(schedule, (count, firm.horizon)).T:
        people.step(actions)
    return float(people.whole_reward().mean())


def playbook_reward(
    firm: Firm, playbook: Sequence[Segment], count: int = PEOPLE, seed: int = SEED
) -> float:
    people = Population(firm, count, seed)
    paths = Paths.blank(people.attributes, people.born, 1, 0)
    calendars = np.array([[firm.actions.index(name) for name in each.actions] for each in playbook])
    segment = np.argmax([meets(each.conditions, paths) for each in playbook], axis=0)
    return true_reward(firm, calendars[segment], count, seed)


def logged_reward(firm: Firm, count: int = PEOPLE) -> float:
    people = Population(firm, count, SEED)
    for _ in range(firm.horizon):
        people.step(people.past_sending())
    return float(people.whole_reward().mean())


def email_effects(firm: Firm, count: int = PEOPLE) -> dict[str, float]:
    """Each type's excursion effect under random sending or a one-off test, as `evaluate` defines it.

    It is the reward from sending the type rather than nothing, with other days as logged, among
    those who reach the day's send time. A day counts by the chance that one of the two is drawn,
    times p(1 - p), where p is the type's share of that chance. Each person stands for one day.
    """
    tried_on = np.full(count, firm.test.day) if firm.test else np.arange(count) % firm.horizon

    def with_action(action: int) -> tuple[np.ndarray, np.ndarray]:
        people, reached = Population(firm, count, SEED), np.zeros(count)
        for day in range(firm.horizon):
            is_tried = tried_on == day
            lived = people.step(np.where(is_tried, action, people.past_sending()))
            reached += is_tried * lived.reached
        return people.expected_reward, reached

    (resting, reached), chances, effects = with_action(0), firm.send_chances[tried_on], {}
    if test := firm.test:
        pair = np.isin(np.arange(len(firm.actions)), (test.action, firm.drip_schedule[test.day]))
        chances = np.outer(tried_on == test.day, pair) / 2
    for action, name in enumerate(firm.actions[1:], 1):
        either = np.maximum(chances[:, 0] + chances[:, action], 1e-12)
        weight = chances[:, 0] * chances[:, action] / either
        if weight.any():
            gain = with_action(action)[0] - resting
            effects[name] = float((weight * gain).sum() / (weight * reached).sum())
    return effects


def best_schedule(firm: Firm, start: Sequence[int] = (), count: int = 3000) -> np.ndarray:
    """One schedule for everyone, by changing a day at a time until no change helps."""
    schedule = np.array(start if len(start) else [0] * firm.horizon)
    value, before = true_reward(firm, schedule, count), -np.inf
    while value > before:
        before = value
        for day, action in np.ndindex(firm.horizon, len(firm.actions)):
            tried = np.where(np.arange(firm.horizon) == day, action, schedule)
            if action != schedule[day] and (found := true_reward(firm, tried, count)) > value:
                schedule, value = tried, found
    return schedule
