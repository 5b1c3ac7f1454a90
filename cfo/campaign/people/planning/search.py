"""The best plan for each person, by adding, changing and swapping emails."""

from typing import Any

import numpy as np

from cfo.base import tuning
from cfo.base.kernels.compiler import compiled
from cfo.base.kernels.rng import kernel
from cfo.campaign.people.features.adstock import CLICKED, FADING, LASTING, OPENED, SENT, TODAY
from cfo.campaign.people.features.terms import CLICKS, OPENS
from cfo.campaign.people.planning.action_value import action_value
from cfo.campaign.people.planning.plan_state import (
    Effects,
    PlanState,
    RemainingDays,
    load_person,
    sum_email_terms,
)
from cfo.mdp.history import MOST_TYPES

SHORTLIST = np.dtype(
    [
        ("actions", np.int64, tuning.MOST_CANDIDATES),
        ("gains", np.float64, (tuning.PLANNED_DAYS, tuning.MOST_CANDIDATES)),
        ("merits", np.float64, MOST_TYPES + 2),
        ("worth_a_sequel", np.float64),
        ("kept", np.int64, tuning.PLANNED_DAYS),
    ]
)


@kernel
def _try(state: PlanState, day: int, action: int) -> float:
    before, state.plan[day] = state.plan[day], action
    value = action_value(state)
    state.plan[day] = before
    return value


@kernel
def _shortlist_types(state: PlanState, shortlist: Any, days: int, types: int) -> int:
    """List the types that do best alone, and count them."""
    count = min(types, tuning.MOST_CANDIDATES, days + 2)
    for action in range(1, types + 1):
        shortlist.merits[action], day = -np.inf, 0
        while count < types and day < days:
            if state.usable[day, action]:
                shortlist.merits[action] = max(shortlist.merits[action], _try(state, day, action))
                day += days // 2
            day += 1
    for at in range(count):
        best = at + 1
        for action in range(1, types + 1 if count < types else 0):
            best = action if shortlist.merits[action] > shortlist.merits[best] else best
        shortlist.actions[at], shortlist.merits[best] = best, -np.inf
    return count


@kernel
def _add_emails(state: PlanState, shortlist: Any, days: int, count: int) -> float:
    """The one that gains most, until none does. Returns the plan's value."""
    plan, gains, value = state.plan, shortlist.gains, action_value(state)
    least = 1e-9 * abs(value)
    for day in range(days):
        for at in range(count):
            gains[day, at] = _try(state, day, shortlist.actions[at]) - value
    while True:
        # Gains mostly shrink as emails are added, so only the leader needs looking at again.
        best_day, best_at, best, second = 0, 0, least, least
        for day in range(days):
            for at in range(0 if plan[day] else count):
                if gains[day, at] > best:
                    best_day, best_at, best, second = day, at, gains[day, at], best
                elif gains[day, at] > second:
                    second = gains[day, at]
        if best <= least:
            return value
        gain = _try(state, best_day, shortlist.actions[best_at]) - value
        if gain > least and gain >= tuning.NEARLY_ALL * second:
            plan[best_day], value = shortlist.actions[best_at], value + gain
        gains[best_day, best_at] = gain


