"""Hold one person's remaining days, and what each email would do on them, for compiled code.

planner.py fills in the part of a `PlanState` that is the same for everyone. `load_person` fills in
one person's part, and action_value.py then values plans with it. Day 0 is the person's today, and
action 0 is no email.

A *factor* multiplies the odds of converting or the revenue, and a *lift* is a factor less 1. An
*event* is a send, an open or a click. A *span* says whether an effect acts today only, fades, or
lasts. A *sequel* is an open that follows an open of another type. A *blip* is what one email adds to
the orders after a person's first. A *target* is what one of the model's regressions predicts, and a
*moment* is a day of a person on which the covariates have been evaluated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.base.kernels.rng import kernel
from cfo.campaign.people.features.adstock import (
    CLICKED,
    EVENTS,
    LASTING,
    OPENED,
    SENT,
    SPANS,
    TODAY,
)
from cfo.campaign.people.features.design import entry_of
from cfo.campaign.people.features.terms import CLICKS, CONVERTS, LEAVES, OPENS, PAYS
from cfo.campaign.people.rules.caps import WEEK
from cfo.mdp.history import MOST_TYPES

_DAYS = tuning.MOST_DAYS + 1  # Any later days count as one long last day.
_ACTIONS = MOST_TYPES + 2

# These name the positions on the axes of the arrays below.
# An *outcome* is what a factor multiplies.
OUTCOMES = ODDS, REVENUE = tuple(range(2))
# A *response* is what else an email may cause.
RESPONSES = OF_OPENS, OF_LEAVING = tuple(range(2))
# A *part* of an effect either stays the same with repeats, or wears out. It is `Adstock.wears`.
PARTS = STEADY, WEARING = tuple(range(2))
# A *time* says whether an event is the plan's first of its type, or its second.
TIMES = FIRST_TIME, SECOND_TIME = tuple(range(2))
# An *order effect* is one of the adstocks in `ORDERED` and then `SEQUELS`, of adstock.py.
ORDER_EFFECTS = ORDER_TODAY, ORDER_LASTING, SEQUEL_FADING, SEQUEL_LASTING = tuple(range(4))

# This is what one email type would do on one day. In the first three fields, the fading span includes
# the lasting effect. A send's same-day span includes both, and an open's comes on top of them.
_EMAIL = np.dtype(
    [
        # The factor of the send's steady part.
        ("steady_factor", np.float64, (len(OUTCOMES), len(SPANS))),
        # The lift of the send's wearing part.
        ("wearing_lift", np.float64, (len(OUTCOMES), len(SPANS), len(TIMES))),
        # The lift of an open, averaged over whether a click follows.
        ("open_lift", np.float64, (len(OUTCOMES), len(SPANS), len(TIMES))),
        # What the send adds to the log-odds of each response.
        ("response_log_odds", np.float64, (len(RESPONSES), len(SPANS), len(PARTS))),
        ("click_chance", np.float64),  # given an open
    ]
)
# This is a tally of the plan's emails of one type, up to the day that is being valued.
_TALLY = np.dtype(
    [
        ("send_weight", np.float64),  # wearout^sends, which the next send counts for
        ("unopened", np.float64),  # the share who have opened none of them
        # The share who have opened k >= 1 of them, each weighted by wearout^(k - 1).
        ("reopen_weight", np.float64),
        ("happened", np.float64, len(EVENTS)),  # the chance that the event has happened to any
        ("sends", np.int64),
        # By the other type: the chance that this one has already been opened as its sequel.
        ("sequel_used", np.float64, _ACTIONS),
    ]
)
# Everything is in one record, so that compiled code passes a single pointer. Passing the arrays one by
# one would cost more than the work.
PLAN_STATE = np.dtype(
    [
        # These fields are the same for everyone.
        ("retained", np.float64, _DAYS),  # by age in days: what is left of a fading effect
        ("wearout", np.float64),  # what a repeat counts for, against the time before
        ("same_day_share", np.float64),  # of the opens, those that come on the day of their email
        ("after_leaving", np.float64),  # the factor on the odds of someone who has unsubscribed
        ("price", np.float64, _ACTIONS),  # the reward of a send, so a cost is below 0
        ("unsubscribe", np.float64),  # the reward of an unsubscribe
        # By action, earlier action, that one's event and order effect: the lift that the pair earns.
        ("order_lift", np.float64, (_ACTIONS, _ACTIONS, len(EVENTS), len(ORDER_EFFECTS))),
        ("has_order_effects", np.int64),
        ("is_capped", np.int64),  # any of the next three, which are those of `Rules`, is set
        ("per_week", np.int64),
        ("gap", np.int64),
        ("per_type", np.int64, _ACTIONS),
        ("has_later_orders", np.int64),  # emails change orders after the first; see blips.py
        ("multiple", np.float64, _ACTIONS),  # later orders for each unit of first purchases added
        ("repeat_blip", np.float64, _ACTIONS),  # what is added to `first_blip` for a repeat
        # These fields are the loaded person's. `RemainingDays` explains those that it has too.
        ("days", np.int64),  # how many remain
        ("actions", np.int64),  # how many there are, counting no email
        ("base", np.float64, (_DAYS, LEAVES + 1)),
        ("usable", np.uint8, (_DAYS, _ACTIONS)),
        ("always", np.int64, _DAYS),
        ("past_counts", np.int64, (_ACTIONS, len(EVENTS))),
        ("past_sequels", np.int64, _ACTIONS),
        ("recent", np.int64, WEEK - 1),
        ("since", np.int64),
        ("first_blip", np.float64, _ACTIONS),
        ("prospects", np.float64, _DAYS),
        # Days in a row with equal covariates share one entry of `emails`. This is the day that has it.
        ("same_as", np.int64, _DAYS),
        ("emails", _EMAIL, (_DAYS, _ACTIONS)),
        # These fields are scratch space.
        ("plan", np.int64, _DAYS),  # the actions to value
        ("mailed", np.int64, _DAYS),  # the plan as the rules leave it
        ("factors", np.float64, (_DAYS, len(OUTCOMES))),  # F and G of action_value.py
        # What earlier emails still add to the log-odds of a response. The same-day span is unused.
        ("carried", np.float64, (len(RESPONSES), len(SPANS))),
        ("revenue", np.float64, _DAYS),  # the expected first purchase on each day
        ("of_type", _TALLY, _ACTIONS),
        # One email's added log-odds. The last axis is the target, or else the posterior draw.
        ("sums", np.float64, (len(EVENTS), len(SPANS), len(PARTS), tuning.DRAWS)),
    ],
    align=True,
)
PlanState = Any  # a record of `PLAN_STATE`


class RemainingDays(NamedTuple):
    """This holds some people's remaining days as they would be with no more emails.

    Each person has a run of rows, one for each of those days.
    """

    first: np.ndarray  # (person + 1,): each person's first row, and then the number of rows
    moment: np.ndarray  # (row,): the day's row in `level` and `value`
    level: np.ndarray  # (moment, covariate): as in `Days` of design.py
    value: np.ndarray  # (moment, covariate)
    base: np.ndarray  # (row, target): the expected amount for `PAYS`, and the odds for the others
    usable: np.ndarray  # (row, action): the rules allow it, caps apart
    always: np.ndarray  # (row,): the action that goes whatever the plan says, or 0
    past_counts: np.ndarray  # (person, action, event): how often it has happened so far
    past_sequels: np.ndarray  # (person, action): a bit for each type that it has been opened after
    recent: np.ndarray  # (person, 6): the emails of each day, from six days ago to yesterday
    since: np.ndarray  # (person,): the days since their last email
    first_blips: np.ndarray  # (person, type): from `LaterOrders.first_blips`
    prospects: np.ndarray  # (row,): what people go on to buy from that day, as a share of day 1's


class Effects(NamedTuple):
    """This holds the model's terms for the effects of emails that cfo chooses."""

    adstocks: np.ndarray  # `ADSTOCK_TABLE` of design.py
    term_rows: np.ndarray  # of the dtype `TERM_ROW`
    covariates: np.ndarray  # the positions of those that the terms read
    coefficients: np.ndarray  # (column, target)


