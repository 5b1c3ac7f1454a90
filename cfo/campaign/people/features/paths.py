"""Hold what is known of some people as arrays, which is the form that the model works on.

A *path* is one person's days from their sign-up to their first purchase or the horizon. Days count
from 0 here. An *action* is the number of an email type, or 0 for no email.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import polars as pl

from cfo.base import tuning

NEVER = -1  # in place of a day or a delay, for something that has not happened


def weekday_of(date: np.ndarray) -> np.ndarray:
    """Return the weekday, with Monday as 0. Dates are days since 1970, which began on a Thursday."""
    return (date + 3) % 7


@dataclass(frozen=True)
class Paths:
    """This holds some people's paths. The first axis of every array is the person."""

    attributes: pl.DataFrame  # text, a row for each person; it has no rows if it has no columns
    start: np.ndarray  # the date of day 0, in days since 1970
    seen: np.ndarray  # how many days' outcomes are known; a conversion is on the last of them
    converted: np.ndarray
    amount: np.ndarray  # of the conversion; NaN where there is none, or it is not known
    left: np.ndarray  # the day of unsubscribing, or `NEVER`
    weight: np.ndarray  # how many people of the log this one stands for
    sent: np.ndarray  # (person, day): the action
    opened: np.ndarray  # (person, day): days until that day's email was opened, or `NEVER`
    clicked: np.ndarray  # (person, day): the same for a click
    trusted: np.ndarray  # (person, day): the action was randomised, given what the log shows
    signals: np.ndarray  # (person, day, signal): whether the signal came on that day
    background: np.ndarray  # (person, day): how many emails cfo did not choose

    @classmethod
    def blank(
        cls, attributes: pl.DataFrame, start: np.ndarray, horizon: int, signals: int
    ) -> "Paths":
        """Return the paths of people who have just signed up."""
        count = len(start)
        by_day = (count, horizon)
        return cls(
            attributes=attributes,
            start=start.astype(np.int64),
            seen=np.zeros(count, np.int64),
            converted=np.zeros(count, np.bool_),
            amount=np.full(count, np.nan),
            left=np.full(count, NEVER, np.int64),
            weight=np.ones(count),
            sent=np.zeros(by_day, np.int8),
            opened=np.full(by_day, NEVER, np.int16),
            clicked=np.full(by_day, NEVER, np.int16),
            trusted=np.zeros(by_day, np.bool_),
            signals=np.zeros((*by_day, signals), np.bool_),
            background=np.zeros(by_day, np.int8),
        )

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, who: np.ndarray) -> "Paths":
        """Return the paths of the people at these positions."""
        names = [field.name for field in fields(self) if field.name != "attributes"]
        arrays = {name: getattr(self, name)[who] for name in names}
        attributes = self.attributes[who] if self.attributes.width else self.attributes
        return replace(self, attributes=attributes, **arrays)

    @property
    def horizon(self) -> int:
        return int(self.sent.shape[1])

    @property
    def known(self) -> np.ndarray:
        """Return whether each day's outcome is known, with the shape (person, day)."""
        return np.arange(self.horizon) < self.seen[:, None]

    @property
    def mailable(self) -> np.ndarray:
        """Mark the known days up to any unsubscribe, with the shape (person, day)."""
        last = np.where(self.left == NEVER, self.horizon, self.left)
        return self.known & (np.arange(self.horizon) <= last[:, None])

    @property
    def bought(self) -> np.ndarray:
        """Mark the day of each conversion, with the shape (person, day)."""
        return self.converted[:, None] & (np.arange(self.horizon) == self.seen[:, None] - 1)

    @property
    def is_over(self) -> np.ndarray:
        """Return whether each path has ended, by a conversion or at the horizon."""
        return np.asarray(self.converted | (self.seen == self.horizon))

    @property
    def has_signalled(self) -> np.ndarray:
        """Return whether each signal has happened yet, with the shape (person, signal)."""
        return np.asarray(self.signals.any(axis=1))

    def at_signup(self) -> "Paths":
        """Return the same people as they were on their first morning."""
        blank = Paths.blank(self.attributes, self.start, self.horizon, self.signals.shape[2])
        return replace(blank, weight=self.weight)

    def first_alike(self) -> np.ndarray:
        """Return for each person the position of the first one with the same attributes and history."""
        arrays = (
            self.start,
            self.seen,
            self.left,
            self.sent,
            self.opened,
            self.clicked,
            self.trusted,
            self.signals,
            self.background,
        )
        columns = [column for each in arrays for column in each.reshape(len(self), each[0].size).T]
        keys = pl.DataFrame({str(at): each for at, each in enumerate([*columns, *self.attributes])})
        first = keys.with_row_index().select(pl.first("index").over(keys.columns))
        return first.to_series().to_numpy().astype(np.int64)

    def batches(self) -> list[np.ndarray]:
        """Split the people's positions into batches that bound the memory.

        The batches do not depend on the number of threads, so results do not either.
        """
        size = max(tuning.BATCH_DAYS // self.horizon, 1)
        return [np.arange(at, min(at + size, len(self))) for at in range(0, len(self), size)]
