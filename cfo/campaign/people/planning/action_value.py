"""Compute the expected reward of one person's plan of emails, in one pass over their days.

search.py calls this for every plan that it tries, so it is compiled and allocates nothing. It works
on a `PlanState`, whose fields plan_state.py defines. Day 0 is the person's today, and the plan has an
action a_t for each day t, where 0 is no email.

The model is a discrete-time survival model of the first purchase:

    value = sum_t S_t o_t G_t m_t                  the first purchase
          + sum_t S_t L_t unsubscribe              the cost of unsubscribes, which is below 0
          + sum_t S_(t-1) R_t price(a_t)           the cost of emails, which is below 0
          + sum_t S_(t-1) blip_t                   later orders, if the reward counts them

    S_t = prod_(u <= t) 1 / (1 + o_u F_u)
    F_t = prod_(s <= t) E[exp(what the email of day s adds to the log-odds of day t)]

    o_t   the odds of converting on day t, if no more emails go
    m_t   the expected amount of that purchase, if no more emails go
    F_t   the factor by which the plan's emails multiply those odds
    G_t   the same for the revenue: F_t with the emails' effects on the amount included
    S_t   the chance of not having converted by the end of day t
    R_t   the chance of still being subscribed when the email of day t is due
    L_t   the chance of unsubscribing on day t

Each expectation is over whether that email goes, is opened, is clicked, and causes an unsubscribe,
which has a lasting effect on the odds too. Taking the expectations one email at a time is a
mean-field approximation. tests/campaign/people/test_plain_value.py bounds its error.

A *blip* is what one email adds to orders after the first (see blips.py):

    blip_t = multiple(a_t) * (what the email adds to first purchases) + R_t * (a part of its own)

Below, a *factor* multiplies the odds or the revenue, and a *lift* is a factor less 1.
"""

import math

from cfo.base import tuning
from cfo.base.kernels.rng import kernel, rare_kernel
from cfo.campaign.people.features.adstock import (
    CLICKED,
    EVENTS,
    FADING,
    LASTING,
    OPENED,
    SENT,
    TODAY,
)
from cfo.campaign.people.features.terms import CONVERTS, LEAVES, OPENS, PAYS
from cfo.campaign.people.planning.plan_state import (
    FIRST_TIME,
    ODDS,
    OF_LEAVING,
    OF_OPENS,
    ORDER_LASTING,
    ORDER_TODAY,
    OUTCOMES,
    RESPONSES,
    REVENUE,
    SECOND_TIME,
    SEQUEL_FADING,
    SEQUEL_LASTING,
    STEADY,
    WEARING,
    PlanState,
)
from cfo.campaign.people.rules.caps import WEEK, caps_reached

kernel(caps_reached)  # Let compiled code call it.


@kernel
def _within_caps(state: PlanState, day: int, action: int) -> bool:
    """Return whether the caps allow this email, after the person's past and the plan's earlier days."""
    this_week = 0
    days_since_last = state.since + day
    # `recent` holds the six days before day 0, oldest first. Each day of the plan pushes one out.
    for position in range(day, WEEK - 1):
        this_week += state.recent[position]
    for earlier_day in range(day):
        if state.mailed[earlier_day]:
            days_since_last = day - earlier_day
            if days_since_last < WEEK:
                this_week += 1
    of_type = state.past_counts[action, SENT] + state.of_type[action]["sends"]
    too_soon, week_is_full, type_is_spent = caps_reached(
        state, action, days_since_last, this_week, of_type
    )
    return not (too_soon or week_is_full or type_is_spent)


@kernel
def _order_factors(state: PlanState, day: int, action: int) -> tuple[float, float]:
    """Return the same-day and the lasting factor that this send gets from the plan's earlier emails.

    A send can do more, or less, once another type has been sent, opened or clicked.
    """
    today = lasting = 1.0
    counted_types = 0  # a bit for each type
    # A lasting effect wears out with repeats, and a same-day effect does not.
    send_weight = state.of_type[action]["send_weight"]
    for earlier_day in range(day):
        other = state.mailed[earlier_day]
        if other and not (counted_types >> other) & 1:
            counted_types |= 1 << other
            for event in range(len(EVENTS)):
                # An event of the person's past is already part of the email's own factors.
                is_new = state.past_counts[other, event] == 0
                chance = state.of_type[other]["happened"][event] if is_new else 0.0
                today *= 1 + chance * state.order_lift[action, other, event, ORDER_TODAY]
                lift = state.order_lift[action, other, event, ORDER_LASTING]
                lasting *= 1 + chance * send_weight * lift
    return today, lasting


