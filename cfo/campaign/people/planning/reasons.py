"""Say which things about a person matter most to the email that they are given.

Each attribute, signal and earlier email is taken away in turn, and the person is planned for again.
`cfo explain` shows the largest changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from cfo.base.formatting import money
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.planning.planner import Planner

_MOST_REASONS = 4


class _Influence(NamedTuple):
    """This holds what one thing about a person adds to the value of an action."""

    description: str
    on_reward: float
    on_lead: float  # over the rival action


def reasons_for(
    planner: Planner, person: Paths, action: int, actions: Sequence[str], tracks_opens: bool = True
) -> list[str]:
    """Return a line for each of the things that most change this action's value.

    They are ranked mainly by the change in the action's lead over its rival. An email's rival is no
    email, and the rival of no email is the best email. `actions` has the actions' names.
    """

    def values_for(paths: Paths) -> np.ndarray:
        _, values = planner.options(planner.prepare(paths))
        return values[0]

    values = values_for(person)
    rival = 0 if action else int(values[1:].argmax()) + 1
    signals = planner.model.firm.signals
    influences = []
    for description, without in _without_each(person, signals, actions, tracks_opens):
        added = values - values_for(without)
        on_lead = float(added[action] - added[rival])
        influences.append(_Influence(description, float(added[action]), on_lead))
    # The lead decides what is sent, so it counts ten times as much as the reward.
    influences.sort(key=lambda each: -abs(each.on_reward) / 10 - abs(each.on_lead))
    sizes = [size for each in influences for size in (each.on_reward, each.on_lead)]
    shown = partial(money, signed=True, beside=sizes)
    negligible = 1e-3 * abs(values[action])
    return [
        f"{description}: {shown(reward)} to the reward, "
        f"{shown(lead)} to '{actions[action]}' over '{actions[rival]}'"
        for description, reward, lead in influences[:_MOST_REASONS]
        if max(abs(reward), abs(lead)) > negligible
    ]


def _without_each(
    person: Paths, signals: Sequence[str], actions: Sequence[str], tracks_opens: bool
) -> Iterator[tuple[str, Paths]]:
    """Yield a description of each thing that is known of the person, and the person without it."""
    for column in person.attributes:
        if column[0] is not None:
            # No level has this value, so the model takes the person as average.
            unseen = person.attributes.with_columns(pl.lit("\0").alias(column.name))
            yield f"{column.name} is {column[0]}", replace(person, attributes=unseen)
    for at, name in enumerate(signals):
        days = np.flatnonzero(person.signals[0, :, at])
        if days.size:
            quiet = person.signals & (np.arange(len(signals)) != at)
            yield f"{name} on day {days[-1] + 1}", replace(person, signals=quiet)
    unopened = "ignored" if tracks_opens else "was sent"
    for day in np.flatnonzero(person.sent[0]):
        if person.clicked[0, day] != NEVER:
            did = "clicked"
        elif person.opened[0, day] != NEVER:
            did = "opened"
        else:
            did = unopened
        other = person[np.zeros(1, np.int64)]  # Indexing by an array makes a copy.
        other.sent[0, day] = 0
        other.opened[0, day] = other.clicked[0, day] = NEVER
        yield f"{did} '{actions[person.sent[0, day]]}' of day {day + 1}", other
