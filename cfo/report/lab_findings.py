"""Work out what `cfo calibrate` and `cfo simulate` have shown, and how firmly.

`potential` says what the best sending might convert, and `standings` ranks the simulated learners.
wording/lab.py puts both into sentences.
"""

import math
from dataclasses import dataclass

import polars as pl
from scipy.special import stdtrit

from cfo.calibration.cells import FOLDS
from cfo.calibration.trust import LARGE_GAP, MUCH_AVOIDED, held_out_interval, shows_no_effect
from cfo.campaign.deciding.policies import POLICIES
from cfo.evidence.estimators.estimate import Estimate
from cfo.report.findings import Findings
from cfo.store.results import Conversion, LearnerResult, Support

YARDSTICKS = ("optimal", "random")


@dataclass(frozen=True)
class Potential:
    """This holds what the best sending might convert, and the reasons to doubt it."""

    rates: Conversion
    support: Support
    interval: Estimate
    shows_no_effect: bool
    most_missed: str | None  # the type without which the best policy would lose most
    # Either of these makes the world's figures mislead, beyond mere noise.
    leaves_the_logs: bool  # The best policy often does what the logs almost never do.
    misses_today: bool  # Under the logged sending, the world does not give the logged rate.

    @property
    def is_flawed(self) -> bool:
        return self.leaves_the_logs or self.misses_today


@dataclass(frozen=True)
class Standings:
    """This ranks the learners of the latest simulation."""

    learners: list[LearnerResult]  # the best first
    can_go_live: bool  # whether `cfo decide` offers the best one
    is_close: bool  # the second cannot be told from it
    is_own_world: bool  # whether they ran on the present world of the workspace's logs
    overtakes_after: int | None  # sign-ups, from which it stays clearly ahead of today's sending


def potential(found: Findings) -> Potential | None:
    """Return what the best sending might convert, or None without a world or enough conversions."""
    if not found.calibration or (rates := found.calibration.conversion).best is None:
        return None
    support = found.calibration.support
    assert support and rates.modelled is not None
    assert rates.best_held_out is not None and rates.best_held_out_se is not None
    # A calibration stored by an earlier release has no interval.
    interval = rates.best_held_out_interval or held_out_interval(
        rates.best_held_out, _critical_value(FOLDS) * rates.best_held_out_se, rates.best
    )
    is_idle = shows_no_effect(rates)
    useful = [] if is_idle else found.type_worth.filter(pl.col("lost") > 0)["type"].to_list()
    return Potential(
        rates,
        support,
        interval=interval,
        shows_no_effect=is_idle,
        most_missed=next(iter(useful), None),
        leaves_the_logs=support.avoided > MUCH_AVOIDED,
        misses_today=abs(rates.modelled - rates.logged) > LARGE_GAP * rates.logged,
    )


def standings(found: Findings) -> Standings | None:
    """Return the ranking of the latest simulation, or None if no learner has been simulated."""
    race = found.race
    if not race or not (learners := [e for e in race.results if e.algo not in YARDSTICKS]):
        return None
    best, after = learners[0], None
    modelled = found.calibration.conversion.modelled if found.calibration else None
    is_own_world = found.is_own_world(race) and modelled is not None
    if is_own_world and modelled and found.curves is not None and found.seeds[best.label] > 1:
        curve = found.curves.filter(label=best.label)
        after = overtakes(curve, modelled / race.optimal_conversion, found.seeds[best.label])
    return Standings(
        learners,
        can_go_live=best.algo in POLICIES,
        is_close=len(learners) > 1 and not _clearly_ahead(best, learners[1], found.seeds),
        is_own_world=is_own_world,
        overtakes_after=after,
    )


def _critical_value(samples: int) -> float:
    """Return the critical value of a 95% interval by Student's t, since there are few samples."""
    return float(stdtrit(samples - 1, 0.975))


def _clearly_ahead(one: LearnerResult, other: LearnerResult, seeds: dict[str, int]) -> bool:
    if one.pr_sd is None or other.pr_sd is None:
        return False
    ours, theirs = seeds[one.label], seeds[other.label]
    error = math.sqrt(one.pr_sd**2 / ours + other.pr_sd**2 / theirs)
    return one.pr - other.pr > _critical_value(ours + theirs - 1) * error


def overtakes(curve: pl.DataFrame, today: float, seeds: int) -> int | None:
    """Return the number of consumers from which the ratio so far stays clearly above today's."""
    ahead = pl.col("pr") - _critical_value(seeds) * pl.col("pr_sd") / math.sqrt(seeds) > today
    stays = curve.sort("consumers").filter(ahead.cast(pl.Int8).cum_min(reverse=True) == 1)
    return int(stays["consumers"][0]) if stays.height else None
