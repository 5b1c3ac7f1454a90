"""These tests run one check on every learner, and then work each update rule by hand.

`update` takes the memory, the state, the action, the outcome, the next state and the rng.
"""

import math

import numpy as np
import pytest

import cfo
from benchmarks.worlds import random_world
from cfo.algorithms.hybrid import Hybrid
from cfo.algorithms.mfabl import Mfabl
from cfo.algorithms.pmfabl import PathwiseMfabl
from cfo.algorithms.psrl import END, Psrl
from cfo.algorithms.qlucb import BOUND, QlUcb, effective_horizon
from cfo.algorithms.registry import LEARNERS
from cfo.algorithms.ts import Thompson
from cfo.base.kernels.rng import new_rng
from cfo.base.kernels.sampling import ALPHA, BETA
from cfo.mdp.funnel import CONVERT, IGNORE, Funnel
from cfo.sim.entries import build_entries
from cfo.sim.experiment import Experiment
from cfo.sim.run import Run
from tests.helpers import edge_world, looping_world, two_step_world

SMALL = random_world(0, Funnel(("a", "b"), ("a",), 4, unsubscribes=True), optimum=0.3)
pytestmark = [
    pytest.mark.xdist_group("learners"),  # each is compiled once
    # The rng's counter wraps around on purpose, which NumPy warns of in uncompiled code.
    pytest.mark.filterwarnings("ignore:overflow encountered in scalar"),
]


def run(name, world, seed=0, interpreted=False, **plan):
    """Run a learner, and return its curve of conversions and the rng's final counter."""
    stage, learner = Experiment(world, 300, **plan).prepare(build_entries([name], {}, {})[0])
    running = Run(stage, learner, (seed, 1), interpreted)
    return running.complete().converted_at.tolist(), int(running.rng.counter)


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize(
    ("world", "plan"), [(SMALL, {"shift_at": 150}), (looping_world(), {"arrivals": 40})]
)
def test_seeds_reproduce_and_compiled_equals_interpreted(name, world, plan):
    """Also check that actions are legal: the loop refuses others, and they differ by state here."""
    before = world.probability.copy()
    first = run(name, world, **plan)
    assert first == run(name, world, **plan) == run(name, world, interpreted=True, **plan)
    assert first[0] != run(name, world, seed=1, **plan)[0]
    assert (world.probability == before).all()


def started(learner, world=None):
    """Return the learner, its fresh memory, and an rng."""
    rng = new_rng(0)
    return learner, learner.start((world or two_step_world()).layout, rng), rng


def counts(memory, state, action):
    return memory.beliefs.table[state, action, [ALPHA, BETA]].tolist()


def test_ts_credits_only_a_conversion_in_the_same_step():
    ts, memory, rng = started(Thompson())
    ts.update(memory, 0, 1, IGNORE, 2, rng)
    ts.update(memory, 2, 1, CONVERT, cfo.CONVERTED, rng)
    assert (counts(memory, 0, 1), counts(memory, 2, 1)) == ([1, 10], [2, 9])


def test_mfabl_credits_a_coin_with_the_next_states_best_mean():
    mfabl, memory, rng = started(Mfabl())
    memory.beliefs.table[2, 1, ALPHA] = 6  # 6 / (6 + 9) = 0.4, above the other actions' 0.1
    for _ in range(4000):
        mfabl.update(memory, 0, 1, IGNORE, 2, rng)
    alpha, beta = counts(memory, 0, 1)
    assert (alpha + beta, alpha / 4010) == (4010, pytest.approx(0.4, abs=0.025))
    mfabl.update(memory, 2, 0, IGNORE, cfo.QUIT, rng)
    assert counts(memory, 2, 0) == [1, 10]