@kernel
def _use_sequel_bonus(state: PlanState, day: int, action: int, opens: float) -> tuple[float, float]:
    """Return the fading and the lasting factor that an open of this email gets as a sequel.

    A *sequel* is an open that follows an open of another type. Each pair of types earns its bonus
    only once, so this also records in `sequel_used` the chance that this email has used it up.
    The fading factor includes the lasting one.
    """
    tally = state.of_type[action]
    fading = lasting = 1.0
    planned_types = 0  # a bit for each type
    for earlier_day in range(day):
        planned_types |= 1 << state.mailed[earlier_day]
    for other in range(1, state.actions):
        if tally["sends"] == 0:  # The plan's first send of this type starts from the person's past.
            tally["sequel_used"][other] = (state.past_sequels[action] >> other) & 1
        was_opened = state.past_counts[other, OPENED] > 0
        if was_opened or (planned_types >> other) & 1:
            other_opened = 1.0 if was_opened else 1 - state.of_type[other]["unopened"]
            available = max(other_opened - tally["sequel_used"][other], 0.0)
            tally["sequel_used"][other] += opens * available
            fading *= 1 + available * state.order_lift[action, other, OPENED, SEQUEL_FADING]
            lasting *= 1 + available * state.order_lift[action, other, OPENED, SEQUEL_LASTING]
    return fading * lasting, lasting


@kernel
def _chance(odds: float, added: float) -> float:
    """Return the chance whose log-odds are log(odds) + added.

    For speed, exp(x) is taken as the 16th power of three terms of the series of exp(x / 16).
    That is within 1% for x up to 2.4.
    """
    factor = 1 + abs(added) / 16 + added * added / 512
    for _ in range(4):
        factor *= factor
    return odds * factor / (1 + odds * factor) if added > 0 else odds / (factor + odds)


@kernel
def _share_of_lift_left(retained: float, root_of_factor: float) -> float:
    """Return about (exp(retained * x) - 1) / (exp(x) - 1), where `root_of_factor` is exp(x / 2).

    An effect x fades on the scale of the log-odds, and this says how much of its lift is then left.
    It is exact where `retained` is 0, a half or 1, close in between, and far quicker than exp.
    """
    return retained / (retained + root_of_factor * (1 - retained))


@kernel
def _reset(state: PlanState) -> None:
    """Reset the scratch fields, as if no email of the plan had gone yet."""
    for day in range(state.days):
        state.factors[day, ODDS] = state.factors[day, REVENUE] = 1.0
        # Only the tallies of the types in the plan will be read.
        tally = state.of_type[state.always[day] or state.plan[day]]
        tally["sends"] = 0
        tally["send_weight"] = 1.0
        tally["unopened"] = 1.0
        tally["reopen_weight"] = 0.0
        tally["happened"][OPENED] = tally["happened"][CLICKED] = 0.0
    for response in range(len(RESPONSES)):
        state.carried[response, FADING] = state.carried[response, LASTING] = 0.0


@kernel
def _action_sent(state: PlanState, day: int) -> int:
    """Return the action that really goes out on this day. An email of `always` overrides all else."""
    action = state.plan[day]
    if action and not state.usable[day, action]:
        action = 0
    if action and state.is_capped and not _within_caps(state, day, action):
        action = 0
    return state.always[day] or action


@kernel
def _add_response(state: PlanState, day: int, action: int, response: int) -> float:
    """Return what the plan so far adds to the log-odds of opening this email, or of leaving after it.

    The email's fading and lasting parts are added to `state.carried`, for later emails.
    """
    added = state.emails[state.same_as[day], action]["response_log_odds"]
    carried = state.carried
    weight = state.of_type[action]["send_weight"]
    today = added[response, TODAY, STEADY] + weight * added[response, TODAY, WEARING]
    fading = added[response, FADING, STEADY] + weight * added[response, FADING, WEARING]
    lasting = added[response, LASTING, STEADY] + weight * added[response, LASTING, WEARING]
    carried[response, FADING] += fading
    carried[response, LASTING] += lasting
    return today + carried[response, FADING] + carried[response, LASTING]


