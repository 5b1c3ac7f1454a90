"""The synthetic campaign of format 1."""

import dataclasses
import datetime
import random
import shutil
from pathlib import Path

import polars as pl

import cfo

from . import record
from .fixture import CAPITALS, DECIDED, FORMAT_1, NEXT_DAY, SUPPRESSED
from .record import WORKSPACE

DAY = datetime.timedelta(1)
FIRST_DAY, HORIZON, SIGN_UPS_A_DAY = datetime.date(2025, 3, 1), 4, 30
CAMPAIGNS = {"promo": "promo-spring", "tips": "tips-basics"}
# The release ignores the last two columns.
HEADER = "email,timestamp,event,campaign,plan,amount"
CONFIG = f"""\
horizon = {HORIZON}

[types]
promo = ["promo-*"]
tips = ["tips-*"]

[live]
holdout = 0.2
random = 0.2
max_per_type = {{ promo = 2 }}
suppress = ["{SUPPRESSED}"]
"""


class Population:
    """Synthetic consumers. Each method returns lines of a log."""

    def __init__(self):
        self.rng, self.started, self.left = random.Random(0), {}, set()

    def sign_up(self, date):
        names = [f"c{len(self.started) + n:03}@example.com" for n in range(SIGN_UPS_A_DAY)]
        names[0] = {DECIDED[-2]: CAPITALS, DECIDED[-1]: SUPPRESSED}.get(date, names[0])
        self.started |= dict.fromkeys(names, date)
        plans = self.rng.choices(["free", "team"], k=len(names))
        return [f"{n},{date}T05:00:00Z,signup,,{p}," for n, p in zip(names, plans, strict=True)]

    def random_sends(self, date):
        return [
            (name, self.rng.choice(["none", *CAMPAIGNS]))
            for name, start in self.started.items()
            if name not in self.left and (date - start).days < HORIZON
        ]

    def respond(self, date, sends):
        lines = []
        for name, action in sends:
            steps = 0 if action == "none" else self.rng.choices([1, 2, 3], [5, 3, 2])[0]
            for hour, event in enumerate(["sent", "open", "click"][:steps], 10):
                lines.append(f"{name},{date}T{hour}:00:00Z,{event},{CAMPAIGNS[action]},,")
            if name in (CAPITALS, SUPPRESSED):  # The tests need their paths open.
                continue
            if self.rng.random() < [0.04, 0.04, 0.12, 0.3][steps]:
                lines.append(f"{name},{date}T15:00:00Z,convert,,,{self.rng.choice([19.5, 49])}")
                self.left.add(name)
            elif steps and self.rng.random() < 0.04:
                lines.append(f"{name},{date}T15:00:00Z,unsubscribe,,,")
                self.left.add(name)
        return lines


def write_log(path, lines):
    Path(path).write_text("\n".join([HEADER, *lines, ""]))


def run_campaign(people):
    """Returns the events that follow the last decision."""
    lines = []
    for date in pl.date_range(FIRST_DAY, DECIDED[0] - DAY, eager=True):
        lines += people.sign_up(date)
        lines += people.respond(date, people.random_sends(date))
    lines.insert(100, "c001@example.com,not a time,open,tips-basics,,")
    write_log("logs/history.csv", lines)
    lines = []
    for date in DECIDED:
        write_log(f"logs/{date}.csv", lines + people.sign_up(date))
        cfo.ingest("logs", workspace=WORKSPACE)
        if date == DECIDED[0]:
            cfo.calibrate(12, workspace=WORKSPACE)
            race = {"consumers": 500, "seeds": 2, "jobs": 1, "snapshot_at": [0, 250]}
            cfo.simulate(["pmfabl", "random"], **race, workspace=WORKSPACE)
        # The exported beliefs are the last learner's, and those of pooled are Monte Carlo.
        algo = "pmfabl" if date in DECIDED[-2:] else "pooled"
        sends = cfo.decide(date, algo=algo, workspace=WORKSPACE).sends
        sends.write_parquet(f"expected/sends-{date}.parquet")
        lines = people.respond(date, sends.select("consumer_id", "action").rows())
    return lines


def decide_next_day(lines):
    write_log(f"next/{NEXT_DAY}.csv", lines)
    copy = shutil.copytree(WORKSPACE, "trial")
    cfo.ingest("next", workspace=copy)
    sends = cfo.decide(NEXT_DAY, algo="pmfabl", workspace=copy).sends
    shutil.rmtree(copy)
    return sends


def record_next_day(lines):
    """Returns someone who would be mailed on that day, had they not unsubscribed."""
    mailed = decide_next_day(lines).filter(pl.col("action") != "none", pl.col("day") > 1)
    leaver = mailed.filter(group="random")["consumer_id"].max()
    sends = decide_next_day([*lines, f"{leaver},{DECIDED[-1]}T20:00:00Z,unsubscribe,,,"])
    sends.write_parquet(f"expected/sends-{NEXT_DAY}.parquet")
    return leaver


def main():
    record.begin(CONFIG)
    people = Population()
    lines = run_campaign(people)
    record.export_tables(FORMAT_1)
    evaluation = cfo.evaluate(workspace=WORKSPACE)
    results = {
        "leaver": record_next_day(lines + people.sign_up(NEXT_DAY)),
        "charts": cfo.write_report("report.html", workspace=WORKSPACE).charts,
        "waiting": evaluation.waiting,
        "groups": [dataclasses.astuple(group)[:4] for group in evaluation.groups],
    }
    record.finish(FORMAT_1, results)


if __name__ == "__main__":
    main()
