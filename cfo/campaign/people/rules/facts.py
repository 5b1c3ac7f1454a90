"""What a `when` may ask about a person, now or on the days to come."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.campaign.people.features.paths import NEVER, Paths


@dataclass(frozen=True)
class Facts:
    """A row for each person and moment."""

    attributes: pl.DataFrame  # of the people, as text
    person: np.ndarray  # a row of `attributes`
    day: np.ndarray  # of the path, from 0
    signals: np.ndarray  # [row, signal]: whether it has happened
    counts: np.ndarray  # [row, action, event]: the emails received, opened and clicked

    def __getitem__(self, rows: np.ndarray) -> "Facts":
        arrays = (self.person, self.day, self.signals, self.counts)
        return Facts(self.attributes, *(each[rows] for each in arrays))


@dataclass(frozen=True)
class Outlook:
    """What would befall some new sign-ups whatever they are sent. The arrays are [person, day]."""

    people: Paths  # on their first morning
    signals: np.ndarray  # [person, day, signal]: whether it has happened before the day's email
    background: np.ndarray
    uniforms: np.ndarray  # an email is opened, or clicked, if this is under its rate
    rates: np.ndarray  # [action, event]

    def __getitem__(self, who: np.ndarray) -> "Outlook":
        signals, background, uniforms = self.signals[who], self.background[who], self.uniforms[who]
        return Outlook(self.people[who], signals, background, uniforms, self.rates)


def event_counts(paths: Paths, actions: int) -> np.ndarray:
    """[person, action, event]: the emails received, opened and clicked so far."""
    counts = np.zeros((len(paths), actions, 3), np.int64)
    for event, happened in enumerate((True, paths.opened != NEVER, paths.clicked != NEVER)):
        person, day = np.nonzero((paths.sent > 0) & happened)
        np.add.at(counts[..., event], (person, paths.sent[person, day]), 1)
    return counts


def facts_so_far(paths: Paths, actions: int) -> Facts:
    """Return a row for each person, as on the first day whose outcome is not known."""
    everyone, counts = np.arange(len(paths)), event_counts(paths, actions)
    return Facts(paths.attributes, everyone, paths.seen, paths.has_signalled, counts)
