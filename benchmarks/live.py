"""A campaign through files against its simulation, and the time to decide for a million.

python -m benchmarks.live campaign WORLD [--seed S]
python -m benchmarks.live million
"""

import argparse
import logging
import tempfile
from pathlib import Path

import polars as pl

import cfo
from benchmarks.common import row, run_cfo
from benchmarks.outside_world import OutsideWorld
from cfo.mdp.solve import solve
from cfo.sim import generate

ARRIVALS, DAYS = 500, 60


def campaign(path: Path, seed: int, folder: Path) -> None:
    world = cfo.read_world(path)
    outside = OutsideWorld(world, folder, "holdout = 0\nrandom = 0", seed)
    for day in range(DAYS + world.layout.space.funnel.horizon - 1):
        outside.day(ARRIVALS * (day < DAYS))
    row(
        "through files",
        f"seed {seed}",
        outside.converted / outside.signed_up / solve(world).conversion,
    )


def million(folder: Path) -> None:
    """Sign-ups of the last 13 days, cut off the evening before the date."""
    generate._SIGNUP_DAYS = 13
    events = cfo.generate(folder / "all", 1_030_000).file
    pl.scan_csv(events).filter(pl.col("timestamp") < "2025-01-14").sink_csv(folder / "log.csv")
    cfo.generate(folder / "small", 100)
    decide = ("decide", "--date", "2025-01-14", "--out", folder / "sends.csv")
    run_cfo("ingest", folder / "small", "--workspace", folder / "warm")
    run_cfo(*decide, "--workspace", folder / "warm")  # compiles
    ingesting, _, _ = run_cfo("ingest", folder / "log.csv", "--workspace", folder / "work")
    deciding, peak, result = run_cfo(*decide, "--workspace", folder / "work")
    row("open consumers", "ingest s", "decide s", "ratio", "GiB")
    row(result["consumers"], ingesting, deciding, deciding / ingesting, peak)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["campaign", "million"])
    parser.add_argument("world", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        if given.what == "campaign":
            campaign(given.world, given.seed, Path(scratch))
        else:
            million(Path(scratch))
