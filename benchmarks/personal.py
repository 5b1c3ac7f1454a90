"""`personal` and the playbook on synthetic firms, as shares of the best single schedule's reward.

python -m benchmarks.personal drip [--daily 100] [--start best|blind] [--no-baseline] [--seeds 10]
python -m benchmarks.personal order [--seeds 10]       personal, where the order of emails matters
python -m benchmarks.personal playbook [--seeds 10]    the playbook there, from a randomised log
python -m benchmarks.personal change [--seeds 10]      30 days after the best email stops working

Campaigns are played in memory, with a fit every sixth day. `cfo decide` fits every day.
"""

import argparse
import logging
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cfo
from benchmarks.common import row
from benchmarks.firms.staged import ORDERED_FIRMS, STAGED
from benchmarks.in_memory import Ledger, logged, play
from cfo.campaign.people.model import joint as model
from cfo.demonstration.firms.events import Town, history
from cfo.demonstration.firms.firm import Firm, Law
from cfo.demonstration.firms.truth import best_schedule, playbook_reward, true_reward

FIRST_SEED, REFIT, HALF_LIFE = 100, 6, 10_000


def _firm(law: Law, *effects: tuple[float, float]) -> Firm:
    emails = (replace(e, effects=x) for e, x in zip(STAGED.emails, effects, strict=True))
    return replace(STAGED, law=law, emails=tuple(emails), conversion=0.05, keenness=0.7)


FIRMS = {
    "fatigue": _firm(Law(fatigue=0.6), (0.3, 0.3), (0.9, 0.9), (0.5, 0.5), (-0.4, -0.4)),
    "discount": _firm(Law("discount", discount=0.4), (0.6, 0.6), (0.4, 0.4), (0, 0), (0.7, 0.3)),
    "segments": _firm(Law("additive"), (1.0, -0.3), (-0.4, 1.0), (0.3, 0.3), (0, 0)),
}


@cache
def best_of(firm: Firm) -> np.ndarray:
    days = np.arange(firm.horizon)
    found = [best_schedule(firm, start, 4000) for start in (0 * days, 1 + 3 * days // len(days))]
    return max(found, key=lambda each: true_reward(firm, each, 20_000))


def model_terms(firm: Firm, half_life: float | None = None) -> model.Firm:
    email, unsubscribe = firm.reward.prices
    prices = np.array([0] + [email] * len(firm.emails))
    return model.Firm(len(firm.emails), ["pricing"], None, unsubscribe, prices, half_life)


def ledger(town: Town) -> Ledger:
    firm = town.people.firm
    return Ledger(town, firm.actions, firm.attributes, firm.horizon)


def rewards(firm: Firm, today: int, act: Callable[[Town], object]) -> np.ndarray:
    town = Town(firm, today)
    act(town)
    return town.people.expected_reward


def follow(schedule: np.ndarray, town: Town) -> None:
    while not town.done:
        town.live_rows(schedule[town.day.clip(0, len(schedule) - 1)])


def campaign(
    firm: Firm, seed: int, daily: int, days: int, drip: np.ndarray, **options: object
) -> tuple[np.ndarray, Firm, int]:
    """Each person's reward after 10,000 or 20,000 people of `drip`, with the firm and first date."""
    past = replace(firm, seed=seed + 1000, signups=10_000 if daily < 400 else 20_000)
    before = Town(replace(past, signup_days=50, sending="drip", drip=tuple(drip)))
    paths = logged(ledger(before), before.people.past_sending)
    terms = model_terms(firm, options.get("half_life"))
    firm = replace(firm, seed=seed, signups=daily * days, signup_days=days)
    baseline = options.get("baseline", drip)
    found = rewards(
        firm, before.today, lambda t: play(ledger(t), terms, [paths], seed, REFIT, baseline)
    )
    return found, firm, before.today


def after_a_drip(
    firm: Firm, seed: int, daily: int, days: int, start: str, **options: object
) -> float:
    best = best_of(firm)
    drip = best if start == "best" else firm.drip_schedule
    found, played, today = campaign(firm, seed, daily, days, drip, **options)
    return float(found.mean() / rewards(played, today, partial(follow, best)).mean())


def after_a_change(firm: Firm, seed: int) -> float:
    """The email that does most stops working on day 20. Sign-ups from day 50 are scored."""
    best = best_of(firm)
    worn = min(range(len(firm.emails)), key=lambda at: true_reward(firm, best * (best != at + 1)))

    def with_worn(**change: object) -> Firm:
        emails = (replace(e, **change) if at == worn else e for at, e in enumerate(firm.emails))
        return replace(firm, emails=tuple(emails))

    changing = with_worn(works_until=50 + firm.horizon - 1 + 20)
    found, played, today = campaign(changing, seed, 1000, 55, best, half_life=HALF_LIFE)
    ideal = rewards(played, today, partial(follow, best_of(with_worn(effects=(0, 0)))))
    return float(found[50_000:].mean() / ideal[50_000:].mean())


def playbook(firm: Firm, seed: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        logged_firm, config = replace(firm, seed=seed, signups=100_000), Path(scratch, "cfo.toml")
        config.write_text(logged_firm.settings())
        cfo.ingest(history(logged_firm), config=config, workspace=scratch)
        found = cfo.plan(workspace=scratch).playbook
    return playbook_reward(firm, found) / true_reward(firm, best_of(firm))


def report(firms: Mapping[str, Firm], share: Callable[[Firm, int], float], seeds: int) -> None:
    row("firm", "the blind drip", "mean", "standard error", "lowest")
    for name, firm in firms.items():
        shares = np.array([share(firm, FIRST_SEED + seed) for seed in range(seeds)])
        blind = true_reward(firm, firm.drip_schedule) / true_reward(firm, best_of(firm))
        row(name, blind, shares.mean(), shares.std(ddof=1) / np.sqrt(seeds), shares.min())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["drip", "order", "playbook", "change"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--daily", type=int, default=100)
    parser.add_argument("--start", choices=["best", "blind"], default="best")
    parser.add_argument("--no-baseline", action="store_true")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    more = {"baseline": None} if given.no_baseline else {}
    measures = {
        "drip": (
            FIRMS,
            partial(after_a_drip, daily=given.daily, days=60, start=given.start, **more),
        ),
        "order": (ORDERED_FIRMS, partial(after_a_drip, daily=1000, days=30, start="blind")),
        "playbook": (ORDERED_FIRMS, playbook),
        "change": ({"fatigue": FIRMS["fatigue"]}, after_a_change),
    }
    with threadpool_limits(1):
        report(*measures[given.what], given.seeds)