@kernel
def load_person(
    state: PlanState, effects: Effects, future: RemainingDays, person: int, planned: int
) -> None:
    """Load this person into the state, for plans that cover their next `planned` days."""
    first = future.first[person]
    days = future.first[person + 1] - first
    actions = future.usable.shape[1]
    state.days = min(days, _DAYS)
    state.since = future.since[person]
    for day in range(state.days):
        state.plan[day] = 0
        state.always[day] = future.always[first + day] if day < planned else 0
        state.prospects[day] = future.prospects[first + day]
        # Plans need the targets up to `LEAVES`. The only later one is that of signals.
        for target in range(LEAVES + 1):
            state.base[day, target] = future.base[first + day, target]
    # Days beyond the arrays are merged into the last one, as the odds of converting on any of them.
    for row in range(first + _DAYS, first + days):
        odds, more = state.base[_DAYS - 1, CONVERTS], future.base[row, CONVERTS]
        state.base[_DAYS - 1, CONVERTS] = odds + more + odds * more
    for position in range(WEEK - 1):
        state.recent[position] = future.recent[person, position]
    state.actions = actions
    for action in range(actions):
        state.first_blip[action] = future.first_blips[person, action - 1] if action else 0.0
        state.past_sequels[action] = future.past_sequels[person, action]
        for event in range(len(EVENTS)):
            state.past_counts[action, event] = future.past_counts[person, action, event]
    for day in range(min(days, planned)):
        moment = future.moment[first + day]
        # The emails' entries are worked out again only if a covariate differs from the day before.
        is_new = day == 0
        before = moment if is_new else moment - 1
        for covariate in effects.covariates:
            is_new |= future.value[moment, covariate] != future.value[before, covariate]
            is_new |= future.level[moment, covariate] != future.level[before, covariate]
        state.same_as[day] = day if is_new else state.same_as[day - 1]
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
    """Sum one email's terms into `state.sums`, once for each column of `coefficients`.

    The terms that wear out are scaled down for the person's past events of that type.
    """
    sums = state.sums
    width = coefficients.shape[1]
    for event in range(len(EVENTS)):
        for span in range(len(SPANS)):
            for each in range(width):
                sums[event, span, STEADY, each] = sums[event, span, WEARING, each] = 0.0
    for term_row in effects.term_rows:
        adstock = effects.adstocks[term_row["adstock"]]
        event, span, part = adstock["event"], adstock["span"], adstock["wears"]
        weight = 1.0
        if part == WEARING:
            for _ in range(state.past_counts[action, event]):
                weight *= state.wearout
        column, value = entry_of(term_row, future.level, future.value, moment, action, weight)
        if value:
            for each in range(width):
                sums[event, span, part, each] += value * coefficients[column, each]


