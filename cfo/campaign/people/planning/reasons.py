"""The covariates about a person that matter most, found by asking what it would be like without each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from cfo.base.formatting import money
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.planning.planner import Planner

_MOST_REASONS = 4


def reasons_for(
    planner: Planner, person: Paths, action: int, actions: Sequence[str], tracks_opens: bool = True
) -> list[str]:
    """By how far each covariate moves the action's lead over its closest rival, and its reward."""
    values = planner.options(planner.prepare(person))[1][0]
    others = np.where(np.arange(len(values)) == action, -np.inf, values)
    rival, found = 0 if action else int(others[1:].argmax()) + 1, []
    for covariate, without in _without_each(
        person, planner.model.firm.signals, actions, tracks_opens
    ):
        moved = values - planner.options(planner.prepare(without))[1][0]
        found.append((covariate, float(moved[action]), float(moved[action] - moved[rival])))
    found.sort(key=lambda each: -abs(each[1]) / 10 - abs(each[2]))
    shown = partial(money, signed=True, beside=[size for each in found for size in each[1:]])
    return [
        f"{covariate}: {shown(reward)} to the reward, "
        f"{shown(lead)} to '{actions[action]}' over '{actions[rival]}'"
        for covariate, reward, lead in found[:_MOST_REASONS]
        if max(abs(reward), abs(lead)) > 1e-3 * abs(values[action])
    ]


def _without_each(
    person: Paths, signals: Sequence[str], actions: Sequence[str], tracks_opens: bool
) -> Iterator[tuple[str, Paths]]:
    for column in person.attributes:
        if column[0] is not None:
            unseen = person.attributes.with_columns(pl.lit("\0").alias(column.name))
            yield f"{column.name} is {column[0]}", replace(person, attributes=unseen)
    for at, name in enumerate(signals):
        if (days := np.flatnonzero(person.signals[0, :, at])).size:
            quiet = person.signals & (np.arange(len(signals)) != at)
            yield f"{name} on day {days[-1] + 1}", replace(person, signals=quiet)
    unopened = "ignored" if tracks_opens else "was sent"
    for day in np.flatnonzero(person.sent[0]):
        other = person[np.zeros(1, np.int64)]
        responses = {"clicked": other.clicked[0, day], "opened": other.opened[0, day], unopened: 0}
        did = next(name for name, delay in responses.items() if delay != NEVER)
        other.sent[0, day], other.opened[0, day], other.clicked[0, day] = 0, NEVER, NEVER
        yield f"{did} '{actions[person.sent[0, day]]}' of day {day + 1}", other
