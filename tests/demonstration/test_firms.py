"""The synthetic firms' truth, against closed forms and against their own logs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cfo
from benchmarks.firms.draw import draw_firm
from benchmarks.truth import g_formula
from cfo.demonstration.firms.events import Town, history
from cfo.demonstration.firms.firm import AMOUNTS, LAWS, TIMINGS, Email, Firm, Law, Reward, Timing
from cfo.demonstration.firms.truth import (
    best_schedule,
    email_effects,
    logged_reward,
    playbook_reward,
    true_reward,
)
from cfo.mdp.funnel import Funnel
from cfo.mdp.world import Layout, World
from cfo.store.plans import Condition, Segment

# Everyone is alike, and buys at a rate of 0.2 a day. Half read an email, before the day's shopping.
# The first `double` that is read doubles the rate for good.
SIMPLE = Firm(
    (Email("double", (np.log(2),) * 2, 0), Email("idle", leaving=0)),
    horizon=2,
    conversion=1 - np.exp(-0.4),
    trend=0,
    keenness=0,
    reading=0.5,
    timing=Timing("early"),
    law=Law(lasting=1, repeat=0, fatigue=0),
    reward=Reward("number", 10, email=-0.1),
    chances=((0.5, 0.5, 0), (0.5, 0.25, 0.25)),
)
STAYS = np.exp(-0.2)  # through a day at the usual rate
TIME = pl.col("timestamp")


def test_a_schedule_is_worth_its_closed_form():
    assert true_reward(SIMPLE, [0, 0]) == pytest.approx(10 * (1 - STAYS**2))
    assert true_reward(SIMPLE, [2, 2]) == pytest.approx(10 * (1 - STAYS**2) - 0.1 * (1 + STAYS))
    early, late = 10 - 5 * (STAYS**2 + STAYS**4), 10 - 5 * (STAYS**2 + STAYS**3)
    assert true_reward(SIMPLE, [1, 0]) == pytest.approx(early - 0.1, abs=0.02)
    assert true_reward(SIMPLE, [0, 1]) == pytest.approx(late - 0.1 * STAYS, abs=0.02)
    assert best_schedule(SIMPLE).tolist() == [1, 1]


def test_a_playbook_gives_each_segment_its_own_schedule():
    playbook = [
        Segment(1, "", 0.3, ["idle", "none"], [Condition("plan", "team")], ""),
        Segment(2, "", 0.7, ["none", "none"], [Condition("plan", "team", holds=False)], ""),
    ]
    found = playbook_reward(replace(SIMPLE, attributes=("plan",)), playbook)
    assert found == pytest.approx(10 * (1 - STAYS**2) - 0.3 * 0.1)


def test_an_excursion_effect_is_its_closed_form():
    # Day 1: reading it matters less when day 2's `double` is read too, as it is one time in eight.
    second = 0.5 * 0.1  # the expected price of day 2's email
    unread = 10 * STAYS * (7 / 8 * STAYS + STAYS**2 / 8) + second * STAYS
    first = 0.5 * (unread - 10 * STAYS**4 - second * STAYS**2) - 0.1
    # Day 2: it moves only those who did not read day 1's.
    fresh, moved = 0.75 * STAYS, 0.25 * STAYS**2
    later = fresh * 0.5 * 10 * (STAYS - STAYS**2) - 0.1 * (fresh + moved)
    effect = (first / 4 + later / 6) / (1 / 4 + (fresh + moved) / 6)
    assert email_effects(SIMPLE) == pytest.approx({"double": effect, "idle": -0.1}, abs=0.015)


def test_plain_counts_find_a_schedules_worth():
    free = replace(SIMPLE, reward=Reward("number", 10, email=0))
    value, half = g_formula(free, np.array([1, 0]))
    assert abs(value - (10 - 5 * (STAYS**2 + STAYS**4))) < 1.5 * half < 0.3


@pytest.mark.parametrize("seed", range(len(TIMINGS)))
def test_the_truth_is_the_plain_mean_of_the_firms_own_log(seed):
    drawn = draw_firm(seed)
    firm = replace(
        drawn,
        signups=60_000,
        is_cut_off=False,
        horizon=4,
        conversion=0.3,
        first_visit=0.2,
        sending=("random", "drip", "targeted")[seed % 3],
        law=replace(drawn.law, kind=LAWS[seed % len(LAWS)], strength=1.5),
        reward=Reward(AMOUNTS[seed % len(AMOUNTS)], 10, email=-0.3, unsubscribe=-50),
    )
    log = history(firm)

    def first(event):
        return TIME.filter(pl.col("event") == event).min().over("consumer_id")

    sends = log.with_columns(bought=first("convert"), left=first("unsubscribe")).filter(
        event="sent"
    )
    assert sends.filter((pl.col("bought") < TIME) | (pl.col("left") < TIME)).is_empty()
    assert not sends.select("consumer_id", TIME.dt.date()).is_duplicated().any()
    price = pl.col("event").replace_strict({"sent": -0.3, "unsubscribe": -50.0}, default=0.0)
    counted = log.filter((first("convert") >= TIME).fill_null(True))
    rewards = counted.group_by("consumer_id").agg(price.sum() + pl.col("amount").sum())["event"]
    assert len(rewards) == firm.signups
    error = rewards.std() / firm.signups**0.5
    assert rewards.mean() == pytest.approx(logged_reward(firm), abs=3.5 * error)
    hours = log.filter(event="convert")["timestamp"].dt.hour()
    assert hours.n_unique() == (12 if firm.timing.kind == "early" else 24)


def test_a_town_gives_each_dates_events_on_that_date_and_earns_the_truth():
    firm = replace(SIMPLE, signup_days=3, timing=Timing("batch", hour=21), first_visit=0.3)
    town, orders, sends = Town(firm, today=5), 0, 0
    while not town.done:
        date, events = town.date, town.live(np.ones(firm.signups, np.int64))
        assert set(events["timestamp"].dt.date()) == {date}
        orders += events.filter(event="convert").height
        sends += events.filter(event="sent").height
    truth = true_reward(firm, [1, 1])
    assert (10 * orders - 0.1 * sends) / firm.signups == pytest.approx(truth, abs=0.12)
    assert town.results()["reward"] == pytest.approx(truth, abs=0.02)


def test_a_seed_gives_one_firm_and_one_log():
    assert draw_firm(4) == draw_firm(4) != draw_firm(12)
    assert history(draw_firm(4)).equals(history(draw_firm(4)))


def test_a_worlds_log_has_first_visit_purchases_and_keeps_its_chances():
    layout = Layout.of_funnel(Funnel(("a",), (), 1))
    chances = np.zeros((*layout.shape, 5))
    chances[0, :, 0], chances[0, :, 3] = (0.8, 0.6), (0.2, 0.4)
    file = cfo.generate(
        "logs", 40_000, world=World.of_outcomes(layout, chances), send_rate=0.5
    ).file
    log = pl.read_csv(Path(file), try_parse_dates=True)
    people = log.pivot("event", index="consumer_id", values="timestamp").select(
        early=((pl.col("convert") - pl.col("signup")).dt.total_minutes() < 30).fill_null(False),
        sent=pl.col("sent").is_not_null(),
        bought=pl.col("convert").is_not_null(),
    )
    early = people["early"].mean()
    assert early == pytest.approx(0.1, abs=0.01)
    assert people.filter("early", "sent").is_empty()
    later = [people.filter(early=False, sent=sent)["bought"].mean() for sent in (False, True)]
    assert early + (1 - early) * np.array(later) == pytest.approx([0.2, 0.4], abs=0.01)
