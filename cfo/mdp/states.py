"""The reachable states of a funnel.

A state is a day and a *history*: the received, opened and clicked columns. A history that takes
k emails is reachable from day k + 1, so with histories sorted by k, each day's states are a prefix
of them.
"""

from collections import Counter
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import CfoError
from cfo.mdp.funnel import CLICK, CONVERT, OPEN, OUTCOMES, UNSUBSCRIBE, Funnel

# The absorbing states end a path. Their numbers are negative, so an array of state values with
# `N_ABSORBING` more items at its end can be indexed by any successor.
CONVERTED, QUIT = -1, -2
N_ABSORBING = 2
BYTES_PER_PAIR = 1500  # a world, its table and a calibration's counts by fold, per state and action


def _type_histories(funnel: Funnel, name: str) -> list[tuple[int, dict[str, int]]]:
    """Every history of one email type, with the fewest emails that lead to it."""
    received = (0, 1, 2) if funnel.awareness else (0,)
    responses = range(2 + (name in funnel.tracked)) if funnel.engagement else range(1)
    return [
        (
            max(count, min(response, 1)),
            {"received": count, "opened": int(response >= OPEN), "clicked": int(response >= CLICK)},
        )
        for count in received
        for response in responses
        if count or not response or not funnel.awareness
    ]


def count_states(funnel: Funnel) -> int:
    """The number of reachable states, without building them."""
    by_emails = Counter({0: 1})
    for name in funnel.types:
        longer: Counter[int] = Counter()
        for needed, _ in _type_histories(funnel, name):
            for emails, count in by_emails.items():
                longer[emails + needed] += count
        by_emails = longer
    return sum(count * max(funnel.horizon - emails, 0) for emails, count in by_emails.items())


def machine_memory() -> int:
    """Bytes of memory, or a container's limit where that is lower."""
    import psutil  # slow to load, and most runs do without it

    total = int(psutil.virtual_memory().total)
    with suppress(OSError, ValueError):
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def _memory_needed(funnel: Funnel) -> int:
    return count_states(funnel) * len(funnel.actions) * BYTES_PER_PAIR


def can_be_listed(funnel: Funnel) -> bool:
    return _memory_needed(funnel) <= machine_memory()


def check_size(funnel: Funnel) -> None:
    if not can_be_listed(funnel):
        states, needed, available = count_states(funnel), _memory_needed(funnel), machine_memory()
        raise CfoError(
            f"This funnel ({len(funnel.types)} email types, {len(funnel.tracked)} of them with "
            f"clicks, {funnel.horizon} days) has {states:,} states and would need about "
            f"{needed >> 30:,} GiB; this machine has {available / 2**30:.0f} GiB. Shrink it in "
            "cfo.toml (merge types under [types], list fewer in track_clicks, shorten horizon), "
            "or calibrate a smaller model (--model 7, 10 or 11). "
            "`cfo decide --algo personal` lists no states."
        )


def _keys(histories: np.ndarray) -> np.ndarray:
    """One sortable value per row. The extra column keeps a history of no columns sortable."""
    padded = np.zeros((len(histories), histories.shape[1] + 1), np.int8)
    padded[:, 1:] = histories
    return padded.view(f"S{padded.shape[1]}").ravel()


class StateSpace:
    """The states of a funnel, numbered by day. State 0 starts every path."""

    def __init__(self, funnel: Funnel) -> None:
        check_size(funnel)
        self.funnel = funnel
        self.histories, emails = self._enumerate_histories()
        self._order = np.argsort(_keys(self.histories))
        self._sorted_keys = _keys(self.histories)[self._order]
        per_day = np.searchsorted(emails, np.arange(funnel.horizon), side="right")
        self.day_start = np.concatenate([[0], np.cumsum(per_day)])
        self.size = int(self.day_start[-1])
        self.day = np.repeat(np.arange(1, funnel.horizon + 1), per_day)
        self.history = np.arange(self.size) - self.day_start[self.day - 1]

    def _enumerate_histories(self) -> tuple[np.ndarray, np.ndarray]:
        features = self.funnel.features
        histories, emails = np.zeros((1, len(features)), np.int8), np.zeros(1, np.int64)
        for name in self.funnel.types:
            rows, costs = [], []
            for needed, values in _type_histories(self.funnel, name):
                fits = emails + needed < self.funnel.horizon
                added = [values[kind] if owner == name else 0 for kind, owner in features]
                rows.append(histories[fits] + np.array(added, np.int8))
                costs.append(emails[fits] + needed)
            histories, emails = np.concatenate(rows), np.concatenate(costs)
        order = np.argsort(emails, kind="stable")
        return histories[order], emails[order]

    def days(self) -> list[slice]:
        """The states of each day."""
        return [slice(*ends) for ends in zip(self.day_start, self.day_start[1:], strict=False)]

    def _find_histories(self, histories: np.ndarray) -> np.ndarray:
        keys = _keys(histories)
        at = np.searchsorted(self._sorted_keys, keys).clip(max=len(self._order) - 1)
        return np.where(self._sorted_keys[at] == keys, self._order[at], -1)

    def find(self, frame: pl.DataFrame) -> np.ndarray:
        """The state of each row that has the state columns; -1 where it is not reachable."""
        values = frame.select(self.funnel.state_columns).to_numpy()
        day = values[:, 0].clip(0, self.funnel.horizon + 1).astype(np.int64)
        history = self._find_histories(values[:, 1:].clip(-1, 3))
        inside = day.clip(1, self.funnel.horizon)
        state = self.day_start[inside - 1] + history
        reachable = (day == inside) & (history >= 0) & (state < self.day_start[inside])
        return np.where(reachable, state, -1)

    @cached_property
    def frame(self) -> pl.DataFrame:
        columns = dict(
            zip(self.funnel.feature_columns, self.histories[self.history].T, strict=True)
        )
        return pl.DataFrame({"day": self.day, **columns}).cast(pl.Int16)

    @cached_property
    def possible(self) -> np.ndarray:
        """[action, outcome]: whether the outcome can follow the action."""
        return np.array([self.funnel.possible_outcomes(action) for action in self.funnel.actions])

    @cached_property
    def successors(self) -> np.ndarray:
        """[state, action, outcome]: the next state, `CONVERTED` or `QUIT`."""
        funnel = self.funnel
        result = np.full((self.size, len(funnel.actions), len(OUTCOMES)), QUIT, np.int32)
        result[:, :, CONVERT], result[:, :, UNSUBSCRIBE] = CONVERTED, QUIT
        going_on = slice(0, self.day_start[-2])
        tomorrow, history = self.day_start[self.day[going_on]], self.history[going_on]
        for number, action in enumerate(funnel.actions):
            for response in range(CONVERT):
                after = self._find_histories(self._after(action, response))
                result[going_on, number, response] = tomorrow + after[history]
        return result

    def _after(self, action: str, response: int) -> np.ndarray:
        histories = self.histories.copy()
        for column, (kind, name) in enumerate(self.funnel.features):
            if name != action:
                continue
            if kind == "received":
                histories[:, column] = np.minimum(histories[:, column] + 1, 2)
            elif response >= (OPEN if kind == "opened" else CLICK):
                histories[:, column] = 1
        return histories
