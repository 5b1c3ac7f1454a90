"""The planner's values and choices, on models small enough to work out by hand."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from cfo.campaign.people.features.terms import CONVERTS, LEAVES, OPENS
from cfo.campaign.people.rules.rules import Rules
from tests.campaign.people.by_hand import person, planner

pytestmark = pytest.mark.xdist_group("people")
TODAY = "sent today each time"


def values(plans, who):
    """Return the value of each action today, for one person."""
    return plans.options(plans.prepare(who))[1][0]


def test_the_weeks_last_email_is_saved_for_the_day_when_it_earns_most():
    """Two of three emails are spent, and days 3 to 5 are left. A day converts 10%: odds of 1/9.

    An email multiplies its day's odds by 2 on day 3 (2/11), and by 9 on day 5 (1/2). It costs 1.
    Now: 100 (1 - 9/11 * 0.9 * 0.9) - 1 = 32.73. Saved: 100 (1 - 0.81 * 0.5) - 0.81 = 58.69.
    With no cap, both go: 100 (1 - 9/11 * 0.9 * 0.5) - 1 - 9/11 * 0.9 = 61.45.
    """
    lifts = {(CONVERTS, "day", TODAY, True): np.log([1, 1, 2, 1, 9])}
    capped = replace(Rules.none(5, 1), per_week=3)
    saving, free = (planner(5, 1, lifts, {CONVERTS: 0.1}, each, -1) for each in (capped, None))
    who, anything = person(5, [1, 1]), np.ones((1, 2), np.bool_)
    assert values(saving, who) == pytest.approx([58.69, 32.727], abs=1e-3)
    assert values(free, who) == pytest.approx([58.69, 61.445], abs=1e-3)
    assert saving.chances(who, anything, 0)[0].argmax() == 0
    assert free.chances(who, anything, 0)[0].argmax() == 1
    assert saving.chances(person(5, [1, 1, 0, 0]), anything, 0)[0].argmax() == 1


def test_a_gap_a_quiet_day_and_a_cap_by_type_are_planned_around():
    lifts = {(CONVERTS, "day", TODAY, True): np.log([2, 9, 1, 1, 1, 1])}
    free = Rules.none(3, 2)
    quiet = replace(free, is_quiet=np.arange(7) == 1)
    for limits, best in (
        (free, [1, 1, 0]),
        (replace(free, gap=2), [0, 1, 0]),
        (replace(free, per_type=np.array([9, 1, 9])), [0, 1, 0]),
        (replace(quiet, gap=2), [1, 0, 0]),
        # Day 1's `always` leaves no room on day 2. The plan itself holds only what was chosen.
        (replace(free, gap=2, always=np.array([2, 0, 0])), [0, 0, 0]),
        (replace(free, when={1: lambda facts: facts.day > 0}), [0, 1, 0]),
    ):
        plans = planner(3, 2, lifts, {CONVERTS: 0.1}, limits, -1)
        options, action_values = plans.options(plans.prepare(person(3)))
        assert options[0, action_values[0].argmax()].tolist() == best


def test_an_unsubscribe_costs_its_price_and_the_later_emails_but_not_the_purchase():
    """Day 1's email loses half of the people. Day 2's lifts 10% to 50% for the others."""
    lifts = {(CONVERTS, "day", TODAY, True): np.log([1, 9])}
    plans = planner(2, 1, lifts, {CONVERTS: 0.1, LEAVES: 0.5}, unsubscribe=-4)
    found = plans.action_values(plans.prepare(person(2)), np.array([[[0, 0], [1, 0], [0, 1]]]))[0]
    assert found == pytest.approx([19, 19 - 0.9 * 0.5 * 4, 55 - 0.45 * 0.5 * 4])


def test_an_email_that_prepares_for_another_goes_first():
    logits = {
        (CONVERTS, "one", TODAY, True): [0.1, 0.2],
        (CONVERTS, "opened type 1 before", TODAY, True): [0, 2],
    }
    plans = planner(2, 2, logits, {CONVERTS: 0.01, OPENS: 0.5}, email=-0.01)
    assert values(plans, person(2)).argmax() == 1


def test_the_one_pass_value_is_close_to_the_sum_over_every_pattern_of_opens():
    fading, lasting, opens, daily = np.array([0.6, -0.3]), np.array([0.2, 0.4]), 0.4, 0.005
    logits = {
        (CONVERTS, "one", "opened fading", True): fading,
        (CONVERTS, "one", "opened lasting", True): lasting,
    }
    plans, schedule = (
        planner(8, 2, logits, {CONVERTS: daily, OPENS: opens}),
        [1, 0, 2, 1, 0, 0, 2, 0],
    )
    days, exact = np.flatnonzero(schedule), 0
    for pattern in itertools.product([0, 1], repeat=len(days)):
        log_odds, fresh = np.full(8, np.log(daily / (1 - daily))), [1, 1]
        for day in days[np.array(pattern) > 0]:
            kind = schedule[day] - 1
            log_odds[day:] += fresh[kind] * (
                lasting[kind] + fading[kind] * 0.5 ** np.arange(8 - day)
            )
            fresh[kind] /= 2
        chance = opens ** sum(pattern) * (1 - opens) ** (len(days) - sum(pattern))
        exact += chance * 100 * (1 - np.prod(1 - expit(log_odds)))
    found = plans.action_values(plans.prepare(person(8)), np.array([[schedule]]))
    assert found.item() == pytest.approx(exact, rel=0.03)


def test_a_long_horizon_is_valued_to_its_end():
    plans = planner(200, 1, {}, {CONVERTS: 0.01})
    assert values(plans, person(200))[0] == pytest.approx(100 * (1 - 0.99**200))
