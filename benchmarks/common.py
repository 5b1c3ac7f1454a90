"""Helpers that the benchmarks share."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
import polars as pl

from cfo.mdp.funnel import OUTCOMES
from cfo.mdp.world import World


def logged_counts(world: World, consumers: int, seed: int, send_rate: float = 0.1) -> pl.DataFrame:
    """What ingesting a generated log gives, drawn directly: the same distribution, with no rows."""
    space, generator = world.layout.space, np.random.default_rng(seed)
    assert space is not None
    types = len(space.funnel.types)
    sending = [1 - types * send_rate, *[send_rate] * types]
    groups = generator.multinomial(consumers, np.repeat([0.19, 0.01], 5))
    parts = []
    for group, size in enumerate(groups):
        present = np.zeros(space.size + 2, np.int64)
        present[0] = size
        days = np.zeros(space.successors.shape, np.int64)
        for today in space.days():
            actions = generator.multinomial(present[today], sending)
            days[today] = generator.multinomial(actions, world.outcome_chances[today])
            np.add.at(present, space.successors[today], days[today])
        state, action, outcome = np.nonzero(days)
        parts.append(
            space.frame[state].with_columns(
                world.layout.names(state, action),
                outcome=pl.Series(OUTCOMES).gather(outcome),
                days=days[state, action, outcome],
                fold=group % 5,
                holdout=group >= 5,
            )
        )
    return pl.concat(parts)


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def row(*cells: object) -> None:
    """A line of a Markdown table."""
    texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def run_python(*arguments: object) -> tuple[float, float, str]:
    """Seconds, peak memory in GiB and output of a new Python process."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return time.perf_counter() - began, usage.ru_maxrss / 2**20, output


def run_cfo(*arguments: object) -> tuple[float, float, dict]:
    seconds, peak, output = run_python("-m", "cfo", *arguments, "--json")
    return seconds, peak, json.loads(output)
