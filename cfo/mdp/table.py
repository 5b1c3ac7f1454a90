"""This module reads and checks a world's table, and writes one.

A *world* gives the probability of each outcome for every state and action of a funnel. Its table
has a row for each: `day`, the state columns (received_TYPE, opened_TYPE and clicked_TYPE),
`action`, a column p_OUTCOME for each outcome, and optionally `support`, the number of logged days
behind the row. The funnel itself is inferred from the columns. edge_list.py reads the other format.
"""

from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import CfoError, require, suggest
from cfo.base.files.tables import ROW, about, read_table, refuse_rows, with_numbers
from cfo.mdp.edge_list import from_edge_list
from cfo.mdp.funnel import NO_EMAIL, OUTCOMES, UNSUBSCRIBE, Funnel
from cfo.mdp.states import count_states
from cfo.mdp.world import TOLERANCE, Layout, World

WorldSource = str | Path | pl.DataFrame | World
PROBABILITY_COLUMNS = [f"p_{outcome}" for outcome in OUTCOMES]
_STATE_PREFIXES = ("received_", "opened_", "clicked_")
# A table is refused before its states are built if they need more rows than both of these allow.
# One wrong day could otherwise use up the memory.
_MAX_ROWS_NEEDED, _MAX_ROWS_NEEDED_PER_ROW = 100_000, 100
_ROUNDING_ERROR = 1e-12  # A sum so near 1 is not rescaled, so a table from cfo reads back exactly.


def read_world(source: WorldSource) -> World:
    """Load and check a transition table or an edge list, from a CSV or Parquet file or a frame."""
    if isinstance(source, World):
        return source
    with about(source):
        frame = read_table(source)
        is_edge_list = {"state", "next_state"} & set(frame.columns)
        return from_edge_list(frame) if is_edge_list else _from_table(frame)


def world_table(world: World) -> pl.DataFrame:
    """Return the table of an email funnel's world, in the form that `read_world` reads."""
    space = world.layout.space
    assert space is not None
    outcomes = range(len(space.funnel.outcomes))
    columns = {
        PROBABILITY_COLUMNS[outcome]: world.outcome_chances[:, :, outcome] for outcome in outcomes
    }
    if world.support is not None:
        columns["support"] = world.support.astype(np.int64)
    return world.layout.pairs(**columns)


def _from_table(frame: pl.DataFrame) -> World:
    """Check the rows of a table from `read_table`, and return their world."""
    features = [name for name in frame.columns if name.startswith(_STATE_PREFIXES)]
    _check_columns(frame, features)
    probability_columns = [name for name in PROBABILITY_COLUMNS if name in frame.columns]
    has_support = "support" in frame.columns
    whole_numbers = ["day", *features]
    if has_support:
        whole_numbers.append("support")
    frame = with_numbers(frame, whole_numbers + probability_columns)
    for name in whole_numbers:
        lowest = 1 if name == "day" else 0
        faulty = (pl.col(name) < lowest) | (pl.col(name) % 1 != 0)
        refuse_rows(frame, faulty, f"{name} must be a whole number, with day from 1.")
    refuse_rows(frame, pl.col("action").is_null(), f"the action is empty. Write '{NO_EMAIL}'.")
    frame = frame.with_columns(pl.col("action").cast(pl.String).str.to_lowercase())
    funnel = _infer_funnel(frame, features)
    frame = _checked_probabilities(frame, probability_columns, funnel)
    needed = count_states(funnel) * len(funnel.actions)
    require(
        needed <= max(_MAX_ROWS_NEEDED_PER_ROW * frame.height, _MAX_ROWS_NEEDED),
        f"rows are missing: its {funnel.horizon:,} days and {len(funnel.types)} email types need "
        f"{needed:,}, and it has {frame.height:,}. Give one row per reachable state and action.",
    )
    layout = Layout.of_funnel(funnel)
    frame = _in_pair_order(frame, layout)
    table = np.zeros((frame.height, len(OUTCOMES)))
    table[:, : len(probability_columns)] = frame.select(probability_columns).to_numpy()
    total = table.sum(axis=1, keepdims=True)
    table /= np.where(abs(total - 1) > _ROUNDING_ERROR, total, 1)
    support = frame["support"].to_numpy().reshape(layout.shape) if has_support else None
    return World.of_outcomes(layout, table, support)


