"""Take each gate of cfo/base/tuning.py out in turn, and see what the plans then lose.

python -m benchmarks.ablation [--firms 48] [--first-seed 100] [--jobs 2] [--only NAME ...]
python -m benchmarks.ablation personal [--seeds 2] [--jobs 2]

The firms are the randomised ones of `benchmarks.truth`.
At every fourth, email does nothing and there is no drip.
"""

import argparse
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count, islice, product
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import cfo
from benchmarks.common import row
from benchmarks.firms.staged import ORDERED_FIRMS
from benchmarks.personal import FIRMS, after_a_drip
from benchmarks.truth import KINDS, case_of, ingested
from cfo.base import tuning
from cfo.campaign.people.forecasts import forecast
from cfo.demonstration.firms.truth import playbook_reward, true_reward

NEVER, PEOPLE = np.inf, 10_000
# What each gate is when it is out. Those of the second kind leave the fitted model as it is.
OF_THE_FIT = {
    "ODDS_OF_NO_EFFECT": {"ODDS_OF_NO_EFFECT": 0},
    "interactions by person": {"ADMISSION_BY_PERSON": NEVER},
    "interactions by moment, and sequels": {
        "ADMISSION_BY_MOMENT": NEVER,
        "ADMISSION_OF_SEQUEL": NEVER,
    },
    "their admission": {"ADMISSION_BY_MOMENT": -NEVER, "ADMISSION_OF_SEQUEL": -NEVER},
    "LEAST_INFORMATION": {"LEAST_INFORMATION": 0},
    "learnt priors": {"SCALE_STEPS": 0},
    "learnt carryover": {"CARRYOVER_SD": 1e-6},
}
OF_THE_SEARCH = {
    "CLEAR_PLAYBOOK": {"CLEAR_PLAYBOOK": 0},
    "CLEAR_CHANGE": {"CLEAR_CHANGE": -1e9},
    "CLEAR_SPLIT": {"CLEAR_SPLIT": -1e9},
    "LEAST_GAIN": {"LEAST_GAIN": 0},
    "PRICE_OF_FREE_EMAIL": {"PRICE_OF_FREE_EMAIL": 0},
    "DOUBTED_SYNERGY": {"DOUBTED_SYNERGY": 0},
    "REFUTED_AT": {"REFUTED_AT": 1e9},
    "the check against the draws": {},
}
VARIANTS = {"nothing": {}, **OF_THE_SEARCH, **OF_THE_FIT}
OF_EXPLORING = {
    "POSTERIOR_SCALE": {"POSTERIOR_SCALE": 1},
    "EPSILON": {"EPSILON": 0},
    "FULL_VOLUME": {"FULL_VOLUME": 1e-9},
    "LEAST_EXPLORING": {"LEAST_EXPLORING": 0},
    "MARGIN": {"MARGIN": 0},
    "ODDS_OF_NO_EFFECT": {"ODDS_OF_NO_EFFECT": 0},
}
OF_ORDER = {"WORTH_A_SEQUEL": {"WORTH_A_SEQUEL": NEVER}}


