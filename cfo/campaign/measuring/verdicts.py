"""The learner against each control group, look by look, and how far a planned test has come."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from cfo.base.names import TOO_EARLY
from cfo.campaign.people.features.attributes import learn_attributes, one_spelling
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.regression_adjustment import residuals
from cfo.evidence.estimators.stratified import Strata, compare
from cfo.report.wording import evidence as words

MEASURES = ("reward", "converted")
_STRATUM = ["start_date", "drawn_on"]
_RECENT_DAYS = 28


@dataclass(frozen=True)
class Progress:
    """Toward `test_size`."""

    size: int
    finished: int
    date: datetime.date | None  # of the planned look: as it was, or at the recent pace of sign-ups

    @property
    def has_ended(self) -> bool:
        return self.finished >= self.size

    def describe(self) -> str:
        return words.progress(self)


def verdict_on(gain: Estimate | None) -> str:
    return "better" if gain and gain.low > 0 else "worse" if gain and gain.high < 0 else TOO_EARLY


def strata_of(finished: pl.DataFrame, attributes: Sequence[str]) -> pl.DataFrame:
    """Each group's sums of the adjusted measures. `finished` is sql/live/finished.sql."""
    people = finished.sort("consumer_id")
    traits = people.select(
        pl.col("attributes").list.get(at).alias(name) for at, name in enumerate(attributes)
    )
    left = residuals(
        _indicators(traits, people.height),
        people.select(MEASURES).to_numpy().astype(np.float64),
        people["half"].to_numpy(),
    )
    keys = people.select(*_STRATUM, "group")
    cells = keys.unique().sort(pl.all()).with_row_index("cell")
    cell = keys.join(cells, keys.columns, "left", maintain_order="left")["cell"].to_numpy()
    sums = {"consumers": np.bincount(cell)}
    for name, buyers, values in zip(MEASURES, ("has_bought", "converted"), left.T, strict=True):
        sums[f"{name} buyers"] = np.bincount(cell, people[buyers].to_numpy())
        sums |= {name: np.bincount(cell, values), f"{name} squares": np.bincount(cell, values**2)}
    return cells.with_columns(**sums)


def _indicators(traits: pl.DataFrame, people: int) -> sparse.csr_array:
    """A column for each level of each attribute."""
    tidy = pl.DataFrame([one_spelling(column) for column in traits])
    blocks = [sparse.csr_array((people, 0))]
    for attribute in learn_attributes(tidy):
        codes = attribute.codes(tidy[attribute.name])
        who, shape = np.flatnonzero(codes >= 0), (people, len(attribute.levels))
        blocks.append(sparse.csr_array((np.ones(len(who)), (who, codes[who])), shape))
    return sparse.hstack(blocks, "csr")


def looks_at(
    strata: pl.DataFrame, control: str, measure: str, test_size: int | None
) -> pl.DataFrame:
    """`start_date, value, low, high`: what could be said once that date's sign-ups had finished."""
    everyone = strata.group_by(_STRATUM).agg(everyone=pl.sum("consumers")).sort(_STRATUM)

    def side(group: str) -> Strata:
        own = everyone.join(strata.filter(group=group), _STRATUM, "left", maintain_order="left")
        names = "consumers", f"{measure} buyers", measure, f"{measure} squares"
        return Strata(*(own[name].fill_null(0).to_numpy() for name in names))

    ends = np.flatnonzero(everyone["start_date"].is_last_distinct().to_numpy())
    finished = everyone["everyone"].cum_sum().to_numpy()[ends] / test_size if test_size else None
    looks = compare(side("learner"), side(control), ends, finished)
    found = pl.DataFrame({"start_date": everyone["start_date"].gather(ends), **vars(looks)})
    return found.filter(pl.col("value").is_not_nan())


def progress_of(cohorts: pl.DataFrame, size: int, reward_days: int) -> Progress:
    """`cohorts` are the rows of sql/live/outcomes.sql that are of a group."""
    daily = cohorts.group_by("start_date").agg(pl.sum("consumers")).sort("start_date")
    finished, date = int(cohorts.filter("is_due")["consumers"].sum()), None
    if daily.height:
        dates, missing = daily["start_date"], size - int(daily["consumers"].sum())
        if missing <= 0:
            date = dates.filter(daily["consumers"].cum_sum() >= size)[0]
        else:
            date = dates[-1] + datetime.timedelta(
                min(math.ceil(missing / signups_per_day(daily)), 36_500)
            )
    return Progress(size, finished, date and date + datetime.timedelta(reward_days - 1))


def signups_per_day(cohorts: pl.DataFrame) -> float:
    """Lately. `cohorts` has `consumers` by `start_date`, in order."""
    dates = cohorts["start_date"]
    since = max(dates[-1] - datetime.timedelta(_RECENT_DAYS - 1), dates[0])
    return float(
        int(cohorts.filter(dates >= since)["consumers"].sum()) / ((dates[-1] - since).days + 1)
    )
