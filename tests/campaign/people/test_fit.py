"""The model's features and regressions, against hand calculations and logs with a known truth."""

import numpy as np
import polars as pl
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from benchmarks.firms.staged import STAGED, staged_firm
from benchmarks.in_memory import Ledger, joined, logged
from benchmarks.personal import model_terms
from cfo.campaign.people.features import terms as features
from cfo.campaign.people.features.adstock import Carryover
from cfo.campaign.people.features.attributes import UNSEEN, learn_attributes
from cfo.campaign.people.features.design import Design
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.features.terms import FeatureSpace
from cfo.campaign.people.model import laplace as regression
from cfo.campaign.people.model.joint import Firm, fit_model, recency_weights
from cfo.campaign.people.planning.planner import Planner
from cfo.demonstration.firms.events import Town
from tests.campaign.people.by_hand import MONDAY, person

FIRM = model_terms(STAGED)
pytestmark = pytest.mark.xdist_group("people")


def test_adstocks_by_hand():
    """Type 1 on days 0 and 2, each opened a day later; type 2 on day 1. Rows are days 2 and 4."""
    who = person(5, [1, 2, 1, 0, 0])
    who.opened[0, [0, 2]] = 1
    terms = features.terms_of(FeatureSpace(5, (), (), [1, 2], MONDAY))
    design = Design(terms, 2)
    rows = design.rows(
        design.days(who, {}, np.isin(np.arange(5), [2, 4])[None]), Carryover(0.5, 0.1)
    )
    found = {
        (t.covariate.name, t.adstock.name): rows.toarray()[:, design.columns(t)]
        for t in terms
        if t.adstock and t.by_type
    }
    for key, expected in {
        ("one", "sent today each time"): [[1, 0], [0, 0]],
        ("one", "sent lasting"): [[1.1, 1], [1.1, 1]],
        ("one", "opened fading"): [[0.5, 0], [0.125 + 0.1 * 0.5, 0]],
        ("opened type 1 before", "sent lasting"): [[0.1, 0], [0.1, 0]],
    }.items():
        assert found[key] == pytest.approx(np.array(expected)), key


def test_the_regression_equals_scikit_learns_at_a_fixed_prior():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2000, 6)) * (rng.random((2000, 6)) < 0.5)
    responses = (rng.random(2000) < 1 / (1 + np.exp(-rows @ np.arange(6) / 4))).astype(float)
    prior = regression.Prior(np.full(6, 0.3), np.zeros((6, 0)), np.zeros(0), np.zeros(0))
    data = regression.Data(sparse.csr_array(rows), responses, np.zeros(2000))
    found = regression.fit(data, prior, np.zeros(6), np.zeros(0))
    theirs = LogisticRegression(C=0.09, fit_intercept=False, tol=1e-9).fit(rows, responses)
    assert found.mean == pytest.approx(theirs.coef_[0], abs=1e-3)


def test_numbers_categories_and_missing_and_unseen_values():
    table = pl.DataFrame(
        {
            "seats": [*map(str, range(98)), "1e99", None],
            "plan": ["a"] * 60 + [None] * 38 + ["b", "c"],
        }
    )
    seats, plan = learn_attributes(table)
    assert seats.codes(pl.Series(["0", "50", "1e300", "many", None])).tolist() == [0, 2, 4, 5, 5]
    assert plan.codes(pl.Series(["a", None, "b", "new"])).tolist() == [0, 1, UNSEEN, UNSEEN]


def past(how, works, trusted, seed):
    """Return the paths of a synthetic firm that sent in this way, and whose emails may or may not work."""
    town = Town(staged_firm(1000, 30, seed, how, works))
    ledger = Ledger(town, STAGED.actions, ["plan"], STAGED.horizon)
    return logged(ledger, town.people.past_sending, trusted)


def gains(paths, *schedules):
    """Return each schedule's gain over no email, as a share of the reward with no email."""
    planner = Planner(fit_model(paths, FIRM, int(paths.start.max()) + 14, 0))
    options = np.array([[[*each, *[0] * (14 - len(each))] for each in ([], *schedules)]])
    values = planner.action_values(
        planner.prepare(paths[np.arange(300)].at_signup()), options
    ).mean(axis=0)
    return values[1:] / values[0] - 1


