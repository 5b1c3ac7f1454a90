"""A campaign through files against its simulation, and the time to decide for a million.

python -m benchmarks.live campaign WORLD [--seed S] [--algo NAME]
python -m benchmarks.live million [--algo NAME]
python -m benchmarks.live morning [--consumers N]
python -m benchmarks.live run [--consumers N] [--algo NAME] [--turns N]
"""

import argparse
import compileall
import datetime
import logging
import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks.common import row, run_cfo
from benchmarks.firms.staged import staged_firm
from benchmarks.outside_world import OutsideWorld
from benchmarks.release import ROOT, seconds, unpack
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import FIRST_DATE
from cfo.mdp.solve import solve
from cfo.sim import generate
from tests.mailers.fakes import FakeWebhook

ARRIVALS, DAYS = 500, 60
RELEASE = "1d2bd59"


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


def run(consumers: int, algo: str, turns: int, folder: Path) -> None:
    """An idle run against `cfo --help`, and one with 100 new people against the same in a release.

    The history has 1,000 sign-ups a day. Each version keeps its workspace, and each turn adds a file.
    """
    firm, logs = staged_firm(1000, consumers // 1000, 0, "drip"), folder / "logs"
    date = FIRST_DATE + datetime.timedelta(consumers // 1000 - 1)
    events, is_today = history(firm), pl.col("timestamp").dt.date() >= date
    newcomers = events.filter(is_today, event="signup").with_columns(
        timestamp=pl.lit(datetime.datetime.combine(date, datetime.time(10))).cast(
            events["timestamp"].dtype
        )
    )
    old, new = unpack(RELEASE, folder), folder / "new"
    shutil.copytree(ROOT / "cfo", new / "cfo")
    compileall.compile_dir(folder, quiet=1)  # as an install does
    logs.mkdir()
    events.filter(~is_today).write_parquet(logs / "past.parquet")
    table = []
    row("idle s", "--help s", "run s", f"run at {RELEASE}, s", "share of the baseline")
    with FakeWebhook() as mailer:
        (logs / "cfo.toml").write_text(f"{firm.settings()}\n{mailer.settings}")
        for turn in range(-2, turns):  # The first two read the history, fit and compile.
            people = newcomers.slice(100 * (turn + 2), 100)
            assert people.height == 100, "the day has too few sign-ups for so many turns"
            people.write_csv(logs / f"new{turn}.csv")
            command = "run", logs, "--algo", algo, "--now"
            now = datetime.datetime.combine(date, datetime.time(12, 2 * turn + 4), datetime.UTC)
            busy, theirs = (
                seconds(code, folder, *command, now, *["--force"] * (turn < -1))
                for code in (new, old)
            )
            idle = seconds(new, folder, *command, now + datetime.timedelta(minutes=1))
            helping = seconds(new, folder, "--help")
            if turn >= 0:
                table.append((idle, helping, busy, theirs, busy / theirs))
                row(*table[-1])
    row(*np.median(table, axis=0), "medians")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["campaign", "million", "morning", "run"])
    parser.add_argument("--algo", help="by default personal for run, and else pooled")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--consumers", type=int, default=50_000)
    parser.add_argument("world", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    given.algo = given.algo or ("personal" if given.what == "run" else "pooled")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        if given.what == "campaign":
            campaign(given.world, given.seed, given.algo, Path(scratch))
        elif given.what == "morning":
            morning(given.consumers, Path(scratch))
        elif given.what == "run":
            run(given.consumers, given.algo, given.turns, Path(scratch))
        else:
            million(given.algo, Path(scratch))
