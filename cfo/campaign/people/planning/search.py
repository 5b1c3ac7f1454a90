"""Search for each person's best plan of emails, in compiled code.

A *plan* has an action for each of the next days, where 0 is no email. The search is greedy and
local. It shortlists the types, adds emails one at a time, tries pairs that pay only together, and
then changes and swaps single days. Last, it values that plan with each possible action in today's
place, which is what a decision needs. action_value.py gives the value of every plan that is tried.

`state` holds one person's remaining days and the plan that is being tried (plan_state.py). An *order
effect* is a change in one email's effect because another came before it, and a *sequel* is one that
needs both emails to be opened. planner.py calls `plan_each`, which is the only entry point.
"""

from typing import Any

import numpy as np

from cfo.base import tuning
from cfo.base.kernels.compiler import compiled
from cfo.base.kernels.rng import kernel
from cfo.campaign.people.features.adstock import CLICKED, FADING, LASTING, OPENED, SENT, TODAY
from cfo.campaign.people.features.terms import CLICKS, OPENS
from cfo.campaign.people.planning.action_value import action_value
from cfo.campaign.people.planning.plan_state import (
    ORDER_LASTING,
    ORDER_TODAY,
    SEQUEL_FADING,
    SEQUEL_LASTING,
    STEADY,
    WEARING,
    Effects,
    PlanState,
    RemainingDays,
    load_person,
    sum_email_terms,
)
from cfo.mdp.history import MOST_TYPES

# This is the search's scratch space, in one record so that compiled code passes a single pointer.
SHORTLIST = np.dtype(
    [
        ("actions", np.int64, tuning.MOST_CANDIDATES),  # the shortlisted types
        # By day and place on the shortlist: what adding that email gained when it was last tried.
        ("gains", np.float64, (tuning.PLANNED_DAYS, tuning.MOST_CANDIDATES)),
        ("merits", np.float64, MOST_TYPES + 2),  # by action: the value of a plan with it alone
        # This is the order effect above which a pair of types is tried together. It comes from
        # `tuning.WORTH_A_SEQUEL`, and is passed in because that may change after compiling.
        ("worth_a_sequel", np.float64),
        ("kept", np.int64, tuning.PLANNED_DAYS),  # a copy of the plan, while others are tried
    ]
)


@kernel
def _value_with(state: PlanState, day: int, action: int) -> float:
    """Return the plan's value with this action on this day, and leave the plan as it was."""
    before = state.plan[day]
    state.plan[day] = action
    value = action_value(state)
    state.plan[day] = before
    return value


@kernel
def _shortlist_types(state: PlanState, shortlist: Any, days: int, types: int) -> int:
    """Put the types that do best alone into `shortlist.actions`, and return how many there are.

    If there is room for all the types, none has to be valued.
    """
    count = min(types, tuning.MOST_CANDIDATES, days + 2)
    if count == types:
        for at in range(count):
            shortlist.actions[at] = at + 1
        return count
    for action in range(1, types + 1):
        # Each type is tried on its first usable day, and again about half of the plan later.
        shortlist.merits[action] = -np.inf
        day = 0
        while day < days:
            if state.usable[day, action]:
                value = _value_with(state, day, action)
                shortlist.merits[action] = max(shortlist.merits[action], value)
                day += days // 2
            day += 1
    for at in range(count):
        best = at + 1
        for action in range(1, types + 1):
            if shortlist.merits[action] > shortlist.merits[best]:
                best = action
        shortlist.actions[at] = best
        shortlist.merits[best] = -np.inf
    return count


@kernel
def _add_emails(state: PlanState, shortlist: Any, days: int, count: int) -> float:
    """Add the email that gains most, until none gains. Return the plan's value."""
    plan = state.plan
    gains = shortlist.gains
    value = action_value(state)
    least = 1e-9 * abs(value)  # A smaller gain is only rounding.
    for day in range(days):
        for at in range(count):
            gains[day, at] = _value_with(state, day, shortlist.actions[at]) - value
    while True:
        # Gains mostly shrink as emails are added, so only the leader needs looking at again.
        best_day = best_at = 0
        best = second = least
        for day in range(days):
            if plan[day]:
                continue
            for at in range(count):
                if gains[day, at] > best:
                    best_day, best_at = day, at
                    second = best
                    best = gains[day, at]
                elif gains[day, at] > second:
                    second = gains[day, at]
        if best <= least:
            return value
        gain = _value_with(state, best_day, shortlist.actions[best_at]) - value
        # The leader is added if it still about matches the runner-up. If not, they are ranked again.
        if gain > least and gain >= tuning.NEARLY_ALL * second:
            plan[best_day] = shortlist.actions[best_at]
            value += gain
        gains[best_day, best_at] = gain


