"""Whole commands, start-up included, against the plain Numba loop and against commit 184b9ff.

python -m benchmarks.release pmfabl|experiment WORLD
python -m benchmarks.release demo
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cfo
from benchmarks.common import row, timed
from benchmarks.loop import plain_numba

RELEASE, ROOT = "184b9ff", Path(__file__).resolve().parent.parent


def seconds(source: Path, scratch: Path, *arguments: object) -> float:
    """Each version has a cache of its own in `scratch`, which starts empty."""
    own = scratch / f"of-{source.name}"
    places = {"PYTHONPATH": source, "CFO_CACHE": own / "cache", "CFO_WORKSPACE": own / "work"}
    environment = os.environ | {name: str(place) for name, place in places.items()}
    command = [sys.executable, "-m", "cfo", *map(str, arguments)]
    options = {"env": environment, "cwd": scratch, "check": True, "stdout": subprocess.DEVNULL}
    return timed(lambda: subprocess.run(command, **options))


def main(what: str, world: Path | None, scratch: Path) -> None:
    (old := scratch / RELEASE).mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)

    def simulate(source: Path, *options: object) -> float:
        command = "simulate", "--world", world.resolve(), *options
        seconds(source, scratch, *command, "--consumers", 10)  # compiles
        return seconds(source, scratch, *command)

    if what == "pmfabl":
        ours = simulate(ROOT, "--algo", "pmfabl", "--seeds", 20, "--jobs", 1)
        theirs = 5 * sum(plain_numba(cfo.read_world(world))[0] for _ in range(4))
    elif what == "experiment":
        options = "--algo", "ts,mfabl,pmfabl,psrl,qlucb", "--seeds", 100
        ours, theirs = (simulate(source, *options) for source in (ROOT, old))
    else:
        ours, theirs = (seconds(source, scratch, "demo") for source in (ROOT, old))
    row(what, f"{ours:.1f} s", f"baseline {theirs:.1f} s", f"{theirs / ours:.2f} times its speed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["pmfabl", "experiment", "demo"])
    parser.add_argument("world", type=Path, nargs="?")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        main(given.what, given.world, Path(folder))