def test_opens_that_only_show_who_is_keen_are_not_collected():
    """Readers are keener, so opens predict buying. No email does anything."""
    assert gains(past("random", False, True, 1), [1, 2, 3, 4, 1, 2, 3, 4]) < 0


def test_the_order_of_emails_is_learnt():
    in_turn, reversed_ = gains(
        past("random", True, True, 2), [1, 1, 2, 2, 3, 3], [3, 3, 2, 2, 1, 1]
    )
    assert in_turn > max(reversed_ + 0.1, 0.25)


def test_random_sends_outweigh_a_targeted_history():
    """`news` went to those about to buy, and does nothing."""
    history, own = past("targeted", False, False, 3), past("random", False, True, 4)
    credulous = past("targeted", False, True, 3)
    assert gains(credulous, [0, 4, 0, 4, 4]) > 0.15
    assert gains(joined([history, own[np.arange(10_000)]]), [0, 4, 0, 4, 4]) < 0.05


def test_people_are_alike_only_in_everything():
    paths = Paths.blank(pl.DataFrame({"plan": ["a"] * 7 + [None]}), np.full(8, 20_000), 3, 1)
    paths.sent[1:5, 2], paths.opened[3, 2], paths.clicked[4, 2] = 1, 0, 0
    paths.signals[5, 1, 0] = True
    assert paths.first_alike().tolist() == [0, 1, 1, 3, 4, 5, 0, 7]


def test_with_a_half_life_an_email_that_has_worn_out_is_dropped():
    """For 50 days the first email adds 20 points, and then nothing. The second always adds 8."""
    rng, start = np.random.default_rng(0), MONDAY + np.arange(70).repeat(300)
    paths = Paths.blank(pl.DataFrame(), start, 1, 0)
    paths.sent[:, 0], paths.seen[:], paths.trusted[:] = rng.integers(3, size=len(start)), 1, True
    lift = np.choose(paths.sent[:, 0], [0, 0.2 * (start < MONDAY + 50), 0.08])
    paths.converted[:] = rng.random(len(start)) < 0.1 + lift
    newcomer, best = Paths.blank(pl.DataFrame(), start[-1:] + 1, 1, 0), []
    for half_life in (None, 1500):
        model = fit_model(paths, Firm(2, [], 1.0, 0.0, np.zeros(3), half_life), MONDAY + 70, 0)
        best.append(Planner(model).chances(newcomer, np.ones((1, 3), bool), 0).argmax())
    assert best == [1, 2]
    assert recency_weights(paths, 1500)[[-1, -1501, -3001], 0] == pytest.approx([1, 0.5, 0.25])


def one_day_planner(sent, chance, start):
    paths, rng = Paths.blank(pl.DataFrame(), start, 1, 0), np.random.default_rng(1)
    paths.sent[:, 0], paths.seen[:], paths.trusted[:] = sent, 1, True
    paths.converted[:] = rng.random(len(start)) < chance
    model = fit_model(paths, Firm(2, [], 1.0, 0.0, np.array([0, -0.01, -0.01])), start[-1] + 1, 0)
    newcomer = Paths.blank(pl.DataFrame(), start[-1:] + 1, 1, 0)
    return Planner(model), newcomer


def test_a_season_is_not_credited_to_the_email_that_was_sent_more_in_it():
    rng, start = np.random.default_rng(0), MONDAY + np.arange(60).repeat(400)
    in_season = start >= MONDAY + 38
    sent = (rng.random(len(start)) < np.where(in_season, 0.8, 0.2)).astype(int)
    planner, newcomer = one_day_planner(sent, np.where(in_season, 0.2, 0.1), start)
    none, email, _ = planner.options(planner.prepare(newcomer))[1][0]
    # Those who were mailed bought 5.7 points more often.
    assert email - none == pytest.approx(-0.01, abs=0.015)


def test_a_new_email_is_tried_beside_one_that_is_known_to_help():
    rng, start = np.random.default_rng(0), MONDAY + np.arange(60).repeat(400)
    sent = rng.integers(2, size=len(start))
    planner, newcomer = one_day_planner(sent, 0.1 + 0.02 * sent, start)
    assert 0.02 < planner.chances(newcomer, np.ones((1, 3), bool), 0)[0, 2] < 0.6
