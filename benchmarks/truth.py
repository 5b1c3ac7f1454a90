"""`plan` and `evaluate` against the truth, over varied synthetic firms.

python -m benchmarks.truth [--firms 120] [--first-seed 3000] [--jobs 2] [--calibrate] [--out FILE]
python -m benchmarks.truth null [--firms 60]     only firms with no drip, where email does nothing
python -m benchmarks.truth summary --out FILE    the tables again, from a file's rows
python -m benchmarks.truth tellings [--firms 5]  one log told four ways
python -m benchmarks.truth short [--firms 5]     widths on a short funnel, against plain counts
"""

import argparse
import json
import logging
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks.advice_rules import broken_rules
from benchmarks.common import row
from benchmarks.firms.draw import draw_firm, draw_ordinary_firm, sensible_schedule
from benchmarks.truth_tables import summarise
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import TIMINGS, Email, Firm, Law, Reward, Timing
from cfo.demonstration.firms.truth import email_effects, logged_reward, playbook_reward, true_reward

KINDS = ("ordinary", "randomised, with a drip", "randomised, with no drip")


@contextmanager
def ingested(
    firm: Firm, live: str = "", log: pl.DataFrame | None = None, **schedules: np.ndarray
) -> Iterator[Path]:
    """A workspace with the firm's log."""
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as quiet:
        logging.disable(logging.WARNING)
        quiet.callback(logging.disable, logging.NOTSET)
        config = Path(scratch) / "cfo.toml"
        config.write_text(f"{firm.settings(**schedules)}[live]\n{live}")
        log = history(firm) if log is None else log
        cfo.ingest(log, config=config, workspace=config.parent / "work")
        yield config.parent / "work"


@dataclass(frozen=True)
class Case:
    """A firm, and what its cfo.toml says of its schedules."""

    kind: str
    firm: Firm
    schedules: dict[str, np.ndarray]
    live: str = ""

    @property
    def drip(self) -> np.ndarray | None:
        return None if self.kind == KINDS[2] else self.firm.drip_schedule


