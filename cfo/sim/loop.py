"""The one simulation loop.

One consumer at a time (Algorithm 3), a tick is that consumer's whole path, and the learner hears of
each step at once. With daily arrivals (Algorithm 2), a tick is one step for everyone in the funnel,
and the learner hears of them all at its end.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cfo.base.kernels.prefetch import prefetch
from cfo.base.kernels.rng import Rng, kernel, uniform
from cfo.mdp.states import CONVERTED

# One record, so that a step reads one cache line. The threshold is cumulative within its pair.
EDGE = np.dtype([("threshold", np.float64), ("successor", np.int32), ("outcome", np.int32)], True)

SLOT = np.dtype([(name, np.int64) for name in ("state", "phase", "length", "outcome", "entered")])


class Terrain(NamedTuple):
    """The world before (phase 0) and after (phase 1) a shift, as arrays."""

    first_edge: np.ndarray  # [phase, state, action]
    start_edge: np.ndarray  # [phase]: the edges that lead to the start states
    edges: np.ndarray  # of `EDGE`, only those that can happen
    seen_as: np.ndarray  # [state]: the state as the learner sees it
    n_actions: np.ndarray  # [state]
    shift_from: int  # the last consumer who is surely in phase 0
    shift_until: int  # the first who is surely in phase 1


class Traffic(NamedTuple):
    """Consumers under way, in a ring of slots, and the running totals."""

    consumers: int
    arrivals: int  # per tick; 0 lets the next one in when the last has left
    wait: int  # ticks from sign-up until a path is credited, however early it ended
    slots: np.ndarray  # of `SLOT`
    paths: np.ndarray  # [slot, step, (state, action)]
    totals: np.ndarray
    marks: np.ndarray  # numbers of consumers, rising, at which to note the conversions
    converted_at: np.ndarray  # [mark]


TOTALS = ADMITTED, RETIRED, TICK, CONVERSIONS, DECISIONS, NEXT_MARK = range(6)
PAUSED, NEEDS_SLOTS, NEEDS_STEPS, ILLEGAL_ACTION = range(4)


@kernel
def _draw_edge(edges: np.ndarray, first: int, rng: Rng) -> Any:
    chance, edge = uniform(rng), np.uint64(first)
    while chance >= edges[edge]["threshold"]:
        edge += np.uint64(1)
    return edges[edge]


@kernel
def _admit(terrain: Terrain, slot: Any, consumer: int, tick: int, rng: Rng) -> None:
    into_shift, span = consumer + 1 - terrain.shift_from, terrain.shift_until - terrain.shift_from
    slot["phase"] = into_shift > 0 and uniform(rng) * span < into_shift
    slot["state"] = _draw_edge(terrain.edges, terrain.start_edge[slot["phase"]], rng)["successor"]
    slot["length"], slot["entered"] = 0, tick


@kernel
def _seen(seen_as: np.ndarray, state: int) -> Any:
    return np.int64(seen_as[state]) if state >= 0 else np.int64(state)


@kernel
def _tally(traffic: Traffic, retired: int, converted: bool, decisions: int) -> None:
    totals = traffic.totals
    totals[CONVERSIONS] += converted
    totals[DECISIONS] += decisions
    if retired == traffic.marks[totals[NEXT_MARK]]:
        traffic.converted_at[totals[NEXT_MARK]] = totals[CONVERSIONS]
        totals[NEXT_MARK] += 1


def build_loop(
    choose: Callable[..., int], update: Callable[..., None], finish: Callable[..., None]
) -> Callable[..., int]:
    """The loop around one learner's functions. Uncompiled, it runs as plain Python."""

    def advance(
        terrain: Terrain, traffic: Traffic, memory: Any, rng: Rng, stop: int, ticks: int
    ) -> int:
        """Run until `stop` consumers have come, or for `ticks` ticks; it resumes where it left."""
        slots, paths, totals = traffic.slots, traffic.paths, traffic.totals
        admitted, retired, tick = totals[ADMITTED], totals[RETIRED], totals[TICK]
        seen_as, daily = terrain.seen_as, traffic.arrivals > 0
        ring, status = len(slots) - 1, PAUSED
        while ticks > 0 and status == PAUSED and retired < traffic.consumers:
            if (tick * traffic.arrivals if daily else retired) >= stop:
                break
            due = (tick + 1) * traffic.arrivals if daily else retired + 1
            due = due if due < traffic.consumers else traffic.consumers
            if due - retired > len(slots):
                status = NEEDS_SLOTS
                break
            while admitted < due:
                _admit(terrain, slots[admitted & ring], admitted, tick, rng)
                admitted += 1
            tick, ticks = tick + 1, ticks - 1

            for consumer in range(retired, admitted):
                slot, path = slots[consumer & ring], paths[consumer & ring]
                first_edge = terrain.first_edge[slot["phase"]]
                after, step = slot["state"], slot["length"]
                while after >= 0:
                    state, here = np.uint64(after), np.uint64(step)
                    seen, n_actions = seen_as[state], terrain.n_actions[state]
                    for line in range(4):  # the state's edges arrive while the learner chooses
                        prefetch(terrain.edges, first_edge[state, 0] + 4 * line + 1)
                    action = choose(memory, seen, n_actions, rng)
                    if not 0 <= action < n_actions:
                        return ILLEGAL_ACTION
                    edge = _draw_edge(terrain.edges, first_edge[state, action], rng)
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

            for consumer in range(retired, admitted if daily else retired):
                slot, path = slots[consumer & ring], paths[consumer & ring]
                if slot["entered"] + slot["length"] == tick:  # else the path had ended before
                    last, after = slot["length"] - 1, _seen(seen_as, slot["state"])
                    # The same types as above, so that `update` is compiled once.
                    taken, outcome = np.int64(path[last, 1]), np.int32(slot["outcome"])
                    update(memory, path[last, 0], taken, outcome, after, rng)

            # In order of arrival: crediting conversions as they come would flatter recent choices.
            while retired < admitted:
                slot, path = slots[retired & ring], paths[retired & ring]
                if slot["state"] >= 0 or tick - slot["entered"] < traffic.wait:
                    break
                finish(memory, path[: slot["length"]], slot["state"] == CONVERTED)
                retired += 1
                _tally(traffic, retired, slot["state"] == CONVERTED, slot["length"])
        totals[ADMITTED], totals[RETIRED], totals[TICK] = admitted, retired, tick
        return status

    return advance
