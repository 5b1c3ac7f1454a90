"""Each email's worth from the logged probabilities alone, with no model of people.

This is the excursion effect of micro-randomised trials (Boruvka and others, 2018), by weighted and
centred least squares. On each day that could have had the type or no email, the reward still to
come is regressed on whether it was sent, less the chance of that. Days near an even chance count
most, so no rare draw gets a huge weight. Errors are clustered by consumer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from cfo.live.intervals import Z
from cfo.store.results import Estimate

LEAST_CONVERSIONS = 8  # weighted by p(1 - p): 32 at even chances
# A learner sends more of what was lucky, so the amount of evidence depends on its noise. Under
# that, 1.96 standard errors held the truth 92 times in 100.
ADAPTIVE_Z = 2.2


@dataclass(frozen=True)
class EmailWorth:
    type: str
    effect: Estimate | None  # None where too few sends were randomised
    sends: int  # that were randomised against no email


def email_worths(sums: pl.DataFrame, types: Sequence[str], is_adaptive: bool) -> list[EmailWorth]:
    """`sums` is sql/live/excursions.sql, from every part of the log."""
    found, z = [], ADAPTIVE_Z if is_adaptive else Z
    for name in types:
        total = sums.filter(type=name).drop("type").sum().row(0, named=True)
        is_enough = total["conversions"] >= LEAST_CONVERSIONS
        found.append(EmailWorth(name, _effect(total, z) if is_enough else None, total["sends"]))
    return found


def _effect(total: dict[str, float], z: float) -> Estimate:
    """The baseline, a reward in proportion to the days that remain, only takes out noise."""
    usual = total["ry"] / total["rr"]
    effect = (total["a"] - usual * total["b"]) / total["c"]
    clustered = total["aa"] + usual**2 * total["bb"] + effect**2 * total["cc"]
    clustered += 2 * (usual * effect * total["bc"] - usual * total["ab"] - effect * total["ac"])
    # The rarer side may not have met a large order yet, so allow for what the draws could have been.
    by_design = total["yy"] - usual * total["ry"]
    half = z * math.sqrt(max(clustered, by_design, 0)) / total["c"]
    return Estimate(effect, effect - half, effect + half)
