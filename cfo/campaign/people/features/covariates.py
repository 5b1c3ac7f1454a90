"""Covariates: what is known of a person when a day begins."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.adstock import (
    EVENT_NAMES,
)
from cfo.campaign.people.features.attributes import Attribute
from cfo.campaign.people.features.paths import NEVER, Paths, weekday_of

# By the name of a covariate: attributes by [person], and those of residuals.py by [person, day].
CovariateValues = dict[str, np.ndarray]


@dataclass(frozen=True)
class PersonDays:
    """Days of some paths, with what covariates are read from."""

    paths: Paths
    covariate_values: CovariateValues
    person: np.ndarray
    day: np.ndarray

    @property
    def date(self) -> np.ndarray:
        return self.paths.start[self.person] + self.day

    def before(self, days: np.ndarray) -> np.ndarray:
        """Whether each person's day, which may be `NEVER`, is before the moment."""
        own = days[self.person]
        return (own != NEVER) & (own < self.day)


@dataclass(frozen=True)
class Covariate:
    """A level out of `levels`, or else a number. A level below 0 is like a 0."""

    name: str
    read: Callable[[PersonDays], np.ndarray] = field(compare=False)
    levels: int | None = None
    about: str = ""  # the attribute or signal behind it, if any


ONE = Covariate("one", lambda at: np.ones(len(at.day)))
LEFT = Covariate("has unsubscribed", lambda at: at.before(at.paths.left))
UNTRUSTED = Covariate(
    "untrusted", lambda at: at.paths.known[at.person, at.day] & ~at.paths.trusted[at.person, at.day]
)
BACKGROUND = Covariate("background", lambda at: at.paths.background[at.person, at.day] > 0)
WEEKDAY = Covariate("weekday", lambda at: weekday_of(at.date), 7)
WEEKEND = Covariate("weekend", lambda at: weekday_of(at.date) >= 5)
LATENESS = Covariate("lateness", lambda at: (2 * at.day + 1) / at.paths.horizon - 1)
FIRST_DAY = Covariate("first day", lambda at: at.day == 0)
# From its send time to the horizon's end, so it may be far shorter than the others.
LAST_DAY = Covariate("last day", lambda at: at.day == max(at.paths.horizon - 1, 1))


def stretch(day: np.ndarray) -> np.ndarray:
    """Each of the first days alone, and later ones in ever longer stretches."""
    single = tuning.SINGLE_DAYS
    later = single * (1 + np.log(np.maximum(day, single) / single) / 2)
    return np.minimum(day, later).astype(np.int64)


def _first_time(paths: Paths, event: int, action: int) -> np.ndarray:
    delay = (np.zeros_like(paths.opened), paths.opened, paths.clicked)[event]
    happened = (paths.sent == action) & (delay != NEVER)
    days = np.where(happened, np.arange(paths.horizon) + delay, paths.horizon).min(axis=1)
    return np.where(days < paths.horizon, days, NEVER)


def earlier(event: int, action: int) -> Covariate:
    """Whether that type had been sent, opened or clicked before the day."""
    return Covariate(
        f"{EVENT_NAMES[event]} type {action} before",
        lambda at: at.before(_first_time(at.paths, event, action)),
    )


def from_values(name: str, about: str, levels: int | None = None) -> Covariate:
    """One that is looked up in `CovariateValues` by its name."""

    def read(at: PersonDays) -> np.ndarray:
        values = at.covariate_values[name]
        return values[at.person] if values.ndim == 1 else values[at.person, at.day]

    return Covariate(name, read, levels, about)


def of_attribute(attribute: Attribute) -> Iterator[Covariate]:
    """Its level and, of a number, its rank."""
    if attribute.quantiles is not None:
        yield from_values(f"rank of {attribute.name}", attribute.name)
    if len(attribute.levels) > 1:
        yield from_values(f"level of {attribute.name}", attribute.name, len(attribute.levels))


def attribute_values(attributes: Sequence[Attribute], paths: Paths) -> CovariateValues:
    covariate_values = {}
    for attribute in attributes:
        column = paths.attributes[attribute.name]
        covariate_values[f"level of {attribute.name}"] = attribute.codes(column)
        if attribute.quantiles is not None:
            covariate_values[f"rank of {attribute.name}"] = np.nan_to_num(
                2 * attribute.ranks(column) - 1
            )
    return covariate_values
