"""What kind of mail each label is, and what the firm's drip is.

A drip's email is tied to the day of the path, a newsletter to the date, and triggered mail to neither.
"""

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.settings.config import Config
from cfo.etl.checks.guesses import LOOKS_TRANSACTIONAL

USUAL_HORIZON, _LONGEST_DRIP = Config().horizon, 60  # days
_NARROWER = 3  # a newsletter's sends fall on so many times fewer dates than days of the path
_FEW_DAYS = 4  # on which an email that is tied to the path goes
_MAJORITY = 0.55  # of the people; a test with two equal arms stays under it
_SOUNDS_TRIGGERED = re.compile(
    r"\b(cart|basket|checkout|abandon\w*|browse|back in stock|price drop|win ?back|birthday)\b"
)


@dataclass
class Habits:
    flow: list[str] = field(default_factory=list)  # labels that cfo may choose, the most sent first
    newsletters: list[str] = field(default_factory=list)
    triggered: list[str] = field(default_factory=list)
    transactional: list[str] = field(default_factory=list)
    drip: dict[int, str] = field(default_factory=dict)
    reach: dict[int, float] = field(default_factory=dict)  # of each day's email of the drip
    repeats: dict[str, int] = field(default_factory=dict)  # the most that people get of a label


def _spread(sends: pl.DataFrame, over: str, column: str = "sends") -> float:
    """On how many dates or days they fall, in effect: the inverse of Simpson's index."""
    counts = sends.group_by(over).agg(pl.sum(column))[column].to_numpy().astype(np.float64)
    return float(counts.sum() ** 2 / max((counts**2).sum(), 1))


def _by_day(rows: pl.DataFrame, day: str, column: str) -> np.ndarray:
    """[day from 0], and then all later days together."""
    days = _LONGEST_DRIP + 1
    return np.bincount(rows[day].to_numpy().clip(1, days) - 1, rows[column].to_numpy(), days)


def habits_of(
    sends: pl.DataFrame, cohorts: pl.DataFrame, campaigns: Collection[str] = ()
) -> Habits:
    """From sql/days/label_sends.sql and cohorts.sql. `campaigns` are known to be no part of a drip."""
    sends = sends.with_columns(start_date=pl.col("date") - pl.duration(days=pl.col("day") - 1))
    ranked = sends.group_by("label").agg(pl.sum("sends")).sort(-pl.col("sends"), "label")["label"]
    by_label, found, candidates = sends.partition_by("label", as_dict=True), Habits(), {}
    for label in ranked:
        if LOOKS_TRANSACTIONAL.search(label.lower()):
            found.transactional.append(label)
        elif label in campaigns or _goes_by_date(by_label[label,], cohorts):
            found.newsletters.append(label)
        else:
            candidates[label] = by_label[label,].drop_nulls("day")
    if not candidates:
        return found
    reaches = _reaches(candidates, cohorts)
    for day, shares in enumerate(reaches.T, 1):
        # The variants of a test may share a day between them.
        is_shared = shares.sum() >= tuning.NEARLY_ALL and shares.max() > 1 - _MAJORITY
        if shares.max() > _MAJORITY or is_shared:
            found.drip[day] = [*candidates][int(shares.argmax())]
            found.reach[day] = float(shares.sum() if is_shared else shares.max())
    for label, own in candidates.items():
        if label not in found.drip.values() and _is_triggered(
            label, own, cohorts, bool(found.drip)
        ):
            found.triggered.append(label)
        else:
            found.flow.append(label)
            people = np.bincount(own["nth"].to_numpy(), own["sends"].to_numpy())[1:]
            found.repeats[label] = int((people > tuning.LEAST_SHARE * people[0]).sum())
    return found


def _goes_by_date(sends: pl.DataFrame, cohorts: pl.DataFrame) -> bool:
    own, narrow = sends.drop_nulls("day"), _NARROWER * _spread(sends, "date")
    if own.is_empty() or _spread(own, "day") > narrow:
        return True
    # In a young log everyone is on their first days, yet a newsletter goes to all, and then stops.
    age = (pl.lit(sends["date"].max()) - pl.col("start_date")).dt.total_days()
    there = cohorts.filter(age >= 0, age < pl.col("last_day"))["people"].sum()
    goes_to_all = own["open"].sum() > _MAJORITY * int(there)
    return bool(goes_to_all and _spread(cohorts, "start_date", "people") > narrow * _NARROWER)


def _reaches(labels: dict[str, pl.DataFrame], cohorts: pl.DataFrame) -> np.ndarray:
    """[label, day]: the share of the open paths that got it, among the latest that the mail log covers."""
    sends = pl.concat(labels.values())
    first, last = sends.select(pl.min("date"), pl.max("start_date")).row(0)
    since = max(last - datetime.timedelta(tuning.DRIP_DAYS + USUAL_HORIZON), min(first, last))
    is_recent = pl.col("start_date").is_between(since, last)
    people = _by_day(cohorts.filter(is_recent), "last_day", "people")[::-1].cumsum()[::-1]
    is_enough, reaches = people >= min(tuning.LEAST_PEOPLE, people[0]), []
    for own in labels.values():
        reach = (_by_day(own.filter(is_recent), "day", "open") / people.clip(1) * is_enough)[:-1]
        goes_once = own.filter(nth=1)["sends"].sum() >= tuning.NEARLY_ALL * int(own["sends"].sum())
        is_peaked = goes_once and _spread(own, "day") <= _FEW_DAYS
        reaches.append(_on_the_commoner_day(reach) if is_peaked else reach)
    return np.array(reaches)


def _on_the_commoner_day(reach: np.ndarray) -> np.ndarray:
    """A delay of some hours puts one email on either of two days."""
    reach = reach.copy()
    for day in np.argsort(-reach, kind="stable"):
        for other in (day + 1, day - 1):
            if 0 <= other < len(reach) and 0 < reach[other] <= reach[day] < tuning.NEARLY_ALL:
                reach[day], reach[other] = reach[day] + reach[other], 0
    return reach


def _is_triggered(label: str, own: pl.DataFrame, cohorts: pl.DataFrame, has_drip: bool) -> bool:
    """Tell it by its name, by who gets it, or by its having no day of its own.

    A randomised email has no day of its own either, but that stops sooner.
    """
    # A purchase ends the path, so cfo could never send what goes only to buyers.
    if own["to_buyers"].sum() >= tuning.NEARLY_ALL * int(own["sends"].sum()):
        return True
    if _SOUNDS_TRIGGERED.search(re.sub(r"[\W_]+", " ", label.lower())):
        return True
    sends, followed = own["sends"].to_numpy(), cohorts["last_day"].to_numpy().max()
    is_late = own["day"].to_numpy() > max(followed / 2, USUAL_HORIZON)
    goes_on = sends @ is_late > tuning.LEAST_SHARE * sends.sum()
    return _spread(own, "day") > _FEW_DAYS and (has_drip or bool(goes_on))
