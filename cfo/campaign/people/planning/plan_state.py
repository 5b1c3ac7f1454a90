"""One person's remaining days and what each email would do on them, as compiled code holds them."""

import math
from typing import Any, NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.base.kernels.rng import kernel
from cfo.campaign.people.features.adstock import CLICKED, LASTING, OPENED, SENT, TODAY
from cfo.campaign.people.features.design import entry_of
from cfo.campaign.people.features.terms import CLICKS, CONVERTS, LEAVES, OPENS, PAYS
from cfo.campaign.people.rules.caps import WEEK
from cfo.mdp.history import MOST_TYPES

_DAYS, _ACTIONS = tuning.MOST_DAYS + 1, MOST_TYPES + 2  # Any later days count as one long day.
ODDS, REVENUE = 0, 1
OF_OPENS, OF_LEAVING = 0, 1
_EMAIL = np.dtype(
    [
        # [odds or revenue, span]. A last axis is the next time, and the time after that.
        ("sent", np.float64, (2, 3)),  # the factor that does not wear
        ("worn", np.float64, (2, 3, 2)),  # the one that does, less 1
        ("opened", np.float64, (2, 3, 2)),  # that of an open with its chance of a click, less 1
        ("response", np.float64, (2, 3, 2)),  # [opens or leaves, span, wears]: added log-odds
        ("clicks", np.float64),
    ]
)
_OF_TYPE = np.dtype(
    [
        ("fresh", np.float64),  # what a further send counts for
        # The chances that an open would be the plan's first, and a later one (less what it has worn).
        ("unread", np.float64, 2),
        ("happened", np.float64, 3),  # [event]
        ("sends", np.int64),
        ("sequels", np.float64, _ACTIONS),  # [earlier]: the chance that it was opened after that
    ]
)
# One record, so that compiled code passes a single pointer: arrays would cost more than the work.
PLAN_STATE = np.dtype(
    [
        # The same for everyone.
        ("fading", np.float64, _DAYS),
        ("wearout", np.float64),
        ("same_day", np.float64),  # the share of opens that come on the day of their email
        ("after_leaving", np.float64),  # a factor on the odds
        ("price", np.float64, _ACTIONS),
        ("unsubscribe", np.float64),
        ("order", np.float64, (_ACTIONS, _ACTIONS, 3, 4)),  # [action, earlier, event, adstock]
        ("is_ordered", np.int64),
        ("is_capped", np.int64),
        ("per_week", np.int64),
        ("gap", np.int64),
        ("per_type", np.int64, _ACTIONS),
        ("has_later_orders", np.int64),  # blips.py explains these three
        ("multiple", np.float64, _ACTIONS),
        ("repeat_blip", np.float64, _ACTIONS),
        # The person at hand; see `RemainingDays`.
        ("days", np.int64),
        ("actions", np.int64),
        ("base", np.float64, (_DAYS, LEAVES + 1)),
        ("usable", np.uint8, (_DAYS, _ACTIONS)),
        ("always", np.int64, _DAYS),
        ("times", np.int64, (_ACTIONS, 3)),
        ("followed", np.int64, _ACTIONS),
        ("recent", np.int64, WEEK - 1),
        ("since", np.int64),
        ("first_blip", np.float64, _ACTIONS),
        ("prospects", np.float64, _DAYS),
        ("like", np.int64, _DAYS),  # the first day on which emails would do the same
        ("emails", _EMAIL, (_DAYS, _ACTIONS)),
        # Room to work in.
        ("plan", np.int64, _DAYS),
        ("mailed", np.int64, _DAYS),  # the plan as the caps leave it
        ("factors", np.float64, (_DAYS, 2)),  # [day, odds or revenue]: F and G of action_value.py
        ("carried", np.float64, (2, 2)),  # [opens or leaves, fading or lasting]: added log-odds
        ("revenue", np.float64, _DAYS),
        ("of_type", _OF_TYPE, _ACTIONS),
        ("sums", np.float64, (3, 3, 2, tuning.DRAWS)),  # [event, span, wears, target or draw]
    ],
    align=True,
)
PlanState = Any  # a record of `PLAN_STATE`


class RemainingDays(NamedTuple):
    """Some people's remaining days if they got no more email. Each has a run of rows."""

    first: np.ndarray  # [person + 1]
    moment: np.ndarray  # [row]
    level: np.ndarray  # [moment, covariate]
    value: np.ndarray
    base: np.ndarray  # [row, target]: the expected amount, and the odds of each of the others
    usable: np.ndarray  # [row, action]
    always: np.ndarray  # [row]: the action that goes whatever the plan, or 0
    times: np.ndarray  # [person, action, event]: so far
    followed: np.ndarray  # [person, action]: as bits, the types that it has been opened after
    recent: np.ndarray  # [person, 6]: their emails, from six days ago to yesterday
    since: np.ndarray  # [person]: days since their last email
    first_blips: np.ndarray  # [person, type]
    prospects: np.ndarray  # [row]


