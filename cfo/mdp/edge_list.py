"""Build a world from an *edge list*: rows of state, action, next_state and probability.

An edge list can describe any conversion funnel (section 3.1 of the paper), with loops and with
actions that differ by state. The rows of the state `start` give the distribution of the first
state, and a path ends in `converted` or `quit`. A list is refused if some policy would never end.
"""

import numpy as np
import polars as pl

from cfo.base.errors import CfoError, listing, require
from cfo.base.files.tables import ROW, refuse_rows, with_numbers
from cfo.mdp.states import BYTES_PER_PAIR, CONVERTED, N_ABSORBING, QUIT, machine_memory
from cfo.mdp.world import TOLERANCE, Layout, World

COLUMNS = ("state", "action", "next_state", "probability")
_NAME_COLUMNS = ("state", "action", "next_state")
START = "start"
ABSORBING = {"converted": CONVERTED, "quit": QUIT}
# `BYTES_PER_PAIR` includes what a calibration needs. An edge list is taken to need a tenth of it.
_BYTES_PER_LISTED_PAIR = BYTES_PER_PAIR // 10
_MAX_STEPS_SHOWN = 20  # of an endless loop, in its message


def from_edge_list(frame: pl.DataFrame) -> World:
    """Check the rows of a table from `read_table`, and return their world."""
    missing = [name for name in COLUMNS if name not in frame.columns]
    require(not missing, f"an edge list needs these columns too: {listing(missing)}.")
    frame = _checked(with_numbers(frame.select(ROW, *COLUMNS), ["probability"]))
    starts, edges = frame.filter(state=START), frame.filter(pl.col("state") != START)
    states = edges["state"].unique(maintain_order=True)
    action_names = edges["action"].unique(maintain_order=True)

    def state_number(column: str) -> pl.Expr:
        numbers = [*range(len(states)), *ABSORBING.values()]
        return pl.col(column).replace_strict([*states, *ABSORBING], numbers)

    # Each state numbers its own actions from 0. That number is the action's `slot`.
    edges = edges.with_columns(
        state_number("state"),
        state_number("next_state"),
        pl.col("action").replace_strict(action_names, range(len(action_names))),
    ).with_columns(slot=pl.col("action").rank("dense").over("state").cast(pl.Int64) - 1)
    edges = edges.sort("state", "slot", maintain_order=True)
    state, slot = edges["state"].to_numpy(), edges["slot"].to_numpy()
    width = int(slot.max()) + 1
    require(
        len(states) * width * _BYTES_PER_LISTED_PAIR < machine_memory(),
        f"{len(states):,} states with up to {width:,} actions do not fit in memory. Merge some.",
    )
    action_ids = np.full((len(states), width), -1, np.int32)
    action_ids[state, slot] = edges["action"].to_numpy()
    layout = Layout(
        states=states.to_frame(),
        action_names=tuple(action_names),
        action_ids=action_ids,
        edge_start=np.searchsorted(state * width + slot, np.arange(action_ids.size + 1)),
        successor=edges["next_state"].to_numpy().astype(np.int32),
        feasible=np.ones(edges.height, np.bool_),
    )
    start = np.zeros(len(states))
    first_states = starts.select(state_number("next_state")).to_series().to_numpy()
    start[first_states] = starts["probability"]
    world = World(layout, edges["probability"].to_numpy(), start)
    _refuse_endless_policies(world)
    return world


def _checked(frame: pl.DataFrame) -> pl.DataFrame:
    """Return the rows tidied, with probabilities that sum to exactly 1. Refuse a faulty row."""
    state, action, next_state, probability = map(pl.col, COLUMNS)
    reserved = [START, *ABSORBING]
    frame = frame.with_columns(pl.col(_NAME_COLUMNS).cast(pl.String))
    frame = frame.with_columns(  # The reserved names may be written in any case.
        pl.when(name.str.to_lowercase().is_in(reserved))
        .then(name.str.to_lowercase())
        .otherwise(name)
        for name in (state, next_state)
    )
    # A textbook MDP has rows from an absorbing state to itself. They are allowed, and dropped.
    is_absorbing_loop = state.is_in(list(ABSORBING)) & (state == next_state)
    frame = frame.filter(~is_absorbing_loop.fill_null(False))
    frame = frame.with_columns(action=pl.when(state == START).then(pl.lit("")).otherwise(action))
    frame = frame.with_columns(total=probability.sum().over("state", "action"))
    require(START in frame["state"], "no row has the state 'start'. Add the initial distribution.")
    states_with_rows = state.filter(state != START).implode()
    for faulty, message in (
        (pl.any_horizontal(pl.col(_NAME_COLUMNS).is_null()), "a name is empty. Fill it in."),
        (state.is_in(list(ABSORBING)), "nothing leaves the state {state!r}. Remove the row."),
        (probability < 0, "the probability is negative. Correct it."),
        (
            ~pl.struct("state", "action", "next_state").is_first_distinct(),
            "this edge has a row already. Keep one.",
        ),
        (
            (pl.col("total") - 1).abs() > TOLERANCE,
            "the probabilities of {state!r} {action!r} sum to {total:.6g}. Make them sum to 1.",
        ),
        (
            (state == START) & next_state.is_in(reserved),
            "'start' must lead to a state that has actions.",
        ),
        (
            ~next_state.is_in(states_with_rows) & ~next_state.is_in(list(ABSORBING)),
            "{next_state!r} has no rows of its own. Add them, or write 'converted' or 'quit'.",
        ),
    ):
        refuse_rows(frame, faulty, message)
    return frame.with_columns(probability / pl.col("total"))


def _refuse_endless_policies(world: World) -> None:
    """Raise `CfoError`, and show the loop, if some policy can keep a consumer in the funnel for ever.

    All states begin as trapped. A state is freed if each of its actions can lead to an absorbing or
    a freed state. Among the states that are never freed, a policy can stay for ever.
    """
    layout = world.layout
    n_states, width = layout.shape
    is_possible = world.probability > 0  # of each edge
    is_trapped = np.zeros(n_states + N_ABSORBING, np.bool_)
    is_trapped[:n_states] = True
    while True:
        is_exit = is_possible & ~is_trapped[layout.successor]
        n_exits = np.bincount(layout.edge_pair, is_exit, n_states * width).reshape(layout.shape)
        has_no_exit = layout.legal & (n_exits == 0)  # of each state and action
        still_trapped = has_no_exit.any(axis=1)
        if (still_trapped == is_trapped[:n_states]).all():
            break
        is_trapped[:n_states] = still_trapped
    if is_trapped.any():
        raise CfoError(
            f"some policy never ends, on the loop {_describe_loop(world, has_no_exit)}. "
            "Give one of those actions a chance of 'quit'."
        )


def _describe_loop(world: World, has_no_exit: np.ndarray) -> str:
    """Follow actions that have no exit until a state comes again, and return that loop as text."""
    layout = world.layout
    state_names, width = layout.states["state"], layout.shape[1]
    state = int(has_no_exit.any(axis=1).argmax())
    steps: dict[int, str] = {}  # by the state that each leaves
    while state not in steps:
        action = int(has_no_exit[state].argmax())
        action_name = layout.action_names[layout.action_ids[state, action]]
        steps[state] = f"{state_names[state]} --{action_name}--> "
        pair = state * width + action
        edges = slice(layout.edge_start[pair], layout.edge_start[pair + 1])
        state = int(layout.successor[edges][world.probability[edges] > 0][0])
    loop = list(steps.values())[list(steps).index(state) :]
    return "".join(loop[:_MAX_STEPS_SHOWN]) + state_names[state]
