"""This module lists and numbers the states that a consumer can reach in an email funnel.

A state is a day and a *history*. For each email type, the history says how often it was received
(0, 1, or 2 and more), and whether it was ever opened and clicked. At most one email goes each day,
so a history that takes k emails is reachable from day k + 1. Histories are sorted by k, and each
day's states are therefore the first so many histories.
"""

from collections import Counter
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import CfoError
from cfo.mdp.funnel import CLICK, CONVERT, IGNORE, OPEN, OUTCOMES, UNSUBSCRIBE, Funnel

# The absorbing states end a path. Their numbers are negative, so an array of state values with
# `N_ABSORBING` more items at its end can be indexed by any successor.
CONVERTED, QUIT = -1, -2
N_ABSORBING = 2
# The memory that one state and action takes: in a world, its table and a calibration's counts.
BYTES_PER_PAIR = 1500
_MAX_RECEIVED = 2  # The state does not tell two emails of a type from more.


def _type_histories(funnel: Funnel, name: str) -> list[tuple[int, dict[str, int]]]:
    """Return a pair for each history of one email type: the fewest emails it takes, and its values.

    The state counts the emails received only if the funnel has `awareness`, and records opens and
    clicks only if it has `engagement`. Clicks are recorded only for the `tracked` types.
    """
    counts = range(_MAX_RECEIVED + 1) if funnel.awareness else [0]
    responses = [IGNORE]  # the strongest so far
    if funnel.engagement:
        responses += [OPEN, CLICK] if name in funnel.tracked else [OPEN]
    histories = []
    for received in counts:
        for response in responses:
            opened, clicked = int(response >= OPEN), int(response >= CLICK)
            if funnel.awareness and opened and not received:
                continue
            emails_needed = max(received, opened)
            columns = {"received": received, "opened": opened, "clicked": clicked}
            histories.append((emails_needed, columns))
    return histories


def count_states(funnel: Funnel) -> int:
    """Return the number of reachable states, without building them."""
    by_emails = Counter({0: 1})  # how many histories of the types so far take each number of emails
    for name in funnel.types:
        with_this_type: Counter[int] = Counter()
        for needed, _ in _type_histories(funnel, name):
            for emails, count in by_emails.items():
                with_this_type[emails + needed] += count
        by_emails = with_this_type
    return sum(count * max(funnel.horizon - emails, 0) for emails, count in by_emails.items())


def machine_memory() -> int:
    """Return the machine's memory in bytes, or a container's limit where that is lower."""
    import psutil  # slow to load, and most runs do without it

    total = int(psutil.virtual_memory().total)
    with suppress(OSError, ValueError):
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def _memory_needed(funnel: Funnel) -> int:
    return count_states(funnel) * len(funnel.actions) * BYTES_PER_PAIR


def can_be_listed(funnel: Funnel) -> bool:
    """Return whether a world with all of the funnel's states fits in this machine's memory."""
    return _memory_needed(funnel) <= machine_memory()


def check_size(funnel: Funnel) -> None:
    """Raise `CfoError`, and say how to shrink the funnel, if its states do not fit in memory."""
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
    """Return each history as one string of bytes, which can be sorted and searched for.

    A leading zero byte gives a key even to a history with no columns.
    """
    padded = np.zeros((len(histories), histories.shape[1] + 1), np.int8)
    padded[:, 1:] = histories
    return padded.view(f"S{padded.shape[1]}").ravel()


