"""Verdicts under daily looks: how often they are wrong, and how many sign-ups they need.

python -m benchmarks.looks [--campaigns N]
"""

import argparse
import itertools

import numpy as np

from benchmarks.common import row
from cfo.evidence.estimators.stratified import Looks, Strata, differences, intervals

DAYS, PLANNED_DAYS, DAILY = 180, 90, 1000
AMOUNTS = {
    "all alike": lambda rng, count: np.ones(count),
    "lognormal, sigma 1.5": lambda rng, count: rng.lognormal(0, 1.5, count),
    "Pareto, index 1.5": lambda rng, count: 1 + rng.pareto(1.5, count),
}
_IS_LATE = np.arange(DAYS) >= 45
# The control's share on each day, and a season that moves everyone's buying.
DESIGNS = {
    "5%": (np.full(DAYS, 0.05), 1),
    "50%": (np.full(DAYS, 0.5), 1),
    "5%, then 50% as buying doubles": (np.where(_IS_LATE, 0.5, 0.05), 1 + _IS_LATE),
    "50%, then 5% as buying doubles": (np.where(_IS_LATE, 0.05, 0.5), 1 + _IS_LATE),
}


def daily_sums(rng: np.random.Generator, people: np.ndarray, rates: object, amounts: str) -> Strata:
    buyers = rng.binomial(people, rates)
    paid, day = AMOUNTS[amounts](rng, buyers.sum()), np.arange(len(people)).repeat(buyers)
    return Strata(
        people, buyers, *(np.bincount(day, each, len(people)) for each in (paid, paid**2))
    )


def campaign(
    rng: np.random.Generator, design: str, rate: float, amounts: str
) -> tuple[Strata, Strata]:
    """With no true difference."""
    share, season = DESIGNS[design]
    controls = rng.binomial(DAILY, share)
    return tuple(daily_sums(rng, n, rate * season, amounts) for n in (DAILY - controls, controls))


def daily_looks(ours: Strata, theirs: Strata, planned_days: int | None) -> Looks:
    days = np.arange(len(ours.consumers))
    return intervals(
        differences(ours, theirs, days), (days + 1) / planned_days if planned_days else None
    )


def is_clear(looks: Looks) -> np.ndarray:
    return (looks.low > 0) | (looks.high < 0)


def days_needed(rng: np.random.Generator, lift: float, is_planned: bool, campaigns: int) -> int:
    """For a look on that day to say "better" four times in five, at 4% with 1,000 a day in each group."""
    people = np.full(400, DAILY)
    sides = [
        [daily_sums(rng, people, 0.04 * each, "all alike") for each in (lift, 1)]
        for _ in range(campaigns)
    ]
    low, high = 0, len(people)
    while high - low > 1:
        days = (low + high) // 2
        power = np.mean(
            [daily_looks(*each, days if is_planned else None).low[days - 1] > 0 for each in sides]
        )
        low, high = (low, days) if power >= 0.8 else (days, high)
    return high


def main(campaigns: int) -> None:
    rng = np.random.default_rng(0)
    row("control's share", "converts", "amounts", "ever wrong, with test_size", "without")
    for design, rate, amounts in itertools.product(DESIGNS, (0.01, 0.04), AMOUNTS):
        played = (campaign(rng, design, rate, amounts) for _ in range(campaigns))
        wrong = [
            [is_clear(daily_looks(*e, days)).any() for days in (PLANNED_DAYS, None)] for e in played
        ]
        row(design, rate, amounts, *np.mean(wrong, axis=0).tolist())
    row("true lift", "days with test_size", "without", "ratio")
    for lift in (1.05, 1.1):
        planned, unplanned = (days_needed(rng, lift, each, campaigns) for each in (True, False))
        row(lift, planned, unplanned, planned / unplanned)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=1000)
    main(parser.parse_args().campaigns)
