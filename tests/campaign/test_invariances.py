"""What must not matter to plan, evaluate and personal: units, names, order, dates and the hour."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cfo
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import Law, Timing

from .answers import FIRM, answers, ingested, log_and_answers

pytestmark = pytest.mark.xdist_group("answers")


@pytest.fixture
def events():
    return log_and_answers(FIRM)[0]


@pytest.fixture
def usual():
    return log_and_answers(FIRM)[1]


def in_unit(events, factor):
    prices = {name: getattr(FIRM.reward, name) * factor for name in ("email", "unsubscribe")}
    firm = replace(FIRM, reward=replace(FIRM.reward, **prices))
    return events.with_columns(pl.col("amount") * factor), firm.settings()


def renamed(events, settings, names):
    texts = pl.col("email_type", "plan").replace(names)
    pattern = rf"\b({'|'.join(names)})\b"
    return (
        events.with_columns(texts).rename(names, strict=False),
        re.sub(pattern, lambda found: names[found[0]], settings),
    )


def later(events, days):
    return events.with_columns(pl.col("timestamp") + pl.duration(days=days))


def estimates(plan, evaluation):
    """[figure, (value, low, high)]."""
    found = [each.reward for each in plan.values] + [each.gain for each in plan.values]
    found += [each.effect for each in evaluation.emails]
    return np.array([(each.value, each.low, each.high) for each in found if each])


def beliefs(explanation):
    return np.array([(each.mean, each.low, each.high) for each in explanation.options])


def calendars(plan):
    return sorted((each.share, each.actions) for each in plan.playbook)


def test_the_unit_of_money_and_the_order_of_rows_change_nothing(events, usual):
    factor = 1e-7  # so that any fixed tolerance or number of decimals shows
    events, settings = in_unit(events.sample(fraction=1, shuffle=True, seed=1), factor)
    found = answers(events, settings, "other")
    np.testing.assert_allclose(
        estimates(found.plan, found.evaluation) / factor,
        estimates(usual.plan, usual.evaluation),
        atol=1e-3,
    )
    assert found.plan.playbook == usual.plan.playbook
    assert found.plan.test.signups == usual.plan.test.signups
    assert_frame_equal(found.sends, usual.sends)
    np.testing.assert_allclose(
        beliefs(found.explanation) / factor, beliefs(usual.explanation), atol=1e-3
    )
    for ours, theirs in zip(found.explanation.options, usual.explanation.options, strict=True):
        assert ours.p_best == pytest.approx(theirs.p_best, abs=0.005)


def test_names_cents_and_a_shift_by_whole_weeks_change_no_figure(events, usual):
    names = {"guide": "a_1", "proof": "b_2", "solo": "Été", "team": "0"}
    names |= {"plan": "order", "seats": "Day"}
    found = answers(*renamed(*in_unit(later(events, 7 * 43), 100), names), "other")
    np.testing.assert_allclose(
        estimates(found.plan, found.evaluation) / 100,
        estimates(usual.plan, usual.evaluation),
        atol=1e-3,
    )
    assert calendars(found.plan) == [
        (share, [names.get(action, action) for action in actions])
        for share, actions in calendars(usual.plan)
    ]
    # Each date has its own random draws, in the morning's fit too.
    mean, low, high = beliefs(usual.explanation).T
    assert (abs(beliefs(found.explanation)[:, 0] / 100 - mean) < (high - low) / 8).all()
    assert_mails_alike(found.sends, usual.sends, names)


def assert_mails_alike(sends, usual, names):
    """Some 150 people are drawn for, most of them with a chance near 0 or 1."""
    for action in FIRM.actions:
        ours = (sends.filter(group="learner")["action"] == names.get(action, action)).mean()
        theirs = (usual.filter(group="learner")["action"] == action).mean()
        assert ours == pytest.approx(theirs, abs=0.1)


def test_other_ids_weekdays_and_order_of_types_change_forecasts_within_their_noise(events, usual):
    """Ids choose the folds and unknown send times, and the order of the types the random draws."""
    names = {"guide": "z", "proof": "a"}
    ids = pl.col("consumer_id").str.reverse() + "@example.com"
    found = answers(*renamed(later(events, 3).with_columns(ids), FIRM.settings(), names), "other")
    effects = {each.type: each.effect for each in found.evaluation.emails}
    for each in usual.evaluation.emails:
        slack = (each.effect.high - each.effect.low) / 50
        assert vars(effects[names[each.type]]) == pytest.approx(vars(each.effect), abs=slack)
    for ours, theirs in zip(found.plan.values, usual.plan.values, strict=True):
        half = (theirs.reward.high - theirs.reward.low) / 2
        assert ours.reward.value == pytest.approx(theirs.reward.value, abs=half)
    assert_mails_alike(found.sends, usual.sends, names)


@pytest.mark.parametrize("hour", [1, 22])
def test_the_hour_of_sending_changes_nothing_where_email_does_nothing(hour):
    """Emails are free here too, so every sending is worth the plain mean of the log."""
    firm = replace(
        FIRM,
        signups=5000,
        conversion=0.4,
        attributes=(),
        law=Law("nothing"),
        timing=Timing("batch", hour, first_delay=hour / 4),
        reward=replace(FIRM.reward, email=0, unsubscribe=0),
        is_cut_off=False,
    )
    events = history(firm)
    workspace = ingested(events, firm.settings(), "firm")
    plain = events["amount"].sum() / firm.signups
    plan = cfo.plan(workspace=workspace)
    for each in plan.values:
        assert each.reward.value == pytest.approx(plain, rel=0.08), each.policy
    for each in cfo.evaluate(workspace=workspace).emails:
        error = (each.effect.high - each.effect.low) / 4
        assert abs(each.effect.value) < 3 * error < 0.15 * plain