class StateSpace:
    """This holds a funnel's states, numbered in order of day. Every path begins in state 0.

    histories   a row for each history, with a column for each of `funnel.features`
    size        the number of states
    day         each state's day, from 1
    history     each state's row in `histories`
    day_start   the first state of each day, and then `size`
    """

    def __init__(self, funnel: Funnel) -> None:
        check_size(funnel)
        self.funnel = funnel
        self.histories, emails_needed = self._enumerate_histories()
        self._order = np.argsort(_keys(self.histories))
        self._sorted_keys = _keys(self.histories)[self._order]
        states_per_day = np.searchsorted(emails_needed, np.arange(funnel.horizon), side="right")
        self.day_start = np.concatenate([[0], np.cumsum(states_per_day)])
        self.size = int(self.day_start[-1])
        self.day = np.repeat(np.arange(1, funnel.horizon + 1), states_per_day)
        self.history = np.arange(self.size) - self.day_start[self.day - 1]

    def _enumerate_histories(self) -> tuple[np.ndarray, np.ndarray]:
        """Return all reachable histories and the fewest emails that each takes, fewest first.

        It combines the histories of the types so far with each history of the next type.
        """
        features = self.funnel.features
        histories, emails = np.zeros((1, len(features)), np.int8), np.zeros(1, np.int64)
        for name in self.funnel.types:
            rows, row_emails = [], []
            for needed, values in _type_histories(self.funnel, name):
                fits = emails + needed < self.funnel.horizon
                added = [values[kind] if email_type == name else 0 for kind, email_type in features]
                rows.append(histories[fits] + np.array(added, np.int8))
                row_emails.append(emails[fits] + needed)
            histories, emails = np.concatenate(rows), np.concatenate(row_emails)
        order = np.argsort(emails, kind="stable")
        return histories[order], emails[order]

    def days(self) -> list[slice]:
        """Return the numbers of each day's states, as a slice."""
        return [slice(*ends) for ends in zip(self.day_start, self.day_start[1:], strict=False)]

    def _find_histories(self, histories: np.ndarray) -> np.ndarray:
        """Return the row of each given history in `self.histories`, or -1 where it is not there."""
        keys = _keys(histories)
        at = np.searchsorted(self._sorted_keys, keys).clip(max=len(self._order) - 1)
        return np.where(self._sorted_keys[at] == keys, self._order[at], -1)

    def find(self, frame: pl.DataFrame) -> np.ndarray:
        """Return the state that each row's state columns name, or -1 if no path can reach it."""
        horizon = self.funnel.horizon
        values = frame.select(self.funnel.state_columns).to_numpy()
        # A wild value is clipped to just outside its range, so that no cast wraps it into the range.
        day = values[:, 0].clip(0, horizon + 1).astype(np.int64)
        history = self._find_histories(values[:, 1:].clip(-1, _MAX_RECEIVED + 1))
        valid_day = day.clip(1, horizon)
        state = self.day_start[valid_day - 1] + history
        is_reachable = (day == valid_day) & (history >= 0) & (state < self.day_start[valid_day])
        return np.where(is_reachable, state, -1)

    @cached_property
    def frame(self) -> pl.DataFrame:
        """Return a row for each state, with its day and its history's columns."""
        columns = dict(
            zip(self.funnel.feature_columns, self.histories[self.history].T, strict=True)
        )
        return pl.DataFrame({"day": self.day, **columns}).cast(pl.Int16)

    @cached_property
    def possible(self) -> np.ndarray:
        """Return whether each outcome can follow each action, with the shape (action, outcome)."""
        return np.array([self.funnel.possible_outcomes(action) for action in self.funnel.actions])

    @cached_property
    def successors(self) -> np.ndarray:
        """Return the next state, `CONVERTED` or `QUIT`, with the shape (state, action, outcome).

        On the last day, every outcome but a conversion leads to `QUIT`.
        """
        funnel = self.funnel
        result = np.full((self.size, len(funnel.actions), len(OUTCOMES)), QUIT, np.int32)
        result[:, :, CONVERT], result[:, :, UNSUBSCRIBE] = CONVERTED, QUIT
        before_last_day = slice(0, self.day_start[funnel.horizon - 1])
        tomorrow_start = self.day_start[self.day[before_last_day]]
        history = self.history[before_last_day]
        for number, action in enumerate(funnel.actions):
            for response in (IGNORE, OPEN, CLICK):
                next_history = self._find_histories(self._histories_after(action, response))
                result[before_last_day, number, response] = tomorrow_start + next_history[history]
        return result

    def _histories_after(self, action: str, response: int) -> np.ndarray:
        """Return what each history becomes after this action and this response to it."""
        histories = self.histories.copy()
        for column, (kind, name) in enumerate(self.funnel.features):
            if name != action:
                continue
            if kind == "received":
                histories[:, column] = np.minimum(histories[:, column] + 1, _MAX_RECEIVED)
            elif response >= (OPEN if kind == "opened" else CLICK):
                histories[:, column] = 1
        return histories
