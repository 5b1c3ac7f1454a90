"""The expected reward of a plan to one person, in one pass. Days count from the person's today.

With o_t the odds of converting on day t if no more email goes, and m_t the expected amount:

    value = sum_t S_t (o_t G_t m_t + L_t unsubscribe) + sum_t S_(t-1) R_t price(a_t)
    S_t   = prod_(u <= t) 1 / (1 + o_u F_u)      the chance of not having converted
    F_t   = prod_(s <= t) E[exp(effect on day t of the email of day s)]

G_t is F_t with the effects on the amount added, R_t the chance of still being subscribed, and L_t that
of leaving on day t. Each expectation is over whether that email is opened and clicked. Taking them one
email at a time is a mean-field approximation; tests/people/test_plain_value.py bounds its error.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.kernels.rng import kernel, rare_kernel
from cfo.mdp.history import MOST_TYPES
from cfo.people.features.adstock import CLICKED, FADING, LASTING, OPENED, SENT, TODAY
from cfo.people.features.design import entry_of
from cfo.people.features.terms import CLICKS, CONVERTS, LEAVES, OPENS, PAYS
from cfo.people.rules.caps import WEEK, caps_reached

_DAYS, _ACTIONS = tuning.MOST_DAYS + 1, MOST_TYPES + 2  # Any later days count as one long day.
ODDS, REVENUE = 0, 1
kernel(caps_reached)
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
        ("like", np.int64, _DAYS),  # the first day on which emails would do the same
        ("emails", _EMAIL, (_DAYS, _ACTIONS)),
        # Room to work in.
        ("plan", np.int64, _DAYS),
        ("mailed", np.int64, _DAYS),  # the plan as the caps leave it
        ("factors", np.float64, (_DAYS, 2)),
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
        for target in range(LEAVES + 1):
            state.base[day, target] = future.base[first + day, target]
    for row in range(first + _DAYS, first + days):
        odds, more = state.base[_DAYS - 1, CONVERTS], future.base[row, CONVERTS]
        state.base[_DAYS - 1, CONVERTS] = odds + more + odds * more
    for ago in range(WEEK - 1):
        state.recent[ago] = future.recent[person, ago]
    state.actions = actions
    for action in range(actions):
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
            email["response"][0, span, wears] = sums[SENT, span, wears, OPENS]
            email["response"][1, span, wears] = sums[SENT, span, wears, LEAVES]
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


@kernel
def _within_caps(state: PlanState, day: int, action: int) -> bool:
    this_week, since = 0, state.since + day
    for earlier in range(day, WEEK - 1):
        this_week += state.recent[earlier]
    for earlier in range(day):
        if state.mailed[earlier]:
            this_week, since = this_week + (day - earlier < WEEK), day - earlier
    of_type = state.times[action, SENT] + state.of_type[action]["sends"]
    too_soon, week_is_full, type_is_spent = caps_reached(state, action, since, this_week, of_type)
    return not (too_soon or week_is_full or type_is_spent)


@kernel
def _after_others(state: PlanState, day: int, action: int) -> tuple[float, float]:
    """The factors, for today and for good, from what the plan's earlier emails have prepared."""
    today = lasting = 1.0
    seen, fresh = 0, state.of_type[action]["fresh"]
    for earlier in range(day):
        other = state.mailed[earlier]
        if other and not seen >> other & 1:
            seen |= 1 << other
            for event in range(3):
                chance = state.of_type[other]["happened"][event] * (state.times[other, event] == 0)
                today *= 1 + chance * state.order[action, other, event, 0]
                lasting *= 1 + chance * fresh * state.order[action, other, event, 1]
    return today, lasting


@kernel
def _as_sequel(state: PlanState, day: int, action: int, opens: float) -> tuple[float, float]:
    """The fading and the lasting factor of an open, from the types that were opened before it."""
    own, fading, lasting, planned = state.of_type[action], 1.0, 1.0, 0
    for earlier in range(day):
        planned |= 1 << state.mailed[earlier]
    for other in range(1, state.actions):
        if own["sends"] == 0:
            own["sequels"][other] = state.followed[action] >> other & 1
        if state.times[other, OPENED] or planned >> other & 1:
            opened = 1.0 if state.times[other, OPENED] else 1 - state.of_type[other]["unread"][0]
            primed = max(opened - own["sequels"][other], 0.0)
            own["sequels"][other] += opens * primed
            fading *= 1 + primed * state.order[action, other, OPENED, 2]
            lasting *= 1 + primed * state.order[action, other, OPENED, 3]
    return fading * lasting, lasting


@kernel
def _chance(odds: float, added: float) -> float:
    """With `added` to the log-odds. The series is within 1% up to 2.4, and far quicker than exp."""
    factor = 1 + abs(added) / 16 + added * added / 512
    for _ in range(4):
        factor *= factor
    return odds * factor / (1 + odds * factor) if added > 0 else odds / (factor + odds)


@kernel
def _left(share: float, bend: float) -> float:
    """What is left of exp(x) - 1 when so much is left of x, where `bend` is exp(x / 2).

    It is exact at 0, a half and 1, close in between, and far quicker than exp.
    """
    return share / (share + bend * (1 - share))


