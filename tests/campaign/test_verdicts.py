import datetime

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import norm

import cfo
from benchmarks.looks import campaign, daily_looks, is_clear
from cfo.evidence.estimators.regression_adjustment import Regression
from cfo.evidence.estimators.sequential import EARLY_LOOKS, PLANNED_LOOK
from cfo.evidence.estimators.stratified import Strata, differences, intervals
from tests.helpers import write, write_log


def rates(people, buyers):
    return Strata(*(np.array(each, float) for each in (people, buyers, buyers, buyers)))


def test_strata_weigh_as_mantel_and_haenszel_say_and_undo_simpsons_paradox():
    """The learner is 2 and 10 points ahead in the two seasons, and behind in its plain mean."""
    ours, theirs = rates([900, 500], [108, 250]), rates([100, 500], [10, 200])
    looks = intervals(differences(ours, theirs, np.arange(2)))
    assert looks.value == pytest.approx([0.02, (90 * 0.02 + 250 * 0.1) / 340])
    assert ours.total.sum() / 1400 < theirs.total.sum() / 600


def test_the_planned_looks_spend_under_five_percent_by_the_reflection_principle():
    spent = 2 * norm.sf(PLANNED_LOOK) + 2 * norm.sf(2 * EARLY_LOOKS - PLANNED_LOOK)
    assert 0.04 < spent < 0.05 - 0.005


def test_the_planned_verdict_comes_at_its_size_and_stands():
    # After two looks, 0.12 against 0.09 among 1,000 each is 2.15 standard errors.
    found = differences(
        rates([500] * 3, [60, 60, 50]), rates([500] * 3, [45, 45, 50]), np.arange(3)
    )
    looks = intervals(found, np.array([0.5, 1, 1.5]))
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
    left = outcome - Regression.on(design, np.ones(40_000)).predictions(outcome)
    assert left[is_treated].mean() - left[~is_treated].mean() == pytest.approx(1, abs=0.03)
    assert left[is_treated].var() == pytest.approx(1, abs=0.03)


def test_changed_shares_give_no_false_verdict_and_evaluate_shows_the_progress():
    """A tenth buy on the first date and half on the second, whatever their group."""
    top, rows = (
        'horizon = 1\n[types]\na = "a"\n[schedules.idle]\n[live]\nrandom = 0\ntest_size = 9000\n',
        [],
    )
    for date, holdout, every in (("2025-03-10", 0.05, 10), ("2025-03-11", 0.8, 2)):
        rows += [[f"{date}-{n}", f"{date} 01:00", "signup"] for n in range(2000)]
        rows += [[f"{date}-{n}", f"{date} 15:00", "convert"] for n in range(0, 2000, every)]
        write_log("logs/a.csv", rows[: -2000 // every])
        write("logs/cfo.toml", f"{top}holdout = {holdout}")
        cfo.ingest("logs")
        cfo.decide(date, algo="idle")
    write_log("logs/a.csv", rows)
    cfo.ingest("logs")
    result = cfo.evaluate()
    assert result.groups[0].conversion.high < result.groups[2].conversion.low
    assert (result.lifts[0].verdict, abs(result.lifts[0].conversion.value) < 0.04) == (
        "too early to tell",
        True,
    )
    # The other 5,000 sign up within three more days.
    assert (result.progress.finished, result.progress.date) == (4000, datetime.date(2025, 3, 14))
