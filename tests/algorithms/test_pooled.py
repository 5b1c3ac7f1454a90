"""These tests check that the pooled learner learns fast, reports honest intervals, and can forget."""

import gc

import numpy as np
import polars as pl
import pytest

import cfo
from benchmarks.worlds import random_world
from cfo.algorithms.pooled import Pooled
from cfo.algorithms.pooling.posterior import Posterior, PosteriorScale
from cfo.algorithms.ts import Thompson
from cfo.base.kernels.rng import new_rng
from cfo.base.kernels.sampling import ALPHA, BETA
from cfo.mdp.funnel import CONVERT, Funnel
from cfo.mdp.solve import solve
from cfo.mdp.table import world_table
from cfo.mdp.world import World
from tests.helpers import looping_world, two_step_world

pytestmark = pytest.mark.xdist_group("learners")
WORLD = random_world(
    5, Funnel(("a", "b", "c"), ("a",), 7, unsubscribes=True), rules=3, optimum=0.15
)


def test_it_is_far_ahead_of_pmfabl_on_few_consumers():
    pooled, pmfabl = cfo.simulate(
        ["pooled", "pmfabl"], world=WORLD, consumers=4000, seeds=4
    ).results
    assert pooled.pr > max(0.75, pmfabl.pr + 0.15)


def test_with_ample_counts_its_values_are_the_exact_ones():
    posterior = Posterior(WORLD.layout.space, np.random.default_rng(0))
    posterior.fit(WORLD.outcome_chances * 1e9, max_steps=30)
    two_draws = posterior.action_values(PosteriorScale(shared=1, per_pair=(1, 1)))
    np.testing.assert_allclose(two_draws[..., 1], solve(WORLD).q, atol=1e-3)


def test_nothing_that_a_learner_is_handed_leads_to_the_probabilities():
    reached, queue = set(), [WORLD.layout]
    while queue:
        item = queue.pop()
        if id(item) not in reached and not isinstance(item, type) and not callable(item):
            assert not isinstance(item, World)
            assert not (isinstance(item, np.ndarray) and item.dtype.kind == "f")
            reached.add(id(item))
            queue += gc.get_referents(item)
    assert len(reached) > 20


def test_its_intervals_cover_the_true_values_and_name_the_best_action():
    snapshot = cfo.simulate(
        "pooled", world=two_step_world(), consumers=3000, seeds=1, snapshot_at=[3000]
    ).snapshots
    teach = snapshot.row(2, named=True)
    assert teach["low"] < 0.475 < teach["high"] < teach["low"] + 0.06
    assert teach["p_best"] > 0.9


def test_on_an_edge_list_it_learns_from_each_pairs_own_counts():
    result = cfo.simulate(
        "pooled", world=looping_world(), consumers=5000, seeds=3, snapshot_at=[5000], half_life=3000
    )
    assert result.results[0].pr > 0.95
    assert result.snapshots.filter(action="nurture")["mean"].to_list() == pytest.approx(
        [0.48] * 3, abs=0.04
    )


def test_evidence_halves_with_each_half_life_and_the_prior_stays():
    rng, layout = new_rng(0), two_step_world().layout
    ts, pooled = Thompson(half_life=100), Pooled(half_life=100)
    ts_memory, pooled_memory = ts.start(layout, rng), pooled.start(layout, rng)
    ts_memory.beliefs.table[0, 0, [ALPHA, BETA]] = (1 + 40, 9 + 80)
    pooled_memory.counts[0, 0, CONVERT] = 40
    for consumers in (50, 200):  # two half-lives in all
        ts.refresh(ts_memory, consumers, rng)
        pooled.refresh(pooled_memory, consumers, rng)
    assert ts_memory.beliefs.table[0, 0, [ALPHA, BETA]].tolist() == pytest.approx([1 + 10, 9 + 20])
    assert pooled_memory.counts[0, 0, CONVERT] == pytest.approx(10)


def test_forgetting_recovers_from_a_shift():
    first = two_step_world()
    # After the shift, only sending nothing on day 1 converts.
    convert = pl.when(action="none", day=1).then(0.6).otherwise(0.0)
    second = world_table(first).with_columns(
        p_convert=convert, p_ignore=1 - convert - pl.col("p_open")
    )
    options = {
        "world": first,
        "shift_to": second,
        "shift_at": 20_000,
        "consumers": 26_000,
        "seeds": 2,
    }
    forgets, remembers = cfo.simulate("pooled", sweep={"half_life": [500, 1e9]}, **options).results
    assert forgets.phases[1].pr > 0.5 > remembers.phases[1].pr
