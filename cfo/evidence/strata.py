"""Who can be compared with whom: people among whom the arms' shares stood still."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.evidence.checks import Fault, Finding, levels_of
from cfo.evidence.estimators.counts import independence
from cfo.evidence.periods import periods_of


@dataclass(frozen=True)
class Stratified:
    members: pl.DataFrame  # those who can be compared, with their `period` and `stratum`
    findings: list[Finding]

    @property
    def has_moved(self) -> bool:
        return any(each.fault is Fault.SHARES_MOVED for each in self.findings)


def arm_numbers(members: pl.DataFrame, arms: Sequence[str]) -> np.ndarray:
    return members["arm"].cast(pl.Enum(arms)).to_physical().to_numpy().astype(np.int64)


def chances_within(stratum: np.ndarray, arm: np.ndarray, arms: int) -> np.ndarray:
    """Return [person, arm]: each arm's share of that person's stratum."""
    sizes = np.bincount(stratum * arms + arm, minlength=(stratum.max() + 1) * arms)
    sizes = sizes.reshape(-1, arms)
    return np.asarray((sizes / sizes.sum(axis=1, keepdims=True).clip(1))[stratum])


def stratified(members: pl.DataFrame, arms: Sequence[str]) -> Stratified:
    """Number the strata in the order of their dates.

    Where cfo made the draws, `members` has their `period`. Otherwise the periods are found from
    when people entered, and a period with only one arm is left out.
    """
    if "period" in members.columns:
        findings = [Finding(Fault.SHARES_MOVED)] if members["period"].n_unique() > 1 else []
        return Stratified(_by(members, "start_date", "entered_at", "period"), findings)
    members = members.with_columns(
        period=periods_of(members["entered_at"], arm_numbers(members, arms))
    )
    is_shared = pl.col("arm").n_unique().over("period") > 1
    shared, alone = members.filter(is_shared), members.filter(~is_shared)
    if shared.is_empty():
        return Stratified(members.with_columns(stratum=0), [Finding(Fault.NEVER_TOGETHER)])
    findings = []
    if alone.height:
        sizes = alone["arm"].value_counts().sort("arm")
        findings.append(Finding(Fault.ONE_ARM_ONLY, [*sizes["arm"]], [*sizes["count"]]))
    if shared["period"].n_unique() == 1 and not _differ_by_week(shared, arms):
        return Stratified(shared.with_columns(stratum=0), findings)
    # Shares may also drift within a period, by too little to show.
    return Stratified(_by(shared, "start_date", "period"), [*findings, Finding(Fault.SHARES_MOVED)])


def _by(members: pl.DataFrame, *keys: str) -> pl.DataFrame:
    strata = members.select(keys).unique().sort(keys).with_row_index("stratum")
    return members.join(strata, keys, "left", nulls_equal=True, maintain_order="left")


def _differ_by_week(members: pl.DataFrame, arms: Sequence[str]) -> bool:
    """Shares that go back and forth have no one point of change."""
    arm, week = arm_numbers(members, arms), levels_of(members["start_date"].dt.truncate("1w"))
    return independence(arm, week, chances_within(0 * arm, arm, len(arms))) < tuning.FALSE_ALARMS
