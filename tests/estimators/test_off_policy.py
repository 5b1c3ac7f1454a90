import itertools

import numpy as np
import pytest

from cfo.estimators.off_policy import Trial, corrected_gain
from cfo.people.planning.planner import Limits
from cfo.people.planning.playbook import within_limits


def every_path():
    """Two days, an email on each with chance 1/4, and a sale of 1 with these chances."""
    first, second = (0.1, 0.2), {(0, 0): 0.1, (0, 1): 0.2, (1, 0): 0.1, (1, 1): 0.6}
    rows = []
    for a, b in itertools.product((0, 1), repeat=2):
        drawn = (0.75, 0.25)[a] * (0.75, 0.25)[b]
        rows += [
            ([a, 0], [1, 0], [1, 0], drawn * first[a]),
            ([a, b], [1, 1], [0, 1], drawn * (1 - first[a]) * second[a, b]),
            ([a, b], [1, 1], [0, 0], drawn * (1 - first[a]) * (1 - second[a, b])),
        ]
    actions, is_open, rewards, weight = map(np.array, zip(*rows, strict=True))
    return Trial.of(actions, is_open > 0, is_open > 0, rewards.astype(float), weight, 2)


def test_the_parts_of_a_gain_are_those_worked_out_by_hand():
    # The four schedules earn 0.19, 0.28 (day 2), 0.28 (day 1) and 0.68 (both).
    logged = 0.75**2 * 0.19 + 2 * 0.75 * 0.25 * 0.28 + 0.25**2 * 0.68
    one_day = 0.75 * 0.28 + 0.25 * 0.68 - logged
    trial = every_path()
    both, neither = (trial.terms(np.full((12, 2), action)) for action in (1, 0))
    assert trial.gain(both)[0] == pytest.approx([2 * one_day, 0.68 - logged - 2 * one_day])
    assert trial.gain(both, neither)[0].sum() == pytest.approx(0.68 - 0.19)


def test_a_forecast_goes_from_the_model_to_the_trial_as_the_trial_grows():
    parts, observed = np.array([2.0, 0.0]), np.array([1.5, -0.5])
    small, large = (
        corrected_gain(2, 0.04, parts, 4, (observed, np.full(2, v))) for v in (1e9, 1e-9)
    )
    assert small == pytest.approx(corrected_gain(2, 0.04, parts, 4, None), rel=0.2)
    assert small[0] > 1.8
    assert large == pytest.approx((1.0, 0), abs=1e-6)


def test_a_schedule_is_sent_within_the_caps_and_never_on_a_quiet_weekday():
    usable = np.ones((6, 7, 3), np.bool_)
    usable[:, 5, 1:] = False  # Saturday
    limits = Limits(usable, gap=2, per_type=(None, 1, None))
    # 1 January 1970 was a Thursday.
    sent = within_limits(np.array([[1, 2, 2, 1, 2, 2]] * 2), np.array([0, 4]), limits)
    assert sent.tolist() == [[1, 0, 0, 0, 2, 0], [1, 0, 2, 0, 2, 0]]
