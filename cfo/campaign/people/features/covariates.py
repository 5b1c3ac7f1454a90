"""Define the covariates: what is known of a person when one of their days begins.

A covariate is a named function from days of paths to numbers or levels. terms.py builds the model's
terms from them, and design.py evaluates them. A path is one person's days from their sign-up, counted
from 0, and a level is the number of a category's value.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.adstock import EVENT_NAMES, OPENED, SENT
from cfo.campaign.people.features.attributes import Attribute
from cfo.campaign.people.features.paths import NEVER, Paths, weekday_of

# These are precomputed values, by the covariate's name. An attribute's have the shape (person,), and
# those from residuals.py have the shape (person, day).
CovariateValues = dict[str, np.ndarray]


@dataclass(frozen=True)
class PersonDays:
    """This names the days on which covariates are wanted: entry i is `day[i]` of `person[i]`."""

    paths: Paths
    covariate_values: CovariateValues
    person: np.ndarray
    day: np.ndarray

    @property
    def date(self) -> np.ndarray:
        return self.paths.start[self.person] + self.day

    def before(self, event_days: np.ndarray) -> np.ndarray:
        """Return whether something had happened before each of these days.

        `event_days` has the day on which it happened to each person, or `NEVER`.
        """
        event_day = event_days[self.person]
        return (event_day != NEVER) & (event_day < self.day)


@dataclass(frozen=True)
class Covariate:
    """A covariate is categorical if it has `levels`, and numeric otherwise.

    `read` gives its level or number for each day. A level below 0 adds nothing to a regression.
    """

    name: str
    read: Callable[[PersonDays], np.ndarray] = field(compare=False)
    levels: int | None = None
    about: str = ""  # the attribute or signal behind it, if any


ONE = Covariate("one", lambda at: np.ones(len(at.day)))
LEFT = Covariate("has unsubscribed", lambda at: at.before(at.paths.left))
# This marks a past day whose action was not randomised.
UNTRUSTED = Covariate(
    "untrusted", lambda at: at.paths.known[at.person, at.day] & ~at.paths.trusted[at.person, at.day]
)
# This marks a day with mail that cfo did not choose, such as a newsletter.
BACKGROUND = Covariate("background", lambda at: at.paths.background[at.person, at.day] > 0)
WEEKDAY = Covariate("weekday", lambda at: weekday_of(at.date), 7)
WEEKEND = Covariate("weekend", lambda at: weekday_of(at.date) >= 5)
# This runs from about -1 on a path's first day to about 1 on its last.
LATENESS = Covariate("lateness", lambda at: (2 * at.day + 1) / at.paths.horizon - 1)
FIRST_DAY = Covariate("first day", lambda at: at.day == 0)
# The last day runs from its send time to the horizon's end, so it may be far shorter than the others.
LAST_DAY = Covariate("last day", lambda at: at.day == max(at.paths.horizon - 1, 1))


def day_group(day: np.ndarray) -> np.ndarray:
    """Return each day's group. The first days have one each, and later groups grow ever longer."""
    single = tuning.SINGLE_DAYS
    later = single * (1 + np.log(np.maximum(day, single) / single) / 2)
    return np.minimum(day, later).astype(np.int64)


def _first_time(paths: Paths, event: int, action: int) -> np.ndarray:
    """Return the day on which each person first got, opened or clicked this type, or `NEVER`."""
    if event == SENT:
        delay = np.zeros_like(paths.opened)
    else:
        delay = paths.opened if event == OPENED else paths.clicked
    happened = (paths.sent == action) & (delay != NEVER)
    days = np.where(happened, np.arange(paths.horizon) + delay, paths.horizon).min(axis=1)
    return np.where(days < paths.horizon, days, NEVER)


def earlier(event: int, action: int) -> Covariate:
    """Return the covariate that this type had been sent, opened or clicked before the day."""
    return Covariate(
        f"{EVENT_NAMES[event]} type {action} before",
        lambda at: at.before(_first_time(at.paths, event, action)),
    )


def from_values(name: str, about: str, levels: int | None = None) -> Covariate:
    """Return a covariate that is looked up in `CovariateValues` by its name."""

    def read(at: PersonDays) -> np.ndarray:
        values = at.covariate_values[name]
        return values[at.person] if values.ndim == 1 else values[at.person, at.day]

    return Covariate(name, read, levels, about)


def of_attribute(attribute: Attribute) -> Iterator[Covariate]:
    """Yield the covariates of an attribute: its rank, if it is a quantity, and its level."""
    if attribute.quantiles is not None:
        yield from_values(f"rank of {attribute.name}", attribute.name)
    if len(attribute.levels) > 1:
        yield from_values(f"level of {attribute.name}", attribute.name, len(attribute.levels))


def attribute_values(attributes: Sequence[Attribute], paths: Paths) -> CovariateValues:
    """Return each person's levels, and their ranks rescaled to run from -1 to 1."""
    covariate_values = {}
    for attribute in attributes:
        column = paths.attributes[attribute.name]
        covariate_values[f"level of {attribute.name}"] = attribute.codes(column)
        if attribute.quantiles is not None:
            covariate_values[f"rank of {attribute.name}"] = np.nan_to_num(
                2 * attribute.ranks(column) - 1
            )
    return covariate_values
