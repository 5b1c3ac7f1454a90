"""Hourly runs with rate limits, errors, lost answers, overlapping runs, kills and `mishaps`.

python -m benchmarks.chaos webhook|braze [--days 30] [--kills 200] [--bucket]

The webhook's fake drops repeats, and Braze's sends them again. Every count in the last table must be 0.
With --bucket the workspace is in moto's S3 on loopback, every run has a new disk, and some runs also
stall for longer than their lease, while another takes over.
"""

import argparse
import datetime
import logging
import multiprocessing
import os
import shutil
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks import mishaps
from benchmarks.common import row
from benchmarks.hourly import Crowd, RandomCrowd
from cfo.store.storage import head
from tests.mailers import fakes
from tests.mailers.server import Request
from tests.s3 import S3Server

_FAULTS = fakes.LIMITED, fakes.ERROR_BEFORE, fakes.ERROR_AFTER, fakes.LOST_ANSWER
_FAULT_RATE, _OVERLAP_RATE, _STALL_RATE = 0.12, 0.1, 0.06
_LEASE_SECONDS = 2.0  # in a bucket, so that a kill does not cost half a minute
# With series, no template is meant to go twice, so the mailer can tell a repeat whatever its id.
_DELIVERY = """zone = "zone"
templates.a = ["a-1", "a-2", "a-3", "a-4"]
templates.b = ["b-1", "b-2", "b-3", "b-4"]
"""


def _serve(
    pipe: Connection, folder: Path, work: str, algo: str, environment: dict[str, str]
) -> None:
    """It runs whenever it is sent a time, which spares each run the loading of the libraries."""
    os.environ.clear()
    os.environ.update(environment)
    logging.disable(logging.WARNING)
    head.LEASE_SECONDS = _LEASE_SECONDS
    while True:
        try:
            now, options = pipe.recv()
        except EOFError:
            return
        tempfile.tempdir = tempfile.mkdtemp(dir=folder / "disks")
        try:
            result = cfo.run(folder / "logs", now=now, algo=algo, workspace=work, **options)
            pipe.send(f"exit {int(result.has_failures)}: {' '.join(result.warnings)}")
        except cfo.CfoError as error:
            pipe.send(f"exit 2: {error}")
        except Exception as error:
            pipe.send(f"crash: {error!r}")


class Runner:
    def __init__(self, folder: Path, work: str, algo: str) -> None:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["cfo.campaign.delivery.run", "boto3"])
        self.pipe, theirs = context.Pipe()
        arguments = theirs, folder, work, algo, dict(os.environ)
        self.process = context.Process(target=_serve, args=arguments, daemon=True)
        self.process.start()
        theirs.close()

    def said(self) -> str:
        with suppress(EOFError, ConnectionError):
            return self.pipe.recv()
        return "killed"


@contextmanager
def _workspace(folder: Path, in_a_bucket: bool) -> Iterator[tuple[str, Callable[[], object]]]:
    """Yield its place, and the function that loses it."""
    if not in_a_bucket:
        yield str(folder / "work"), partial(shutil.rmtree, folder / "work")
        return
    with S3Server() as server:
        server.use()
        bucket = server.new_bucket("chaos")
        yield "s3://chaos/work", lambda: bucket.objects.all().delete()


def _overtake(stalled: Runner, other: Runner, now: datetime.datetime, after: float) -> str:
    """Freeze a run after so many seconds, until another has come and gone. Return what that one said."""
    stalled.pipe.poll(after)
    os.kill(stalled.process.pid, signal.SIGSTOP)
    other.pipe.send((now, {}))
    said = other.said()
    os.kill(stalled.process.pid, signal.SIGCONT)
    return said


def play(
    crowd: Crowd,
    name: str,
    hours: int,
    kills: int,
    folder: Path,
    algo: str = "drip",
    in_a_bucket: bool = False,
) -> None:
    with _workspace(folder, in_a_bucket) as (work, remove_work):
        bad_month = mishaps.Mishaps(folder, hours, work, remove_work)
        _play(crowd, name, hours, kills, bad_month, algo, _STALL_RATE if in_a_bucket else 0)