@kernel
def _multiply_factors(
    state: PlanState, day: int, action: int, opens: float, leaves: float, subscribed: float
) -> float:
    """Multiply F and G, from `day` on, by the expected factors of that day's email.

    `subscribed` is the chance that the email goes, `opens` the chance that it is then opened, and
    `leaves` the chance that it goes and causes an unsubscribe. Return the lasting factor that an
    open of it gets as a sequel.

    Each `fading` factor includes the lasting effect, and each `today` factor includes both. So on
    later days the factor starts near `fading`, and decays towards `lasting`.
    """
    email = state.emails[state.same_as[day], action]
    steady = email["steady_factor"]
    wearing = email["wearing_lift"]
    open_lift = email["open_lift"]
    tally = state.of_type[action]

    order_today = order_lasting = sequel_fading = sequel_lasting = 1.0
    if state.has_order_effects:
        order_today, order_lasting = _order_factors(state, day, action)
        sequel_fading, sequel_lasting = _use_sequel_bonus(state, day, action, opens)
    # A late open counts as if it came today. On the last day before the horizon it comes too late.
    opens_in_time = 1.0 if day + 1 < state.days else state.same_day_share
    # The lifts of a first and a second time are exact. A later time scales the second's lift down,
    # by one step of wearout for each send beyond the second.
    is_repeat = tally["sends"] > 0
    time = SECOND_TIME if is_repeat else FIRST_TIME
    wear = tally["send_weight"] / state.wearout if is_repeat else 1.0
    unopened, reopen_weight = tally["unopened"], tally["reopen_weight"]

    for outcome in range(len(OUTCOMES)):
        # 1. The factors of the send itself.
        sent_lasting = steady[outcome, LASTING] * (1 + wear * wearing[outcome, LASTING, time])
        sent_fading = steady[outcome, FADING] * (1 + wear * wearing[outcome, FADING, time])
        sent_today = steady[outcome, TODAY] * (1 + wear * wearing[outcome, TODAY, time])
        sent_lasting *= order_lasting
        sent_fading *= order_lasting
        sent_today *= order_lasting

        # 2. The lifts of an open, which may be the plan's first of this type or a later one.
        lasting_lift = (
            unopened * open_lift[outcome, LASTING, FIRST_TIME]
            + reopen_weight * open_lift[outcome, LASTING, SECOND_TIME]
        )
        fading_lift = (
            unopened * open_lift[outcome, FADING, FIRST_TIME]
            + reopen_weight * open_lift[outcome, FADING, SECOND_TIME]
        )
        lasting_lift = (1 + lasting_lift) * sequel_lasting - 1
        fading_lift = (1 + fading_lift) * sequel_fading - 1
        # The same-day effect needs an open on the day itself. It does not wear out.
        same_day_lift = (
            state.same_day_share * open_lift[outcome, TODAY, FIRST_TIME] * (1 + fading_lift)
        )

        # 3. The mean factors over whether the email is opened.
        lasting = sent_lasting * (1 + opens * lasting_lift)
        fading = sent_fading * (1 + opens * fading_lift)
        today = sent_today * (1 + opens * (same_day_lift + opens_in_time * fading_lift))

        # 4. The mean factors over whether it goes, and whether it causes an unsubscribe.
        state.factors[day, outcome] *= 1 + subscribed * (today * order_today - 1)
        permanent = (1 + subscribed * (lasting - 1)) * (1 + leaves * (state.after_leaving - 1))
        transient = subscribed * (fading - lasting)

        # 5. The transient part decays as it would for someone who opened. The factors are only
        # approximate, so `abs` guards the root against one that falls below 0.
        fading_alone = sent_fading * (1 + fading_lift) / (sent_lasting * (1 + lasting_lift))
        root_of_factor = math.sqrt(abs(fading_alone))
        for later in range(day + 1, state.days):
            left = _share_of_lift_left(state.retained[later - day], root_of_factor)
            state.factors[later, outcome] *= permanent + transient * left
    return sequel_lasting


