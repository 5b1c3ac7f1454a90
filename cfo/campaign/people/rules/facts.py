"""Hold what a condition under `when` in cfo.toml may ask about a person.

`Facts` holds the values on given days. `Outlook` holds a simulated future of new sign-ups, from
which a forecast works out those values for the days to come.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.campaign.people.features.paths import NEVER, Paths


@dataclass(frozen=True)
class Facts:
    """This holds the values that conditions read. Each row is one person on one day."""

    attributes: pl.DataFrame  # of the people, as text
    person: np.ndarray  # a row of `attributes`
    day: np.ndarray  # of the path, from 0
    signals: np.ndarray  # (row, signal): whether it has happened
    counts: np.ndarray  # (row, action, event): the emails received, opened and clicked

    def __getitem__(self, rows: np.ndarray) -> "Facts":
        arrays = (self.person, self.day, self.signals, self.counts)
        return Facts(self.attributes, *(each[rows] for each in arrays))


@dataclass(frozen=True)
class Outlook:
    """This holds what would happen to some new sign-ups, whatever emails cfo chose for them."""

    people: Paths  # on their first morning
    signals: np.ndarray  # (person, day, signal): whether it has happened before the day's email
    background: np.ndarray  # (person, day): how many emails cfo does not choose
    uniforms: np.ndarray  # (person, day): an email is opened, or clicked, if this is under its rate
    rates: np.ndarray  # (action, event): the chances that an email is received, opened and clicked

    def __getitem__(self, who: np.ndarray) -> "Outlook":
        return Outlook(
            people=self.people[who],
            signals=self.signals[who],
            background=self.background[who],
            uniforms=self.uniforms[who],
            rates=self.rates,
        )


def event_counts(paths: Paths, actions: int) -> np.ndarray:
    """Count the emails received, opened and clicked so far, with the shape (person, action, event)."""
    counts = np.zeros((len(paths), actions, 3), np.int64)
    for event, happened in enumerate((True, paths.opened != NEVER, paths.clicked != NEVER)):
        person, day = np.nonzero((paths.sent > 0) & happened)
        np.add.at(counts[..., event], (person, paths.sent[person, day]), 1)
    return counts


def facts_so_far(paths: Paths, actions: int) -> Facts:
    """Return a row for each person, as of the first day whose outcome is not known."""
    return Facts(
        attributes=paths.attributes,
        person=np.arange(len(paths)),
        day=paths.seen,
        signals=paths.has_signalled,
        counts=event_counts(paths, actions),
    )