def _play(
    crowd: Crowd,
    name: str,
    hours: int,
    kills: int,
    bad_month: mishaps.Mishaps,
    algo: str,
    stall_rate: float,
) -> None:
    """Half the kills come while the mailer holds a call, and the others at any moment of a run."""
    rng, faults = np.random.default_rng(0).spawn(2)
    doomed, victims, killed = set(rng.choice(hours, kills, replace=False)), list[Runner](), 0
    folder, stalls = bad_month.folder, 0
    new_runner = partial(Runner, folder, bad_month.work, algo)

    def on_request(request: Request) -> fakes.Fault | None:
        with suppress(IndexError):
            victims.pop().process.kill()
        by_chance = _FAULTS[faults.integers(4)] if faults.random() < _FAULT_RATE else None
        return bad_month.fault(request) or by_chance

    events, mailed, endings, lasted = [], [], [], 1.0
    (logs := folder / "logs").mkdir()
    (folder / "disks").mkdir()
    with next(each for each in fakes.FAKES if each.name == name)(on_request=on_request) as fake:
        settings = f"{crowd.settings}{mishaps.SETTINGS}{fake.settings}{_DELIVERY}"
        (logs / "cfo.toml").write_text(settings)
        runners = [new_runner(), new_runner()]
        for hour in range(hours):
            events.append(crowd.export())
            events[-1].write_csv(logs / f"{hour:04}.csv")
            bad_month.before(hour, crowd.time, crowd.people)
            active, began = runners[: 1 + (rng.random() < _OVERLAP_RATE)], time.monotonic()
            victims[:] = runners[:1] * (hour in doomed and hour % 2)
            now = crowd.time.replace(tzinfo=datetime.UTC)
            for runner in active:
                runner.pipe.send((now, {}))
            if hour in doomed and not hour % 2 and not runners[0].pipe.poll(rng.random() * lasted):
                runners[0].process.kill()
            said = []
            if stall_rate and len(active) == 1 and hour not in doomed and rng.random() < stall_rate:
                said.append(_overtake(*runners, now, rng.random() * lasted))
                stalls += 1
            said += [runner.said() for runner in active]
            victims.clear()
            runners[0].process.join(0.2 * (hour in doomed))
            if runners[0].process.is_alive():
                lasted = min(time.monotonic() - began, 1.2 * lasted)
            else:
                runners[0], killed = new_runner(), killed + 1
            if (options := bad_month.after(" ".join(said))) is not None:
                runners[0].pipe.send((now, options))
                said.append(runners[0].said())
            for disk in (folder / "disks").iterdir():
                shutil.rmtree(disk)
            endings += [(crowd.time, each) for each in said]
            new = fake.sent[len(mailed) :]
            mailed += [(*each, crowd.time) for each in new]
            # Of these two, only a webhook's receiver can log cfo's own id.
            crowd.live({e.to: (e.template, e.id if name == "webhook" else None) for e in new})
    runs = pl.DataFrame(endings, ["at", "said"], orient="row")
    row("hours", "killed", "stalled", "calls", "not accepted", "emails")
    refused = sum(status != fake.success for status in fake.statuses)
    row(hours, killed, stalls, len(fake.statuses), refused, len(mailed))
    stops = runs.filter(pl.col("said").str.contains("^(exit 2|crash)"))["said"]
    for text, count in stops.str.replace_all(r"\d[\d,]+", "N").str.head(110).value_counts().rows():
        row(text, count)
    mail = pl.DataFrame(mailed, ["consumer_id", "action", "id", "template", "at"], orient="row")
    audit(mail, pl.concat([*events, *bad_month.events], how="diagonal_relaxed"), runs, bad_month)


