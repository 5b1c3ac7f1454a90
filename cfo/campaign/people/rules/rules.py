"""Say who may get which email, under the rules of [live] in cfo.toml.

Deciding, planning, forecasting and explaining all ask here, so they agree. An *action* is the
number of an email type, or 0 for no email. A *schedule* is an array with an action for each day of
a path. `always` sets an email that goes on a day whatever the other rules say, and `when` sets a
condition that a person must meet to get a type.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cfo.campaign.people.features.adstock import EVENTS, SENT
from cfo.campaign.people.features.paths import weekday_of
from cfo.campaign.people.rules.caps import NO_CAP, WEEK, caps_reached
from cfo.campaign.people.rules.facts import Facts, Outlook

# These are the reasons why a rule blocks an action, the most decisive first. A reason's position is its
# code, and 0 means that the action is allowed.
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
    """This holds what the rules need to know of a person on a day.

    Each field is a number, or an array that broadcasts with the actions asked about. By default, no
    email has gone before.
    """

    day: Any  # of the path, from 0
    is_quiet: Any = False  # no email goes on this weekday
    holds: Any = True  # the action's `when` is true
    due: Any = 0  # the action that `always` gives them now
    since: Any = NO_CAP  # days since their last email, not counting background mail
    this_week: Any = 0  # emails in the last seven days, counting background mail
    of_type: Any = 0  # earlier emails of the action's type


@dataclass(frozen=True)
class Rules:
    """This holds the rules of [live] as arrays."""

    on_day: np.ndarray  # (day of the path, action): the action may go on that day
    is_sendable: np.ndarray  # (action,)
    is_quiet: np.ndarray  # (weekday from Monday,): no email goes on that weekday
    always: np.ndarray  # (day of the path,): the action that must go, or 0
    per_type: np.ndarray  # (action,): the most emails of that type on a path
    per_week: int = NO_CAP  # the most emails in any seven days
    gap: int = 0  # the fewest days from one email to the next
    when: Mapping[int, Callable[[Facts], np.ndarray]] = field(default_factory=dict)  # by action

    @classmethod
    def none(cls, horizon: int, types: int) -> "Rules":
        """Return rules that allow everything."""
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
        """Return the position in `REASONS` of the first rule that blocks each action, or 0."""
        # These are in the order of `REASONS`.
        applies = (
            # Nothing blocks the email of `always` or, on a day without one, sending no email.
            action == at.due,
            ~self.is_sendable[action],
            at.due > 0,
            at.is_quiet,
            ~self.on_day[at.day, action],
            np.logical_not(at.holds),
            *caps_reached(self, action, at.since, at.this_week, at.of_type),
        )
        return np.select(applies, np.arange(len(REASONS), dtype=np.int8), np.int8(0))

    def holds(self, facts: Facts) -> np.ndarray:
        """Return whether each action's `when` is true, with the shape (row, action)."""
        holds = np.ones((len(facts.day), len(self.actions)), np.bool_)
        for action, condition in self.when.items():
            holds[:, action] = condition(facts)
        return holds

    def due(self, day: np.ndarray, holds: np.ndarray) -> np.ndarray:
        """Return the action that `always` gives on each of these days if its `when` holds, or else 0."""
        action = self.always[day]
        return action * holds[np.arange(len(day)), action]

    def by_day_alone(self, day: np.ndarray) -> np.ndarray:
        """Return what these days allow, whoever the person is, with the shape (row, action)."""
        # An email of `always` that has a `when` is not due for everyone, so it blocks nothing here.
        due = self.always[day] * ~np.isin(self.always[day], list(self.when))
        return self.blocking_rule(self.actions, Situation(day[:, None], due=due[:, None])) == 0

    def written(self, schedules: np.ndarray) -> np.ndarray:
        """Return the schedules with the emails of `always`, and without those that nobody could get.

        The last axis is the day.
        """
        return self.sent(schedules.reshape(1, -1, schedules.shape[-1])).reshape(schedules.shape)

    def obeys(self, schedules: np.ndarray) -> np.ndarray:
        """Return for each schedule whether the rules would leave it as it is."""
        return np.asarray((self.written(schedules) == schedules).all(axis=-1))

    def sent(self, schedules: np.ndarray, outlook: Outlook | None = None) -> np.ndarray:
        """Return the schedules as they would go out. A blocked email is dropped, and not postponed.

        The shape is (person, option, day), where one row may stand for every person. Without an
        `outlook`, only the rules that are the same for everyone apply. The outlook says what would happen
        to each person: their signals, their responses, and the background mail that cfo does not choose.
        """
        meets_background = outlook and self.per_week < NO_CAP and outlook.background.any()
        if not (self.when or self.is_quiet.any() or meets_background):
            outlook = None  # It is then the same for everyone.
        shape = (len(outlook.people) if outlook else len(schedules), *schedules.shape[1:])
        sent = np.array(np.broadcast_to(schedules, shape), np.int8)
        person, option = np.indices(shape[:2])
        counts = np.zeros((*shape[:2], len(self.actions), len(EVENTS)), np.int16)
        last_email_day = np.full(shape[:2], -NO_CAP)
        for day in np.flatnonzero(sent.any(axis=(0, 1)) | (self.always > 0)).tolist():
            week = slice(max(day + 1 - WEEK, 0), day + 1)
            at = Situation(
                day,
                due=np.full(shape[:2], self.always[day]),
                since=day - last_email_day,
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
            at = at._replace(of_type=counts[person, option, action, SENT])
            action = action * (self.blocking_rule(action, at) == 0)
            sent[..., day] = action
            if outlook:
                # A `when` may count opens and clicks, so those are simulated at the log's rates.
                happens = outlook.uniforms[person, day, None] < outlook.rates[action]
                counts[person, option, action] += happens
            else:
                counts[person, option, action] += 1
            last_email_day = np.where(action > 0, day, last_email_day)
        return sent

    def _would_hold(
        self, actions: np.ndarray, day: int, counts: np.ndarray, outlook: Outlook
    ) -> np.ndarray:
        """Return whether the `when` of each action would hold that day, by person and option."""
        holds = np.ones(actions.shape, np.bool_)
        for action, condition in self.when.items():
            person, option = np.nonzero(actions == action)
            if len(person):
                facts = Facts(
                    attributes=outlook.people.attributes,
                    person=person,
                    day=np.full(len(person), day),
                    signals=outlook.signals[person, day],
                    counts=counts[person, option],
                )
                holds[person, option] = condition(facts)
        return holds
