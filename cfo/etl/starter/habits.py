"""Tell from when each label is sent what kind of mail it is, and what the firm's drip is.

A *label* is the mailer's name for an email, and a *path* is a person's run of days from their
sign-up. A drip's email is tied to the day of the path, a newsletter to the date, and triggered mail
to neither. The tables `sends` and `cohorts` are the results of sql/days/label_sends.sql and
cohorts.sql. survey.py calls this for `cfo init`.

`sends` counts each label's sends by `date`, by `day` of the path, and by `nth`, which is 1 for a
person's first of that label. Its column `open` is no count of opened emails: it counts the sends to
people who had neither bought nor left. `cohorts` counts `people` by `start_date` and `last_day`.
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

USUAL_HORIZON = Config().horizon
_LONGEST_DRIP = 60  # days
_NARROWER = 3  # A newsletter's sends fall on so many times fewer dates than days of the path.
_FEW_DAYS = 4  # An email that is tied to the path goes on at most so many of its days.
_MAJORITY = 0.55  # of the people. Each email of a test with two equal arms stays under it.
# This finds labels such as "Abandoned cart" and "Win-back".
_SOUNDS_TRIGGERED = re.compile(
    r"\b(cart|basket|checkout|abandon\w*|browse|back in stock|price drop|win ?back|birthday)\b"
)


@dataclass
class Habits:
    """This holds the firm's labels by their kind of mail, and its drip."""

    flow: list[str] = field(default_factory=list)  # labels that cfo may choose, the most sent first
    newsletters: list[str] = field(default_factory=list)
    triggered: list[str] = field(default_factory=list)
    transactional: list[str] = field(default_factory=list)
    drip: dict[int, str] = field(default_factory=dict)  # the label that goes on each day
    reach: dict[int, float] = field(default_factory=dict)  # the share who get each day's email
    repeats: dict[str, int] = field(default_factory=dict)  # how often people get a label, at most


def _spread(sends: pl.DataFrame, over: str, column: str = "sends") -> float:
    """Return over how many values of `over` the counts in `column` are in effect spread.

    This is the inverse of Simpson's index, which is n for counts that fall evenly on n values.
    """
    counts = sends.group_by(over).agg(pl.sum(column))[column].to_numpy().astype(np.float64)
    return float(counts.sum() ** 2 / max((counts**2).sum(), 1))


def _by_day(rows: pl.DataFrame, day: str, column: str) -> np.ndarray:
    """Sum `column` by `day`.

    Index 0 is day 1, and the last entry has all days after the longest drip.
    """
    days = _LONGEST_DRIP + 1
    return np.bincount(rows[day].to_numpy().clip(1, days) - 1, rows[column].to_numpy(), days)


def habits_of(
    sends: pl.DataFrame, cohorts: pl.DataFrame, campaigns: Collection[str] = ()
) -> Habits:
    """Sort the labels by their kind, and find the drip. `campaigns` are known to be no part of it."""
    sends = sends.with_columns(start_date=pl.col("date") - pl.duration(days=pl.col("day") - 1))
    totals = sends.group_by("label").agg(pl.sum("sends")).sort(-pl.col("sends"), "label")
    by_label = sends.partition_by("label", as_dict=True)
    habits = Habits()
    candidates = {}  # the sends on paths of each label that may be part of the drip
    for label in totals["label"]:
        if LOOKS_TRANSACTIONAL.search(label.lower()):
            habits.transactional.append(label)
        elif label in campaigns or _goes_by_date(by_label[label,], cohorts):
            habits.newsletters.append(label)
        else:
            candidates[label] = by_label[label,].drop_nulls("day")
    if not candidates:
        return habits
    reaches = _reaches(candidates, cohorts)
    for day, shares in enumerate(reaches.T, 1):
        # The variants of a test may share a day between them.
        is_shared = shares.sum() >= tuning.NEARLY_ALL and shares.max() > 1 - _MAJORITY
        if shares.max() > _MAJORITY or is_shared:
            habits.drip[day] = [*candidates][int(shares.argmax())]
            habits.reach[day] = float(shares.sum() if is_shared else shares.max())
    for label, its_sends in candidates.items():
        is_in_drip = label in habits.drip.values()
        if not is_in_drip and _is_triggered(label, its_sends, cohorts, has_drip=bool(habits.drip)):
            habits.triggered.append(label)
        else:
            habits.flow.append(label)
            habits.repeats[label] = _most_repeats(its_sends)
    return habits


