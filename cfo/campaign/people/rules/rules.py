"""Who may get which email, under [live]. Drawing, planning, forecasting and explain all ask here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cfo.campaign.people.features.paths import weekday_of
from cfo.campaign.people.rules.caps import NO_CAP, WEEK, caps_reached
from cfo.campaign.people.rules.facts import Facts, Outlook

# Why a rule bars an action, most decisive first. The position is its code; 0 is allowed.
REASONS = (
    "",
    "not an email that can be sent",
    "the day is kept for an email under always",
    "a quiet weekday",
    "not a day of the path for this type",
    "its condition under when does not hold",
    "too soon after the last email",
    "the weekly cap is reached",
    "the cap for this type is reached",
)


class Situation(NamedTuple):
    """Arrays that broadcast with the actions asked about. By default no email has gone before."""

    day: Any  # of the path, from 0
    is_quiet: Any = False
    holds: Any = True  # the action's `when`
    due: Any = 0  # the action that `always` gives them now
    since: Any = NO_CAP  # days since their last email, background apart
    this_week: Any = 0  # emails, background included
    of_type: Any = 0


@dataclass(frozen=True)
class Rules:
    on_day: np.ndarray  # [day of the path, action]
    is_sendable: np.ndarray  # [action]
    is_quiet: np.ndarray  # [weekday from Monday]
    always: np.ndarray  # [day of the path]: an action, or 0
    per_type: np.ndarray  # [action]
    per_week: int = NO_CAP
    gap: int = 0
    when: Mapping[int, Callable[[Facts], np.ndarray]] = field(default_factory=dict)  # by action

    @classmethod
    def none(cls, horizon: int, types: int) -> "Rules":
        """Rules that allow everything."""
        return cls(
            on_day=np.ones((horizon, types + 1), np.bool_),
            is_sendable=np.ones(types + 1, np.bool_),
            is_quiet=np.zeros(WEEK, np.bool_),
            always=np.zeros(horizon, np.int8),
            per_type=np.full(types + 1, NO_CAP),
        )

    @property
    def actions(self) -> np.ndarray:
        return np.arange(len(self.is_sendable))

    @property
    def has_caps(self) -> bool:
        return bool(self.gap or self.per_week < NO_CAP or (self.per_type < NO_CAP).any())

    def blocking_rule(self, action: np.ndarray, at: Situation) -> np.ndarray:
        """A position in `REASONS`."""
        applies = (
            action == at.due,  # No rule stands against `always`, or against no email on other days.
            ~self.is_sendable[action],
            at.due > 0,
            at.is_quiet,
            ~self.on_day[at.day, action],
            np.logical_not(at.holds),
            *caps_reached(self, action, at.since, at.this_week, at.of_type),
        )
        return np.select(applies, np.arange(len(REASONS), dtype=np.int8), np.int8(0))

    def holds(self, facts: Facts) -> np.ndarray:
        """[row, action]: whether its `when` is true."""
        found = np.ones((len(facts.day), len(self.actions)), np.bool_)
        for action, condition in self.when.items():
            found[:, action] = condition(facts)
        return found

    def due(self, day: np.ndarray, holds: np.ndarray) -> np.ndarray:
        """[row]: the action that `always` gives on these days, or 0."""
        action = self.always[day]
        return action * holds[np.arange(len(day)), action]

    def by_day_alone(self, day: np.ndarray) -> np.ndarray:
        """[row, action]: what these days of the path allow, whoever the person is."""
        due = self.always[day] * ~np.isin(self.always[day], list(self.when))
        return self.blocking_rule(self.actions, Situation(day[:, None], due=due[:, None])) == 0

    def written(self, schedules: np.ndarray) -> np.ndarray:
        """[..., day]: with the emails of `always`, and without those that nobody could get."""
        return self.sent(schedules.reshape(1, -1, schedules.shape[-1])).reshape(schedules.shape)

    def obeys(self, schedules: np.ndarray) -> np.ndarray:
        """For each schedule: whether the rules would leave it as it is."""
        return np.asarray((self.written(schedules) == schedules).all(axis=-1))

    def sent(self, schedules: np.ndarray, outlook: Outlook | None = None) -> np.ndarray:
        """The schedules, [person or 1, option, day], as they would go out. Nothing is postponed."""
        meets_background = outlook and self.per_week < NO_CAP and outlook.background.any()
        if not (self.when or self.is_quiet.any() or meets_background):
            outlook = None  # It is then the same for everyone.
        shape = (len(outlook.people) if outlook else len(schedules), *schedules.shape[1:])
        sent = np.array(np.broadcast_to(schedules, shape), np.int8)
        person, option = np.indices(shape[:2])
        counts, last = np.zeros((*shape[:2], len(self.actions), 3), np.int16), -NO_CAP + 0 * person
        for day in np.flatnonzero(sent.any(axis=(0, 1)) | (self.always > 0)).tolist():
            week = slice(max(day + 1 - WEEK, 0), day + 1)
            at = Situation(
                day,
                due=np.full(shape[:2], self.always[day]),
                since=day - last,
                this_week=(sent[..., week.start : day] > 0).sum(axis=2),
            )
            if outlook:
                at = at._replace(
                    is_quiet=self.is_quiet[weekday_of(outlook.people.start + day), None],
                    holds=self._would_hold(sent[..., day], day, counts, outlook),
                    due=at.due * self._would_hold(at.due, day, counts, outlook),
                    this_week=at.this_week + outlook.background[:, week].sum(axis=1)[:, None],
                )
            action = np.where(at.due > 0, at.due, sent[..., day])
            at = at._replace(of_type=counts[person, option, action, 0])
            sent[..., day] = action = action * (self.blocking_rule(action, at) == 0)
            counts[person, option, action] += (
                outlook.uniforms[person, day, None] < outlook.rates[action] if outlook else True
            )
            last = np.where(action > 0, day, last)
        return sent

    def _would_hold(
        self, actions: np.ndarray, day: int, counts: np.ndarray, outlook: Outlook
    ) -> np.ndarray:
        holds = np.ones(actions.shape, np.bool_)
        for action, condition in self.when.items():
            person, option = np.nonzero(actions == action)
            if len(person):
                known = np.full(len(person), day), outlook.signals[person, day]
                facts = Facts(outlook.people.attributes, person, *known, counts[person, option])
                holds[person, option] = condition(facts)
        return holds
