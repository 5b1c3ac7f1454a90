"""These tests hold the off-policy estimator against a trial whose every outcome can be listed."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from cfo.evidence.estimators.off_policy import Trial


def every_path():
    """Return a trial of two days, with a row for each possible history, weighted by its probability.

    Each day has an email with the chance 1/4. A sale is worth 1, and ends the history.
    """
    propensity = (0.75, 0.25)  # of no email, and of an email
    sale_on_day_1 = (0.1, 0.2)  # by the first day's action
    sale_on_day_2 = {(0, 0): 0.1, (0, 1): 0.2, (1, 0): 0.1, (1, 1): 0.6}  # by both days' actions
    rows = []
    for a, b in itertools.product((0, 1), repeat=2):
        drawn = propensity[a] * propensity[b]
        reaches_day_2 = drawn * (1 - sale_on_day_1[a])
        rows += [
            ([a, 0], [1, 0], [1, 0], drawn * sale_on_day_1[a]),
            ([a, b], [1, 1], [0, 1], reaches_day_2 * sale_on_day_2[a, b]),
            ([a, b], [1, 1], [0, 0], reaches_day_2 * (1 - sale_on_day_2[a, b])),
        ]
    actions, is_open, rewards, weight = map(np.array, zip(*rows, strict=True))
    return Trial.of(
        actions, is_open > 0, is_open > 0, rewards.astype(float), weight, action_count=2
    )


def test_the_parts_of_a_gain_are_those_worked_out_by_hand():
    # The four schedules earn 0.19, 0.28 (day 2), 0.28 (day 1) and 0.68 (both).
    logged = 0.75**2 * 0.19 + 2 * 0.75 * 0.25 * 0.28 + 0.25**2 * 0.68
    one_day = 0.75 * 0.28 + 0.25 * 0.68 - logged
    trial = every_path()
    both, neither = (trial.terms(np.full((12, 2), action)) for action in (1, 0))
    assert trial.gain(both)[0] == pytest.approx([2 * one_day, 0.68 - logged - 2 * one_day])
    assert trial.gain(both, neither)[0].sum() == pytest.approx(0.68 - 0.19)


def test_a_day_whose_action_was_never_drawn_is_left_as_it_came():
    trial = every_path()
    never = replace(trial, chances=trial.chances * [[1, 1], [0, 0]])
    logged = 0.75**2 * 0.19 + 2 * 0.75 * 0.25 * 0.28 + 0.25**2 * 0.68
    gain = never.gain(never.terms(np.ones((12, 2), int)))[0]
    assert gain == pytest.approx([0.75 * 0.28 + 0.25 * 0.68 - logged, 0])
