"""These tests check a funnel's states, the exact solver, and the reading of a world's table."""

import numpy as np
import polars as pl
import pytest

import cfo
from cfo.base.files.tables import read_table, with_numbers
from cfo.mdp.funnel import CONVERT, Funnel
from cfo.mdp.policy import policy_table
from cfo.mdp.solve import as_chances, conversion, solve, visits
from cfo.mdp.states import StateSpace, count_states
from cfo.mdp.table import world_table
from cfo.sim.demo_world import PAPER_FUNNEL, demo_world
from tests.helpers import SHARED, WORLDS, needs_shared, reference, two_step_world, write


@pytest.mark.parametrize(("model", "states"), [(12, 11060), (10, 810), (11, 420), (7, 14)])
def test_the_papers_state_counts(model, states):
    funnel = PAPER_FUNNEL.seen_by(model)
    assert count_states(funnel) == StateSpace(funnel).size == states


def test_states_and_successors_are_those_of_a_plain_search():
    space = StateSpace(Funnel(("a", "b"), ("b",), 5))
    rows, reached = space.frame.rows(), [(1, 0, 0, 0, 0, 0)]
    for state in reached:
        day, got_a, got_b, open_a, open_b, click_b = state
        next_states = {(0, 0): (day + 1, *state[1:])}
        for response in (0, 1):
            next_states[1, response] = (
                day + 1,
                min(got_a + 1, 2),
                got_b,
                max(open_a, response),
                open_b,
                click_b,
            )
        for response in (0, 1, 2):
            next_states[2, response] = (
                day + 1,
                got_a,
                min(got_b + 1, 2),
                open_a,
                max(open_b, response > 0),
                max(click_b, response > 1),
            )
        for action_and_response, after in next_states.items():
            assert space.successors[rows.index(state)][action_and_response] == (
                rows.index(after) if day < 5 else cfo.QUIT
            )
            if day < 5 and after not in reached:
                reached.append(after)
    assert sorted(reached) == sorted(rows)


def test_a_huge_funnel_is_refused_with_its_size_and_a_way_to_shrink_it():
    types = tuple(f"t{n}" for n in range(14))
    with pytest.raises(cfo.CfoError, match=r"has [\d,]{15,} states.*merge types"):
        StateSpace(Funnel(types, types, 60))


def test_the_solver_matches_a_hand_calculation():
    world = two_step_world()
    best = solve(world)
    assert best.q[0] == pytest.approx([0.05, 0.24, 0.475])
    assert policy_table(world).row(0, named=True)["action"] == "teach"
    always_pitch = as_chances(np.ones(world.layout.shape[0], int), 3)
    assert conversion(world, always_pitch) == pytest.approx(0.24)
    assert visits(world, always_pitch).sum() == pytest.approx(1.8)


@needs_shared
@pytest.mark.parametrize("name", WORLDS)
def test_reference_optimum_and_yardsticks(name):
    world, expected = cfo.read_world(SHARED / f"worlds/{name}.parquet"), reference(name)
    best = solve(world).conversion
    myopic = as_chances(world.outcome_chances[..., CONVERT].argmax(axis=1), 5)
    assert best == pytest.approx(expected["optimal_conversion"], abs=1e-9)
    assert conversion(world, myopic) / best == pytest.approx(expected["myopic_pr"], abs=1e-6)
    assert conversion(world, np.full((11060, 5), 0.2)) / best == pytest.approx(
        expected["random_pr"]
    )


def test_the_myopic_choice_is_poor_in_the_demo_world():
    world = demo_world()
    myopic = as_chances(world.outcome_chances[..., CONVERT].argmax(axis=1), 5)
    assert conversion(world, myopic) < 0.3 * solve(world).conversion


def test_a_table_survives_shuffling_and_a_european_spreadsheet():
    table = world_table(two_step_world(unsubscribe=0.01))
    text = table.sample(fraction=1, shuffle=True, seed=1).write_csv(
        separator=";", decimal_comma=True
    )
    write("world.csv", ("Our world\r\n\r\n" + text.replace("\n", "\r\n")).encode("utf-16"))
    assert world_table(cfo.read_world("world.csv")).equals(table)


def in_row(row, **values):
    """Return a function that sets these values in one row of a table."""
    at = pl.int_range(pl.len()) == row
    return lambda t: t.with_columns(
        pl.when(at).then(pl.lit(v)).otherwise(k).alias(k) for k, v in values.items()
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t[:-1], "1 row is missing, for the action 'teach'"),
        (lambda t: t[:-2], "2 rows are missing, the first for the action 'pitch'"),
        (lambda t: pl.concat([t, t[:1]]), "row 20: .* have a row already"),
        (lambda t: t.drop("p_open"), "'p_open' is missing"),
        (lambda t: t.rename({"p_open": "p_opens"}), "Did you mean 'p_open'"),
        (in_row(1, p_ignore=0.7), "row 3: the probabilities sum to 0.9"),
        (in_row(0, p_ignore=0.9, p_open=0.1), "row 2: an open or a click with no email"),
        (in_row(1, p_ignore=0.7, p_click=0.1), "row 3: a click on 'pitch' is impossible"),
        (in_row(1, p_ignore=1.2, p_convert=-0.2), "negative"),
        (in_row(1, p_ignore=float("nan")), "row 3: p_ignore is 'NaN'"),
        (in_row(1, received_pitch=1), "row 3: no path can reach"),
        (in_row(1, day=10**7), "rows are missing"),
    ],
)
def test_a_faulty_table_is_refused(spoil, message):
    spoil(world_table(two_step_world())).write_csv("world.csv")
    with pytest.raises(cfo.CfoError, match=f"world.csv: .*{message}"):
        cfo.read_world("world.csv")


def test_a_comma_before_three_digits_is_a_point_only_if_another_value_shows_it():
    settled = pl.DataFrame({"x": ["1,125", "2,5"]})
    assert with_numbers(read_table(settled), ["x"])["x"].to_list() == [1.125, 2.5]
    with pytest.raises(cfo.CfoError, match="row 1: x is '1,125'"):
        with_numbers(read_table(pl.DataFrame({"x": ["1,125", "2"]})), ["x"])
