"""These tests check the stratified difference, its critical values and the chance of a false verdict."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import false_discovery_control, norm

from benchmarks.looks import campaign, daily_looks, is_clear
from cfo.evidence.estimators.false_discovery import alpha_fraction
from cfo.evidence.estimators.regression_adjustment import Regression
from cfo.evidence.estimators.sequential import (
    EARLY_LOOKS,
    PLANNED_CRITICAL_VALUE,
    critical_for_any_look,
    critical_values,
    p_value_over_alpha,
)
from cfo.evidence.estimators.stratified import Strata, differences, intervals


def rates(people, buyers):
    """Return the strata of an outcome that is 1 for a buyer, and otherwise 0."""
    people, buyers = np.array(people, float), np.array(buyers, float)
    return Strata(consumers=people, converted=buyers, total=buyers, squares=buyers)


def test_strata_weigh_as_mantel_and_haenszel_say_and_undo_simpsons_paradox():
    """The learner is 2 and 10 points ahead in the two seasons, and behind in its plain mean."""
    ours, theirs = rates([900, 500], [108, 250]), rates([100, 500], [10, 200])
    looks = intervals(differences(ours, theirs, np.arange(2)))
    assert looks.value == pytest.approx([0.02, (90 * 0.02 + 250 * 0.1) / 340])
    assert ours.total.sum() / 1400 < theirs.total.sum() / 600


def test_the_planned_looks_spend_under_five_percent_by_the_reflection_principle():
    spent = 2 * norm.sf(PLANNED_CRITICAL_VALUE) + 2 * norm.sf(
        2 * EARLY_LOOKS - PLANNED_CRITICAL_VALUE
    )
    assert 0.04 < spent < 0.05 - 0.005


def test_the_planned_verdict_comes_at_its_size_and_stands():
    # After two looks, 0.12 against 0.09 among 1,000 each is 2.15 standard errors.
    difference = differences(
        rates([500] * 3, [60, 60, 50]), rates([500] * 3, [45, 45, 50]), np.arange(3)
    )
    looks = intervals(difference, np.array([0.5, 1, 1.5]))
    assert (looks.low > 0).tolist() == [False, True, True]
    assert looks.high[2] - looks.value[2] == pytest.approx(
        2.1 * (0.12 * 0.88 / 1000 + 0.105 * 0.895 / 1000) ** 0.5, rel=0.01
    )


@pytest.mark.parametrize("planned_days", [90, None])
def test_daily_looks_are_seldom_wrong_with_skewed_amounts_and_changing_shares(planned_days):
    rng = np.random.default_rng(1)
    played = (
        campaign(rng, "5%, then 50% as buying doubles", 0.04, "lognormal, sigma 1.5")
        for _ in range(600)
    )
    assert np.mean([is_clear(daily_looks(*each, planned_days)).any() for each in played]) <= 0.05


def test_adjustment_takes_out_what_attributes_explain_and_no_effect():
    rng = np.random.default_rng(0)
    is_team, is_treated = rng.random((2, 40_000)) < 0.5
    outcome = 4.0 * is_team + 1.0 * is_treated + rng.normal(size=40_000)
    design = sparse.csr_array(np.eye(2)[is_team.astype(int)])
    residual = outcome - Regression.on(design, np.ones(40_000)).predictions(outcome)
    assert residual[is_treated].mean() - residual[~is_treated].mean() == pytest.approx(1, abs=0.03)
    assert residual[is_treated].var() == pytest.approx(1, abs=0.03)


def test_the_boundary_is_where_robbins_mixture_reaches_one_over_alpha():
    for conversions in (10, 150, 5000):
        time, z = conversions * 7.936 / 150, critical_for_any_look(conversions)
        assert math.exp(z**2 * time / (2 * (1 + time))) / math.sqrt(1 + time) == pytest.approx(
            20, 1e-3
        )


@pytest.mark.parametrize("has_ended", [True, False])
def test_the_p_value_over_alpha_is_the_alpha_fraction_whose_critical_value_is_z(has_ended):
    fraction = p_value_over_alpha(3.5, 200, has_ended)
    assert critical_values(np.array([200]), fraction, has_ended) == pytest.approx([3.5])


def test_the_discoveries_are_those_of_scipys_benjamini_hochberg():
    rng = np.random.default_rng(0)
    counts = set()
    for _ in range(50):
        p_values = rng.random(30) ** rng.choice([1, 6], 30, p=[0.8, 0.2])
        is_discovery = p_values / 0.05 < alpha_fraction(p_values / 0.05)
        assert is_discovery.tolist() == (false_discovery_control(p_values) < 0.05).tolist()
        counts.add(is_discovery.sum())
    assert {0, 1, 5} <= counts
