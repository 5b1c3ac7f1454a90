"""The best plan for each person, by adding, changing and swapping emails."""

from typing import Any

import numpy as np

from cfo.kernels.compiler import compiled
from cfo.kernels.rng import kernel
from cfo.mdp.history import MOST_TYPES
from cfo.people.features import FADING, LASTING, OPENED, TODAY
from cfo.people.worth import ODDS, Desk, Effects, Future, sit_down, worth

WINDOW = 14  # days for which emails are chosen; what they earn is followed to the horizon
MOST_CANDIDATES = 12  # types that are tried on the days after today
_WORTH_A_RUN = 0.7  # what an open must add to the odds for good
_WORTH_A_SEQUEL, _LONGEST_RUN = 0.15, 4  # the same, for an open that follows another's
SHORTLIST = np.dtype(
    [
        ("actions", np.int64, MOST_CANDIDATES),
        ("gains", np.float64, (WINDOW, MOST_CANDIDATES)),
        ("merits", np.float64, MOST_TYPES + 2),
        ("kept", np.int64, WINDOW),
    ]
)


@kernel
def _try(desk: Desk, day: int, action: int) -> float:
    before, desk.plan[day] = desk.plan[day], action
    value = worth(desk)
    desk.plan[day] = before
    return value


@kernel
def _draw_up(desk: Desk, shortlist: Any, days: int, types: int) -> int:
    """List the types that do best alone, and count them."""
    count = min(types, MOST_CANDIDATES, days + 2)
    for action in range(1, types + 1):
        shortlist.merits[action], day = -np.inf, 0
        while count < types and day < days:
            if desk.usable[day, action]:
                shortlist.merits[action] = max(shortlist.merits[action], _try(desk, day, action))
                day += days // 2
            day += 1
    for at in range(count):
        best = at + 1
        for action in range(1, types + 1 if count < types else 0):
            best = action if shortlist.merits[action] > shortlist.merits[best] else best
        shortlist.actions[at], shortlist.merits[best] = best, -np.inf
    return count


@kernel
def _add_emails(desk: Desk, shortlist: Any, days: int, count: int) -> float:
    """The one that gains most, until none does. Returns the plan's worth."""
    plan, gains, value = desk.plan, shortlist.gains, worth(desk)
    least = 1e-9 * abs(value)
    for day in range(days):
        for at in range(count):
            gains[day, at] = _try(desk, day, shortlist.actions[at]) - value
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
        gain = _try(desk, best_day, shortlist.actions[best_at]) - value
        if gain > least and gain >= 0.9 * second:
            plan[best_day], value = shortlist.actions[best_at], value + gain
        gains[best_day, best_at] = gain


@kernel
def _add_runs(desk: Desk, shortlist: Any, days: int, count: int, value: float) -> float:
    """Where an open does much and lasts, sending until it comes can pay though no one send does."""
    plan, kept, start = desk.plan, shortlist.kept, 0
    while start < days - 1:
        best_action = best_end = 0
        for day in range(start, days):
            kept[day] = plan[day]
        for at in range(count):
            action = shortlist.actions[at]
            if desk.emails[0, action]["opened"][ODDS, LASTING, 0] > _WORTH_A_RUN:
                for day in range(start, days):
                    plan[day] = action
                    changed = worth(desk)
                    # A gain for each day that it takes, so as to leave room for other runs.
                    if changed > value * (1 + 1e-9) and (changed - value) / (day + 1 - start) > (
                        shortlist.merits[0] if best_action else 0.0
                    ):
                        best_action, best_end = action, day + 1
                        shortlist.merits[0] = (changed - value) / (day + 1 - start)
                for day in range(start, days):
                    plan[day] = kept[day]
        if not best_action:
            break
        for day in range(start, best_end):
            plan[day] = best_action
        start, value = best_end, worth(desk)
    return value


