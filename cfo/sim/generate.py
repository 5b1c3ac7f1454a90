"""Write a folder of synthetic logs of a world whose emails go at random."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.base.files.tables import atomically, write_table
from cfo.base.progress import Advance, progress
from cfo.base.settings.text import CONFIG_NAME
from cfo.base.settings.values import toml
from cfo.mdp.funnel import Funnel
from cfo.mdp.world import World
from cfo.sim.world_log import DAY, HOUR, Cohort, as_log

EVENTS_FILE = "synthetic-events.csv"
_MARK = "# Synthetic logs, written by cfo generate."
_FIRST_DAY = np.datetime64("2025-01-01", "s").astype(np.int64)
_SIGNUP_DAYS = 120
_USUAL_SEND_RATE = 0.1  # the share of days on which each type is sent
_BATCH = 100_000


def write_logs(
    world: World, folder: Path, consumers: int, seed: int, send_rate: float | None = None
) -> int:
    """Write the events and their cfo.toml, and return the number of events.

    Each type is sent on `send_rate` of the days: by default a tenth, or less if types are many.
    """
    if send_rate is None:
        send_rate = min(_USUAL_SEND_RATE, 1 / world.layout.shape[1])
    space = world.layout.space
    require(space, "An edge list has no emails or days to log. Give --world a transition table.")
    assert space is not None
    most = 1 / max(len(space.funnel.types), 1)
    require(0 <= send_rate <= most, f"--send-rate must be from 0 to {most:.3g} for this world.")
    check_request(folder, consumers, seed)
    with progress("Generating", consumers) as advance:
        batches = _batches(world, consumers, seed, send_rate, advance)
        events = write_table(batches, folder / EVENTS_FILE)
    write_config(folder, _config_text(space.funnel))
    return events


def check_request(folder: Path, consumers: int, seed: int) -> None:
    require(consumers >= 1, "--consumers must be at least 1.")
    require(seed >= 0, "--seed must be 0 or more.")
    require(not folder.is_file(), f"{folder} is a file. Name a folder for the logs.")
    config = folder / CONFIG_NAME
    require(
        not config.exists() or config.read_bytes().startswith(_MARK.encode()),
        f"{config} is not from cfo generate and would be overwritten. Choose an empty folder.",
    )


def write_config(folder: Path, text: str) -> None:
    """Write cfo.toml under a first line that lets a later `generate` replace it."""
    with atomically(folder / CONFIG_NAME) as partial:
        partial.write_text(f"{_MARK}\n{text}", encoding="utf-8")


def _config_text(funnel: Funnel) -> str:
    lines = [f"horizon = {funnel.horizon}", f"track_clicks = {toml(funnel.tracked)}", ""]
    lines += ["[types]", *(f"{toml(name)} = {toml([name])}" for name in funnel.types)]
    return "\n".join(lines) + "\n"


def _batches(
    world: World, consumers: int, seed: int, send_rate: float, advance: Advance
) -> Iterator[pl.DataFrame]:
    generator, types = np.random.default_rng(seed), world.layout.shape[1] - 1
    sending = [max(1 - types * send_rate, 0), *[send_rate] * types]
    for first in range(0, consumers, _BATCH):
        people = np.arange(first, min(first + _BATCH, consumers))
        midnight = _FIRST_DAY + people * _SIGNUP_DAYS // consumers * DAY
        signup = generator.integers(23 * HOUR, size=len(people))
        cohort = Cohort(world, people, midnight, signup, generator)
        rows = [cohort.signups(), cohort.first_visit()]
        while size := len(cohort.people):
            rows.append(cohort.live(generator.choice(types + 1, size, p=sending)))
        # The seed is part of the id, so that logs of different seeds can share a workspace.
        yield as_log(world, pl.concat(rows), f"c{seed}-")
        advance(len(people))
