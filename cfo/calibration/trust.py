"""Say how far to believe a calibrated world, and what its best policy would really convert.

A *world* is the table of transitions that was fitted to the log. The *held-out* value of its best
policy comes from choosing a policy without one fold of the people, and valuing it by an
*evaluator*, a model of that fold alone (see worlds.py).

Three things are checked: whether the world gives the logged rate under the logged sending, how
wide the interval of the best policy's rate is, and how much of that policy rests on states and
actions that the log seldom has (see support.py).
"""

import math

import numpy as np
import polars as pl
from scipy.special import expit, logit

from cfo.base.errors import listing
from cfo.calibration.support import LARGE_SHARE, SELDOM
from cfo.evidence.estimators.estimate import Estimate
from cfo.mdp.policy import best_policy, logged_chances
from cfo.mdp.solve import conversion
from cfo.mdp.world import World
from cfo.store.results import Conversion, Support

LARGE_GAP = 0.05  # between the modelled and the logged rate, as a share of the logged one
FEW_CONVERSIONS = 100  # with fewer, every figure is called rough
HANDFUL = 20  # with fewer of an outcome than this, no AUC or forecast is given
MUCH_AVOIDED = 0.1  # of the best policy's decisions: with more avoided, sending was not random
CRITICAL_VALUE = 1.96  # of a 95% interval
SIGNIFICANCE = 0.01  # of the test that sending changes no purchase
ASSOCIATION = (
    "The world describes association, not cause, unless your sending was random given the state. "
    "An email that goes to people who are about to buy will look as if it made them buy."
)


def conversions_by_day(counts: pl.DataFrame) -> pl.DataFrame:
    """Return the share of sign-ups who convert on each day, by Kaplan and Meier's estimator."""
    days, outcome = pl.col("days"), pl.col("outcome")
    rates = counts.group_by("day").agg(
        converts=days.filter(outcome == "convert").sum() / days.sum(),
        stays=days.filter(~outcome.is_in(["convert", "unsubscribe"])).sum() / days.sum(),
    )
    still_there = pl.col("stays").cum_prod().shift(1, fill_value=1.0)
    return rates.sort("day").select("day", share=still_there * pl.col("converts"))


def _limits(rate: float, margin: float) -> tuple[float, float]:
    """Return the rate less and plus the margin, taken on the logit scale to stay within 0 and 1."""
    if not 0 < rate < 1:
        return rate, rate
    margin /= rate * (1 - rate)
    return float(expit(logit(rate) - margin)), float(expit(logit(rate) + margin))


def held_out_interval(held_out: float, margin: float, best: float) -> Estimate:
    """Return the 95% interval of the exported policy's true conversion rate.

    On average the held-out value is too low, since its policies and its evaluators each saw only a
    part of the log, and the world's own value `best` can be too high. Both come from one log, so
    chance often moves them the same way. The interval therefore spans both, and a margin for noise.
    """
    lesser, greater = sorted((held_out, best))
    return Estimate(held_out, _limits(lesser, margin)[0], _limits(greater, margin)[1])


def _binomial_error(rate: float, conversions: int) -> float:
    """Return the standard error of a rate that rests on so many conversions."""
    return rate * math.sqrt(max(1 - rate, 0) / max(conversions, 1))


def best_policy_rates(
    world: World,
    *,
    logged: float,
    conversions: int,
    held_out_values: list[float],
    min_support: int,
    no_effect_p_value: float,
    relative_error: float,
) -> Conversion:
    """Return the world's conversion rates, with the interval of its best policy.

    `conversions` is the log's count of them, `held_out_values` has one value for each fold, and
    `relative_error` is the posterior standard error of the best rate as a share of it. Unless
    `no_effect_p_value` shows that sending changes purchases, the estimate is the logged rate.
    """
    best = best_policy(world, min_support).conversion
    held_out = float(np.mean(held_out_values))
    fold_error = float(np.std(held_out_values, ddof=1)) / math.sqrt(len(held_out_values))
    standard_error = max(
        fold_error, _binomial_error(held_out, conversions), relative_error * held_out
    )
    interval = held_out_interval(held_out, CRITICAL_VALUE * standard_error, best)
    if no_effect_p_value > SIGNIFICANCE:
        # The evaluators share the world's belief that opens cause purchases, so they flatter too.
        low, high = _limits(logged, CRITICAL_VALUE * _binomial_error(logged, conversions))
        interval = Estimate(logged, min(low, interval.low), max(high, interval.high))
    return Conversion(
        logged,
        modelled=conversion(world, logged_chances(world)),
        best=best,
        best_held_out=interval.value,
        best_held_out_se=standard_error,
        best_held_out_interval=interval,
        no_effect_p_value=no_effect_p_value,
    )


def shows_no_effect(rates: Conversion) -> bool:
    return (rates.no_effect_p_value or 0) > SIGNIFICANCE


def warnings_about(
    world: World, rates: Conversion, support: Support, late_share: float | None
) -> list[str]:
    """Return the warnings about the world.

    `world.support` counts the logged days of each state and action. `late_share` is the share of
    responses that came on a later day than their email.
    """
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
