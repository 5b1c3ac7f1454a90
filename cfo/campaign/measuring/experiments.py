"""The splits that a firm made itself: each arm against the control, and whether the split was sound."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import chdtrc

from cfo import sql
from cfo.base import tuning
from cfo.base.errors import listing, quoted, require, suggest
from cfo.base.settings.starts import Experiment
from cfo.campaign.campaign import Campaign
from cfo.campaign.measuring.curves import Curves, Persistence, Point, borrowing_notice
from cfo.campaign.measuring.outcomes import outcome_queries, sums_of
from cfo.campaign.measuring.verdicts import verdict_on
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.sequential import errors_for_an_arm
from cfo.report.wording import evidence as words

_MOST_ARMS = 20
_USUAL_HOLDOUTS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 1 / 3)
_LEAST_EXPECTED = 5  # people in a cell, for the chi-square law


@dataclass(frozen=True)
class Arm:
    arm: str
    consumers: int  # whose reward is complete
    reward: Estimate | None
    waiting: int


@dataclass(frozen=True)
class ArmLift:
    arm: str
    reward: Estimate | None  # its interval allows for the other arms, and for daily looks
    verdict: str  # "better", "worse" or "too early to tell"
    curve: list[Point]
    persistence: Persistence | None


@dataclass(frozen=True)
class ExperimentResult:
    name: str
    control: str
    arms: list[Arm]
    lifts: list[ArmLift]
    warnings: list[str]
    is_sound: bool = True  # The arms' sizes and balance are those of a random split.

    def describe(self, lift: ArmLift, currency: str | None = None) -> str:
        return words.arm(self, lift, currency)


def evaluate_experiment(campaign: Campaign, name: str, split: Experiment) -> ExperimentResult:
    place = f"[experiments.{name}]"
    require(
        split.arm in campaign.logs.config.extra_columns,
        f"{place} in cfo.toml names a column that has not been read. Run `cfo ingest` first.",
    )
    given = dict.fromkeys(("starts", "members"), sql.MadeBy("live/arms"))
    own = given | {"arm_column": split.arm, "arms": split.arms, "first_send": None}
    answers = campaign.ask({**outcome_queries(campaign), "live/curves": own, "live/balance": {}})
    cohorts = answers["live/outcomes"].sort("start_date", "group", "part")
    names = _arms(campaign, place, split, cohorts["group"].unique().sort().to_list())
    weekly = cohorts.with_columns(level=pl.col("start_date").dt.truncate("1w"))
    has_moved = _is_unbalanced(weekly, 1)
    curves = Curves(campaign, answers["live/curves"], by_date=has_moved)
    lifts = [_lift(curves, arm, names, bool(cohorts["is_due"].all())) for arm in names[1:]]
    doubts = [*_sizes(cohorts, split, names), *_balance(answers["live/balance"])]
    is_sound = not doubts
    if has_moved:
        doubts.append(
            "its arms' shares changed over time, so people are compared only with those who began on "
            "the same date. The arms' plain means mix different seasons."
        )
    warnings = [f"In the experiment {name}, {doubt}" for doubt in doubts]
    for lift in lifts:
        warnings += borrowing_notice(campaign, f"{lift.arm} in {name}", lift.persistence)
    arms = [_arm(arm, cohorts.filter(group=arm)) for arm in names]
    return ExperimentResult(name, names[0], arms, lifts, warnings, is_sound)


def _arms(campaign: Campaign, place: str, split: Experiment, found: list[str]) -> list[str]:
    """The control comes first."""
    headers = sorted({name for load in campaign.logs.loads for name in load.columns or ()})
    require(
        found,
        f"No sign-up or send has {'one of the arms' if split.arms else 'a value'} in the column "
        f"{quoted(split.arm)}, which {place} names. {suggest(split.arm, headers)}",
    )
    require(
        len(found) <= _MOST_ARMS,
        f"The column {quoted(split.arm)} has {len(found):,} values, too many for one test. Under "
        f"{place}, list those of this test as arms = [...].",
    )
    alike = [name for name in found if name.lower() == split.control.lower()]
    require(
        alike and len(found) > 1,
        f"{place} needs people in its control, {quoted(split.control)}, and in another arm. The log has "
        f"{listing(map(quoted, found), _MOST_ARMS)}. A holdout gets no sends, so its arm must be a "
        "column of the sign-ups.",
    )
    control = split.control if split.control in alike else alike[0]
    return [control, *(name for name in found if name != control)]


def _arm(name: str, cohorts: pl.DataFrame) -> Arm:
    sums = sums_of(cohorts.filter("is_due"))
    return Arm(
        name, sums.consumers, sums.estimate(), int(cohorts["consumers"].sum()) - sums.consumers
    )


def _lift(curves: Curves, arm: str, names: list[str], has_ended: bool) -> ArmLift:
    control, gain = names[0], None
    if found := curves.difference(arm, control, curves.campaign.reward_days):
        value, error, conversions = (float(each[0]) for each in found)
        half = error * errors_for_an_arm(conversions, len(names) - 1, has_ended)
        half = half if conversions >= tuning.LEAST_FOR_A_VERDICT else np.inf
        gain = Estimate(value, value - half, value + half)
    return ArmLift(
        arm, gain, verdict_on(gain), curves.curve(arm, control), curves.persistence(arm, control)
    )


def _fits(sizes: np.ndarray, shares: np.ndarray) -> bool:
    expected = sizes.sum() * shares / shares.sum()
    misfit = ((sizes - expected) ** 2 / expected.clip(1)).sum()
    return bool(chdtrc(len(sizes) - 1, misfit) >= tuning.FALSE_ALARMS)


def _sizes(cohorts: pl.DataFrame, split: Experiment, names: list[str]) -> Iterator[str]:
    """A sample ratio mismatch. Unless shares are given, arms are equal, or the control is a round holdout."""
    sizes = np.array([cohorts.filter(group=n)["consumers"].sum() for n in names])
    others = len(names) - 1
    plans = [
        [1.0] * len(names),
        *([share, *[(1 - share) / others] * others] for share in _USUAL_HOLDOUTS),
    ]
    if split.shares:
        plans = [[split.shares.get(name, 0) for name in (split.control, *names[1:])]]
    if not any(_fits(sizes, np.array(plan)) for plan in plans):
        found = listing(
            (f"{quoted(n)} {size / sizes.sum():.1%}" for n, size in zip(names, sizes, strict=True)),
            _MOST_ARMS,
        )
        mend = "" if split.shares else " If that was the plan, give the arms' shares in its block."
        yield (
            f"the arms' sizes ({found}) differ from {'its shares' if split.shares else 'an even split'} "
            f"by more than chance allows. If people are missing from an arm, its lift may be wrong.{mend}"
        )


def _is_unbalanced(counts: pl.DataFrame, tests: int) -> bool:
    """Pearson's test of `consumers` by `group` and `level`. Rare levels count as one."""
    table = counts.pivot("group", index="level", values="consumers", aggregate_function="sum")
    seen = table.drop("level").fill_null(0).to_numpy().astype(np.float64)
    shares = seen.sum(axis=0) / seen.sum()
    is_common = seen.sum(axis=1) * shares.min() >= _LEAST_EXPECTED
    seen = np.vstack([seen[is_common], seen[~is_common].sum(axis=0)])
    expected = np.outer(seen.sum(axis=1), shares)
    is_used = expected.min(axis=1) >= _LEAST_EXPECTED
    freedom = (is_used.sum() - 1) * (len(shares) - 1)
    misfit = ((seen - expected)[is_used] ** 2 / expected[is_used]).sum()
    return bool(freedom > 0 and chdtrc(freedom, misfit) < tuning.FALSE_ALARMS / tests)


def _balance(counts: pl.DataFrame) -> Iterator[str]:
    traits = counts.sort("trait").partition_by("trait", as_dict=True)
    if uneven := [str(name) for (name,), own in traits.items() if _is_unbalanced(own, len(traits))]:
        yield (
            f"the arms are out of balance: they differed beforehand in {listing(uneven)}. People were then "
            "not drawn at random, and a lift mixes the emails' effect with who got them."
        )
