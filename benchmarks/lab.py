"""Time the lab's commands as a researcher meets them: new processes, and an empty compile cache.

python -m benchmarks.lab commands [--turns N] [--consumers N] [--against PYTHON]
python -m benchmarks.lab reproduce

Run it with the Python of a fresh install. `--against` is the Python of another install, such as an
earlier release, and the two then take turns.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import row, timed

COMMANDS = (
    "ingest logs",
    "calibrate --model 12",
    "simulate --algo pmfabl",
    "simulate --algo pmfabl --seed 1",  # now from the compile cache
)
FIVE_LEARNERS = "simulate --algo ts,mfabl,pmfabl,psrl,qlucb --seeds 4"


def seconds(python: str, command: str, folder: Path, cache: str = "cache") -> float:
    environment = os.environ | {"CFO_CACHE": str(folder / cache), "PYTHONPATH": ""}
    arguments = [python, "-m", "cfo", *command.split()]
    return timed(
        lambda: subprocess.run(
            arguments, cwd=folder, env=environment, check=True, capture_output=True
        )
    )


def one_turn(python: str, consumers: int) -> list[float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        seconds(python, f"generate logs --consumers {consumers}", folder)
        times = [seconds(python, command, folder) for command in COMMANDS]
        return [*times, seconds(python, FIVE_LEARNERS, folder, cache="another-cache")]


def commands(turns: int, consumers: int, against: str | None) -> None:
    pythons = [sys.executable, against] if against else [sys.executable]
    times = np.array([[one_turn(each, consumers) for each in pythons] for _ in range(turns)])
    row("command", "median seconds", "the other install's", "ratio")
    for command, medians in zip(
        (*COMMANDS, FIVE_LEARNERS), np.median(times, axis=0).T, strict=True
    ):
        row(command, *medians, medians[0] / medians[-1])


def reproduce() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        row("first run", seconds(sys.executable, "reproduce", Path(scratch)))
        row("with every part finished", seconds(sys.executable, "reproduce", Path(scratch)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["commands", "reproduce"])
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--consumers", type=int, default=100_000)
    parser.add_argument("--against")
    given = parser.parse_args()
    if given.what == "commands":
        commands(given.turns, given.consumers, given.against)
    else:
        reproduce()
