"""What the paper's lab says, in sentences."""

import math

import polars as pl
from scipy.special import stdtrit

from cfo.base.formatting import percent
from cfo.calibration.cells import FOLDS
from cfo.calibration.trust import LARGE_GAP, MUCH_AVOIDED, held_out_interval, shows_no_effect
from cfo.live.deciding.policies import POLICIES
from cfo.report.findings import Findings
from cfo.store.results import Conversion, LearnerResult, Support

YARDSTICKS = ("optimal", "random")
_ASSOCIATION = (
    "Unless past emails went out at random, this is association. Only a live test is proof."
)


def lab_sentences(found: Findings) -> list[tuple[str, str]]:
    """(heading, text). Commands stand between backticks."""
    if not found.has_lab or found.world_is_stale:  # Its answers are set against "today".
        return []
    if not found.logs:
        return _learner(found)
    return [*_potential(found), *_learner(found)] if found.logs.outcomes["convert"] else []


def _potential(found: Findings) -> list[tuple[str, str]]:
    if not found.calibration or not found.calibration.conversion.logged:
        return [
            ("At best", "Run `cfo calibrate --model 12` to learn what the best sending might give.")
        ]
    rates, support = found.calibration.conversion, found.calibration.support
    if rates.best is None:
        return [("At best", "The logs cannot say: they have only a handful of conversions.")]
    assert support and rates.modelled is not None
    assert rates.best_held_out is not None and rates.best_held_out_se is not None
    flaws = _flaws(rates, support)
    if flaws:
        best = (
            f"The logs cannot say. The model gives {percent(rates.best)}, or "
            f"{percent(support.best_well_logged)} if kept to what has often been tried, but "
            "neither is a forecast."
        )
        return [("At best", best), ("How sure", " ".join(["Not at all.", *flaws, _ASSOCIATION]))]
    cautious = min(rates.best_held_out, rates.best)
    # A calibration stored by an earlier release has no interval.
    interval = rates.best_held_out_interval or held_out_interval(
        rates.best_held_out, _errors_for_95(FOLDS) * rates.best_held_out_se, rates.best
    )
    best = f"The best sending might convert about {percent(cautious)}."
    if rates.best > 1.05 * cautious:
        best += f" The model's own, more hopeful, figure is {percent(rates.best)}."
    if shows_no_effect(rates):
        best += " The logs do not show that sending changes purchases at all."
    else:
        best += _mainstay(found)
    gain = "more than" if interval.low > rates.logged else "no gain is shown over"
    doubts = [
        f"The true figure lies between {percent(interval.low)} and {percent(interval.high)} "
        f"(95% interval): {gain} today's {percent(rates.logged)}."
    ]
    if support.seldom_logged >= 0.005:
        share = support.seldom_logged
        doubts.append(f"{share:.0%} of its decisions are in situations seldom or never logged.")
    return [("At best", best), ("How sure", " ".join([*doubts, _ASSOCIATION]))]


def _mainstay(found: Findings) -> str:
    top = found.type_worth.filter(pl.col("lost") > 0)
    return f" The email that it would miss most is “{top['type'][0]}”." if top.height else ""


def _flaws(rates: Conversion, support: Support) -> list[str]:
    """What would make the world's figures mislead, beyond mere noise."""
    avoided, flaws = support.avoided, []
    if avoided > MUCH_AVOIDED:
        flaws.append(
            f"In {avoided:.0%} of its decisions the best policy does what was almost never done "
            "at that point."
        )
    if rates.modelled is not None and abs(rates.modelled / rates.logged - 1) > LARGE_GAP:
        flaws.append(
            f"The model misses even today's rate ({percent(rates.modelled)} against "
            f"{percent(rates.logged)})."
        )
    return flaws


def _learner(found: Findings) -> list[tuple[str, str]]:
    race = found.race
    learners = [each for each in race.results if each.algo not in YARDSTICKS] if race else []
    if not race or not learners:
        return [("Which learner", "Run `cfo simulate --algo all` to compare the learners.")]
    first = learners[0]
    is_by_money = found.has_reward  # Then the learners of conversion alone are no advice.
    advice = f"Use {first.label}. " if first.algo in POLICIES and not is_by_money else ""
    opening = f"{advice}Of {len(learners)} learners simulated, {first.label} did best:"
    if len(learners) == 1:
        opening = (
            f"Only {first.label} has been simulated (`cfo simulate --algo all` compares them all):"
        )
    text = (
        f"{opening} over its first {race.consumers:,} sign-ups it converted "
        f"{percent(first.conversion)}, or {min(first.pr, 1):.0%} of the best possible."
    )
    if first.algo not in POLICIES:
        text += " It is for simulation only; `cfo decide` does not offer it."
    if len(learners) > 1 and not _clearly_ahead(first, learners[1], found.seeds):
        text += f" {learners[1].label} is too close to tell apart."
    if not found.is_own_world(race) or not found.calibration:
        text += (
            " That was on "
            f"{race.world.replace('the calibrated', 'an earlier calibrated')}, not on "
            "the present model of your logs."
        )
        return [("Which learner", text)]
    return [("Which learner", text), ("How soon", _payoff(found, first))]


def _payoff(found: Findings, learner: LearnerResult) -> str:
    assert found.race and found.calibration and found.curves is not None
    rates, support = found.calibration.conversion, found.calibration.support
    assert support and rates.modelled is not None
    if found.seeds[learner.label] < 2:
        return "One run cannot say. Run `cfo simulate` with more seeds."
    today = rates.modelled / found.race.optimal_conversion
    after = overtakes(found.curves.filter(label=learner.label), today, found.seeds[learner.label])
    if after:
        text = (
            "In that simulation, starting with no knowledge, it is clearly ahead of today's "
            f"sending after about {after:,} sign-ups."
        )
    else:
        text = (
            "In that simulation it is not clearly ahead of today's sending within "
            f"{found.race.consumers:,} sign-ups."
        )
    if found.min_support:
        text += " The simulation is not kept to well-logged actions, so it can promise far more."
    if _flaws(rates, support):
        text += " The simulation runs on the same model, and is no surer."
    return text


def _errors_for_95(samples: int) -> float:
    """Half a 95% interval in standard errors, by Student's t: a few seeds show little spread."""
    return float(stdtrit(samples - 1, 0.975))


def _clearly_ahead(one: LearnerResult, other: LearnerResult, seeds: dict[str, int]) -> bool:
    if one.pr_sd is None or other.pr_sd is None:
        return False
    ours, theirs = seeds[one.label], seeds[other.label]
    error = math.sqrt(one.pr_sd**2 / ours + other.pr_sd**2 / theirs)
    return one.pr - other.pr > _errors_for_95(ours + theirs - 1) * error


def overtakes(curve: pl.DataFrame, today: float, seeds: int) -> int | None:
    """The consumers from which the ratio so far stays clearly above today's."""
    ahead = pl.col("pr") - _errors_for_95(seeds) * pl.col("pr_sd") / math.sqrt(seeds) > today
    stays = curve.sort("consumers").filter(ahead.cast(pl.Int8).cum_min(reverse=True) == 1)
    return int(stays["consumers"][0]) if stays.height else None