def _check_columns(frame: pl.DataFrame, features: list[str]) -> None:
    required = ["day", "action", *PROBABILITY_COLUMNS[:UNSUBSCRIBE]]
    known = [*required, PROBABILITY_COLUMNS[UNSUBSCRIBE], "support"]
    for name in frame.columns:
        if name not in (*known, *features, ROW):
            raise CfoError(f"a world has no column '{name}'. {suggest(name, known)}")
    for name in required:
        require(name in frame.columns, f"the column '{name}' is missing. Add it.")


def _infer_funnel(frame: pl.DataFrame, features: list[str]) -> Funnel:
    """Return the funnel that the state columns `features` imply, or the actions if there are none."""
    actions = frame["action"].unique(maintain_order=True).to_list()
    types_in_columns = [name.split("_", 1)[1] for name in features]
    types = tuple(
        dict.fromkeys(types_in_columns or [action for action in actions if action != NO_EMAIL])
    )
    refuse_rows(
        frame,
        ~pl.col("action").is_in([NO_EMAIL, *types]),
        "the action {action!r} has no state columns. Correct its name or add them.",
    )
    engagement = any(not name.startswith("received_") for name in features)
    if engagement:
        tracked = [name for name in types if f"clicked_{name}" in features]
    else:
        clicked = frame.filter(pl.col("p_click") > 0)["action"].unique().to_list()
        tracked = [name for name in types if name in clicked]
    funnel = Funnel(
        types,
        tuple(tracked),
        horizon=int(frame["day"].to_numpy().max()),
        unsubscribes="p_unsubscribe" in frame.columns,
        awareness=any(name.startswith("received_") for name in features),
        engagement=engagement,
    )
    for name in funnel.feature_columns:
        require(name in features, f"the column '{name}' is missing. Add it.")
    return funnel


def _checked_probabilities(frame: pl.DataFrame, columns: list[str], funnel: Funnel) -> pl.DataFrame:
    frame = frame.with_columns(total=pl.sum_horizontal(columns))
    for faulty, message in (
        (pl.min_horizontal(columns) < 0, "a probability is negative. Correct it."),
        (
            (pl.col("total") - 1).abs() > TOLERANCE,
            "the probabilities sum to {total:.6g}. Make them sum to 1.",
        ),
        (
            (pl.col("action") == NO_EMAIL) & (pl.col("p_open") + pl.col("p_click") > 0),
            "an open or a click with no email is impossible. Set p_open and p_click to 0.",
        ),
        (
            ~pl.col("action").is_in(list(funnel.tracked)) & (pl.col("p_click") > 0),
            "a click on {action!r} is impossible, since it has no clicked_ column. "
            "Move p_click into p_open.",
        ),
    ):
        refuse_rows(frame, faulty, message)
    return frame


def _in_pair_order(frame: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Sort the rows by state and then action. Refuse the table unless it has one row for each."""
    assert layout.space is not None
    states, width = layout.space.find(frame), layout.shape[1]
    refuse_rows(frame, pl.Series(states < 0), "no path can reach this state. Remove the row.")
    actions = frame["action"].cast(pl.Enum(layout.action_names)).to_physical().to_numpy()
    pairs = pl.Series("pair", states * width + actions)
    refuse_rows(
        frame, ~pairs.is_first_distinct(), "this state and action have a row already. Keep one."
    )
    missing = np.flatnonzero(np.bincount(pairs.to_numpy(), minlength=layout.legal.size) == 0)
    if len(missing):
        state, action = divmod(int(missing[0]), width)
        count = "1 row is missing,"
        if len(missing) > 1:
            count = f"{len(missing):,} rows are missing, the first"
        raise CfoError(
            f"{count} for the action "
            f"'{layout.action_names[action]}' in the state {layout.describe(state)}. "
            "Give one row per reachable state and action."
        )
    return frame[pairs.arg_sort()]
