"""The effects of emails on a window's later orders: how they are estimated, and how plans use them."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cfo.campaign.people.features.follow_up import FollowUp
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.features.terms import CONVERTS, LEAVES
from cfo.campaign.people.planning.blip_fit import blip_fit
from cfo.campaign.people.planning.blips import REPEAT, BlipFeatures, LaterOrders
from cfo.campaign.people.planning.planner import Planner
from cfo.campaign.people.planning.reasons import reasons_for
from cfo.store.plans import Condition
from tests.campaign.people.by_hand import MONDAY, person, planner

PEOPLE, TEAM = 40_000, Condition("plan", "team")


def fitted(first, later):
    """Fit two days on which one email went at random. The amounts are functions of sends and teams."""
    rng = np.random.default_rng(0)
    is_team, sent = rng.random(PEOPLE) < 0.5, rng.random((PEOPLE, 2)) < 0.5
    plans = pl.DataFrame({"plan": np.where(is_team, "team", "solo")})
    paths = Paths.blank(plans, np.zeros(PEOPLE), 2, 0)
    paths.sent[...], paths.seen[...] = sent, 2
    bought = np.stack([rng.poisson(each(sent, is_team)) for each in (first, later)], axis=1) * 1.0
    undecided = np.full(sent.shape, NEVER)
    follow_up = FollowUp(
        ends=np.array([2, 9]),
        bought=bought,
        first=bought[:, 0],
        reached=np.full(PEOPLE, 9),
        drawn=0 * undecided,
        propensity_row=undecided,
        propensities=np.zeros((0, 2)),
    )
    return blip_fit(paths, follow_up, np.ones(sent.shape, np.bool_), 1).later_orders()


def steady(sent, _):
    return np.ones(len(sent))


def blips(found, plans, times=0):
    """Return the blip on day 1 for a person on each plan, who has had the email so many times."""
    people = Paths.blank(pl.DataFrame({"plan": plans}), np.zeros(len(plans)), 2, 0)
    had, day = np.full((len(plans), 1), times), np.zeros(len(plans), np.int64)
    return found.blips_today(found.mean, found.features.traits_of(people), had, day)[:, 0]


def test_a_repeat_that_undoes_half_of_the_first_email_is_learnt():
    found = fitted(steady, lambda sent, _: 2 + sent.any(axis=1) - 0.5 * sent.all(axis=1))
    assert [blips(found, ["team", "solo"], n).mean() for n in (0, 1)] == pytest.approx(
        [1, -0.5], abs=0.1
    )
    assert found.unmailed[0] == pytest.approx(2, abs=0.08) and found.only_shifts < 0.01


def test_an_email_that_brings_later_orders_from_teams_alone_is_learnt():
    found = fitted(
        steady, lambda sent, is_team: 2 + is_team * (sent.any(axis=1) + 0.4 * sent.all(axis=1))
    )
    assert blips(found, ["team", "solo"]) == pytest.approx([1, 0], abs=0.1)


def test_first_purchases_that_are_missing_later_are_seen_to_be_only_shifted():
    found = fitted(lambda sent, _: 1 + sent.any(axis=1), lambda sent, _: 3 - sent.any(axis=1))
    assert found.only_shifts > 0.9 and found.multiples(found.mean) == pytest.approx([-1], abs=0.02)


def test_people_who_order_once_leave_the_plan_to_the_model_of_first_purchases():
    assert not fitted(
        lambda sent, _: 1 + sent.any(axis=1), lambda sent, _: np.zeros(len(sent))
    ).exist


def with_later(plans, multiple=0.0, first=0.0, repeat=0.0, of_teams=None):
    """Return the planner with these coefficients of later orders, and no uncertainty about them."""
    traits = ([], []) if of_teams is None else ([TEAM], [0.5])
    center = np.array([multiple, first, repeat, 0.0, *([of_teams] if traits[0] else [])])
    later = replace(
        LaterOrders.none(2, 1),
        features=BlipFeatures(1, [1.0, 0.5], *traits),
        center=center,
        root=np.zeros((len(center), 0)),
    )
    return Planner(plans.model, later=later)


def gains(plans, people, *schedules):
    """Return each schedule's gain over no email, for each person."""
    values = plans.action_values(plans.prepare(people), np.array([[[0, 0], *schedules]]))
    return values[:, 1:] - values[:, :1]


IDLE = {CONVERTS: 1e-12}


def test_a_repeat_is_worn_and_has_a_blip_of_its_own():
    plans = with_later(planner(2, 1, {}, IDLE), first=10, repeat=-30)
    # Day 2 has half the prospects, and a repeat 0.4 of the strength.
    assert gains(plans, person(2), [1, 0], [0, 1], [1, 1])[0] == pytest.approx(
        [10, 5, 10 - 0.2 * 20]
    )
    assert plans.first_plans(plans.prepare(person(2))).tolist() == [[1, 0]]
    assert plans.later.of_family(plans.later.mean, REPEAT) == [-30]


def test_a_trait_decides_who_gets_the_email_and_is_given_as_the_reason():
    plans = with_later(planner(2, 1, {}, IDLE, email=-1), first=2, of_teams=6)
    people = Paths.blank(pl.DataFrame({"plan": ["team", "solo"]}), np.full(2, MONDAY), 2, 0)
    assert gains(plans, people, [1, 0])[:, 0] == pytest.approx([2 + 3 - 1, 2 - 3 - 1])
    assert plans.chances(people, np.ones((2, 2), np.bool_), 0).argmax(axis=1).tolist() == [1, 0]
    [reason] = reasons_for(plans, people[np.array([0])], 1, ["none", "guide"])
    assert reason.startswith("plan is team: +")


def test_an_unsubscribe_costs_its_price_and_the_blips_of_the_later_emails():
    plans = with_later(planner(2, 1, {}, IDLE | {LEAVES: 0.25}, unsubscribe=-8), first=10)
    both = (10 - 0.25 * 8) + 0.75 * (0.2 * 10 - 0.25 * 8)
    assert gains(plans, person(2), [1, 0], [1, 1])[0] == pytest.approx([8, both])
    left = replace(person(2), left=np.array([0]))
    assert gains(plans, left, [1, 1]).item() == 0


@pytest.mark.parametrize("multiple", [-1, 2])
def test_later_orders_are_a_multiple_of_what_an_email_adds_to_first_purchases(multiple):
    """The email doubles the day's odds, from 1/9 to 2/9, of an order worth 100."""
    plans = planner(2, 1, {(CONVERTS, "one", "sent today", False): np.log(2)}, {CONVERTS: 0.1})
    first = 100 * ((1 - 9 / 11 * 0.9) - (1 - 0.9 * 0.9))
    assert gains(with_later(plans, multiple), person(2), [1, 0]).item() == pytest.approx(
        (1 + multiple) * first, abs=1e-9
    )


def test_an_email_goes_no_more_often_than_it_is_likely_to_do_more_than_shift_orders():
    plans = with_later(planner(2, 1, {}, IDLE), first=10)
    doubting = Planner(plans.model, later=replace(plans.later, only_shifts=0.8))
    chances = doubting.chances(person(2), np.ones((1, 2), np.bool_), 0)
    assert chances[0, 1] == pytest.approx(0.99 * 0.2 + 0.005)
