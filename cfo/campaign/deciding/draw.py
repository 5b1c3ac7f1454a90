"""Draw each person's action, from exactly the propensities that are stored with it.

A propensity is the probability that an action is chosen. People in the same situation (state, group and
blocked actions) have the same propensities, so each distinct set of them is worked out and stored once,
under a number. Each person brings a uniform random number, `draw`, which picks their action from their
set. `cfo evaluate` weights by the stored propensities, so they must be the true ones.

An action is the number of an email type, or 0 for none. A *state* is a number for all that the policy
goes by. A *block code* says why an action may not go to a person, or is `ALLOWED` (constraints.py). A
*turn* says which time this is that the person gets that type.
"""

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.campaign.campaign import Campaign
from cfo.campaign.constraints import ALLOWED, BLOCK_REASONS, block_codes, with_inbox_taken
from cfo.campaign.deciding.policies.fixed import Scheduled, calendar_days, following
from cfo.campaign.deciding.policies.policy import Policy
from cfo.campaign.deciding.repeats import (
    emails_had,
    has_todays_email,
    inbox_has_earlier_email,
    repeats,
    with_turns,
)
from cfo.mdp.funnel import NO_EMAIL, OTHER

_NOT_SCHEDULED = -1  # in place of an action, for people outside the group `current`


