"""The interval of best_held_out, and what it says where email does nothing."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2_contingency

from benchmarks.counts import NULL_FUNNEL, logged_counts, null_counts
from benchmarks.worlds import random_world
from cfo.calibration.calibrate import calibrate_counts
from cfo.calibration.cells import Cells
from cfo.calibration.evidence import no_effect_p_value
from cfo.calibration.trust import held_out_interval
from cfo.calibration.uncertainty import posterior_error
from cfo.mdp.funnel import Funnel
from cfo.mdp.solve import as_chances, conversion, solve
from cfo.report.lab_findings import potential
from cfo.report.terminal.calibration import calibrated
from cfo.report.wording import lab


def printed(result, capsys):
    calibrated(result)
    return " ".join(capsys.readouterr().out.split())


def test_with_one_day_and_one_email_the_test_is_pearsons():
    counts = pl.DataFrame(
        {
            "action": ["none", "none", "a", "a"],
            "outcome": ["convert", "ignore"] * 2,
            "days": [30, 970, 25, 475],
        }
    ).with_columns(day=1, received_a=0, opened_a=0)
    pearson = chi2_contingency([[30, 970], [25, 475]], correction=False).pvalue
    assert no_effect_p_value(counts, Funnel(("a",), (), 1)) == pytest.approx(pearson)


def test_with_one_day_the_posterior_error_is_the_binomial_one_of_the_best_action():
    funnel = Funnel(("a",), (), 1)
    counts = pl.DataFrame(
        {
            "action": ["none", "none", "a", "a"],
            "outcome": ["convert", "ignore"] * 2,
            "days": [500, 49_500, 100, 1900],
        }
    ).with_columns(day=1, received_a=0, opened_a=0, holdout=False)
    counts = counts.join(pl.DataFrame({"fold": range(5)}), how="cross")
    world = calibrate_counts(counts, funnel, [12]).world
    binomial = math.sqrt(0.95 / 500)
    assert posterior_error(Cells(counts, funnel, 12), world, 0) == pytest.approx(binomial, rel=0.05)


def test_keen_people_who_open_and_buy_do_not_pass_for_an_effect():
    found = [no_effect_p_value(null_counts(5000, 1, seed)[0], NULL_FUNNEL) for seed in range(40)]
    assert np.mean(found) == pytest.approx(0.5, abs=0.14)  # uniform: three standard errors


def test_where_email_does_nothing_no_gain_is_shown(capsys):
    counts, truth = null_counts(30_000, 1, 0)
    result = calibrate_counts(counts, NULL_FUNNEL, [12]).result
    rates, interval = result.conversion, result.conversion.best_held_out_interval
    assert rates.best > 1.08 * rates.logged  # the world is tempted to collect opens
    assert rates.best_held_out == interval.value == pytest.approx(truth, rel=0.08)
    assert interval.low < truth < interval.high
    assert "includes the logged rate: no gain is shown" in printed(result, capsys)
    assert any("do not show that sending changes" in each for each in result.warnings)
    stored_earlier = replace(result, conversion=replace(rates, best_held_out_interval=None))
    for each in (result, stored_earlier):
        assert (
            "no gain is shown"
            in lab.potential(potential(SimpleNamespace(calibration=each)))["How sure"]
        )


def test_where_email_works_the_interval_holds_the_truth_and_shows_the_gain(capsys):
    funnel = Funnel(("a", "b"), ("a",), 5)
    world = random_world(4, funnel, rules=4, optimum=0.2)
    covered = 0
    for seed in range(6):
        done = calibrate_counts(logged_counts(world, 40_000, seed, 0.2), funnel, [12])
        truth = conversion(world, as_chances(solve(done.world).policy, 3))
        interval = done.result.conversion.best_held_out_interval
        covered += interval.low < truth < interval.high
        assert interval.high - interval.low < 0.4 * truth
    assert covered >= 5
    assert "above the logged rate" in printed(done.result, capsys)


def test_the_limits_are_taken_on_the_logit_scale():
    interval = held_out_interval(0.5, 0.025, 0.5)
    high = 1 / (1 + math.exp(-0.025 / 0.25))
    assert (interval.low, interval.high) == pytest.approx((1 - high, high), abs=1e-5)


@pytest.mark.parametrize("rate, best", [(0, 0), (1e-4, 0.9), (0.99, 0.2), (1, 1)])
def test_the_interval_stays_within_0_and_1(rate, best):
    interval = held_out_interval(rate, 0.3, best)
    assert 0 <= interval.low <= interval.value <= interval.high <= 1
