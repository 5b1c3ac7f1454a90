"""A campaign through files against its simulation, and the time to decide for a million.

python -m benchmarks.live campaign WORLD [--seed S] [--algo NAME]
python -m benchmarks.live million [--algo NAME]
python -m benchmarks.live morning [--consumers N]
python -m benchmarks.live run [--consumers N] [--algo NAME] [--turns N]
python -m benchmarks.live bucket [--consumers N] [--turns N] [--addresses]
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
from tests.s3 import S3Server

ARRIVALS, DAYS = 500, 60
RELEASE, TINY = "3bbdd70", 2000  # a commit; people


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


class Arrivals:
    """A log with 1,000 sign-ups a day, to whose last day each turn adds a file of 100 new people."""

    def __init__(
        self, consumers: int, logs: Path, mailer: FakeWebhook, addresses: bool = False
    ) -> None:
        firm, self.logs = staged_firm(1000, consumers // 1000, 0, "drip"), logs
        self.date = FIRST_DATE + datetime.timedelta(consumers // 1000 - 1)
        events, is_today = history(firm), pl.col("timestamp").dt.date() >= self.date
        if addresses:
            address = pl.when(event="signup").then(pl.col("consumer_id") + "@example.com")
            events = events.with_columns(email=address)
        at_ten = pl.lit(datetime.datetime.combine(self.date, datetime.time(10)))
        self.newcomers = events.filter(is_today, event="signup").with_columns(
            timestamp=at_ten.cast(events["timestamp"].dtype)
        )
        logs.mkdir()
        events.filter(~is_today).write_parquet(logs / "past.parquet")
        (logs / "cfo.toml").write_text(f"{firm.settings()}\n{mailer.settings}")

    def add(self, turn: int) -> datetime.datetime:
        """Write that turn's file, and return the time of its run."""
        people = self.newcomers.slice(100 * turn, 100)
        assert people.height == 100, "the day has too few sign-ups for so many turns"
        people.write_csv(self.logs / f"new{turn}.csv")
        return datetime.datetime.combine(self.date, datetime.time(12, 2 * turn), datetime.UTC)


def run(consumers: int, algo: str, turns: int, folder: Path) -> None:
    """Time a run with 100 new people against the same in a release, and an idle one against `cfo --help`.

    The same run on a tiny log is the least that could be had by reading less of a large one.
    """
    old, new, tiny = unpack(RELEASE, folder), folder / "new", folder / "tiny"
    for code in (new, tiny):  # Each has a workspace of its own.
        shutil.copytree(ROOT / "cfo", code / "cfo")
    compileall.compile_dir(folder, quiet=1)  # as an install does
    table = []
    row(
        "idle s",
        "--help s",
        "run s",
        f"at {RELEASE}, s",
        f"with {TINY:,} people, s",
        "share",
        "share of the tiny",
    )
    with FakeWebhook() as mailer:
        large, small = (
            Arrivals(consumers, folder / "logs", mailer),
            Arrivals(TINY, folder / "few", mailer),
        )

        def timed_run(code: Path, log: Arrivals, now: datetime.datetime, *options: str) -> float:
            return seconds(code, folder, "run", log.logs, "--algo", algo, "--now", now, *options)

        for turn in range(2 + turns):  # The first two read the history, fit and compile.
            now, options = large.add(turn), [] if turn else ["--force"]
            busy, theirs = (timed_run(code, large, now, *options) for code in (new, old))
            least = timed_run(tiny, small, small.add(turn), *options)
            idle = timed_run(new, large, now + datetime.timedelta(minutes=1))
            helping = seconds(new, folder, "--help")
            if turn >= 2:
                table.append((idle, helping, busy, theirs, least, busy / theirs, least / theirs))
                row(*table[-1])
    row(*np.median(table, axis=0), "medians")


def bucket(consumers: int, algo: str, turns: int, addresses: bool, folder: Path) -> None:
    """Count the bytes that each run sends to moto's S3 on loopback. The first run reads the whole log."""
    row("turn", "decided", "kB sent", "seconds")
    with S3Server() as server, FakeWebhook() as mailer:
        server.use()
        server.new_bucket("live")
        log = Arrivals(consumers, folder / "logs", mailer, addresses)
        for turn in range(1 + turns):
            before, options = server.bytes_received, [] if turn else ["--force"]
            taken, _, result = run_cfo(
                "run",
                log.logs,
                "--algo",
                algo,
                "--now",
                log.add(turn),
                "--workspace",
                "s3://live/work",
                *options,
            )
            row(turn, result["decided"], round((server.bytes_received - before) / 1000), taken)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["campaign", "million", "morning", "run", "bucket"])
    parser.add_argument("--algo", help="by default personal for run and bucket, and else pooled")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--consumers", type=int, default=50_000)
    parser.add_argument("world", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--addresses", action="store_true", help="each sign-up has an id and an address"
    )
    given = parser.parse_args()
    given.algo = given.algo or ("personal" if given.what in ("run", "bucket") else "pooled")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        if given.what == "campaign":
            campaign(given.world, given.seed, given.algo, Path(scratch))
        elif given.what == "morning":
            morning(given.consumers, Path(scratch))
        elif given.what == "run":
            run(given.consumers, given.algo, given.turns, Path(scratch))
        elif given.what == "bucket":
            bucket(given.consumers, given.algo, given.turns, given.addresses, Path(scratch))
        else:
            million(given.algo, Path(scratch))
