"""A software firm with 120 sign-ups a day, of whom 4% pay, follows the advice of `cfo plan`.

python -m benchmarks.small_firm [--seeds 50] [--first 100] [--jobs 2] [--daily 120]

It has half a year of its drip behind it. It then runs the proposed test with the proposed settings, and
`cfo evaluate` is read once, on the day that the plan named. cfo draws every decision, and is told who is
due without a log being read, as in the demo.
"""

import argparse
import logging
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks.common import row
from cfo.campaign.campaign import deciding
from cfo.demonstration.firms.events import Town, history
from cfo.demonstration.firms.firm import Email, Firm, Law, Reward, Timing
from cfo.demonstration.firms.truth import true_reward
from cfo.demonstration.rehearsal import rehearse
from cfo.store.workspace import Workspace

PAST_DAYS, STRONGEST, HARMFUL = 180, "setup_guide", "free_plan"
FIRM = Firm(
    (
        Email("welcome", activates=0.02),
        Email(STRONGEST, activates=0.16),
        Email("case_study"),
        Email(HARMFUL, (-1.2, -1.2), activates=0.12),  # It shows how to stay without paying.
        Email("trial_ends", (0.5, 0.5)),
    ),
    signup_days=PAST_DAYS,
    is_cut_off=True,
    horizon=14,
    conversion=0.047,
    first_visit=0.05,
    trend=0.08,
    reading=0.45,
    has_signal=True,
    signal=("activated", "activated"),
    timing=Timing("minutes", hour=9),
    law=Law("activation", lasting=1),
    reward=Reward("three_values", worth=300, email=-0.01, unsubscribe=-5),
    sending="drip",
    drip=(1, 2, 0, 3, 0, 4, 0, 0, 0, 0, 0, 5),
)


def _live(town: Town, workspace: Path, algo: str, days: int) -> pl.DataFrame:
    """Return the log of so many days under cfo's decisions."""
    rows, actions = [], town.people.firm.actions
    no_emails = pl.Schema(
        {"consumer_id": pl.String, "action": pl.String, "days_ago": pl.Int64, "sends": pl.Int64}
    ).to_frame()
    with Workspace(workspace).open(write=True) as store:
        campaign = deciding(store)
        for _ in range(days):
            rows.append(town.signup_rows())
            due = pl.DataFrame({"consumer_id": town.ids, "day": town.day + 1}).filter(
                town.reachable
            )
            sends = rehearse(campaign, algo, town.date, due, no_emails)
            numbers = sends["action"].replace_strict(actions, range(len(actions)))
            drawn = town.ids.replace_strict(sends["consumer_id"], numbers, default=0)
            rows.append(town.live_rows(drawn.to_numpy()))
    return town.log_of(*rows)


def followed(seed: int, daily: int, folder: Path) -> tuple[cfo.Plan, cfo.Evaluation]:
    firm = replace(FIRM, seed=seed, signups=daily * PAST_DAYS)
    logs, work = folder / "logs", folder / "work"
    settings = f'{firm.settings(drip=firm.drip)}[live]\nschedule = "drip"\n'
    logs.mkdir()
    (logs / "cfo.toml").write_text(settings)
    history(firm).write_parquet(logs / "past.parquet")
    cfo.ingest(logs, workspace=work)
    plan = cfo.plan(workspace=work)
    test = plan.test
    lines = {name: share for name, share in test.shares.items() if name != "learner"}
    lines |= {"test_size": test.signups, "metric": f'"{test.metric}"'}
    (logs / "cfo.toml").write_text(settings + "".join(f"{k} = {v}\n" for k, v in lines.items()))
    later = replace(firm, seed=seed + 10**6, signups=daily * test.days, signup_days=test.days)
    _live(Town(later, PAST_DAYS), work, test.algo, test.days).write_parquet(logs / "test.parquet")
    cfo.ingest(logs, workspace=work)
    return plan, cfo.evaluate(workspace=work)


def measure(seed: int, daily: int) -> dict:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        plan, result = followed(seed, daily, Path(scratch))
    emails = {each.type: each for each in result.emails}
    is_right = emails[STRONGEST].verdict in ("better", "pays")
    warned = [
        name for name in emails if any(f"The email {name}:" in each for each in result.warnings)
    ]
    return {
        "days by the reward": plan.test.by_metric[0].days,
        "days": plan.test.days,
        "by activation": plan.test.metric == "activated",
        "right within 120 days": is_right and plan.test.days <= 120,
        "idle email has a verdict": emails["case_study"].verdict != "no clear effect",
        "harmful email pays": emails[HARMFUL].verdict == "pays",
        "is better by the metric": emails[HARMFUL].verdict == "better",
        "and is warned of": emails[HARMFUL].verdict == "better" and HARMFUL in warned,
        "strongest email is warned of": STRONGEST in warned,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"seeds": 50, "first": 100, "jobs": 2, "daily": 120}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    given = parser.parse_args()
    drip = FIRM.drip_schedule
    whole = true_reward(FIRM, drip, 200_000)
    for action, name in enumerate(FIRM.actions[1:], 1):
        row(f"{name} truly adds", 1 - true_reward(FIRM, drip * (drip != action), 200_000) / whole)
    seeds = range(given.first, given.first + given.seeds)
    with ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn")) as pool:
        found = list(pool.map(partial(measure, daily=given.daily), seeds))
    row("", "mean", "least", "most")
    for key in found[0]:
        values = np.array([each[key] for each in found], np.float64)
        row(key, values.mean(), values.min(), values.max())
