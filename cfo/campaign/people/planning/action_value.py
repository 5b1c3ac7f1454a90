"""The expected reward of a plan to one person, in one pass. Days count from the person's today.

With o_t the odds of converting on day t if no more email goes, and m_t the expected amount:

    value = sum_t S_t (o_t G_t m_t + L_t unsubscribe) + sum_t S_(t-1) R_t price(a_t)
    S_t   = prod_(u <= t) 1 / (1 + o_u F_u)      the chance of not having converted
    F_t   = prod_(s <= t) E[exp(effect on day t of the email of day s)]

G_t is F_t with the effects on the amount added, R_t the chance of still being subscribed, and L_t that
of leaving on day t. Each expectation is over whether that email is opened and clicked. Taking them one
email at a time is a mean-field approximation; tests/campaign/people/test_plain_value.py bounds its error.

Under a window, each email also adds its blip on later orders, as blips.py defines it.
"""

import math

from cfo.base import tuning
from cfo.base.kernels.rng import kernel, rare_kernel
from cfo.campaign.people.features.adstock import CLICKED, FADING, LASTING, OPENED, SENT, TODAY
from cfo.campaign.people.features.terms import CONVERTS, LEAVES, OPENS, PAYS
from cfo.campaign.people.planning.plan_state import ODDS, OF_LEAVING, OF_OPENS, REVENUE, PlanState
from cfo.campaign.people.rules.caps import WEEK, caps_reached

kernel(caps_reached)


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
def _still_left(share: float, bend: float) -> float:
    """What is left of exp(x) - 1 when so much is left of x, where `bend` is exp(x / 2).

    It is exact at 0, a half and 1, close in between, and far quicker than exp.
    """
    return share / (share + bend * (1 - share))


@kernel
def _begin(state: PlanState) -> None:
    """As if no email of the plan had gone yet."""
    for day in range(state.days):
        own = state.of_type[state.always[day] or state.plan[day]]
        own["fresh"] = own["unread"][0] = state.factors[day, ODDS] = state.factors[day, REVENUE] = (
            1.0
        )
        own["unread"][1] = 0.0
        own["happened"][OPENED] = own["happened"][CLICKED] = own["sends"] = 0
    for response in range(2):
        state.carried[response, 0] = state.carried[response, 1] = 0.0


@kernel
def _goes_out(state: PlanState, day: int) -> int:
    """The day's action once the rules have had their say."""
    action = state.plan[day]
    if action and not state.usable[day, action]:
        action = 0
    if action and state.is_capped and not _within_caps(state, day, action):
        action = 0
    return state.always[day] or action


@kernel
def _response(state: PlanState, day: int, action: int, response: int) -> float:
    """What this email and the plan's earlier ones add to the log-odds of an open, or of leaving."""
    added, carried = state.emails[state.like[day], action]["response"], state.carried
    fresh = state.of_type[action]["fresh"]
    carried[response, 0] += added[response, FADING, 0] + fresh * added[response, FADING, 1]
    carried[response, 1] += added[response, LASTING, 0] + fresh * added[response, LASTING, 1]
    today = added[response, TODAY, 0] + fresh * added[response, TODAY, 1]
    return today + carried[response, 0] + carried[response, 1]


@kernel
def _move_purchases(
    state: PlanState, day: int, action: int, opens: float, leaves: float, subscribed: float
) -> float:
    """Multiply F and G, from `day` on, by what its email does. Returns an open's factor as a sequel.

    `opens` is the chance that it is opened, `subscribed` that it goes at all, and `leaves` that it ends in
    an unsubscribe.
    """
    email, own = state.emails[state.like[day], action], state.of_type[action]
    sent, worn, opened = email["sent"], email["worn"], email["opened"]
    in_turn_today = in_turn = sequel_fading = sequel = 1.0
    if state.is_ordered:
        in_turn_today, in_turn = _after_others(state, day, action)
        sequel_fading, sequel = _as_sequel(state, day, action, opens)
    # A late open counts as if it came today, unless the path ends first.
    in_time = 1.0 if day + 1 < state.days else state.same_day
    again = min(own["sends"], 1)
    unworn = own["fresh"] / state.wearout if again else 1.0
    first_open, later_open = own["unread"][0], own["unread"][1]
    for kind in range(2):  # the odds, and the revenue
        # The factors of the send itself: for good, on the days while it fades, and today.
        lasting = sent[kind, LASTING] * (1 + unworn * worn[kind, LASTING, again]) * in_turn
        fading = sent[kind, FADING] * (1 + unworn * worn[kind, FADING, again]) * in_turn
        today = sent[kind, TODAY] * (1 + unworn * worn[kind, TODAY, again]) * in_turn
        # What an open would add to each.
        stays = first_open * opened[kind, LASTING, 0] + later_open * opened[kind, LASTING, 1]
        fades = first_open * opened[kind, FADING, 0] + later_open * opened[kind, FADING, 1]
        stays, fades = (1 + stays) * sequel - 1, (1 + fades) * sequel_fading - 1
        at_once = state.same_day * opened[kind, TODAY, 0] * (1 + fades)
        bend = math.sqrt(abs(fading * (1 + fades) / (lasting * (1 + stays))))
        # Their means over whether it is opened, and then over whether it goes.
        lasting, fading = lasting * (1 + opens * stays), fading * (1 + opens * fades)
        today *= 1 + opens * (at_once + in_time * fades)
        state.factors[day, kind] *= 1 + subscribed * (today * in_turn_today - 1)
        fading = subscribed * (fading - lasting)
        lasting = (1 + subscribed * (lasting - 1)) * (1 + leaves * (state.after_leaving - 1))
        for later in range(day + 1, state.days):
            state.factors[later, kind] *= lasting + fading * _still_left(
                state.fading[later - day], bend
            )
    return sequel