class Effects(NamedTuple):
    """The model's terms of cfo's own emails."""

    adstocks: np.ndarray
    term_rows: np.ndarray
    covariates: np.ndarray  # those that the term_rows read
    coefficients: np.ndarray  # [column, target]


@kernel
def load_person(
    state: PlanState, effects: Effects, future: RemainingDays, person: int, planned: int
) -> None:
    """Make the state this person's, for plans of so many days."""
    first, actions = future.first[person], future.usable.shape[1]
    days = future.first[person + 1] - first
    state.days, state.since = min(days, _DAYS), future.since[person]
    for day in range(state.days):
        state.plan[day], state.always[day] = 0, future.always[first + day] * (day < planned)
        state.prospects[day] = future.prospects[first + day]
        for target in range(LEAVES + 1):
            state.base[day, target] = future.base[first + day, target]
    for row in range(first + _DAYS, first + days):
        odds, more = state.base[_DAYS - 1, CONVERTS], future.base[row, CONVERTS]
        state.base[_DAYS - 1, CONVERTS] = odds + more + odds * more
    for ago in range(WEEK - 1):
        state.recent[ago] = future.recent[person, ago]
    state.actions = actions
    for action in range(actions):
        state.first_blip[action] = future.first_blips[person, action - 1] if action else 0.0
        state.followed[action] = future.followed[person, action]
        for event in range(3):
            state.times[action, event] = future.times[person, action, event]
    for day in range(min(days, planned)):
        moment, is_new = future.moment[first + day], day == 0
        for covariate in effects.covariates:
            before = moment - (day > 0)
            is_new |= future.value[moment, covariate] != future.value[before, covariate]
            is_new |= future.level[moment, covariate] != future.level[before, covariate]
        state.like[day] = day if is_new else state.like[day - 1]
        for action in range(actions):
            state.usable[day, action] = future.usable[first + day, action]
            if action and is_new:
                sum_email_terms(state, effects, future, moment, action, effects.coefficients)
                _store_email(state, day, action)


@kernel
def sum_email_terms(
    state: PlanState,
    effects: Effects,
    future: RemainingDays,
    moment: int,
    action: int,
    coefficients: np.ndarray,
) -> None:
    """One email's effect under each column of coefficients, into `state.sums`."""
    sums, width = state.sums, coefficients.shape[1]
    for event in range(3):
        for span in range(3):
            for each in range(width):
                sums[event, span, 0, each] = sums[event, span, 1, each] = 0.0
    for term_row in effects.term_rows:
        adstock, worn = effects.adstocks[term_row["adstock"]], 1.0
        event, span, wears = adstock["event"], adstock["span"], adstock["wears"]
        for _ in range(state.times[action, event] * wears):
            worn *= state.wearout
        column, value = entry_of(term_row, future.level, future.value, moment, action, worn)
        for each in range(width if value else 0):
            sums[event, span, wears, each] += value * coefficients[column, each]


@kernel
def _store_email(state: PlanState, day: int, action: int) -> None:
    """Turn `state.sums` into the factors that `action_value` multiplies."""
    sums, email = state.sums, state.emails[day, action]
    clicks = 0.0
    for span in range(3):
        for wears in range(2):
            email["response"][OF_OPENS, span, wears] = sums[SENT, span, wears, OPENS]
            email["response"][OF_LEAVING, span, wears] = sums[SENT, span, wears, LEAVES]
            clicks += sums[SENT, span, wears, CLICKS]
    odds = state.base[day, CLICKS] * math.exp(clicks)
    email["clicks"] = odds / (1 + odds)
    for kind in range(2):
        sent = worn = opened = clicked = 0.0
        for span in range(LASTING, -1, -1):
            if span == TODAY:  # An open's factor for today is on top of its fading one.
                opened = clicked = 0.0
            for target in range(CONVERTS, PAYS + kind):
                sent += sums[SENT, span, 0, target]
                worn += sums[SENT, span, 1, target]
                opened += sums[OPENED, span, 0, target] + sums[OPENED, span, 1, target]
                clicked += sums[CLICKED, span, 0, target] + sums[CLICKED, span, 1, target]
            email["sent"][kind, span] = math.exp(sent)
            for again in range(2):
                share = state.wearout if again else 1.0
                after_click = 1 + email["clicks"] * (math.exp(share * clicked) - 1)
                email["worn"][kind, span, again] = math.exp(share * worn) - 1
                email["opened"][kind, span, again] = math.exp(share * opened) * after_click - 1
