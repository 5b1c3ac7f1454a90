"""Hourly runs with rate limits, errors, lost answers, overlapping runs and kills.

python -m benchmarks.chaos webhook|braze [--days 30] [--kills 200]

The webhook's fake drops repeats, and Braze's sends them again. Every count in the last table must be 0.
"""

import argparse
import datetime
import logging
import multiprocessing
import os
import tempfile
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks.common import row
from benchmarks.hourly import Crowd, RandomCrowd
from tests.mailers import fakes

_FAULTS = fakes.LIMITED, fakes.ERROR_BEFORE, fakes.ERROR_AFTER, fakes.LOST_ANSWER
_FAULT_RATE, _OVERLAP_RATE = 0.12, 0.1


def _serve(pipe: Connection, folder: Path, algo: str, environment: dict[str, str]) -> None:
    """It runs whenever it is sent a time, which spares each run the loading of the libraries."""
    os.environ.update(environment)
    logging.disable(logging.WARNING)
    while True:
        try:
            now = pipe.recv()
        except EOFError:
            return
        try:
            cfo.run(folder / "logs", now=now, algo=algo, workspace=folder / "work")
            pipe.send(None)
        except Exception as error:
            pipe.send(repr(error))


class Runner:
    def __init__(self, folder: Path, algo: str) -> None:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["cfo.live.delivery.run"])
        self.pipe, theirs = context.Pipe()
        arguments = theirs, folder, algo, {fakes.KEY_VARIABLE: os.environ[fakes.KEY_VARIABLE]}
        self.process = context.Process(target=_serve, args=arguments, daemon=True)
        self.process.start()
        theirs.close()

    def error(self) -> str | None:
        with suppress(EOFError, ConnectionError):  # It was killed.
            return self.pipe.recv()
        return None


def play(crowd: Crowd, name: str, hours: int, kills: int, folder: Path, algo: str = "drip") -> None:
    """Half the kills come while the mailer holds a call, and the others at any moment of a run."""
    rng, faults = np.random.default_rng(0).spawn(2)
    doomed, victims, killed = set(rng.choice(hours, kills, replace=False)), list[Runner](), 0

    def on_request(_: object) -> fakes.Fault | None:
        with suppress(IndexError):
            victims.pop().process.kill()
        return _FAULTS[faults.integers(4)] if faults.random() < _FAULT_RATE else None

    events, mailed, errors, lasted = [], [], [], 1.0
    (logs := folder / "logs").mkdir()
    with next(each for each in fakes.FAKES if each.name == name)(on_request=on_request) as fake:
        (logs / "cfo.toml").write_text(f'{crowd.settings}{fake.settings}zone = "zone"\n')
        runners = [Runner(folder, algo), Runner(folder, algo)]
        for hour in range(hours):
            events.append(crowd.export())
            events[-1].write_csv(logs / f"{hour:04}.csv")
            active, began = runners[: 1 + (rng.random() < _OVERLAP_RATE)], time.monotonic()
            victims[:] = runners[:1] * (hour in doomed and hour % 2)
            for runner in active:
                runner.pipe.send(crowd.time.replace(tzinfo=datetime.UTC))
            if hour in doomed and not hour % 2 and not runners[0].pipe.poll(rng.random() * lasted):
                runners[0].process.kill()
            errors += filter(None, [runner.error() for runner in active])
            runners[0].process.join(0.2 * (hour in doomed))
            if runners[0].process.is_alive():
                lasted = min(time.monotonic() - began, 1.2 * lasted)
            else:
                runners[0], killed = Runner(folder, algo), killed + 1
            new = fake.sent[len(mailed) :]
            mailed += [(*each, crowd.time) for each in new]
            crowd.live({each.to: each.action for each in new})
    row("runs", "killed", "calls", "not accepted", "emails", "errors")
    refused = sum(status != fake.success for status in fake.statuses)
    row(hours, killed, len(fake.statuses), refused, len(mailed), sorted(set(errors)))
    columns = ["consumer_id", "action", "id", "at"]
    audit(pl.DataFrame(mailed, columns, orient="row"), pl.concat(events), folder / "work")


def audit(mailed: pl.DataFrame, events: pl.DataFrame, workspace: Path) -> None:
    """From what the fake mailer saw, and the crowd's own log."""
    outbox = cfo.table("outbox", workspace=workspace)
    decided = cfo.table("decisions", workspace=workspace).filter(pl.col("action") != "none")
    signups = events.filter(event="signup").select("consumer_id", "zone", joined="timestamp")
    ends = events.filter(pl.col("event").is_in(["convert", "unsubscribe"]))
    ends = ends.group_by("consumer_id").agg(ended=pl.min("timestamp"))
    at, in_utc = pl.col("at"), pl.col("at").dt.replace_time_zone("UTC")
    mailed = mailed.join(signups, "consumer_id").join(ends, "consumer_id", "left")
    mailed = pl.concat(
        part.with_columns(hour=in_utc.dt.convert_time_zone(zone).dt.hour())
        for (zone,), part in mailed.group_by("zone")
    ).sort("at")
    mailed = mailed.with_columns(gap=at.diff().over("consumer_id"), wait=at - pl.col("joined"))
    # Day 1's email is that of the first run after the sign-up, though that may be past midnight.
    is_day_1 = (at.dt.date() == pl.col("joined").dt.date()) | pl.col("gap").is_null() & (
        pl.col("wait") < pl.duration(hours=24)
    )
    may_have_gone = outbox.filter(pl.col("state").is_in(["accepted", "unknown"]))
    row(*(f"{state}: {count}" for state, count in outbox["state"].value_counts(sort=True).rows()))
    waits = mailed.filter(at.dt.date() == pl.col("joined").dt.date())["wait"].dt.total_minutes()
    row("day 1's emails at the first run", (waits <= 60).mean(), "longest, minutes", waits.max())
    faults = {
        "twice": mailed.filter(~pl.col("id").is_first_distinct()),
        "within eight hours": mailed.filter(pl.col("gap") < pl.duration(hours=8)),
        "after an opt-out or purchase": mailed.filter(pl.col("ended") < at),
        "at night after day 1": mailed.filter(~is_day_1, ~pl.col("hour").is_between(8, 20)),
        "decided, not in the outbox": decided.join(outbox, ["consumer_id", "date"], "anti"),
        "mailed, not so in the outbox": mailed.join(may_have_gone, "id", "anti"),
        "accepted, not mailed": outbox.filter(state="accepted").join(mailed, "id", "anti"),
    }
    for name, rows in faults.items():
        row(name, rows.height)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mailer", choices=[each.name for each in fakes.FAKES])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--kills", type=int, default=200)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        crowd = RandomCrowd(4, given.days, 0)
        play(crowd, given.mailer, 24 * given.days, given.kills, Path(scratch))