@rare_kernel
def action_value(state: PlanState) -> float:
    """The expected reward of `state.plan`. An email that a cap forbids is not sent."""
    days, factors = state.days, state.factors
    for day in range(days):
        own = state.of_type[state.always[day] or state.plan[day]]
        own["fresh"] = own["unread"][0] = factors[day, ODDS] = factors[day, REVENUE] = 1.0
        own["unread"][1] = 0.0
        own["happened"][OPENED] = own["happened"][CLICKED] = own["sends"] = 0
    total, waiting, reachable = 0.0, 1.0, 1.0
    opens_fading = opens_lasting = leaves_fading = leaves_lasting = 0.0
    for day in range(days):
        action, leaving = state.plan[day], 0.0
        if action and not state.usable[day, action]:
            action = 0
        if action and state.is_capped and not _within_caps(state, day, action):
            action = 0
        state.mailed[day] = action = state.always[day] or action
        if action:
            email, own = state.emails[state.like[day], action], state.of_type[action]
            added, fresh, unread = email["response"], own["fresh"], own["unread"]
            opens_fading += added[0, FADING, 0] + fresh * added[0, FADING, 1]
            opens_lasting += added[0, LASTING, 0] + fresh * added[0, LASTING, 1]
            leaves_fading += added[1, FADING, 0] + fresh * added[1, FADING, 1]
            leaves_lasting += added[1, LASTING, 0] + fresh * added[1, LASTING, 1]
            opens = added[0, TODAY, 0] + fresh * added[0, TODAY, 1] + opens_fading + opens_lasting
            leaving = added[1, TODAY, 0] + fresh * added[1, TODAY, 1] + leaves_fading
            opens = _chance(state.base[day, OPENS], opens)
            leaving = reachable * _chance(state.base[day, LEAVES], leaving + leaves_lasting)
            in_turn_today, in_turn = (
                _after_others(state, day, action) if state.is_ordered else (1.0, 1.0)
            )
            sequel_fading, sequel = (
                _as_sequel(state, day, action, opens) if state.is_ordered else (1.0, 1.0)
            )
            # A late open counts as if it came today, unless the path ends first.
            in_time, gone = 1.0 if day + 1 < days else state.same_day, state.after_leaving - 1
            sent, worn, opened = email["sent"], email["worn"], email["opened"]
            again = min(own["sends"], 1)
            of_sent = fresh / state.wearout if again else 1.0
            first, later_open = unread[0], unread[1]
            for kind in range(2):
                lasting = sent[kind, LASTING] * (1 + of_sent * worn[kind, LASTING, again]) * in_turn
                fading = sent[kind, FADING] * (1 + of_sent * worn[kind, FADING, again]) * in_turn
                today = sent[kind, TODAY] * (1 + of_sent * worn[kind, TODAY, again]) * in_turn
                stays = first * opened[kind, LASTING, 0] + later_open * opened[kind, LASTING, 1]
                fades = first * opened[kind, FADING, 0] + later_open * opened[kind, FADING, 1]
                stays, fades = (1 + stays) * sequel - 1, (1 + fades) * sequel_fading - 1
                bend = math.sqrt(abs(fading * (1 + fades) / (lasting * (1 + stays))))
                lasting, fading = lasting * (1 + opens * stays), fading * (1 + opens * fades)
                at_once = state.same_day * opened[kind, TODAY, 0] * (1 + fades)
                today *= 1 + opens * (at_once + in_time * fades)
                factors[day, kind] *= 1 + reachable * (today * in_turn_today - 1)
                fading = reachable * (fading - lasting)
                lasting = (1 + reachable * (lasting - 1)) * (1 + leaving * gone)
                for later in range(day + 1, days):
                    factors[later, kind] *= lasting + fading * _left(
                        state.fading[later - day], bend
                    )
            happened = own["happened"]
            own["fresh"], own["sends"] = fresh * state.wearout, own["sends"] + 1
            # Those who opened now weigh more in all later odds, so they weigh more here too.
            once, twice = opened[ODDS, LASTING, 0], opened[ODDS, LASTING, 1]
            whole = 1 + opens * ((1 + first * once + later_open * twice) * sequel - 1)
            unread[0] = first * (1 - opens) / whole
            unread[1] = (
                later_open * (1 - opens + opens * state.wearout * (1 + twice) * sequel) / whole
            )
            unread[1] += first * opens * (1 + once) * sequel / whole
            happened[SENT] = 1.0
            happened[OPENED] += (1 - happened[OPENED]) * opens
            happened[CLICKED] += (1 - happened[CLICKED]) * opens * email["clicks"]
            total += waiting * reachable * state.price[action]
            reachable -= leaving
        odds = state.base[day, CONVERTS]
        waiting /= 1 + odds * factors[day, ODDS]
        state.revenue[day] = waiting * odds * factors[day, REVENUE] * state.base[day, PAYS]
        total += state.revenue[day] + waiting * leaving * state.unsubscribe
        opens_fading *= state.fading[1]
        leaves_fading *= state.fading[1]
    return total
