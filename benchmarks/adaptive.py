"""How often an email's interval in `evaluate` holds the truth while a learner does the sending.

python -m benchmarks.adaptive [--campaigns N]

Synthetic campaigns of one day's horizon: Thompson sampling chooses between one email and none.
"""

import argparse
import itertools

import numpy as np
import polars as pl
from scipy.special import ndtr

from benchmarks.common import row
from cfo.campaign.measuring.excursions import estimate_email_effects
from cfo.evidence.estimators.excursion import stabilising_weights

DAYS, DAILY = 40, 500
SENT, BOUGHT = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])  # the four kinds of people


def campaign(
    rng: np.random.Generator, rate: float, effect: float, random: float
) -> tuple[np.ndarray, np.ndarray]:
    """The chance of the email by [date, group], and the people by [date, group, kind]."""
    chances, people = np.full((DAYS, 2), 0.5), np.zeros((DAYS, 2, 4))
    sizes = round(DAILY * (1 - random)), round(DAILY * random)
    buying = np.where(BOUGHT, rate + effect * SENT, 1 - rate - effect * SENT)
    for date in range(DAYS):
        seen = people.sum(axis=(0, 1)).reshape(2, 2) + 1
        mean = seen[:, 1] / seen.sum(axis=1)
        variance = mean * (1 - mean) / (seen.sum(axis=1) + 1)
        chances[date, 0] = round(ndtr((mean[1] - mean[0]) / np.sqrt(variance.sum())), 3)
        drawn = np.where(SENT, chances[date, :, None], 1 - chances[date, :, None])
        people[date] = rng.multinomial(sizes, drawn * buying)
    return chances, people * ((chances > 0) & (chances < 1))[..., None]


def date_weights(chances: np.ndarray, people: np.ndarray) -> np.ndarray:
    decisions, weights = people.sum(axis=2), np.ones(DAYS)
    information = pl.DataFrame(
        {
            "date": range(DAYS),
            "type": "email",
            "decisions": decisions.sum(axis=1),
            "information": (decisions * chances * (1 - chances)).sum(axis=1),
        }
    )
    found = stabilising_weights(information.filter(pl.col("decisions") > 0))
    weights[found["date"].to_numpy()] = found["weight"].to_numpy()
    return weights


def sums(chances: np.ndarray, people: np.ndarray, weights: np.ndarray) -> pl.DataFrame:
    """As sql/live/excursions.sql gives them."""
    weight, share = weights[:, None, None], chances[..., None]
    centred, balance = SENT - share, share * (1 - share)
    each = {
        "outcome": weight * centred * BOUGHT,
        "baseline": weight * centred,
        "treatment": weight * centred**2,
    }
    pairs = itertools.combinations_with_replacement(each, 2)
    each |= {f"{x}_squared" if x == y else f"{x}_by_{y}": each[x] * each[y] for x, y in pairs}
    each |= {
        "sends": SENT,
        "conversions": balance * BOUGHT,
        "remaining_squared": weight**2 * balance,
    }
    each |= dict.fromkeys(
        ("reward_squared", "reward_by_remaining"), each["remaining_squared"] * BOUGHT
    )
    totals = {name: (people * value).sum() for name, value in each.items()}
    return pl.DataFrame({"type": "email", "skipped": 0, **totals})


def coverage(
    rng: np.random.Generator, campaigns: int, rate: float, effect: float, random: float
) -> list[float]:
    """The share of intervals that hold the truth and their median width: stabilised, then plain."""
    found: list[list[tuple[bool, float]]] = [[], []]
    for _ in range(campaigns):
        drawn = campaign(rng, rate, effect, random)
        for results, weights in zip(found, (date_weights(*drawn), np.ones(DAYS)), strict=True):
            if said := estimate_email_effects(sums(*drawn, weights), ["email"])[0].effect:
                results.append((said.low < effect < said.high, said.high - said.low))
    return [
        float(figure)
        for holds, widths in (np.transpose(results) for results in found)
        for figure in (holds.mean(), np.median(widths))
    ]


def main(campaigns: int) -> None:
    rng = np.random.default_rng(2024)
    row("random group", "converts", "effect", "covers", "width", "unweighted covers", "width")
    rare, common = [(0.03, 0.0), (0.03, 0.004), (0.03, 0.015)], [(0.3, 0.0), (0.3, 0.02)]
    for random, settings in ((0.0, rare + common), (0.05, rare)):
        for rate, effect in settings:
            row(random, rate, effect, *coverage(rng, campaigns, rate, effect, random))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=500)
    main(parser.parse_args().campaigns)
