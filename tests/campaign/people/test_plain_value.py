"""The planner's one pass, against a sum over every way in which the emails could be opened."""

import itertools

import numpy as np
import pytest
from scipy.special import expit

from cfo.campaign.people.features.terms import CONVERTS, OPENS
from tests.campaign.people.by_hand import person, planner

pytestmark = pytest.mark.xdist_group("people")
DAYS, BASE, OPEN_RATE, FADE, WEAR = 6, 0.002, 0.4, 0.5, 0.5
SENT_TODAY, SENT_LASTING = np.array([0.2, -0.1]), np.array([-0.05, 0.1])
OPENED_FADING, OPENED_LASTING = np.array([0.5, 0.2]), np.array([0.1, 0.4])
SEQUEL = 0.6  # of opening type 2 after type 1


def plain_value(plan):
    """Return the plan's exact value, by summing over every pattern of opens."""
    total, emails = 0.0, [(day, action - 1) for day, action in enumerate(plan) if action]
    for opens in itertools.product((0, 1), repeat=len(emails)):
        logits, sent, opened = np.full(DAYS, np.log(BASE / (1 - BASE))), [0, 0], [0, 0]
        has_followed = False
        for (day, kind), is_opened in zip(emails, opens, strict=True):
            logits[day] += SENT_TODAY[kind]
            logits[day:] += WEAR ** sent[kind] * SENT_LASTING[kind]
            if is_opened:
                fading = OPENED_FADING[kind] * FADE ** np.arange(DAYS - day)
                logits[day:] += WEAR ** opened[kind] * (fading + OPENED_LASTING[kind])
                if kind == 1 and opened[0] and not has_followed:
                    logits[day:], has_followed = logits[day:] + SEQUEL, True
            sent[kind], opened[kind] = sent[kind] + 1, opened[kind] + is_opened
        chance = np.prod(np.where(opens, OPEN_RATE, 1 - OPEN_RATE))
        total += chance * 100 * (1 - np.prod(1 - expit(logits)))
    return total


def with_effects(**effects):
    names = {
        "sent_today": ("one", "sent today each time"),
        "sent_lasting": ("one", "sent lasting"),
        "opened_fading": ("one", "opened fading"),
        "opened_lasting": ("one", "opened lasting"),
        "sequel": ("opened type 1 before", "opened lasting once"),
    }
    logits = {(CONVERTS, *names[key], True): values for key, values in effects.items()}
    return planner(DAYS, 2, logits, {CONVERTS: BASE, OPENS: OPEN_RATE})


def test_every_plan_is_valued_nearly_as_by_enumeration():
    model = with_effects(
        sent_today=SENT_TODAY,
        sent_lasting=SENT_LASTING,
        opened_fading=OPENED_FADING,
        opened_lasting=OPENED_LASTING,
        sequel=[0, SEQUEL],
    )
    plans = np.array(list(itertools.product(range(3), repeat=DAYS)))[::5]
    found = model.action_values(model.prepare(person(DAYS)), plans[None])[0]
    errors = found / np.array([plain_value(plan) for plan in plans]) - 1
    assert np.abs(errors[(plans > 0).sum(axis=1) <= 1]).max() < 0.002
    assert np.abs(errors).max() < 0.06 and abs(errors.mean()) < 0.02


@pytest.mark.parametrize("effect", [3.0, -2.0])
def test_a_large_effect_fades_on_the_scale_of_the_log_odds(effect):
    logits = np.log(BASE / (1 - BASE)) + np.outer([1, 0], effect * FADE ** np.arange(DAYS))
    opened, unopened = 100 * (1 - np.prod(1 - expit(logits), axis=1))
    model, plans = with_effects(opened_fading=[effect, 0]), np.array([[[1] + [0] * (DAYS - 1)]])
    found = model.action_values(model.prepare(person(DAYS)), plans).item()
    assert found - unopened == pytest.approx(OPEN_RATE * (opened - unopened), rel=0.05)


def test_two_emails_that_pay_only_together_are_found_in_their_order():
    logits = {(CONVERTS, "opened type 2 before", "opened lasting once", True): [1.5, 0]}
    model = planner(DAYS, 2, logits, {CONVERTS: 0.01, OPENS: 0.9}, email=-0.5)
    plans, values = model.options(model.prepare(person(DAYS)))
    assert plans[0, values[0].argmax(), :2].tolist() == [2, 1]
