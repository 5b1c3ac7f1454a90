from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest

import cfo
from cfo.mdp.solve import solve
from cfo.mdp.table import world_table
from tests.helpers import (
    SHARED,
    WORLDS,
    edge_world,
    looping_world,
    needs_shared,
    reference,
    two_step_world,
)

pytestmark = pytest.mark.xdist_group("learners")
WORLD = two_step_world()
BANDIT = edge_world("s one converted 0.3; s one quit 0.7; s two quit 1")  # Example 1


def ratios(*algos, **options):
    options = {"world": WORLD, "consumers": 20_000, "seeds": 4} | options
    return {each.label: each.pr for each in cfo.simulate(algos, **options).results}


def test_on_the_papers_bandit_the_beta_learners_are_alike():
    found = cfo.simulate(["ts", "mfabl", "pmfabl"], world=BANDIT, consumers=2000, epsilon=0).runs
    by_learner = found.group_by("algo").agg("pr")["pr"].to_list()
    assert by_learner[0] == by_learner[1] == by_learner[2]
    assert np.mean(by_learner[0]) == pytest.approx(1, abs=0.04)


def test_mfabl_approaches_q_star_where_ts_stays_myopic():
    result = cfo.simulate(["mfabl", "ts"], world=WORLD, consumers=400_000, seeds=1, epsilon=0.2)
    means = (
        result.beliefs["mfabl"].head(3).select(pl.col("alpha") / pl.sum_horizontal("alpha", "beta"))
    )
    assert means.to_series().to_list() == pytest.approx([0.05, 0.24, 0.475], abs=0.015)
    assert result.results[1].conversion == pytest.approx(0.24, abs=0.005)


def test_a_general_funnel_is_solved_and_learnt():
    assert solve(looping_world()).conversion == pytest.approx(0.75 * 0.48 + 0.25 * 0.6)
    found = ratios("optimal", "psrl", "pmfabl", world=looping_world(), resolve_every=100)
    assert list(found.values()) == pytest.approx([1, 1, 1], abs=0.04)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("s wait t 1; s go quit 1; t back s 1; t go converted 1", "loop s --wait--> t --back--> s"),
        ("s go t 1; t stay t 1; t stay quit 0", "loop t --stay--> t"),
        ("s go t 1", "row 2: 't' has no rows"),
        ("s go quit 0.5", "row 2: .* sum to 0.5"),
    ],
)
def test_a_faulty_edge_list_is_refused(edges, message):
    with pytest.raises(cfo.CfoError, match=message):
        edge_world(edges)


def test_threads_change_nothing():
    one, two = (cfo.simulate("pmfabl", world=WORLD, consumers=999, jobs=n) for n in (1, 2))
    assert one.runs.drop("seconds").equals(two.runs.drop("seconds"))
    assert cfo.table("runs")["simulation"].to_list() == [1] * 10 + [2] * 10


def test_a_permutation_keeps_the_optimum_and_differs_by_seed():
    result = cfo.simulate(
        ["optimal", "pmfabl"], world=WORLD, consumers=60_000, seeds=8, shift_at=5000
    )
    stale, learner = (result.runs.filter(algo=name) for name in ("optimal", "pmfabl"))
    assert stale["pr_phase1"].mean() == pytest.approx(1, abs=0.02)
    assert stale["pr_phase2"].round(1).n_unique() > 2
    assert 0.9 < learner["pr_phase2"].max() < 1.02


def test_a_gradual_shift_to_a_second_world_mixes_them_linearly():
    second = edge_world("s two converted 0.6; s two quit 0.4; s one quit 1")
    result = cfo.simulate(
        "optimal",
        world=BANDIT,
        shift_to=second,
        shift_at=0,
        shift_until=200_000,
        consumers=200_000,
        seeds=2,
    )
    # A quarter, then three quarters, of the consumers follow the second world.
    expected = [0.75 * 0.3 / (0.75 * 0.3 + 0.25 * 0.6), 0.25 * 0.3 / (0.25 * 0.3 + 0.75 * 0.6)]
    assert [phase.pr for phase in result.results[0].phases] == pytest.approx(expected, abs=0.01)


def test_a_second_table_may_order_its_columns_otherwise():
    table = world_table(WORLD)
    second = table.select(reversed(table.columns)).reverse()
    assert ratios("optimal", shift_to=second)["optimal"] == pytest.approx(1, abs=0.02)
    with pytest.raises(cfo.CfoError, match="same states and actions"):
        ratios("optimal", shift_to=BANDIT)


