from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xgboost
from sklearn import metrics

import cfo
from benchmarks.counts import logged_counts
from benchmarks.worlds import random_world
from cfo.calibration import paper, scores
from cfo.calibration.calibrate import calibrate_counts
from cfo.calibration.cells import Cells
from cfo.calibration.trust import conversions_by_day
from cfo.mdp.funnel import Funnel
from cfo.mdp.policy import policy_table
from cfo.mdp.solve import as_chances, conversion, solve
from cfo.mdp.table import world_table
from cfo.mdp.world import World
from tests.helpers import days_of, two_step_world

FUNNEL = Funnel(("a", "b"), ("a",), 5)
WORLD = random_world(4, FUNNEL, rules=4, optimum=0.2)


def test_scores_on_cells_equal_scikit_learns_on_rows():
    generator = np.random.default_rng(0)
    counts = generator.poisson([20, 5, 2, 0.5], (60, 4))
    chances = generator.dirichlet([8, 3, 2, 1], 20).repeat(3, axis=0)  # with ties
    cell, outcome = np.nonzero(counts)
    labels, predicted = (
        outcome.repeat(counts[cell, outcome]),
        chances[cell].repeat(counts[cell, outcome], 0),
    )
    assert scores.log_loss(counts, chances) == pytest.approx(metrics.log_loss(labels, predicted))
    weighted = metrics.roc_auc_score(labels, predicted, multi_class="ovr", average="weighted")
    assert scores.auc(counts, chances) == pytest.approx(weighted)


def test_the_papers_recipe_on_cells_equals_xgboost_on_rows():
    cells = Cells(logged_counts(WORLD, 3000, 0, 0.3), FUNNEL, 12)
    fitted = paper.fit_paper(cells)
    fold, cell, outcome = np.nonzero(cells.counts - cells.holdout)
    repeats = (cells.counts - cells.holdout)[fold, cell, outcome].astype(int)
    rows = xgboost.DMatrix(
        cells.features(cells.ids[cell]).repeat(repeats, 0), outcome.repeat(repeats)
    )
    splits = [
        (np.flatnonzero(fold.repeat(repeats) != f), np.flatnonzero(fold.repeat(repeats) == f))
        for f in range(5)
    ]
    appendix = {"max_depth": 10, "eta": 0.1, "objective": "multi:softprob", "num_class": 4}
    settings = appendix | {"base_score": 0.5, "nthread": 1}
    losses = xgboost.cv(
        settings, rows, 500, folds=splits, early_stopping_rounds=1, as_pandas=False
    )["test-mlogloss-mean"]
    ours = scores.score(
        cells, fitted, [m.chances(cells.ids) for m in fitted.without_fold], 12, "paper"
    )
    assert abs(ours.rounds - len(losses)) <= 1
    assert ours.log_loss == pytest.approx(losses[-1], abs=2e-4)
    assert ours.log_loss_holdout == pytest.approx(ours.log_loss, abs=0.06)


def test_the_default_recipe_finds_a_good_policy_and_does_not_overclaim():
    counts = logged_counts(WORLD, 40_000, 1, 0.2)
    ours, theirs = (
        calibrate_counts(counts, FUNNEL, [12], recipe) for recipe in ("default", "paper")
    )
    optimum, rates = solve(WORLD).conversion, ours.result.conversion
    true = conversion(WORLD, as_chances(solve(ours.world).policy, 3))
    assert true > 0.93 * optimum
    assert rates.best_held_out < true + 0.1 * optimum
    assert rates.modelled == pytest.approx(rates.logged, rel=0.02)
    assert ours.result.models[0].log_loss <= theirs.result.models[0].log_loss
    assert ours.result.support.avoided == 0
    assert ours.world.support.sum() == counts["days"].sum()
    for exported in (ours.world, theirs.world):
        assert not exported.outcome_chances[:, 0, 1:3].any()
        assert not exported.outcome_chances[:, 2, 2].any()


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_models_1_to_6_do_not_see_the_action(recipe):
    counts = logged_counts(WORLD, 1000, 2, 0.3)
    blinded = counts.with_columns(action=pl.lit("a"))
    seeing, blind = (calibrate_counts(c, FUNNEL, [5], recipe) for c in (counts, blinded))
    assert seeing.result.models[0].log_loss == blind.result.models[0].log_loss
    assert seeing.world is None


