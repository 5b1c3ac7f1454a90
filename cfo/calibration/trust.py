"""How far to believe the exported world. Intervals are taken on the logit scale."""

import math

import numpy as np
import polars as pl
from scipy.special import expit, logit

from cfo.base.errors import listing
from cfo.evidence.estimators.estimate import Estimate
from cfo.mdp.policy import best_policy, logged_chances
from cfo.mdp.solve import as_chances, conversion, visits
from cfo.mdp.world import World
from cfo.store.results import Conversion, Support

SELDOM = 30  # logged days behind a state and action
LARGE_SHARE, LARGE_GAP, FEW_CONVERSIONS = 0.25, 0.05, 100
HANDFUL = 20  # with fewer of an outcome than this, no AUC or forecast is given
AVOIDED_BELOW, MUCH_AVOIDED = 0.01, 0.1  # a share of a state's days; of the decisions
ERRORS_FOR_95 = 1.96
SIGNIFICANCE = 0.01  # of the test that sending changes no purchase
ASSOCIATION = (
    "The world describes association, not cause, unless your sending was random given the state. "
    "An email that goes to people who are about to buy will look as if it made them buy."
)


def conversions_by_day(counts: pl.DataFrame) -> pl.DataFrame:
    """Per day, the share of sign-ups who convert on it. Paths cut off count only while observed."""
    days, outcome = pl.col("days"), pl.col("outcome")
    rates = counts.group_by("day").agg(
        converts=days.filter(outcome == "convert").sum() / days.sum(),
        stays=days.filter(~outcome.is_in(["convert", "unsubscribe"])).sum() / days.sum(),
    )
    still_there = pl.col("stays").cum_prod().shift(1, fill_value=1.0)
    return rates.sort("day").select("day", share=still_there * pl.col("converts"))


def _limits(rate: float, margin: float) -> tuple[float, float]:
    """The rate less and plus the margin, taken on the logit scale to stay within 0 and 1."""
    if not 0 < rate < 1:
        return rate, rate
    margin /= rate * (1 - rate)
    return float(expit(logit(rate) - margin)), float(expit(logit(rate) + margin))


def held_out_interval(held_out: float, margin: float, best: float) -> Estimate:
    """For the exported policy's true rate.

    The held-out value errs low, since its policies and its judges each saw only a part of the
    log. The world's own, `best`, tends to err high. So the interval spans both, and their noise.
    """
    lesser, greater = sorted((held_out, best))
    return Estimate(held_out, _limits(lesser, margin)[0], _limits(greater, margin)[1])


def _counting_error(rate: float, conversions: int) -> float:
    return rate * math.sqrt(max(1 - rate, 0) / max(conversions, 1))


def assess(
    world: World,
    logged: float,
    conversions: int,
    values: list[float],
    min_support: int,
    no_effect_p_value: float,
    relative_error: float,
) -> tuple[Conversion, Support]:
    """`values` are those of the held-out policy, one a fold. `conversions` are in the logs."""
    assert world.support is not None
    best = best_policy(world, min_support)
    met = visits(world, as_chances(best.policy, world.layout.shape[1]))
    held_out = float(np.mean(values))
    fold_error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
    error = max(fold_error, _counting_error(held_out, conversions), relative_error * held_out)
    interval = held_out_interval(held_out, ERRORS_FOR_95 * error, best.conversion)
    if no_effect_p_value > SIGNIFICANCE:
        # The judges share the world's belief that opens cause purchases, so they flatter here too.
        low, high = _limits(logged, ERRORS_FOR_95 * _counting_error(logged, conversions))
        interval = Estimate(logged, min(low, interval.low), max(high, interval.high))
    rates = Conversion(
        logged,
        modelled=conversion(world, logged_chances(world)),
        best=best.conversion,
        best_held_out=interval.value,
        best_held_out_se=error,
        best_held_out_interval=interval,
        no_effect_p_value=no_effect_p_value,
    )
    never, seldom = (float(met[world.support < days].sum() / met.sum()) for days in (1, SELDOM))
    habits = logged_chances(world, least_days=SELDOM)
    is_avoided = (habits < AVOIDED_BELOW) & (world.support < SELDOM)
    avoided = float(met[is_avoided].sum() / met.sum())
    well_logged = best_policy(world, max(min_support, SELDOM)).conversion
    return rates, Support(never, seldom, SELDOM, min_support, avoided, well_logged)


def shows_no_effect(rates: Conversion) -> bool:
    return (rates.no_effect_p_value or 0) > SIGNIFICANCE


def warnings_about(
    world: World, rates: Conversion, support: Support, late_share: float | None
) -> list[str]:
    assert world.support is not None and rates.modelled is not None
    found = []
    untaken = np.array(world.layout.action_names)[world.support.sum(axis=0) == 0]
    if len(untaken):
        found.append(
            f"The logs never take these actions: {listing(untaken)}. Their rows in the world are "
            "guesses; --min-support 1 keeps the policy away from them."
        )
    if not rates.logged or rates.best is None:
        return found
    if shows_no_effect(rates):
        found.append(
            "The logs do not show that sending changes purchases, so best_held_out is the logged "
            "rate. What best adds to it may be noise, or keen people who both open and buy."
        )
    if support.seldom_logged > LARGE_SHARE:
        advice = "" if support.min_support >= SELDOM else f" --min-support {SELDOM} avoids them."
        found.append(
            f"{support.seldom_logged:.0%} of the best policy's decisions rest on states and actions "
            f"logged on fewer than {SELDOM} days, so its rate is an extrapolation.{advice}"
        )
    if support.avoided > MUCH_AVOIDED:
        found.append(
            f"In {support.avoided:.0%} of its decisions the best policy does what the logs almost "
            "never do at that point. Sending was not random, and neither best nor best_held_out is "
            f"a forecast. Kept to well-logged actions, the world gives {support.best_well_logged:.1%}."
        )
    if abs(rates.modelled / rates.logged - 1) > LARGE_GAP:
        cause = (
            f"{late_share:.0%} of responses came on a later day than their email, which the world "
            "treats as same-day"
            if late_share and late_share > 0.1
            else "the model is too coarse, or the data too thin"
        )
        found.append(
            f"The modelled conversion rate ({rates.modelled:.2%}) parts from the logged one "
            f"({rates.logged:.2%}), so trust the world less. A likely cause: {cause}."
        )
    return found