def case_of(seed: int, is_null: bool = False) -> Case:
    """Consecutive seeds take the timings in turn, and then the kinds."""
    kind = KINDS[2 if is_null else seed // len(TIMINGS) % len(KINDS)]
    is_careful = np.random.default_rng([seed, 3]).random() < 0.5
    if kind == KINDS[0]:  # A careless firm leaves its drip for cfo to find.
        firm = draw_ordinary_firm(seed)
        named = {"drip": firm.drip_schedule} if is_careful else {}
        return Case(kind, firm, named, 'schedule = "drip"' * is_careful)
    firm = replace(draw_firm(seed), law=Law("nothing")) if is_null else draw_firm(seed)
    daily, spaced = sensible_schedule(firm), np.zeros(firm.horizon, np.int64)
    spaced[:8:2] = daily[: len(spaced[:8:2])]
    if is_careful and kind == KINDS[1]:
        firm = replace(firm, drip=tuple(spaced.tolist()))
    named = {"drip": firm.drip_schedule, "daily": daily, "spaced": spaced}
    return Case(kind, firm, named, 'schedule = "drip"' * (kind == KINDS[1]))


def _beside(estimate, truth: float | None) -> dict:
    return {"truth": truth} | (asdict(estimate) if estimate else {})


def true_values(case: Case) -> dict[str, float]:
    firm, fixed = case.firm, {"none": 0 * case.firm.drip_schedule, **case.schedules}
    fixed["drip"] = firm.drip_schedule
    truths = {name: true_reward(firm, each) for name, each in fixed.items()}
    return truths | {"logged": logged_reward(firm)}


def judged(case: Case, plan, log: pl.DataFrame, truths: dict[str, float]) -> dict:
    """A firm's row, with the plan's figures beside the truth."""
    firm = case.firm
    found: dict = {"seed": firm.seed, "firm": case.kind, "timing": firm.timing.kind}
    found |= {"law": firm.law.kind, "reward": firm.reward.form, "values": {}, "emails": {}}
    found |= {"horizon": firm.horizon, "signups": firm.signups, "warnings": plan.warnings}
    found["truths"] = truths = truths | {"playbook": playbook_reward(firm, plan.playbook)}
    for value in plan.values:
        if (truth := truths.get(value.policy)) is not None:
            found["values"][value.policy] = _beside(value.reward, truth) | {
                "why_not": value.why_not
            }
            found["values"][value.policy]["gain"] = _beside(value.gain, truth - truths["none"])
    if (better := plan.improvement) and better.gain.low < better.gain.high:
        over = better.over if case.drip is None else "drip"
        found["improvement"] = _beside(better.gain, truths["playbook"] - truths[over])
    names = np.array(firm.actions)
    drip = None if case.drip is None else names[case.drip].tolist()
    return found | {
        "sends": any(set(each.actions) != {"none"} for each in plan.playbook),
        "playbook": [each.calendar() for each in plan.playbook],
        "broken": broken_rules(
            plan, log, drip, [names[s].tolist() for s in case.schedules.values()]
        ),
        "test": plan.test and plan.test.algo,
        "bills_late": bool(firm.billed_late),
    }


def measure(seed: int, calibrate: bool = False, is_null: bool = False) -> dict:
    """A refusal or a crash is a finding too, so it is kept and the run goes on."""
    case, began = case_of(seed, is_null), time.perf_counter()
    firm, log = case.firm, history(case.firm)
    try:
        with ingested(firm, case.live, log, **case.schedules) as workspace:
            found = judged(case, cfo.plan(workspace=workspace), log, true_values(case))
            if firm.sending == "random" or firm.test:
                effects = email_effects(firm)
                for each in cfo.evaluate(workspace=workspace).emails:
                    found["emails"][each.type] = _beside(each.effect, effects.get(each.type))
            if calibrate and firm.law.kind == "nothing":
                found["calibrated"] = asdict(cfo.calibrate(workspace=workspace).conversion)
    except Exception as error:
        found = {"seed": seed, "error": f"{type(error).__name__}: {error}"}
    return found | {"seconds": round(time.perf_counter() - began, 1)}


def run(seeds: range, jobs: int, out: Path | None, **options: bool) -> list[dict]:
    rows = []
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        for found in pool.map(partial(measure, **options), seeds):
            rows.append(found)
            if out:
                with out.open("a") as file:
                    file.write(json.dumps(found) + "\n")
    return rows


def tellings(seeds: range) -> None:
    """Each playbook's true reward, as a share of the best of the four.

    Email is free, and amounts depend on nothing, so that all four tellings have the same aim.
    """
    row("seed", "law", "amounts", "fixed worth", "no [reward]", "no opens", "no email")
    for seed in seeds:
        drawn, reward = draw_firm(seed), Reward(email=0, unsubscribe=0)
        firm = replace(drawn, reward=reward, tracking="clicks", law=replace(drawn.law, discount=0))
        told = [replace(firm, reward=replace(reward, form=form)) for form in ("number", "none")]
        rewards = []
        for telling in (firm, *told, replace(firm, tracking="none")):
            with ingested(telling) as workspace:
                rewards.append(playbook_reward(firm, cfo.plan(workspace=workspace).playbook))
        shares = np.array([*rewards, true_reward(firm, [0] * firm.horizon)]) / max(rewards)
        row(seed, firm.law.kind, *shares.round(3).tolist())


def g_formula(firm: Firm, schedule: np.ndarray) -> tuple[float, float]:
    """A schedule's reward and the half-width of its interval, by plain counts.

    Each day's rate of buying is that of those who have had the schedule so far. It takes a fixed
    worth, free email that precedes purchases, and no unsubscribes. The error is Greenwood's.
    """
    log = history(firm).with_columns(
        who=pl.col("consumer_id").str.slice(1).cast(pl.Int64),
        date=pl.col("timestamp").dt.epoch("d"),
    )
    log = log.with_columns(day=pl.col("date") - pl.col("date").min().over("who"))
    sends, orders = log.filter(event="sent"), log.filter(event="convert")
    sent, bought = np.zeros((2, firm.signups, firm.horizon), np.int64)
    sent[sends["who"], sends["day"]] = [firm.actions.index(name) for name in sends["email_type"]]
    bought[orders["who"], orders["day"]] = 1
    following, survival, variance = np.ones(firm.signups, np.bool_), 1.0, 0.0
    for day, action in enumerate(schedule):
        following &= sent[:, day] == action
        at_risk, buyers = following.sum(), bought[following, day].sum()
        survival *= 1 - buyers / at_risk
        variance += buyers / (at_risk * (at_risk - buyers))
        following &= bought[:, day] == 0
    worth = firm.reward.worth
    return float(worth * (1 - survival)), float(1.96 * worth * survival * variance**0.5)


def short(seeds: range) -> None:
    """30,000 people, three days, and two emails with a strong effect."""
    row("seed", "policy", "truth", "plan", "±", "plain counts", "±", "ratio of widths")
    schedules = {"both": np.array([1, 2, 0])}
    for seed in seeds:
        firm = Firm(
            (Email("guide", (1.2, 1.2), 0), Email("offer", (0.9, 0.9), 0)),
            seed,
            signups=30_000,
            horizon=3,
            reading=0.6,
            timing=Timing("early"),
            law=Law(lasting=0.5),
            reward=Reward("number", 40, email=0, unsubscribe=0),
            chances=((0.5, 0.25, 0.25),),
        )
        with ingested(firm, **schedules) as workspace:
            plan = cfo.plan(workspace=workspace)
        for name, schedule in {"none": np.zeros(3, np.int64), **schedules}.items():
            said, (counted, half) = plan.value_of(name).reward, g_formula(firm, schedule)
            value, own = (said.value, (said.high - said.low) / 2) if said else (np.nan, np.nan)
            row(seed, name, true_reward(firm, schedule), value, own, counted, half, own / half)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", nargs="?", choices=["null", "summary", "tellings", "short"])
    parser.add_argument("--firms", type=int, help="120; 60 for null; 5 for the others")
    parser.add_argument("--first-seed", type=int, default=3000, help="tune on those below 3000")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--calibrate", action="store_true", help="where email does nothing")
    parser.add_argument("--out", type=Path, help="gets a line of JSON for each firm")
    given = parser.parse_args()
    firms = given.firms or {None: 120, "null": 60}.get(given.what, 5)
    chosen = range(given.first_seed, given.first_seed + firms)
    if given.what in (None, "null"):
        options = {"calibrate": given.calibrate, "is_null": given.what == "null"}
        summarise(run(chosen, given.jobs, given.out, **options))
    elif given.what != "summary":
        tellings(chosen) if given.what == "tellings" else short(chosen)
    elif given.out:
        summarise([json.loads(line) for line in given.out.read_text().splitlines()])
    else:
        parser.error("summary needs --out")
