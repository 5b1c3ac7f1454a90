"""A decision with its update, on one thread, beside other ways to do it; then scaling.

python -m benchmarks.loop [WORLD]        (the peers come with the extra `benchmark`)
"""

import argparse
import importlib.util
import tempfile
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
import psutil

import cfo
from benchmarks.common import row, timed
from cfo.mdp.world import World
from cfo.sim.demo_world import demo_world

CONSUMERS, REPEATS = 500_000, 3


def plain_pmfabl(
    running: np.ndarray, successors: np.ndarray, consumers: int, rng: np.random.Generator
) -> int:
    """pMFABL as one would first write it for Numba. Returns the decisions made."""
    states, actions = successors.shape[:2]
    alpha, beta = np.ones((states, actions)), np.full((states, actions), 9.0)
    path, decisions = np.empty((1000, 2), np.int64), 0
    for _ in range(consumers):
        state = length = 0
        while state >= 0:
            best, highest = 0, -1.0
            if rng.random() < 0.01:
                best = int(rng.random() * actions)
            else:
                for action in range(actions):
                    draw = rng.beta(alpha[state, action], beta[state, action])
                    if draw > highest:
                        best, highest = action, draw
            chance, outcome = rng.random(), 0
            while outcome < 4 and chance >= running[state, best, outcome]:
                outcome += 1
            path[length, 0], path[length, 1] = state, best
            state, length = successors[state, best, outcome], length + 1
        for step in range(length):
            (alpha if state == -1 else beta)[path[step, 0], path[step, 1]] += 1
        decisions += length
    return decisions


_plain_numba = numba.njit(plain_pmfabl)


def plain_numba(world: World, consumers: int = CONSUMERS) -> tuple[float, int]:
    """Seconds and decisions."""
    tables = world.outcome_chances.cumsum(axis=2), world.layout.space.successors
    _plain_numba(*tables, 1, np.random.default_rng(0))
    decisions = []
    seconds = timed(
        lambda: decisions.append(_plain_numba(*tables, consumers, np.random.default_rng(0)))
    )
    return seconds, decisions[0]


def in_python(world: World, consumers: int, choose: Callable, credit: Callable) -> float:
    """Nanoseconds a decision for a peer that is credited with each path's ending."""
    running, successors = world.outcome_chances.cumsum(axis=2), world.layout.space.successors
    rng, lengths = np.random.default_rng(0), []

    def work() -> None:
        for _ in range(consumers):
            state, path = 0, []
            while state >= 0:
                action, extra = choose(state)
                path.append((state, action, extra))
                state = successors[
                    state, action, min(running[state, action].searchsorted(rng.random()), 4)
                ]
            for step in path:
                credit(*step, state == -1)
            lengths.append(len(path))

    return timed(work) / sum(lengths) * 1e9


def numpy_loop(world: World) -> float:
    rng, counts = np.random.default_rng(0), np.ones((2, *world.layout.shape)) * [[[9]], [[1]]]

    def credit(state: int, action: int, _: None, converted: bool) -> None:
        counts[int(converted), state, action] += 1

    return in_python(
        world, 3000, lambda s: (rng.beta(counts[1, s], counts[0, s]).argmax(), None), credit
    )


def vowpal_wabbit(world: World) -> float:
    import vowpalwabbit

    model = vowpalwabbit.Workspace(f"--cb_explore {world.layout.shape[1]} --epsilon 0.01 --quiet")
    rng = np.random.default_rng(0)

    def choose(state: int) -> tuple[int, float]:
        chances = model.predict(f"| s{state}")
        action = min(int(np.cumsum(chances).searchsorted(rng.random())), len(chances) - 1)
        return action, chances[action]

    return in_python(
        world, 1000, choose, lambda s, a, p, won: model.learn(f"{a + 1}:{-int(won)}:{p} | s{s}")
    )


def mabwiser(world: World) -> float:
    from mabwiser.mab import MAB, LearningPolicy

    bandits = {}

    def choose(state: int) -> tuple[int, None]:
        if state not in bandits:
            bandits[state] = MAB(
                list(range(world.layout.shape[1])), LearningPolicy.ThompsonSampling()
            )
            bandits[state].fit([0], [0])
        return bandits[state].predict(), None

    def credit(state: int, action: int, _: None, converted: bool) -> None:
        bandits[state].partial_fit([action], [int(converted)])

    in_python(world, 300, choose, credit)  # most bandits are built in this pass, off the clock
    return in_python(world, 300, choose, credit)


def main(world: World, workspace: str) -> None:
    def ours(name: str) -> float:
        runs = cfo.simulate(
            name, world=world, consumers=CONSUMERS, seeds=1, jobs=1, workspace=workspace
        ).runs
        return runs["seconds"][0] / runs["decisions"][0] * 1e9

    rounds = []
    for _ in range(REPEATS):  # interleaved, so that a busy moment hits every contender
        seconds, decisions = plain_numba(world)
        timings = {"plain Numba": seconds / decisions * 1e9}
        rounds.append(timings | {name: ours(name) for name in ("pmfabl", "ts", "mfabl", "optimal")})
    nanoseconds = {name: float(np.median([each[name] for each in rounds])) for name in rounds[0]}
    nanoseconds["floor (no learner)"] = nanoseconds.pop("optimal")
    nanoseconds["NumPy"] = numpy_loop(world)
    for module, peer in (("vowpalwabbit", vowpal_wabbit), ("mabwiser", mabwiser)):
        if importlib.util.find_spec(module):
            nanoseconds[module] = peer(world)
    row("loop", "ns a decision", "speed over plain Numba")
    for name, cost in nanoseconds.items():
        row(name, round(cost), nanoseconds["plain Numba"] / cost)

    def race(**options: int) -> float:
        return timed(lambda: cfo.simulate("pmfabl", world=world, workspace=workspace, **options))

    one, two = race(seeds=12, jobs=1), race(seeds=12, jobs=2)
    row("two threads over one", one / two)
    for consumers, seeds in ((50_000, 2), (3_000_000, 2), (5_000, 200)):
        race(consumers=consumers, seeds=seeds)
        row(
            f"{consumers:,} consumers, {seeds} seeds",
            f"{psutil.Process().memory_info().rss >> 20} MiB",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("world", type=Path, nargs="?")
    path = parser.parse_args().world
    with tempfile.TemporaryDirectory() as scratch:
        main(cfo.read_world(path) if path else demo_world(), scratch)