def test_all_twelve_models_are_scored_and_kept():
    cfo.generate("logs", 3000, world=random_world(4, Funnel(("a", "b"), ("a",), 2)), send_rate=0.3)
    cfo.ingest("logs")
    result = cfo.calibrate("all")
    loss = {scores.model: scores.log_loss for scores in result.models}
    assert all(loss[model + 6] < loss[model] - 0.05 for model in range(1, 7))
    assert (result.world_model, cfo.table("scores")["model"].to_list()) == (12, list(range(1, 13)))
    assert (
        xgboost.Booster(
            model_file=Path("cfo-work/models/model-12-default-open.json")
        ).num_features()
        == 9
    )
    cfo.calibrate(11)
    cfo.calibrate(2)
    assert cfo.table("world").columns[:5] == ["day", "opened_a", "opened_b", "clicked_a", "action"]


def test_the_logged_rate_allows_for_paths_cut_off():
    rows = [
        (1, "convert", 10),
        (1, "unsubscribe", 10),
        (1, "ignore", 80),
        (2, "convert", 10),
        (2, "ignore", 30),
    ]
    counts = pl.DataFrame(rows, ["day", "outcome", "days"], orient="row")
    assert conversions_by_day(counts)["share"].to_list() == pytest.approx([0.1, 0.8 * 0.25])


def test_min_support_keeps_to_logged_actions():
    support = pl.when(pl.col("day") == 1).then(
        pl.col("action").replace_strict({"none": 50, "pitch": 90, "teach": 5})
    )
    seldom = pl.col("action").replace_strict({"none": 9, "pitch": 2, "teach": 0})
    world = cfo.read_world(
        world_table(two_step_world()).with_columns(support=support.otherwise(seldom))
    )
    assert policy_table(world)["value"][0] == pytest.approx(0.475)
    careful = policy_table(world, min_support=30)
    assert careful["action"].to_list() == ["pitch"] + ["none"] * 5
    assert careful["value"][0] == pytest.approx(0.2)


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_thin_data_works_and_is_explained(recipe):
    """Fifty consumers, one type that nobody opens, one conversion, and no day without an email."""
    rows = [[f"c{n}", f"2025-01-0{day}", "sent", "x"] for n in range(50) for day in (1, 2)]
    days_of([*rows, ["c0", "2025-01-02 10:00", "convert"]], "horizon = 2")
    result = cfo.calibrate(12, recipe=recipe, workspace="one-work")
    said = " ".join(result.warnings)
    assert result.conversion.logged == pytest.approx(1 / 50)
    assert "only 1 of the 5 folds" in said
    assert "never take these actions: none" in said
    assert cfo.table("world", workspace="one-work")["p_open"].sum() == 0


def test_one_consumer_is_too_few():
    days_of([["a", "2025-01-01", "signup"]])
    with pytest.raises(cfo.CfoError, match="too few consumers"):
        cfo.calibrate(workspace="one-work")


def test_the_held_out_value_does_not_overclaim_where_emails_do_nothing():
    chances = WORLD.outcome_chances.copy()
    chances[..., 3] = 0
    chances *= 0.998 / chances.sum(axis=2, keepdims=True)
    chances[..., 3] = 0.002
    null, truth = World.of_outcomes(WORLD.layout, chances), 1 - 0.998**5
    found = [
        calibrate_counts(logged_counts(null, 20_000, seed, 0.2), FUNNEL, [12]).result.conversion
        for seed in range(4)
    ]
    assert np.mean([each.best_held_out for each in found]) == pytest.approx(truth, rel=0.15)