def _most_repeats(sends: pl.DataFrame) -> int:
    """Return how many times people get this label, leaving aside the very few who get it more often."""
    people_by_nth = np.bincount(sends["nth"].to_numpy(), sends["sends"].to_numpy())[1:]
    return int((people_by_nth > tuning.LEAST_SHARE * people_by_nth[0]).sum())


def _goes_by_date(sends: pl.DataFrame, cohorts: pl.DataFrame) -> bool:
    """Return whether the label with these sends is tied to dates, as a newsletter is."""
    on_paths = sends.drop_nulls("day")
    many_days = _NARROWER * _spread(sends, "date")
    if on_paths.is_empty() or _spread(on_paths, "day") > many_days:
        return True
    # In a young log everyone is on their first days, so the test above fails. A newsletter then
    # shows by going to most people at once, while sign-ups are spread over many more dates.
    age = (pl.lit(sends["date"].max()) - pl.col("start_date")).dt.total_days()
    people_at_last_send = cohorts.filter(age >= 0, age < pl.col("last_day"))["people"].sum()
    goes_to_most = on_paths["open"].sum() > _MAJORITY * int(people_at_last_send)
    return bool(goes_to_most and _spread(cohorts, "start_date", "people") > many_days * _NARROWER)


def _reaches(labels: dict[str, pl.DataFrame], cohorts: pl.DataFrame) -> np.ndarray:
    """Return the share of the people still on their path who got each label on each day.

    The result has the shape (label, day). Only recent sign-ups count, so that an older drip is not
    taken for the present one.
    """
    all_sends = pl.concat(labels.values())
    first_send, last_start = all_sends.select(pl.min("date"), pl.max("start_date")).row(0)
    recently = last_start - datetime.timedelta(tuning.DRIP_DAYS + USUAL_HORIZON)
    # The log may lack the first emails of those who signed up before its first send.
    since = max(recently, min(first_send, last_start))
    is_recent = pl.col("start_date").is_between(since, last_start)
    people = _by_day(cohorts.filter(is_recent), "last_day", "people")[::-1].cumsum()[::-1]
    has_enough = people >= min(tuning.LEAST_PEOPLE, people[0])
    reaches = []
    for sends in labels.values():
        reach = (_by_day(sends.filter(is_recent), "day", "open") / people.clip(1) * has_enough)[:-1]
        first_sends = sends.filter(nth=1)["sends"].sum()
        goes_once = first_sends >= tuning.NEARLY_ALL * int(sends["sends"].sum())
        if goes_once and _spread(sends, "day") <= _FEW_DAYS:
            reach = _on_the_commoner_day(reach)
        reaches.append(reach)
    return np.array(reaches)


def _on_the_commoner_day(reach: np.ndarray) -> np.ndarray:
    """Return the reach with neighbouring days merged into the commoner one.

    A delay of some hours puts one email on either of two days, depending on the hour of sign-up.
    """
    reach = reach.copy()
    for day in np.argsort(-reach, kind="stable"):
        for other in (day + 1, day - 1):
            if 0 <= other < len(reach) and 0 < reach[other] <= reach[day] < tuning.NEARLY_ALL:
                reach[day] += reach[other]
                reach[other] = 0
    return reach


def _is_triggered(label: str, sends: pl.DataFrame, cohorts: pl.DataFrame, has_drip: bool) -> bool:
    """Return whether the label is triggered mail, going by who gets it, its name, or its days."""
    # A purchase ends the path, so cfo could never send what goes only to buyers.
    if sends["to_buyers"].sum() >= tuning.NEARLY_ALL * int(sends["sends"].sum()):
        return True
    if _SOUNDS_TRIGGERED.search(re.sub(r"[\W_]+", " ", label.lower())):
        return True
    # Triggered mail has no day of its own. Nor has an email that is sent on random days, but a firm
    # that does that has no drip, and stops such mail after a while.
    counts = sends["sends"].to_numpy()
    longest_followed = cohorts["last_day"].to_numpy().max()
    is_late = sends["day"].to_numpy() > max(longest_followed / 2, USUAL_HORIZON)
    goes_on = counts @ is_late > tuning.LEAST_SHARE * counts.sum()
    return _spread(sends, "day") > _FEW_DAYS and (has_drip or bool(goes_on))