def draw_actions(policy: Policy, people: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return `people` with an action drawn for each, and the propensities that they were drawn from.

    The people gain `action`, its `probability`, its `turn`, the number of their `propensity_set`, and
    `blocked_by`, which is empty unless every email was blocked. The propensities have a row for each
    set and action, with `state`, `propensity` and `blocked_by`, which is null if it was allowed.
    """
    campaign, morning = policy.campaign, policy.morning
    had = emails_had(campaign, morning, people)
    is_repeat = repeats(campaign, people, own_calendars(policy, people), had)
    codes = block_codes(campaign, people, morning.emails, morning.date, morning.now, is_repeat)
    codes = with_inbox_taken(codes, has_todays_email(people, had))
    people = policy.regrouped(people)
    decided, propensities = draw_among_allowed(
        policy, people, codes, campaign.last_propensity_set + 1
    )

    # An inbox gets one email a day. Among people who share one, those after the first who drew an
    # email are drawn again with every email blocked, so that their stored propensities are true too.
    is_inbox_taken = inbox_has_earlier_email(campaign, decided)
    if is_inbox_taken.any():
        redrawn, more_propensities = draw_among_allowed(
            policy,
            people.filter(is_inbox_taken),
            with_inbox_taken(codes, is_inbox_taken)[is_inbox_taken],
            first_number=propensities["propensity_set"][-1] + 1,
        )
        decided = pl.concat([decided.filter(~is_inbox_taken), redrawn]).sort("consumer_id")
        propensities = pl.concat([propensities, more_propensities]).join(
            decided, "propensity_set", "semi", maintain_order="left"
        )
    return with_turns(decided, had), propensities


def draw_among_allowed(
    policy: Policy, people: pl.DataFrame, person_codes: np.ndarray, first_number: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Draw among each person's allowed actions, and return the two frames of `draw_actions`.

    `person_codes` holds block codes, with the shape (person, action). The sets of propensities are
    numbered from `first_number`.
    """
    actions = policy.campaign.logs.funnel.actions
    situations = pl.DataFrame(person_codes, orient="row").with_columns(
        state=policy.states(people),
        follows_policy=people["group"].is_in(policy.groups),
        scheduled=_scheduled_actions(policy.campaign, people),
    )
    distinct = situations.unique().sort(pl.all()).with_row_index("situation")
    numbered = situations.join(distinct, situations.columns, "left", maintain_order="left")
    situation_of_person = numbered["situation"].to_numpy()

    # These arrays have a row for each distinct situation.
    states = distinct["state"].to_numpy()
    follows_policy = distinct["follows_policy"].to_numpy()
    scheduled = distinct["scheduled"].to_numpy()
    codes = distinct.drop("situation", "state", "follows_policy", "scheduled").to_numpy()
    allowed = np.ascontiguousarray(codes == ALLOWED)
    propensities = _propensities(policy, states, allowed, follows_policy, scheduled)

    # A person's action is the first whose cumulative propensity exceeds their random number.
    cumulative = propensities.cumsum(axis=1)
    thresholds = (cumulative / cumulative[:, -1:])[situation_of_person]
    action = (people["draw"].to_numpy()[:, None] >= thresholds).sum(axis=1)

    # Situations that would be stored as the same rows share one set of propensities.
    descriptions = policy.describe(states)
    set_of_situation, kept = _distinct_rows(descriptions, follows_policy, codes, propensities)
    set_of_person = set_of_situation[situation_of_person]
    descriptions, codes, propensities = descriptions.gather(kept), codes[kept], propensities[kept]

    reasons = pl.Series(BLOCK_REASONS)
    is_sendable = [name not in (NO_EMAIL, OTHER) for name in actions]
    # The lowest code is ALLOWED if any email is allowed, and otherwise the most decisive reason.
    lowest_code = codes[:, is_sendable].min(axis=1)
    decided = people.with_columns(
        action=pl.Series(actions).gather(action),
        probability=propensities[set_of_person, action].clip(max=1),
        propensity_set=first_number + set_of_person.astype(np.int64),
        algo=pl.lit(policy.name),
        had_left=pl.col("left_on").is_not_null(),
        blocked_by=reasons.gather(lowest_code[set_of_person]),
    )
    set_of_row = np.arange(len(kept)).repeat(len(actions))
    rows = {
        "propensity_set": first_number + set_of_row,
        "state": descriptions.gather(set_of_row),
        "action": np.tile(actions, len(kept)),
        "propensity": propensities.ravel(),
        "blocked_by": reasons.gather(codes.ravel()).replace("", None),
    }
    return decided, pl.DataFrame(rows)


def _propensities(
    policy: Policy,
    states: np.ndarray,
    allowed: np.ndarray,
    follows_policy: np.ndarray,
    scheduled: np.ndarray,
) -> np.ndarray:
    """Return the probability of each action in each situation, with the shape (situation, action).

    The policy chooses for its own groups, and the firm's schedule for the group `current`. Anyone else
    gets each allowed action equally often.
    """
    propensities: np.ndarray = allowed / allowed.sum(axis=1, keepdims=True)
    has_choice = allowed.sum(axis=1) > 1
    by_policy = follows_policy & has_choice
    if by_policy.any():
        propensities[by_policy] = policy.propensities(states[by_policy], allowed[by_policy])
    by_schedule = (scheduled != _NOT_SCHEDULED) & has_choice
    propensities[by_schedule] = following(scheduled[by_schedule], allowed[by_schedule])
    # This removes rounding errors, so that a certain action has a propensity of exactly 1.
    propensities /= propensities.sum(axis=1, keepdims=True)
    return propensities


def _scheduled_actions(campaign: Campaign, people: pl.DataFrame) -> np.ndarray:
    """Return today's action of the firm's own schedule, for each person in the group `current`."""
    is_current = (people["group"] == "current").to_numpy()
    schedule = campaign.live.schedule
    if schedule is None:
        require(
            not is_current.any(),
            "Consumers of the group current are still on their way. Keep schedule under [live] "
            "until their horizon has passed; current = 0 stops new ones from joining.",
        )
        return np.full(people.height, _NOT_SCHEDULED)
    return np.where(is_current, campaign.schedule(schedule)[calendar_days(people)], _NOT_SCHEDULED)


def own_calendars(policy: Policy, people: pl.DataFrame) -> np.ndarray:
    """Return the action that a fixed schedule or `always` has for each person on each day of the path.

    It is 0 where neither has an email. The result has the shape (person, day).
    """
    campaign = policy.campaign
    horizon = campaign.logs.funnel.horizon
    group = policy.regrouped(people)["group"]
    calendars = np.zeros((people.height, horizon), np.int8)
    if isinstance(policy, Scheduled):
        follows_policy = group.is_in(policy.groups).to_numpy()
        # A scheduled policy's state is the segment times the horizon, plus the day.
        segment = policy.states(people) // horizon
        calendars[follows_policy] = policy.calendars[segment][follows_policy]
    if campaign.live.schedule:
        calendars[(group == "current").to_numpy()] = campaign.schedule(campaign.live.schedule)
    always = campaign.rules.always
    return np.where((group != "holdout").to_numpy()[:, None] & (always > 0), always, calendars)


def _distinct_rows(texts: pl.Series, *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct rows of the table that has these texts and arrays side by side.

    Return each row's number among the distinct ones, and the position of each distinct one's first row.
    """
    columns = [texts, *(column for array in arrays for column in np.atleast_2d(array.T))]
    table = pl.DataFrame({str(at): column for at, column in enumerate(columns)})
    first_equal = table.with_row_index().select(pl.first("index").over(table.columns)).to_series()
    first_rows, numbers = np.unique(first_equal.to_numpy(), return_inverse=True)
    return numbers, first_rows