@kernel
def _count_send(state: PlanState, day: int, action: int, opens: float, sequel: float) -> None:
    """What a later email of the plan must know of this one."""
    email, own = state.emails[state.like[day], action], state.of_type[action]
    unread, happened = own["unread"], own["happened"]
    own["fresh"], own["sends"] = own["fresh"] * state.wearout, own["sends"] + 1
    # Those who opened now weigh more in all later odds, so they weigh more here too.
    first_open, later_open = unread[0], unread[1]
    once, twice = email["opened"][ODDS, LASTING, 0], email["opened"][ODDS, LASTING, 1]
    whole = 1 + opens * ((1 + first_open * once + later_open * twice) * sequel - 1)
    unread[0] = first_open * (1 - opens) / whole
    unread[1] = later_open * (1 - opens + opens * state.wearout * (1 + twice) * sequel) / whole
    unread[1] += first_open * opens * (1 + once) * sequel / whole
    happened[SENT] = 1.0
    happened[OPENED] += (1 - happened[OPENED]) * opens
    happened[CLICKED] += (1 - happened[CLICKED]) * opens * email["clicks"]


@kernel
def _revenue_from(state: PlanState, day: int) -> float:
    """Return the first purchases still to come of someone who has not bought, if no more emails go."""
    total, not_bought = 0.0, 1.0
    for later in range(day, state.days):
        odds = state.base[later, CONVERTS]
        not_bought /= 1 + odds * state.factors[later, ODDS]
        total += not_bought * odds * state.factors[later, REVENUE] * state.base[later, PAYS]
    return total


@kernel
def _own_blip(state: PlanState, day: int, action: int) -> float:
    """Return what the email adds to later orders, apart from the multiple of its first purchases."""
    times = state.times[action, SENT] + state.of_type[action]["sends"]
    blip = state.first_blip[action] + (state.repeat_blip[action] if times else 0.0)
    return blip * state.prospects[day] * tuning.WEAROUT**times


@rare_kernel
def action_value(state: PlanState) -> float:
    """The expected reward of `state.plan`. An email that a cap forbids is not sent."""
    _begin(state)
    total, not_bought, subscribed = 0.0, 1.0, 1.0  # the last two are S and R
    for day in range(state.days):
        state.mailed[day] = action = _goes_out(state, day)
        leaves = 0.0
        if action:
            opens = _chance(state.base[day, OPENS], _response(state, day, action, OF_OPENS))
            leaves = _chance(state.base[day, LEAVES], _response(state, day, action, OF_LEAVING))
            leaves *= subscribed
            before = _revenue_from(state, day) if state.has_later_orders else 0.0
            sequel = _move_purchases(state, day, action, opens, leaves, subscribed)
            if state.has_later_orders:
                total += not_bought * state.multiple[action] * (_revenue_from(state, day) - before)
                total += not_bought * subscribed * _own_blip(state, day, action)
            _count_send(state, day, action, opens, sequel)
            total += not_bought * subscribed * state.price[action]
            subscribed -= leaves
        odds, factors = state.base[day, CONVERTS], state.factors
        not_bought /= 1 + odds * factors[day, ODDS]
        state.revenue[day] = not_bought * odds * factors[day, REVENUE] * state.base[day, PAYS]
        total += state.revenue[day] + not_bought * leaves * state.unsubscribe
        state.carried[OF_OPENS, 0] *= state.fading[1]
        state.carried[OF_LEAVING, 0] *= state.fading[1]
    return total
