"""How often an email's interval in `evaluate` holds the truth while a learner does the sending.

python -m benchmarks.adaptive [--campaigns N]

Synthetic campaigns of one day's horizon: Thompson sampling chooses between one email and none.
"""

import argparse

import numpy as np
import polars as pl
from scipy.special import ndtr

from benchmarks.common import row
from cfo.evidence.emails import email_effect
from cfo.evidence.estimators.estimate import Estimate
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


def estimate(chances: np.ndarray, people: np.ndarray, weights: np.ndarray) -> Estimate | None:
    """From each person's sums, as sql/measuring/draws.sql and draw_outcomes.sql give them."""
    weight, share = weights[:, None, None], chances[..., None]
    centred, variance = SENT - share, share * (1 - share)
    kinds = {
        "sends": SENT,
        "skipped": 0,
        "variance": variance,
        "baseline": weight * centred,
        "treatment": weight * centred**2,
        "outcome": weight * centred * BOUGHT,
        "bought": BOUGHT,
        "remaining_squared": weight**2 * variance,
    }
    counts = people.ravel().astype(int)
    rows = pl.DataFrame(
        {
            name: np.broadcast_to(each, people.shape).ravel().repeat(counts)
            for name, each in kinds.items()
        }
    ).with_row_index("person")
    bought = rows.filter(bought=1).select(
        "person",
        "outcome",
        outcome_squared="remaining_squared",
        outcome_by_remaining="remaining_squared",
    )
    metrics = ["reward", "converted"]
    sums = bought.join(pl.DataFrame({"metric": metrics}), how="cross")
    return email_effect(
        "email", rows.drop("outcome"), sums, rows.select("person"), metrics[:1]
    ).effect


def coverage(
    rng: np.random.Generator, campaigns: int, rate: float, effect: float, random: float
) -> list[float]:
    """The share of intervals that hold the truth and their median width: stabilised, then plain."""
    found: list[list[tuple[bool, float]]] = [[], []]
    for _ in range(campaigns):
        drawn = campaign(rng, rate, effect, random)
        for results, weights in zip(found, (date_weights(*drawn), np.ones(DAYS)), strict=True):
            if said := estimate(*drawn, weights):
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
