"""A campaign through files against its simulation, and the time to decide for a million.

python -m benchmarks.live campaign WORLD [--seed S] [--algo NAME]
python -m benchmarks.live million [--algo NAME]
python -m benchmarks.live morning [--consumers N]
"""

import argparse
import datetime
import logging
import shutil
import tempfile
from pathlib import Path

import polars as pl

import cfo
from benchmarks.common import row, run_cfo
from benchmarks.outside_world import OutsideWorld
from cfo.mdp.solve import solve
from cfo.sim import generate
from cfo.sim.firms.events import history
from cfo.sim.firms.firm import FIRST_DATE
from cfo.sim.firms.staged import staged_firm

ARRIVALS, DAYS = 500, 60


def campaign(path: Path, seed: int, algo: str, folder: Path) -> None:
    world = cfo.read_world(path)
    outside = OutsideWorld(world, folder, "holdout = 0\nrandom = 0", seed)
    for day in range(DAYS + world.layout.space.funnel.horizon - 1):
        outside.day(ARRIVALS * (day < DAYS), algo)
    row(
        "through files",
        f"seed {seed}",
        outside.converted / outside.signed_up / solve(world).conversion,
    )


def million(algo: str, folder: Path) -> None:
    """Sign-ups of the last 13 days, cut off the evening before the date."""
    generate._SIGNUP_DAYS = 13
    events = cfo.generate(folder / "all", 1_030_000).file
    pl.scan_csv(events).filter(pl.col("timestamp") < "2025-01-14").sink_csv(folder / "log.csv")
    cfo.generate(folder / "small", 100)
    decide = ("decide", "--date", "2025-01-14", "--out", folder / "sends.csv", "--algo", algo)
    run_cfo("ingest", folder / "small", "--workspace", folder / "warm")
    run_cfo(*decide, "--workspace", folder / "warm")  # compiles
    ingesting, _, _ = run_cfo("ingest", folder / "log.csv", "--workspace", folder / "work")
    deciding, peak, result = run_cfo(*decide, "--workspace", folder / "work")
    row("open consumers", "ingest s", "decide s", "ratio", "GiB")
    row(result["consumers"], ingesting, deciding, deciding / ingesting, peak)


def morning(consumers: int, folder: Path) -> None:
    """Ingest one more day and decide, with 1,000 sign-ups a day."""
    firm, logs = staged_firm(1000, consumers // 1000, 0, "drip"), folder / "logs"
    date = FIRST_DATE + datetime.timedelta(consumers // 1000 - 1)
    has_happened = (pl.col("timestamp").dt.date() < date) | (pl.col("event") == "signup")
    events = history(firm).filter(has_happened)
    is_new = pl.col("timestamp").dt.date() >= date - datetime.timedelta(1)
    logs.mkdir()
    (logs / "cfo.toml").write_text(firm.settings())
    events.filter(~is_new).write_parquet(logs / "past.parquet")
    run_cfo("ingest", logs, "--workspace", folder / "past")
    events.filter(is_new).write_csv(logs / "new.csv")
    row("algo", "ingest s", "decide s", "GiB")
    for turn, algo in enumerate(("pooled", "personal") * 2):  # the first of each compiles
        work = shutil.copytree(folder / "past", folder / f"work-{turn}")
        ingesting, _, _ = run_cfo("ingest", logs, "--workspace", work)
        options = "--date", date, "--out", folder / "sends.csv", "--algo", algo
        row(algo, ingesting, *run_cfo("decide", *options, "--workspace", work)[:2])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["campaign", "million", "morning"])
    parser.add_argument("--algo", default="pooled")
    parser.add_argument("--consumers", type=int, default=50_000)
    parser.add_argument("world", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        if given.what == "campaign":
            campaign(given.world, given.seed, given.algo, Path(scratch))
        elif given.what == "morning":
            morning(given.consumers, Path(scratch))
        else:
            million(given.algo, Path(scratch))