@kernel
def _add_sequel(desk: Desk, shortlist: Any, days: int, value: float) -> float:
    """Two emails can pay together though neither does alone. They go first, and the rest later."""
    plan, kept, best = desk.plan, shortlist.kept, (0, 0, 0)
    for day in range(days):
        kept[day] = plan[day]
    for first in range(1, desk.actions):
        for second in range(1, desk.actions):
            gains = desk.order[second, first, OPENED]
            for run in range(1, min(_LONGEST_RUN, days // 2) + 1):
                if gains[0] + gains[1] + gains[2] + gains[3] > _WORTH_A_SEQUEL:
                    _lead_with(desk, shortlist, days, first, second, run)
                    changed = worth(desk)
                    if changed > value:
                        value, best = changed, (first, second, run)
    _lead_with(desk, shortlist, days, best[0], best[1], best[2])
    return value


@kernel
def _lead_with(desk: Desk, shortlist: Any, days: int, first: int, second: int, run: int) -> None:
    """A run of each, and then the kept plan's other emails. With no run, the kept plan itself."""
    later = 2 * run
    for day in range(days):
        desk.plan[day] = first if day < run else second if day < later else 0
    for day in range(days):
        action = shortlist.kept[day]
        if later < days and not (run and (action in (0, first, second))):
            desk.plan[later], later = action, later + 1


@kernel
def _improve(desk: Desk, shortlist: Any, days: int, count: int, value: float) -> None:
    """Backwards, so that today is settled last."""
    plan, least = desk.plan, 1e-9 * abs(value)
    for day in range(days - 1, -1, -1):
        for at in range(-1, count if day < 2 or desk.is_ordered else 0):
            action = shortlist.actions[at] if at >= 0 else 0
            changed = _try(desk, day, action) if action != plan[day] else value
            if changed > value + least:
                plan[day], value = action, changed
        for other in range(day + 1, days if day == 0 else min(day + 2, days)):
            plan[day], plan[other] = plan[other], plan[day]
            changed = worth(desk) if plan[day] != plan[other] else value
            if changed > value + least:
                value = changed
            else:
                plan[day], plan[other] = plan[other], plan[day]


@kernel
def _options(desk: Desk, days: int, plans: np.ndarray, values: np.ndarray) -> None:
    """The plan with each action today. What that displaces may go in its place, or tomorrow."""
    plan, today = desk.plan, desk.plan[0]
    for action in range(len(values)):
        plan[0], later = action, 1
        values[action] = worth(desk)
        for day in range(days - 1, -1, -1):
            plans[action, day] = plan[day]
            later = day if day and plan[day] == action else later
        if days > 1 and action != today:
            changed = _try(desk, later, today)
            if changed > values[action]:
                plans[action, later], values[action] = today, changed


@kernel
def _worth(desk: Desk) -> float:
    """Called straight from an entry point, `worth` would be compiled a second time."""
    return worth(desk)


@compiled
def plan_each(
    desk: Desk,
    shortlist: Any,
    effects: Effects,
    future: Future,
    searching: bool,
    plans: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Value `plans` [person, option, day] into `values` [person, option]. One row may serve all.

    If `searching`, first make option a the best plan that starts with action a, and put the revenue
    that each span of today's email would act on into `weights` [person, span].
    """
    for person in range(len(values)):
        sit_down(desk, effects, future, person, plans.shape[2])
        options, days = plans[min(person, len(plans) - 1)], min(desk.days, plans.shape[2])
        if searching:
            count = _draw_up(desk, shortlist, days, len(options) - 1)
            value = _add_emails(desk, shortlist, days, count)
            value = _add_runs(desk, shortlist, days, count, value)
            if desk.is_ordered:
                value = _add_sequel(desk, shortlist, days, value)
            _improve(desk, shortlist, days, count, value)
            _worth(desk)
            weights[person, TODAY] = desk.revenue[0]
            for day in range(desk.days):
                weights[person, FADING] += desk.revenue[day] * desk.fading[day]
                weights[person, LASTING] += desk.revenue[day]
            _options(desk, days, options, values[person])
        for option in range(0 if searching else len(options)):
            for day in range(days):
                desk.plan[day] = options[option, day]
            values[person, option] = _worth(desk)
