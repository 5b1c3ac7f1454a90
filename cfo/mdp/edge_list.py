"""Any funnel (section 3.1), from rows of state, action, next_state and probability."""

import numpy as np
import polars as pl

from cfo.base.errors import CfoError, listing, require
from cfo.base.files.tables import ROW, refuse_rows, with_numbers
from cfo.mdp.states import BYTES_PER_PAIR, CONVERTED, QUIT, machine_memory
from cfo.mdp.world import TOLERANCE, Layout, World

COLUMNS = ("state", "action", "next_state", "probability")
START, ABSORBING = "start", {"converted": CONVERTED, "quit": QUIT}


def from_edge_list(frame: pl.DataFrame) -> World:
    """`frame` comes from `read_table`."""
    missing = [name for name in COLUMNS if name not in frame.columns]
    require(not missing, f"an edge list needs these columns too: {listing(missing)}.")
    frame = _checked(with_numbers(frame.select(ROW, *COLUMNS), ["probability"]))
    starts, edges = frame.filter(state=START), frame.filter(pl.col("state") != START)
    states = edges["state"].unique(maintain_order=True)
    names = edges["action"].unique(maintain_order=True)

    def number(column: str) -> pl.Expr:
        known = [*states, *ABSORBING]
        return pl.col(column).replace_strict(known, [*range(len(states)), *ABSORBING.values()])

    edges = edges.with_columns(
        number("state"),
        number("next_state"),
        pl.col("action").replace_strict(names, range(len(names))),
    ).with_columns(slot=pl.col("action").rank("dense").over("state").cast(pl.Int64) - 1)
    edges = edges.sort("state", "slot", maintain_order=True)
    state, slot = edges["state"].to_numpy(), edges["slot"].to_numpy()
    width = int(slot.max()) + 1
    require(
        len(states) * width * BYTES_PER_PAIR < 10 * machine_memory(),
        f"{len(states):,} states with up to {width:,} actions do not fit in memory. Merge some.",
    )
    action_ids = np.full((len(states), width), -1, np.int32)
    action_ids[state, slot] = edges["action"].to_numpy()
    layout = Layout(
        states=states.to_frame(),
        action_names=tuple(names),
        action_ids=action_ids,
        edge_start=np.searchsorted(state * width + slot, np.arange(action_ids.size + 1)),
        successor=edges["next_state"].to_numpy().astype(np.int32),
        feasible=np.ones(edges.height, np.bool_),
    )
    start = np.zeros(len(states))
    start[starts.select(number("next_state")).to_series().to_numpy()] = starts["probability"]
    world = World(layout, edges["probability"].to_numpy(), start)
    _refuse_endless_policies(world)
    return world


def _checked(frame: pl.DataFrame) -> pl.DataFrame:
    state, action, after, chance = map(pl.col, COLUMNS)
    special = [START, *ABSORBING]
    frame = frame.with_columns(pl.col(COLUMNS[:3]).cast(pl.String)).with_columns(
        pl.when(name.str.to_lowercase().is_in(special))
        .then(name.str.to_lowercase())
        .otherwise(name)
        for name in (state, after)
    )
    frame = frame.filter(~(state.is_in(list(ABSORBING)) & (state == after)).fill_null(False))
    frame = frame.with_columns(action=pl.when(state == START).then(pl.lit("")).otherwise(action))
    frame = frame.with_columns(total=chance.sum().over("state", "action"))
    require(START in frame["state"], "no row has the state 'start'. Add the initial distribution.")
    inner = state.filter(state != START).implode()
    for faulty, message in (
        (pl.any_horizontal(pl.col(COLUMNS[:3]).is_null()), "a name is empty. Fill it in."),
        (state.is_in(list(ABSORBING)), "nothing leaves the state {state!r}. Remove the row."),
        (chance < 0, "the probability is negative. Correct it."),
        (
            ~pl.struct("state", "action", "next_state").is_first_distinct(),
            "this edge has a row already. Keep one.",
        ),
        (
            (pl.col("total") - 1).abs() > TOLERANCE,
            "the probabilities of {state!r} {action!r} sum to {total:.6g}. Make them sum to 1.",
        ),
        ((state == START) & after.is_in(special), "'start' must lead to a state that has actions."),
        (
            ~after.is_in(inner) & ~after.is_in(list(ABSORBING)),
            "{next_state!r} has no rows of its own. Add them, or write 'converted' or 'quit'.",
        ),
    ):
        refuse_rows(frame, faulty, message)
    return frame.with_columns(chance / pl.col("total"))


def _refuse_endless_policies(world: World) -> None:
    """Peel off states whose every action can leave; a policy can stay in the rest for ever."""
    layout, possible = world.layout, world.probability > 0
    size, width = layout.shape
    trapped = np.append(np.ones(size, np.bool_), [False, False])
    while True:
        leaves = np.bincount(layout.edge_pair, possible & ~trapped[layout.successor], size * width)
        stays = layout.legal & (leaves.reshape(size, width) == 0)
        if (stays.any(axis=1) == trapped[:size]).all():
            break
        trapped[:size] = stays.any(axis=1)
    if not trapped.any():
        return
    state, steps = int(trapped.argmax()), dict[int, str]()
    while state not in steps:
        action = int(stays[state].argmax())
        name = layout.action_names[layout.action_ids[state, action]]
        steps[state] = f"{layout.states['state'][state]} --{name}--> "
        edges = slice(*layout.edge_start[state * width + action :][:2])
        state = int(layout.successor[edges][possible[edges]][0])
    loop = list(steps.values())[list(steps).index(state) :]
    raise CfoError(
        f"some policy never ends, on the loop {''.join(loop[:20])}{layout.states['state'][state]}. "
        "Give one of those actions a chance of 'quit'."
    )