def measure(seed: int, names: list[str]) -> dict[str, dict]:
    case = case_of(seed, is_null=seed % 4 == 0)
    firm, found = case.firm, {}
    none, drip = (true_reward(firm, n * firm.drip_schedule, PEOPLE) for n in (0, 1))
    planning, fitting = mock.Mock(wraps=forecast.forecast), forecast.fit_model
    with (
        ingested(firm, case.live, **case.schedules) as workspace,
        mock.patch("cfo.campaign.advice.forecast", planning),
    ):
        cfo.plan(workspace=workspace)
    if not planning.called:
        return found
    paths, given = planning.call_args.args
    with threadpool_limits(1):
        model = fitting(paths, given.firm, given.today, given.seed, given.confounding)
        for name in names:
            with ExitStack() as changed:
                changed.enter_context(mock.patch.dict(vars(tuning), VARIANTS[name]))
                if name not in OF_THE_FIT:
                    changed.enter_context(
                        mock.patch.object(forecast, "fit_model", return_value=model)
                    )
                began = time.perf_counter()
                plan = forecast.forecast(
                    paths, replace(given, trial=None) if "check" in name else given
                )
                seconds = time.perf_counter() - began
            playbook = [
                mock.Mock(conditions=leaf.conditions, actions=np.array(firm.actions)[leaf.schedule])
                for leaf in plan.playbook
            ]
            truth, said = playbook_reward(firm, playbook, PEOPLE), plan.gain("playbook", "none")
            emails = np.mean([np.count_nonzero(leaf.schedule) for leaf in plan.playbook])
            is_idle = case.drip is None and firm.law.kind == "nothing"
            found[name] = {
                "reward": truth / none,
                "error": (said.value - truth + none) / none,
                "covers": said.low - 1e-9 <= truth - none <= said.high + 1e-9,
                "emails": emails,
                "segments": len(playbook),
                "worse": case.drip is not None and truth < 0.98 * drip,
                "sends in vain": is_idle and emails > 0,
                "seconds": seconds,
            }
    return found


def campaign(job: tuple[str, str, int]) -> float:
    """A share of the best schedule's reward: after that schedule or, where order matters, a blind one."""
    name, firm, seed = job
    changes = (OF_EXPLORING | OF_ORDER).get(name, {})
    with mock.patch.dict(vars(tuning), changes), threadpool_limits(1):
        if firm in FIRMS:
            return after_a_drip(FIRMS[firm], seed, daily=100, days=60, start="best")
        return after_a_drip(ORDERED_FIRMS[firm], seed, daily=1000, days=30, start="blind")


def report_campaigns(pool: ProcessPoolExecutor, seeds: range) -> None:
    row("taken out", "change in personal's reward, in percent of the best schedule's")
    for gates, firms in ((OF_EXPLORING, FIRMS), (OF_ORDER, ORDERED_FIRMS)):
        jobs = [*product(["nothing", *gates], firms, seeds)]
        usual, *others = np.reshape([*pool.map(campaign, jobs)], (len(gates) + 1, -1))
        for name, shares in zip(gates, others, strict=True):
            row(name, _mean_and_error(100 * (shares - usual)))


def _mean_and_error(values: np.ndarray) -> str:
    return f"{values.mean():+.1f} ± {values.std(ddof=1) / len(values) ** 0.5:.1f}"


def seeds_from(first: int) -> Iterator[int]:
    return (seed for seed in count(first) if case_of(seed).kind != KINDS[0])


def report(firms: list[dict[str, dict]], names: list[str]) -> None:
    def column(name: str, key: str) -> np.ndarray:
        return np.array([firm[name][key] for firm in firms])

    print(f"{len(firms)} firms. Rewards and errors are in percent of the reward with no email.")
    counted = "covers", "worse", "sends in vain"
    row("taken out", "reward", "error of the gain", "emails", "segments", *counted, "seconds")
    for name in names:
        change = 100 * (column(name, "reward") - column("nothing", "reward"))
        row(
            name,
            _mean_and_error(change),
            round(100 * np.sqrt(np.mean(column(name, "error") ** 2)), 1),
            *(round(column(name, key).mean(), 2) for key in ("emails", "segments")),
            *(int(column(name, key).sum()) for key in counted),
            round(column(name, "seconds").mean(), 1),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", nargs="?", choices=["plan", "personal"], default="plan")
    parser.add_argument("--seeds", type=int, default=2, help="of each firm, for personal")
    parser.add_argument("--firms", type=int, default=48)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=VARIANTS, default=[*VARIANTS])
    options = parser.parse_args()
    chosen = [*dict.fromkeys(["nothing", *options.only])]
    seeds = [*islice(seeds_from(options.first_seed), options.firms)]
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        if options.what == "personal":
            report_campaigns(pool, range(options.seeds))
        else:
            report([*filter(None, pool.map(partial(measure, names=chosen), seeds))], chosen)