@pytest.mark.parametrize(
    ("settings", "after", "expected"),
    [
        ({"omega": 0.75}, cfo.CONVERTED, [1 + 15 / 7, 14]),  # 15 / (16^0.75 - 1)
        ({"omega": 0.75}, cfo.QUIT, [1, 14 + 15 / 7]),
        ({"gamma": 0.8}, cfo.CONVERTED, [1 + 15 * (12 - 1) / (15 * 14 + 3), 14]),
        ({"gamma": 0.8}, cfo.QUIT, [1, 15]),
    ],
)
def test_mfabls_polynomial_and_discounted_steps(settings, after, expected):
    mfabl, memory, rng = started(Mfabl(beta0=14, **settings))
    mfabl.update(memory, 0, 0, IGNORE, after, rng)
    assert counts(memory, 0, 0) == pytest.approx(expected)


@pytest.mark.parametrize("chance", [0.3, 1.0])
def test_the_polynomial_step_does_not_overflow(chance):
    world = edge_world(f"s go converted {chance}; s go quit {1 - chance}")
    alpha, beta = (
        cfo.simulate("mfabl", world=world, seeds=1, omega=0.51).beliefs["mfabl"].row(0)[2:]
    )
    assert math.isfinite(alpha + beta)
    assert alpha / (alpha + beta) == pytest.approx(chance, abs=0.05)


def test_pmfabl_credits_each_pair_on_a_path_once():
    pmfabl, memory, _ = started(PathwiseMfabl(), looping_world())
    pmfabl.finish(memory, np.array([[0, 0], [0, 0], [1, 0]]), True)
    pmfabl.finish(memory, np.array([[0, 0], [0, 1]]), False)
    assert [counts(memory, *pair) for pair in ((0, 0), (1, 0), (0, 1))] == [
        [2, 10],
        [2, 9],
        [1, 10],
    ]


def test_hybrid_switches_on_the_same_counts():
    hybrid, memory, rng = started(Hybrid(switch_after=1))
    for expected_first_step in ([2, 9], [2, 9]):
        hybrid.update(memory, 2, 1, CONVERT, cfo.CONVERTED, rng)
        hybrid.finish(memory, np.array([[0, 1], [2, 1]]), True)
        assert counts(memory, 0, 1) == expected_first_step
    assert counts(memory, 2, 1) == [3, 9]


def dirichlet(memory, state, action):
    """Return PSRL's count of each successor of a pair, by walking its linked list."""
    by_successor = {}
    position = memory.first[state, action]
    while position != END:
        entry = memory.entries[position]
        by_successor[entry["successor"]] = memory.counts[position]
        position = entry["next"]
    return by_successor


def test_psrl_counts_distinct_successors_and_unforeseen_ones():
    psrl, memory, rng = started(Psrl())
    assert dirichlet(memory, 0, 0) == {1: 1, cfo.CONVERTED: 1}
    assert dirichlet(memory, 1, 2) == {cfo.QUIT: 1, cfo.CONVERTED: 1}
    for after in (1, 4, 4):
        psrl.update(memory, 0, 0, IGNORE, after, rng)
    assert dirichlet(memory, 0, 0) == {1: 2, cfo.CONVERTED: 1, 4: 2}


def test_qlucbs_first_two_steps():
    horizon = effective_horizon(0.01, 0.99)
    assert horizon == pytest.approx(2480.7, abs=0.05)
    qlucb, memory, rng = started(QlUcb())
    bonus = [
        400 * math.sqrt(2 * horizon * math.log(18 * (k + 1) * (k + 2) / 0.01) / k) for k in (1, 2)
    ]
    qlucb.update(memory, 0, 0, IGNORE, 1, rng)
    qlucb.update(memory, 0, 0, CONVERT, cfo.CONVERTED, rng)
    rate = (horizon + 1) / (horizon + 2)
    assert memory.table[0, 0] == pytest.approx(
        [(1 - rate) * (bonus[0] + 99) + rate * (bonus[1] + 0.99), 100, 2]
    )
    memory.table[0, 1, BOUND] = 50
    assert {qlucb.choose(memory, 0, 3, rng) for _ in range(50)} == {0, 2}
