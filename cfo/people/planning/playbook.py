"""A fixed schedule for each of a few segments. Only what is clearly a gain goes in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfo.people.features.paths import Paths
from cfo.people.planning.action_value import MOST_DAYS
from cfo.people.planning.planner import Limits, Planner, PlanningInputs
from cfo.people.planning.segments import both_sides, meets, possible_splits
from cfo.store.plans import Condition

# A gain is clear if it is so many of its standard deviations above 0.
CLEAR_EMAIL, CLEAR_SPLIT = 0.85, 1.3
_LEAST_SHARE, _LEAST_GAIN = 0.03, 0.003  # of a segment; of a split, as a share of the reward
_DRAWS, _POOL, _STAND_INS, _MOVES_AT_A_TIME, _SWAP_DAYS = 24, 120, 80, 12, 7


@dataclass(frozen=True)
class Leaf:
    conditions: list[Condition]
    schedule: np.ndarray


def schedules_for(leaves: Sequence[Leaf], paths: Paths) -> np.ndarray:
    """[person, day]."""
    chosen = np.argmax([meets(leaf.conditions, paths) for leaf in leaves], axis=0)
    return np.stack([leaf.schedule for leaf in leaves])[chosen]


def obeys(schedules: np.ndarray, limits: Limits) -> np.ndarray:
    """For each schedule, whether it keeps to the caps as it is written."""
    days = np.arange(schedules.shape[1])
    fine = np.asarray(limits.usable.any(axis=1))[days, schedules].all(axis=1)
    for length, most in ((7, limits.per_week), (limits.gap, 1)):
        if length and most is not None:
            is_within = (days[:, None] - days >= 0) & (days[:, None] - days < length)
            fine &= ((schedules > 0) @ is_within.astype(np.float32) <= most).all(axis=1)
    for action, cap in enumerate(limits.per_type):
        if action and cap is not None:
            fine &= (schedules == action).sum(axis=1) <= cap
    return fine


def within_limits(schedules: np.ndarray, start: np.ndarray, limits: Limits) -> np.ndarray:
    """[person, day]: the schedules as they are sent, from these dates of sign-up."""
    sent, rows = np.zeros_like(schedules), np.arange(len(schedules))
    caps = np.full(limits.usable.shape[2], np.inf)
    caps[: len(limits.per_type)] = [np.inf if cap is None else cap for cap in limits.per_type]
    times = np.zeros((len(schedules), len(caps)), np.int32)
    for day, action in enumerate(schedules.T):
        allowed = limits.usable[day, (start + day + 3) % 7, action]
        allowed &= times[rows, action] < caps[action]
        for length, most in ((7, limits.per_week), (limits.gap, 1)):
            if length and most is not None:
                allowed &= (sent[:, max(day - length + 1, 0) : day] > 0).sum(axis=1) < most
        sent[:, day] = action * allowed
        times[rows, sent[:, day]] += 1
    return sent


def own_plans(planner: Planner, inputs: PlanningInputs) -> np.ndarray:
    """[person, day]: the best plan of each person, on their first morning."""
    options, values = planner.options(inputs)
    best = options[np.arange(len(options)), values.argmax(axis=1)]
    return np.pad(best, ((0, 0), (0, inputs.paths.horizon - best.shape[1])))


class PlaybookSearch:
    """Writes a playbook for `people`, who stand for all sign-ups on their first morning."""

    def __init__(self, planner: Planner, people: Paths, rng: np.random.Generator) -> None:
        self.planner, self.people, self.draws = planner, people, planner.draws(_DRAWS, rng)
        inputs = planner.prepare(people)
        plans = own_plans(planner, planner.prepare(people[np.arange(min(_POOL, len(people)))]))
        pool = np.unique(np.vstack([plans, 0 * plans[:1]]), axis=0)
        self.pool = pool[obeys(pool, planner.limits)]
        self.values = planner.action_values(
            inputs, self.pool[None]
        )  # [person, schedule of the pool]
        self.splits = [
            (s, meets([s], people)) for s in possible_splits(planner.model.space.attributes)
        ]

    def write(self, most_segments: int) -> list[Leaf]:
        leaves, offers = [self._leaf([])], {}
        least = _LEAST_GAIN * abs(self.values.max(axis=1).mean())
        while len(leaves) < most_segments:
            for leaf in leaves:
                if id(leaf) not in offers:
                    offers[id(leaf)] = (leaf, *self._split(leaf))
            leaf, gain, halves = max(
                (offers[id(each)] for each in leaves), key=lambda each: each[1]
            )
            if gain <= least:
                break
            at = [id(each) for each in leaves].index(id(leaf))
            leaves[at : at + 1] = halves
        return leaves

    def _stand_ins(self, conditions: list[Condition]) -> PlanningInputs:
        members = np.flatnonzero(meets(conditions, self.people))
        return self.planner.prepare(self.people[members[:_STAND_INS]])

    def _gains(self, inputs: PlanningInputs, schedules: np.ndarray) -> np.ndarray:
        """[draw, schedule]: of each over the first."""
        values = np.array(
            [
                self.planner.action_values(inputs, schedules[None], d).mean(axis=0)
                for d in self.draws
            ]
        )
        return values[:, 1:] - values[:, :1]

    def _leaf(self, conditions: list[Condition]) -> Leaf:
        inputs, totals = (
            self._stand_ins(conditions),
            self.values[meets(conditions, self.people)].sum(axis=0),
        )
        return Leaf(
            conditions, self._pruned(inputs, self._improved(inputs, self.pool[totals.argmax()]))
        )

    def _improved(self, inputs: PlanningInputs, schedule: np.ndarray) -> np.ndarray:
        """Change a day or swap two while that gains. One look at all moves serves for several."""

        def action_values(schedules: np.ndarray) -> np.ndarray:
            return np.where(
                obeys(schedules, self.planner.limits),
                self.planner.action_values(inputs, schedules[None]).mean(axis=0),
                -np.inf,
            )

        days = min(len(schedule), MOST_DAYS)
        moves = [
            (day, day, action) for day in range(days) for action in range(self.planner.actions)
        ]
        moves += [
            (day, other, -1)
            for day in range(days)
            for other in range(day + 1, min(day + _SWAP_DAYS, days))
        ]
        value, listed = action_values(schedule[None])[0], np.array(moves)
        while True:
            values, before = action_values(_moved(schedule, listed)), value
            promising = listed[np.argsort(-values, kind="stable")[:_MOVES_AT_A_TIME]]
            for _ in promising:
                tried = _moved(schedule, promising)
                values = action_values(tried)
                if values.max() <= value + 1e-4 * abs(value):
                    break
                schedule, value = tried[values.argmax()], values.max()
            if value == before:
                return schedule

    def _pruned(self, inputs: PlanningInputs, schedule: np.ndarray) -> np.ndarray:
        """Drop the least clear email until all are clear."""
        while (days := np.flatnonzero(schedule)).size:
            without = _moved(schedule, np.stack([days, days, 0 * days], axis=1))
            gains = -self._gains(inputs, np.vstack([schedule, without]))
            clarity = gains.mean(axis=0) / (gains.std(axis=0) + 1e-12)
            if clarity.min() > CLEAR_EMAIL:
                break
            schedule = without[clarity.argmin()]
        return schedule

    def _split(self, leaf: Leaf) -> tuple[float, list[Leaf]]:
        """The most promising split by the pool's schedules, with its gain if that is clear."""
        members, best, chosen = meets(leaf.conditions, self.people), -np.inf, None
        for split, is_so in self.splits:
            sides = members & is_so, members & ~is_so
            if min(side.mean() for side in sides) >= _LEAST_SHARE:
                total = sum(self.values[side].sum(axis=0).max() for side in sides)
                best, chosen = (total, split) if total > best else (best, chosen)
        if chosen is None:
            return 0.0, []
        halves = [self._leaf(conditions) for conditions in both_sides(leaf.conditions, chosen)]
        gains = sum(
            meets(half.conditions, self.people).mean()
            * self._gains(
                self._stand_ins(half.conditions), np.stack([leaf.schedule, half.schedule])
            )
            for half in halves
        )
        return float(np.mean(gains)) * bool(np.mean(gains) > CLEAR_SPLIT * np.std(gains)), halves


def _moved(schedule: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """A move is (day, the same day, action), or (day, other day, -1) for a swap."""
    moved, rows, (day, other, action) = (
        np.tile(schedule, (len(moves), 1)),
        np.arange(len(moves)),
        moves.T,
    )
    moved[rows, other] = schedule[day]
    moved[rows, day] = np.where(action < 0, schedule[other], action)
    return moved