@kernel
def _store_email(state: PlanState, day: int, action: int) -> None:
    """Turn the sums of log-odds in `state.sums` into the email's entry in `state.emails`."""
    sums = state.sums
    email = state.emails[day, action]
    click_log_odds = 0.0
    for span in range(len(SPANS)):
        for part in range(len(PARTS)):
            email["response_log_odds"][OF_OPENS, span, part] = sums[SENT, span, part, OPENS]
            email["response_log_odds"][OF_LEAVING, span, part] = sums[SENT, span, part, LEAVES]
            click_log_odds += sums[SENT, span, part, CLICKS]
    click_odds = state.base[day, CLICKS] * math.exp(click_log_odds)
    email["click_chance"] = click_odds / (1 + click_odds)
    for outcome in range(len(OUTCOMES)):
        # The odds take the effects on converting. The revenue takes those on the amount as well.
        last_target = PAYS if outcome == REVENUE else CONVERTS
        # The sums run from the longest span to the shortest, so that each includes the longer ones.
        steady = wearing = opened = clicked = 0.0
        for span in range(LASTING, TODAY - 1, -1):
            if span == TODAY:  # An open's same-day factor comes on top of its fading one.
                opened = clicked = 0.0
            for target in range(CONVERTS, last_target + 1):
                steady += sums[SENT, span, STEADY, target]
                wearing += sums[SENT, span, WEARING, target]
                opened += sums[OPENED, span, STEADY, target] + sums[OPENED, span, WEARING, target]
                clicked += (
                    sums[CLICKED, span, STEADY, target] + sums[CLICKED, span, WEARING, target]
                )
            email["steady_factor"][outcome, span] = math.exp(steady)
            for time in range(len(TIMES)):
                weight = state.wearout if time == SECOND_TIME else 1.0
                click_factor = 1 + email["click_chance"] * (math.exp(weight * clicked) - 1)
                open_factor = math.exp(weight * opened) * click_factor
                email["wearing_lift"][outcome, span, time] = math.exp(weight * wearing) - 1
                email["open_lift"][outcome, span, time] = open_factor - 1
