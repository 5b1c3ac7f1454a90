"""Whole commands, start-up included, against the plain Numba loop and against an earlier release.

python -m benchmarks.release pmfabl|experiment WORLD [--turns N]
python -m benchmarks.release demo|ingest [--turns N] [--against COMMIT]
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import cfo
from benchmarks.common import row, timed
from benchmarks.loop import plain_numba

ROOT = Path(__file__).resolve().parent.parent


def seconds(source: Path, scratch: Path, *arguments: object) -> float:
    """Each version has a cache of its own in `scratch`, which starts empty."""
    own = scratch / f"of-{source.name}"
    places = {"PYTHONPATH": source, "CFO_CACHE": own / "cache", "CFO_WORKSPACE": own / "work"}
    environment = os.environ | {name: str(place) for name, place in places.items()}
    command = [sys.executable, "-m", "cfo", *map(str, arguments)]
    options = {"env": environment, "cwd": scratch, "check": True, "stdout": subprocess.DEVNULL}
    return timed(lambda: subprocess.run(command, **options))


def unpack(release: str, scratch: Path) -> Path:
    (old := scratch / release).mkdir()
    archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    return old


def main(what: str, world: Path | None, turns: int, release: str, scratch: Path) -> None:
    old = unpack(release, scratch)
    shutil.copytree(ROOT / "cfo", (new := scratch / "new") / "cfo")
    compileall.compile_dir(scratch, quiet=1)  # as an install does

    def simulate(source: Path, *options: object) -> float:
        command = "simulate", "--world", world.resolve(), *options
        seconds(source, scratch, *command, "--consumers", 10)  # compiles
        return seconds(source, scratch, *command)

    if what == "ingest":
        cfo.generate(scratch / "logs", 500_000)

    def both(turn: int) -> tuple[float, float]:
        if what == "pmfabl":
            ours = simulate(new, "--algo", "pmfabl", "--seeds", 20, "--jobs", 1)
            return ours, 4 * sum(plain_numba(cfo.read_world(world))[0] for _ in range(5))
        if what == "experiment":
            options = "--algo", "ts,mfabl,pmfabl,psrl,qlucb", "--seeds", 100
            return simulate(new, *options), simulate(old, *options)
        (cold := scratch / str(turn)).mkdir()
        command = ["ingest", scratch / "logs"] if what == "ingest" else ["demo"]
        return seconds(new, cold, *command), seconds(old, cold, *command)

    row("cfo, s", "baseline, s", "times the baseline's speed")
    table = []
    for ours, theirs in map(both, range(turns)):  # in turns, since a shared machine's speed drifts
        table.append((ours, theirs, theirs / ours))
        row(*table[-1])
    row(*np.median(table, axis=0), "medians")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["pmfabl", "experiment", "demo", "ingest"])
    parser.add_argument("world", type=Path, nargs="?")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--against", default="184b9ff")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        main(given.what, given.world, given.turns, given.against, Path(folder))
