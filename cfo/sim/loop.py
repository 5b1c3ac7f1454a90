"""The simulation loop, which walks consumers through a world while a learner chooses their emails.

Numba compiles it together with each learner's `choose`, `update` and `finish`. It works in ticks,
and in one of two ways.

- One consumer at a time (the paper's Algorithm 3). A tick is that consumer's whole path, and the
  learner is updated after each step.
- With daily arrivals (Algorithm 2). A tick is a day: everyone in the funnel takes one step, and the
  learner is updated with all of those steps at the day's end.

A consumer is admitted, takes steps until they convert or quit, and is retired once `finish` has
credited their path. A state below zero is `CONVERTED` or `QUIT`. Indices are cast to unsigned
integers, which spares Numba a check for negative ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cfo.base.kernels.prefetch import prefetch
from cfo.base.kernels.rng import Rng, kernel, uniform
from cfo.mdp.states import CONVERTED

# An edge is one transition that can follow a pair of a state and an action. It is one record, so
# that a step reads one cache line. Its threshold is the cumulative probability of the pair's edges
# up to and including it. Its outcome numbers it among the pair's transitions, which in an email
# funnel gives the response: 0 ignore, 1 open, 2 click, 3 convert or 4 unsubscribe. Learners get no
# reward apart from this and the successor. Edges are sorted by state, and then by action.
EDGE = np.dtype(
    [("threshold", np.float64), ("successor", np.int32), ("outcome", np.int32)], align=True
)

# A slot holds one consumer in the funnel: their present state, the phase of the world that they
# follow, the steps taken, the last step's outcome, and the tick in which they were admitted.
SLOT = np.dtype([(name, np.int64) for name in ("state", "phase", "length", "outcome", "entered")])


class WorldArrays(NamedTuple):
    """These arrays hold the world before (phase 0) and after (phase 1) a concept shift."""

    first_edge: np.ndarray  # [phase, state, action]: the position of the pair's first edge
    start_edge: np.ndarray  # [phase]: the first of the edges that lead to the start states
    edges: np.ndarray  # of `EDGE`, only those that can happen
    seen_as: np.ndarray  # [state]: the state as the learner sees it
    n_actions: np.ndarray  # [state]
    shift_from: int  # the last consumer who is surely in phase 0
    shift_until: int  # the first who is surely in phase 1


class LoopState(NamedTuple):
    """The loop keeps everything here, so that it can pause and go on.

    The slots are a ring buffer whose size is a power of two: consumer n is in slot n modulo the size.
    """

    consumers: int  # in the whole run
    arrivals: int  # per tick; 0 lets the next one in when the last has left
    wait: int  # ticks from sign-up until a path is credited, however early it ended
    slots: np.ndarray  # of `SLOT`
    paths: np.ndarray  # [slot, step, (state, action)]
    totals: np.ndarray  # the counters that `TOTALS` names
    # These are rising numbers of consumers at which to note the conversions. A last entry that is
    # never reached keeps `_tally` from reading past the end.
    checkpoints: np.ndarray
    converted_at: np.ndarray  # [checkpoint]: the conversions among the consumers up to it


# The positions in `LoopState.totals`.
TOTALS = ADMITTED, RETIRED, TICK, CONVERSIONS, DECISIONS, NEXT_CHECKPOINT = range(6)
# Why the loop returned. It cannot allocate, so it asks its caller for more slots or longer paths.
# `PAUSED` means that it needs nothing. The run is then complete if all consumers have retired.
PAUSED, NEEDS_SLOTS, NEEDS_STEPS, ILLEGAL_ACTION = range(4)


@kernel
def _draw_edge(edges: np.ndarray, first: int, rng: Rng) -> Any:
    chance, edge = uniform(rng), np.uint64(first)
    while chance >= edges[edge]["threshold"]:
        edge += np.uint64(1)
    return edges[edge]


@kernel
def _admit(arrays: WorldArrays, slot: Any, consumer: int, tick: int, rng: Rng) -> None:
    """Put a new consumer in a slot. During a gradual shift, the chance of phase 1 rises linearly."""
    into_shift = consumer + 1 - arrays.shift_from
    span = arrays.shift_until - arrays.shift_from
    slot["phase"] = into_shift > 0 and uniform(rng) * span < into_shift
    slot["state"] = _draw_edge(arrays.edges, arrays.start_edge[slot["phase"]], rng)["successor"]
    slot["length"], slot["entered"] = 0, tick


@kernel
def _seen(seen_as: np.ndarray, state: int) -> Any:
    """Return the state as the learner sees it. The two endings look the same to every learner."""
    return np.int64(seen_as[state]) if state >= 0 else np.int64(state)


@kernel
def _tally(loop_state: LoopState, retired: int, converted: bool, decisions: int) -> None:
    totals = loop_state.totals
    totals[CONVERSIONS] += converted
    totals[DECISIONS] += decisions
    if retired == loop_state.checkpoints[totals[NEXT_CHECKPOINT]]:
        loop_state.converted_at[totals[NEXT_CHECKPOINT]] = totals[CONVERSIONS]
        totals[NEXT_CHECKPOINT] += 1


def build_loop(
    choose: Callable[..., int], update: Callable[..., None], finish: Callable[..., None]
) -> Callable[..., int]:
    """Return the loop around one learner's functions. Uncompiled, it runs as plain Python."""

    def advance(
        arrays: WorldArrays, loop_state: LoopState, memory: Any, rng: Rng, stop: int, ticks: int
    ) -> int:
        """Run until the clock reaches `stop`, or for `ticks` ticks, and return why it stopped.

        The clock counts consumers: those retired or, with daily arrivals, ticks times arrivals. The
        latter runs on past `consumers` while the last ones finish, so `stop` must do so too.
        """
        slots, paths, totals = loop_state.slots, loop_state.paths, loop_state.totals
        admitted, retired, tick = totals[ADMITTED], totals[RETIRED], totals[TICK]
        seen_as = arrays.seen_as
        daily = loop_state.arrivals > 0
        ring = len(slots) - 1  # `n & ring` is n modulo the number of slots
        status = PAUSED
        while ticks > 0 and status == PAUSED and retired < loop_state.consumers:
            if (tick * loop_state.arrivals if daily else retired) >= stop:
                break
            # First, admit those who are due by the end of this tick.
            due = (tick + 1) * loop_state.arrivals if daily else retired + 1
            due = due if due < loop_state.consumers else loop_state.consumers
            if due - retired > len(slots):
                status = NEEDS_SLOTS
                break
            while admitted < due:
                _admit(arrays, slots[admitted & ring], admitted, tick, rng)
                admitted += 1
            tick, ticks = tick + 1, ticks - 1

            # Second, move everyone: by one step with daily arrivals, and else to their end.
            for consumer in range(retired, admitted):
                slot, path = slots[consumer & ring], paths[consumer & ring]
                first_edge = arrays.first_edge[slot["phase"]]
                after, step = slot["state"], slot["length"]
                while after >= 0:
                    state, here = np.uint64(after), np.uint64(step)
                    seen, n_actions = seen_as[state], arrays.n_actions[state]
                    # The state's edges lie together, and four cache lines of four edges each are
                    # fetched while the learner chooses. Any edge brings its whole line. This is
                    # only a hint, so the offset of 1 can affect the speed but never the result.
                    for line in range(4):
                        prefetch(arrays.edges, first_edge[state, 0] + 4 * line + 1)
                    action = choose(memory, seen, n_actions, rng)
                    if not 0 <= action < n_actions:
                        return ILLEGAL_ACTION
                    edge = _draw_edge(arrays.edges, first_edge[state, action], rng)
                    path[here, 0], path[here, 1] = seen, action
                    after, step = edge["successor"], step + 1
                    slot["outcome"] = edge["outcome"]
                    if not daily:
                        update(memory, seen, action, edge["outcome"], _seen(seen_as, after), rng)
                    if step == len(path) and after >= 0:
                        status = NEEDS_STEPS
                    if daily or step == len(path):
                        break
                slot["state"], slot["length"] = after, step

            # Third, tell the learner of the day's steps. Without daily arrivals it has been told
            # already, and the range is empty.
            for consumer in range(retired, admitted if daily else retired):
                slot, path = slots[consumer & ring], paths[consumer & ring]
                if slot["entered"] + slot["length"] == tick:  # else the path had ended before
                    last, after = slot["length"] - 1, _seen(seen_as, slot["state"])
                    # The same types as above, so that `update` is compiled once.
                    taken, outcome = np.int64(path[last, 1]), np.int32(slot["outcome"])
                    update(memory, path[last, 0], taken, outcome, after, rng)

            # Last, credit the finished paths in order of arrival. Conversions end paths early, so
            # crediting them as they come would flatter recent choices.
            while retired < admitted:
                slot, path = slots[retired & ring], paths[retired & ring]
                if slot["state"] >= 0 or tick - slot["entered"] < loop_state.wait:
                    break
                finish(memory, path[: slot["length"]], slot["state"] == CONVERTED)
                retired += 1
                _tally(loop_state, retired, slot["state"] == CONVERTED, slot["length"])
        totals[ADMITTED], totals[RETIRED], totals[TICK] = admitted, retired, tick
        return status

    return advance
