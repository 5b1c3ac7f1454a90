"""Verdicts under daily looks: how often they are wrong, and how much later they come.

python -m benchmarks.looks [--campaigns N]
"""

import argparse
import math

import numpy as np

from benchmarks.common import row
from cfo.live.sequences import Sums, difference_at_any_look

DAYS = 90
AMOUNTS = {
    "all alike": lambda luck, count: np.ones(count),
    "lognormal, sigma 1.5": lambda luck, count: luck.lognormal(0, 1.5, count),
    "Pareto, index 1.5": lambda luck, count: 1 + luck.pareto(1.5, count),
}


def running_sums(luck: np.random.Generator, daily: int, rate: float, amounts: str) -> list[Sums]:
    buyers = luck.binomial(daily, rate, DAYS).cumsum()
    paid = AMOUNTS[amounts](luck, buyers[-1])
    total, squares = (np.append(0, each.cumsum())[buyers] for each in (paid, paid**2))
    return list(map(Sums, daily * np.arange(1, DAYS + 1), buyers, total, squares))


def first_verdicts(
    luck: np.random.Generator, sizes: tuple[int, int], rate: float, lift: float, amounts: str
) -> tuple[float, float]:
    """The first day with a verdict: by the sequence, and by a plain 95% interval each day."""
    ours, theirs = (
        running_sums(luck, n, p, amounts) for n, p in zip(sizes, (rate * lift, rate), strict=True)
    )
    ours_first = plain_first = math.inf
    for day, (one, other) in enumerate(zip(ours, theirs, strict=True), 1):
        gain = difference_at_any_look(one, other)
        error = math.sqrt(one.variance / one.consumers + other.variance / other.consumers)
        if math.isfinite(gain.high) and abs(gain.value) > 1.96 * error:
            plain_first = min(plain_first, day)
        if gain.low > 0 or gain.high < 0:
            ours_first = min(ours_first, day)
    return ours_first, plain_first


def main(campaigns: int) -> None:
    luck = np.random.default_rng(0)
    row("sign-ups a day", "converts", "amounts", "ever wrong", "plain intervals")
    for sizes, rate in (((900, 50), 0.01), ((900, 50), 0.04), ((450, 450), 0.01)):
        for amounts in AMOUNTS:
            days = [first_verdicts(luck, sizes, rate, 1, amounts) for _ in range(campaigns)]
            row(sizes, rate, amounts, *np.isfinite(days).mean(axis=0).tolist())
    row("true lift", "amounts", "median day of the verdict", "with plain intervals")
    for lift, amounts in ((1.25, "all alike"), (1.5, "all alike"), (2, "lognormal, sigma 1.5")):
        days = [
            first_verdicts(luck, (450, 450), 0.04, lift, amounts) for _ in range(campaigns // 4)
        ]
        row(lift, amounts, *np.median(days, axis=0).tolist())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=2000)
    main(parser.parse_args().campaigns)
