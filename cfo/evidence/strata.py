"""Put a test's members into strata, so that each is compared only with people drawn at the same shares.

If the arms' shares change while the season changes too, the arms' plain means differ even where the
emails do nothing (Simpson's paradox). A stratum is a set of people among whom the shares did not change.
This is the first step of `comparison.compare`, which describes the frame `members`.
"""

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
    """This holds the members who can be compared, and the faults that showed in stratifying them."""

    members: pl.DataFrame  # It has the columns `period` and `stratum` too.
    findings: list[Finding]

    @property
    def shares_moved(self) -> bool:
        return any(finding.fault is Fault.SHARES_MOVED for finding in self.findings)


def arm_numbers(members: pl.DataFrame, arms: Sequence[str]) -> np.ndarray:
    """Return each member's arm as its position in `arms`."""
    return members["arm"].cast(pl.Enum(arms)).to_physical().to_numpy().astype(np.int64)


def propensities_within(stratum: np.ndarray, arm: np.ndarray, arm_count: int) -> np.ndarray:
    """Return each arm's share of each person's stratum. The result has the shape (person, arm)."""
    sizes = np.bincount(stratum * arm_count + arm, minlength=(stratum.max() + 1) * arm_count)
    sizes = sizes.reshape(-1, arm_count)
    shares = sizes / sizes.sum(axis=1, keepdims=True).clip(1)
    return np.asarray(shares[stratum])


def stratified(members: pl.DataFrame, arms: Sequence[str]) -> Stratified:
    """Give each member a `stratum`, numbered from 0 in the order of their start dates.

    A period is a stretch of time in which the arms' shares stayed the same. Where cfo made the draws,
    `members` has their `period` already. Otherwise the periods are found from when people entered, and
    the people of a period with only one arm are left out.
    """
    findings = []
    if "period" in members.columns:
        if members["period"].n_unique() > 1:
            findings.append(Finding(Fault.SHARES_MOVED))
        return Stratified(_with_strata(members, "start_date", "entered_at", "period"), findings)

    members = members.with_columns(
        period=periods_of(members["entered_at"], arm_numbers(members, arms))
    )
    has_several_arms = pl.col("arm").n_unique().over("period") > 1
    comparable = members.filter(has_several_arms)
    left_out = members.filter(~has_several_arms)
    if comparable.is_empty():
        return Stratified(members.with_columns(stratum=0), [Finding(Fault.NEVER_TOGETHER)])
    if left_out.height:
        sizes = left_out["arm"].value_counts().sort("arm")
        findings.append(
            Finding(Fault.ONE_ARM_ONLY, names=list(sizes["arm"]), people=list(sizes["count"]))
        )
    if comparable["period"].n_unique() == 1 and not _shares_differ_by_week(comparable, arms):
        return Stratified(comparable.with_columns(stratum=0), findings)
    # Shares that have moved may also drift within a period, by too little to show. So each date is
    # a stratum of its own.
    findings.append(Finding(Fault.SHARES_MOVED))
    return Stratified(_with_strata(comparable, "start_date", "period"), findings)


def _with_strata(members: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """Add the column `stratum`, which numbers the distinct values of these columns in their order."""
    strata = members.select(keys).unique().sort(keys).with_row_index("stratum")
    return members.join(strata, keys, "left", nulls_equal=True, maintain_order="left")


def _shares_differ_by_week(members: pl.DataFrame, arms: Sequence[str]) -> bool:
    """Test whether the arm depends on the week. Shares that go back and forth have no change point."""
    arm = arm_numbers(members, arms)
    week = levels_of(members["start_date"].dt.truncate("1w"))
    overall_shares = propensities_within(np.zeros_like(arm), arm, len(arms))
    return independence(arm, week, overall_shares) < tuning.FALSE_ALARMS