def test_a_learner_sees_only_the_coarser_state():
    result = cfo.simulate("pmfabl", world=WORLD, consumers=5000, seeds=1, sweep={"sees": [7, 11]})
    assert result.beliefs["pmfabl sees=7"].columns == ["day", "action", "alpha", "beta"]
    assert (
        result.beliefs["pmfabl sees=7"]
        .filter(day=1)
        .select(pl.sum("alpha") + pl.sum("beta"))
        .item()
        == 5030
    )
    assert result.beliefs["pmfabl sees=11"].height == 4 * 3


def test_a_sweep_applies_to_the_learners_that_have_the_setting():
    found = ratios("ts", "pmfabl", "random", sweep={"epsilon": [0, 1]})
    assert list(found) == ["ts", "pmfabl epsilon=0", "pmfabl epsilon=1", "random"]
    assert found["pmfabl epsilon=1"] == pytest.approx(found["random"], abs=0.015)
    with pytest.raises(cfo.CfoError, match=r"--omega is not a setting of ts. It belongs to mfabl"):
        ratios("ts", omega=0.6)


def test_snapshots_show_beliefs_sharpening_and_change_nothing():
    plain, watched = (
        cfo.simulate("pmfabl", world=WORLD, consumers=3000, seeds=1, snapshot_at=at)
        for at in ([], [0, 3000])
    )
    assert plain.results[0].pr == watched.results[0].pr
    before, after = (
        watched.snapshots.filter(consumers=n, action="teach").row(0, named=True) for n in (0, 3000)
    )
    assert (before["mean"], before["high"], before["p_best"]) == pytest.approx(
        (0.1, 1 - 0.025 ** (1 / 9), 1 / 3)
    )
    assert after["p_best"] > 0.95


def test_with_arrivals_beliefs_change_only_overnight():
    assert ratios("ts", world=BANDIT, arrivals=20_000)["ts"] == pytest.approx(0.5, abs=0.02)
    assert ratios("ts", world=BANDIT, arrivals=10_000)["ts"] == pytest.approx(0.75, abs=0.02)


def test_with_arrivals_a_path_is_credited_only_when_its_horizon_has_passed():
    result = cfo.simulate(
        "pmfabl", world=WORLD, consumers=4000, arrivals=1000, seeds=1, snapshot_at=[1000, 2000]
    )
    assert result.snapshots.filter(consumers=1000)["mean"].to_list() == [0.1] * 3
    assert 0.1 not in result.snapshots.filter(consumers=2000)["mean"]


def test_exported_beliefs_serve_as_priors():
    cold = ratios("pmfabl", consumers=50, seeds=40)["pmfabl"]
    ratios("pmfabl")
    cfo.export("beliefs", "beliefs.csv")
    assert (
        ratios("pmfabl", consumers=50, seeds=40, priors="beliefs.csv")["pmfabl"] > 0.9 > cold + 0.2
    )
    with pytest.raises(cfo.CfoError, match="have a row already"):
        ratios("pmfabl", priors="beliefs.csv", sees=7)


def test_an_illegal_action_is_caught():
    @dataclass
    class Reckless(cfo.Learner):
        def start(self, layout, rng):
            return 0

        @staticmethod
        def choose(memory, state, n_actions, rng):
            return n_actions

    with pytest.raises(cfo.CfoError, match="chose an action that its state does not have"):
        ratios(Reckless())


@needs_shared
@pytest.mark.parametrize("name", WORLDS)
def test_learners_agree_with_the_reference(name):
    expected, names = reference(name), ["ts", "mfabl", "pmfabl", "psrl", "qlucb"]
    result = cfo.simulate(names, world=SHARED / f"worlds/{name}.parquet", consumers=10_000, seeds=6)
    for each in result.results:
        theirs = (
            {"pr": expected["random_pr"], "sd": 0}
            if each.algo == "qlucb"
            else expected[each.algo]["10000"]
        )
        assert (
            abs(each.pr - theirs["pr"])
            < 4 * max(each.pr_sd, theirs["sd"]) * (1 / 6 + 1 / 12) ** 0.5
        ), each


@pytest.mark.parametrize(("days_on_day_2", "share"), [(29, "50%"), (30, None)])
def test_an_optimum_on_thin_support_draws_a_warning(days_on_day_2, share):
    """The best policy converts nobody on day 1, so half of its decisions are on day 2."""
    support = pl.when(pl.col("day") == 1).then(1000).otherwise(days_on_day_2)
    world = world_table(WORLD).with_columns(support=support)
    warnings = cfo.simulate("random", world=world, consumers=10, seeds=1).warnings
    assert [f"thin support: {share} of" in each for each in warnings] == ([True] if share else [])