@kernel
def _add_sequel(state: PlanState, shortlist: Any, days: int, value: float) -> float:
    """Try leading with each pair of types that has a large order effect, and return the best value.

    Two emails can pay together though neither does alone, so adding one at a time would miss them.
    `value` is that of the present plan. The best plan is left in `state.plan`.
    """
    for day in range(days):
        shortlist.kept[day] = state.plan[day]
    best_first = best_second = best_run = 0
    for first in range(1, state.actions):
        for second in range(1, state.actions):
            lifts = state.order_lift[second, first, OPENED]
            lift = (
                lifts[ORDER_TODAY]
                + lifts[ORDER_LASTING]
                + lifts[SEQUEL_FADING]
                + lifts[SEQUEL_LASTING]
            )
            if lift > shortlist.worth_a_sequel:
                for run in range(1, min(tuning.LONGEST_RUN, days // 2) + 1):
                    _lead_with(state, shortlist, days, first, second, run)
                    changed = action_value(state)
                    if changed > value:
                        value = changed
                        best_first, best_second, best_run = first, second, run
    _lead_with(state, shortlist, days, best_first, best_second, best_run)
    return value


@kernel
def _lead_with(
    state: PlanState, shortlist: Any, days: int, first: int, second: int, run: int
) -> None:
    """Plan `run` days of `first`, as many of `second`, and then the kept plan's other emails.

    If `run` is 0, this restores the kept plan.
    """
    for day in range(days):
        if day < run:
            state.plan[day] = first
        elif day < 2 * run:
            state.plan[day] = second
        else:
            state.plan[day] = 0
    next_day = 2 * run
    for day in range(days):
        action = shortlist.kept[day]
        is_left_out = run > 0 and action in (0, first, second)
        if next_day < days and not is_left_out:
            state.plan[next_day] = action
            next_day += 1


@kernel
def _improve(state: PlanState, shortlist: Any, days: int, count: int, value: float) -> None:
    """Change or swap single days where that gains, from the last day back to today.

    Any day may lose its email. Other types are tried only on the first two days, unless order
    matters. Today may swap with any later day, and other days only with the next one.
    """
    plan = state.plan
    least = 1e-9 * abs(value)  # A smaller gain is only rounding.
    for day in range(days - 1, -1, -1):
        types_to_try = count if day < 2 or state.has_order_effects else 0
        for at in range(-1, types_to_try):  # The first pass tries no email.
            action = shortlist.actions[at] if at >= 0 else 0
            changed = _value_with(state, day, action) if action != plan[day] else value
            if changed > value + least:
                plan[day] = action
                value = changed
        swaps_end = days if day == 0 else min(day + 2, days)
        for other in range(day + 1, swaps_end):
            plan[day], plan[other] = plan[other], plan[day]
            changed = action_value(state) if plan[day] != plan[other] else value
            if changed > value + least:
                value = changed
            else:
                plan[day], plan[other] = plan[other], plan[day]


@kernel
def _options(state: PlanState, days: int, plans: np.ndarray, values: np.ndarray) -> None:
    """Fill `plans` and `values` with the best plan that starts with each action, and its value.

    The email that the action displaces may move to the day on which the plan had that action, or
    else to tomorrow.
    """
    plan = state.plan
    displaced = plan[0]
    for action in range(len(values)):
        plan[0] = action
        values[action] = action_value(state)
        new_day = 1
        for day in range(days - 1, -1, -1):
            plans[action, day] = plan[day]
            if day > 0 and plan[day] == action:
                new_day = day
        if days > 1 and action != displaced:
            changed = _value_with(state, new_day, displaced)
            if changed > values[action]:
                plans[action, new_day] = displaced
                values[action] = changed


@kernel
def _action_value(state: PlanState) -> float:
    """Call `action_value`, which an entry point would compile a second time if it called it directly."""
    return action_value(state)


@kernel
def _add_draws(
    state: PlanState,
    effects: Effects,
    future: RemainingDays,
    moment: int,
    centred_draws: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """Add to `drawn` how each posterior draw would change the gain of each email today, to first order.

    `centred_draws` has the shape (column, draw), and `drawn` has the shape (action, draw). `moment` is
    today's row among the covariates of `future`. A change in log-odds counts in proportion to the
    chance of its event, and to the revenue of its *span*: today alone, fading, or lasting.
    """
    fading = lasting = 0.0  # the revenue that each span acts on
    for day in range(state.days):
        fading += state.revenue[day] * state.retained[day]
        lasting += state.revenue[day]
    # These turn today's odds of an open, and of a click after one, into chances.
    opens = 1 - 1 / (1 + state.base[0, OPENS])
    clicks = 1 - 1 / (1 + state.base[0, CLICKS])
    for action in range(1, state.actions):
        sum_email_terms(state, effects, future, moment, action, centred_draws)
        for event, chance in ((SENT, 1.0), (OPENED, opens), (CLICKED, opens * clicks)):
            for span, revenue in ((TODAY, state.revenue[0]), (FADING, fading), (LASTING, lasting)):
                for draw in range(centred_draws.shape[1]):
                    effect = (
                        state.sums[event, span, STEADY, draw]
                        + state.sums[event, span, WEARING, draw]
                    )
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
    centred_draws: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """Value each person's `plans` into `values`, after searching for those plans if `searching`.

    `plans` has the shape (person, option, day), where one row may serve everyone. `values` has the
    shape (person, option).

    A search makes option a the best plan that starts with action a. It also fills `drawn`, of the
    shape (person, action, draw), with how far each posterior draw would move that value.
    `centred_draws` are those draws for the regression of converting, less their mean, with the
    shape (column, draw).
    """
    for person in range(len(values)):
        load_person(state, effects, future, person, plans.shape[2])
        options = plans[min(person, len(plans) - 1)]
        days = min(state.days, plans.shape[2])
        if searching:
            count = _shortlist_types(state, shortlist, days, len(options) - 1)
            value = _add_emails(state, shortlist, days, count)
            if state.has_order_effects:
                value = _add_sequel(state, shortlist, days, value)
            _improve(state, shortlist, days, count, value)
            _action_value(state)  # This leaves the best plan's revenue by day in the state.
            moment = future.moment[future.first[person]]
            _add_draws(state, effects, future, moment, centred_draws, drawn[person])
            _options(state, days, options, values[person])
        else:
            for option in range(len(options)):
                for day in range(days):
                    state.plan[day] = options[option, day]
                values[person, option] = _action_value(state)