def audit(
    mailed: pl.DataFrame, events: pl.DataFrame, runs: pl.DataFrame, bad_month: mishaps.Mishaps
) -> None:
    """From what the fake mailer saw, the crowd's own log, and what each run said."""
    outbox = cfo.table("outbox", workspace=bad_month.work)
    decided = cfo.table("decisions", workspace=bad_month.work)
    outboxes = pl.concat([*bad_month.lost_outboxes, outbox])
    signups = events.filter(event="signup").select("consumer_id", "zone", joined="timestamp")
    ends = events.filter(pl.col("event").is_in(["convert", "unsubscribe"]))
    listed = pl.DataFrame(
        list(bad_month.barred.items()), ["consumer_id", "timestamp"], orient="row"
    )
    ends = pl.concat([ends.select(listed.columns), listed])
    ends = ends.group_by("consumer_id").agg(ended=pl.min("timestamp"))
    at, in_utc = pl.col("at"), pl.col("at").dt.replace_time_zone("UTC")
    mailed = mailed.join(signups, "consumer_id", "left").join(ends, "consumer_id", "left")
    mailed = pl.concat(
        part.with_columns(hour=in_utc.dt.convert_time_zone(zone or "UTC").dt.hour())
        for (zone,), part in mailed.group_by("zone")
    ).sort("at")
    mailed = mailed.with_columns(gap=at.diff().over("consumer_id"), wait=at - pl.col("joined"))
    # Day 1's email is that of the first run after the sign-up, though that may be past midnight.
    is_day_1 = (at.dt.date() == pl.col("joined").dt.date()) | pl.col("gap").is_null() & (
        pl.col("wait") < pl.duration(hours=24)
    )
    may_have_gone = outboxes.filter(pl.col("state").is_in(["accepted", "unknown"]))
    row(*(f"{state}: {count}" for state, count in outbox["state"].value_counts(sort=True).rows()))
    is_imported = pl.col("consumer_id").str.starts_with("import")
    reached = mailed.filter(is_imported)["consumer_id"].n_unique()
    row("imported", signups.filter(is_imported).height, "mailed before the brake held", reached)

    # Whoever follows the drip, and neither bought nor left, is owed its four emails.
    last_whole = runs["at"].max() - datetime.timedelta(7)
    owed = signups.filter(~is_imported, pl.col("joined") < last_whole).join(
        ends, "consumer_id", "anti"
    )
    owed = owed.join(bad_month.groups().filter(group="learner"), "consumer_id", "semi")
    owed = owed.join(pl.DataFrame({"day": [1, 2, 4, 6]}), how="cross").with_columns(
        date=pl.col("joined").dt.date() + pl.duration(days=pl.col("day") - 1)
    )
    has_welcome = pl.col("consumer_id").is_in(bad_month.had_welcome)
    keys, dated = ["consumer_id", "date"], mailed.with_columns(date=at.dt.date())
    late = dated.filter(pl.col("gap").is_null(), action="a").select(
        "consumer_id", day=pl.lit(1, pl.Int64)
    )
    missed = owed.filter(~(has_welcome & (pl.col("day") == 1))).join(dated, keys, "anti")
    missed = missed.join(late, late.columns, "anti")
    complaints = runs.filter(pl.col("said").str.contains("^exit [12]|export outbox"))
    loud = complaints.select(date=at.dt.date())
    reported = outboxes.join(
        pl.concat([loud, loud.select(pl.col("date") - pl.duration(days=1))]), "date", "semi"
    )
    row("owed by the drip", owed.height, "not mailed", missed.height)
    faults = {
        "crashes": runs.filter(pl.col("said").str.starts_with("crash")),
        "an id twice": mailed.filter(~pl.col("id").is_first_distinct()),
        "a template twice": mailed.filter(
            ~pl.struct("consumer_id", "template").is_first_distinct()
        ),
        "a second welcome": mailed.filter(has_welcome, is_day_1, action="a"),
        "within eight hours": mailed.filter(pl.col("gap") < pl.duration(hours=8)),
        "after an opt-out or purchase": mailed.filter(pl.col("ended") <= at),
        "at night after day 1": mailed.filter(~is_day_1, ~pl.col("hour").is_between(8, 20)),
        "decided, not in the outbox": decided.filter(pl.col("action") != "none").join(
            outbox, keys, "anti"
        ),
        "mailed, not so in the outbox": mailed.join(may_have_gone, "id", "anti"),
        "accepted, not mailed": outboxes.filter(state="accepted").join(mailed, "id", "anti"),
        "lost in silence": missed.join(
            reported.filter(pl.col("state") != "accepted"), keys, "anti"
        ),
    }
    for name, rows in faults.items():
        row(name, rows.height, *rows.head(5).rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mailer", choices=[each.name for each in fakes.FAKES])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--bucket", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        crowd = RandomCrowd(4, given.days, 0)
        play(
            crowd,
            given.mailer,
            24 * given.days,
            given.kills,
            Path(scratch),
            in_a_bucket=given.bucket,
        )