@kernel
def _count_send(state: PlanState, day: int, action: int, opens: float, sequel: float) -> None:
    """Add this email to its type's tally, which the plan's later emails depend on.

    Someone who opens has higher odds from then on, and so carries more of any later lift. So
    `unopened` and `reopen_weight` are shares of the odds, and not of the people: each way in which
    this email could go is weighted by its lasting factor.
    """
    email = state.emails[state.same_as[day], action]
    tally = state.of_type[action]
    tally["sends"] += 1
    tally["send_weight"] *= state.wearout

    unopened, reopen_weight = tally["unopened"], tally["reopen_weight"]
    first_lift = email["open_lift"][ODDS, LASTING, FIRST_TIME]
    second_lift = email["open_lift"][ODDS, LASTING, SECOND_TIME]
    open_factor = (1 + unopened * first_lift + reopen_weight * second_lift) * sequel
    mean_factor = 1 + opens * (open_factor - 1)
    # Those who had opened before either ignore this email, or open it and wear it out further.
    opened_before = reopen_weight * (1 - opens + opens * state.wearout * (1 + second_lift) * sequel)
    opened_first_now = unopened * opens * (1 + first_lift) * sequel
    tally["unopened"] = unopened * (1 - opens) / mean_factor
    tally["reopen_weight"] = opened_before / mean_factor + opened_first_now / mean_factor

    happened = tally["happened"]
    happened[SENT] = 1.0
    happened[OPENED] += (1 - happened[OPENED]) * opens
    happened[CLICKED] += (1 - happened[CLICKED]) * opens * email["click_chance"]


@kernel
def _revenue_from(state: PlanState, day: int) -> float:
    """Return the expected first purchase from `day` on, of someone who has not bought by then.

    It counts the emails that F and G hold so far, and no later ones.
    """
    total = 0.0
    not_bought = 1.0
    for later in range(day, state.days):
        odds = state.base[later, CONVERTS]
        not_bought /= 1 + odds * state.factors[later, ODDS]
        total += not_bought * odds * state.factors[later, REVENUE] * state.base[later, PAYS]
    return total


@kernel
def _own_blip(state: PlanState, day: int, action: int) -> float:
    """Return what the email adds to later orders, apart from the multiple of its first purchases.

    Blips were estimated with the fixed `tuning.WEAROUT`, so the learnt wearout does not apply. Unlike
    the email's factors, they do not yet allow for the person's past sends.
    """
    earlier_sends = state.past_counts[action, SENT] + state.of_type[action]["sends"]
    blip = state.first_blip[action] + (state.repeat_blip[action] if earlier_sends else 0.0)
    return blip * state.prospects[day] * tuning.WEAROUT**earlier_sends


@rare_kernel
def action_value(state: PlanState) -> float:
    """Return the expected reward of `state.plan`, as the rules would let it go out.

    It leaves each day's action in `state.mailed`, and its expected revenue in `state.revenue`.
    """
    _reset(state)
    total = 0.0
    not_bought = 1.0  # S
    subscribed = 1.0  # R
    for day in range(state.days):
        action = _action_sent(state, day)
        state.mailed[day] = action
        leaves = 0.0  # L
        if action:
            opens = _chance(state.base[day, OPENS], _add_response(state, day, action, OF_OPENS))
            leaves = _chance(state.base[day, LEAVES], _add_response(state, day, action, OF_LEAVING))
            leaves *= subscribed
            without_email = _revenue_from(state, day) if state.has_later_orders else 0.0
            sequel = _multiply_factors(state, day, action, opens, leaves, subscribed)
            if state.has_later_orders:
                added_revenue = _revenue_from(state, day) - without_email
                total += not_bought * state.multiple[action] * added_revenue
                total += not_bought * subscribed * _own_blip(state, day, action)
            _count_send(state, day, action, opens, sequel)
            total += not_bought * subscribed * state.price[action]
            subscribed -= leaves
        odds = state.base[day, CONVERTS]
        not_bought /= 1 + odds * state.factors[day, ODDS]
        state.revenue[day] = not_bought * odds * state.factors[day, REVENUE] * state.base[day, PAYS]
        total += state.revenue[day] + not_bought * leaves * state.unsubscribe
        retention = state.retained[1]
        state.carried[OF_OPENS, FADING] *= retention
        state.carried[OF_LEAVING, FADING] *= retention
    return total