@kernel
def _add_sequel(state: PlanState, shortlist: Any, days: int, value: float) -> float:
    """Two emails can pay together though neither does alone. They go first, and the rest later."""
    plan, kept, best = state.plan, shortlist.kept, (0, 0, 0)
    for day in range(days):
        kept[day] = plan[day]
    for first in range(1, state.actions):
        for second in range(1, state.actions):
            gains = state.order[second, first, OPENED]
            for run in range(1, min(tuning.LONGEST_RUN, days // 2) + 1):
                if gains[0] + gains[1] + gains[2] + gains[3] > shortlist.worth_a_sequel:
                    _lead_with(state, shortlist, days, first, second, run)
                    changed = action_value(state)
                    if changed > value:
                        value, best = changed, (first, second, run)
    _lead_with(state, shortlist, days, best[0], best[1], best[2])
    return value


@kernel
def _lead_with(
    state: PlanState, shortlist: Any, days: int, first: int, second: int, run: int
) -> None:
    """A run of each, and then the kept plan's other emails. With no run, the kept plan itself."""
    later = 2 * run
    for day in range(days):
        state.plan[day] = first if day < run else second if day < later else 0
    for day in range(days):
        action = shortlist.kept[day]
        if later < days and not (run and (action in (0, first, second))):
            state.plan[later], later = action, later + 1


@kernel
def _improve(state: PlanState, shortlist: Any, days: int, count: int, value: float) -> None:
    """Backwards, so that today is settled last."""
    plan, least = state.plan, 1e-9 * abs(value)
    for day in range(days - 1, -1, -1):
        for at in range(-1, count if day < 2 or state.is_ordered else 0):
            action = shortlist.actions[at] if at >= 0 else 0
            changed = _try(state, day, action) if action != plan[day] else value
            if changed > value + least:
                plan[day], value = action, changed
        for other in range(day + 1, days if day == 0 else min(day + 2, days)):
            plan[day], plan[other] = plan[other], plan[day]
            changed = action_value(state) if plan[day] != plan[other] else value
            if changed > value + least:
                value = changed
            else:
                plan[day], plan[other] = plan[other], plan[day]


@kernel
def _options(state: PlanState, days: int, plans: np.ndarray, values: np.ndarray) -> None:
    """The plan with each action today. What that displaces may go in its place, or tomorrow."""
    plan, today = state.plan, state.plan[0]
    for action in range(len(values)):
        plan[0], later = action, 1
        values[action] = action_value(state)
        for day in range(days - 1, -1, -1):
            plans[action, day] = plan[day]
            later = day if day and plan[day] == action else later
        if days > 1 and action != today:
            changed = _try(state, later, today)
            if changed > values[action]:
                plans[action, later], values[action] = today, changed


@kernel
def _action_value(state: PlanState) -> float:
    """Called straight from an entry point, `action_value` would be compiled a second time."""
    return action_value(state)


@kernel
def _add_errors(
    state: PlanState,
    effects: Effects,
    future: RemainingDays,
    moment: int,
    errors: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """To first order, how each column of `errors` moves the gain of today's email: [action, draw]."""
    fading = lasting = 0.0  # the revenue that each span acts on
    for day in range(state.days):
        fading += state.revenue[day] * state.fading[day]
        lasting += state.revenue[day]
    opens, clicks = (1 - 1 / (1 + state.base[0, OPENS])), (1 - 1 / (1 + state.base[0, CLICKS]))
    for action in range(1, state.actions):
        sum_email_terms(state, effects, future, moment, action, errors)
        for event, chance in ((SENT, 1.0), (OPENED, opens), (CLICKED, opens * clicks)):
            for span, revenue in ((TODAY, state.revenue[0]), (FADING, fading), (LASTING, lasting)):
                for draw in range(errors.shape[1]):
                    effect = state.sums[event, span, 0, draw] + state.sums[event, span, 1, draw]
                    drawn[action, draw] += chance * revenue * effect


@compiled
def plan_each(
    state: PlanState,
    shortlist: Any,
    effects: Effects,
    future: RemainingDays,
    searching: bool,
    plans: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """Value `plans` [person, option, day] into `values` [person, option]. One row may serve all.

    If `searching`, first make option a the best plan that starts with action a, and add what the
    `errors` [column, draw] of converting would do to its value to `drawn` [person, action, draw].
    """
    for person in range(len(values)):
        load_person(state, effects, future, person, plans.shape[2])
        options, days = plans[min(person, len(plans) - 1)], min(state.days, plans.shape[2])
        if searching:
            count = _shortlist_types(state, shortlist, days, len(options) - 1)
            value = _add_emails(state, shortlist, days, count)
            if state.is_ordered:
                value = _add_sequel(state, shortlist, days, value)
            _improve(state, shortlist, days, count, value)
            _action_value(state)
            moment = future.moment[future.first[person]]
            _add_errors(state, effects, future, moment, errors, drawn[person])
            _options(state, days, options, values[person])
        for option in range(0 if searching else len(options)):
            for day in range(days):
                state.plan[day] = options[option, day]
            values[person, option] = _action_value(state)
