"""From terms and paths to the rows of a regression."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfo.kernels.compiler import compiled
from cfo.people.features import FADING, SENT, TODAY, TRACES, Moments, Readings, Shape, Term, Trace
from cfo.people.paths import NEVER, Paths

# A term as compiled code sees it: `stride` is 0 unless it goes by type.
LINK = np.dtype([(name, np.int32) for name in ("trace", "fact", "first", "stride", "size")])
TRACE = np.dtype([(name, np.int32) for name in Trace._fields])
TRACE_TABLE = np.array([tuple(trace) for trace in TRACES], TRACE)


class Days(NamedTuple):
    """The facts of some days, and the emails before them."""

    person: np.ndarray  # of each day wanted
    day: np.ndarray
    moment: np.ndarray  # [person, day]: its row of `level` and `value`
    level: np.ndarray  # [moment, fact]
    value: np.ndarray
    sent: np.ndarray
    delay: np.ndarray  # [event, person, day]
    trusted: np.ndarray


class Design:
    """Each term has a run of columns: its levels, for one type after another if it goes by type."""

    def __init__(self, terms: Sequence[Term], types: int) -> None:
        # Those with no trace come first, and the others by trace, as `_fill` needs them.
        self.terms = sorted(terms, key=lambda term: TRACES.index(term.trace) if term.trace else -1)
        self.types = types
        self.facts = list(dict.fromkeys(term.fact for term in self.terms))
        widths = [term.size * (types if term.by_type else 1) for term in self.terms]
        self.first = np.concatenate([[0], np.cumsum(widths)]).astype(np.int64)
        self.width = int(self.first[-1])

    def columns(self, term: Term) -> slice:
        at = self.terms.index(term)
        return slice(self.first[at], self.first[at + 1])

    @cached_property
    def links(self) -> np.ndarray:
        rows = [
            (
                TRACES.index(term.trace) if term.trace else -1,
                self.facts.index(term.fact),
                first,
                term.size * term.by_type,
                term.size,
            )
            for term, first in zip(self.terms, self.first, strict=False)
        ]
        return np.array(rows, LINK)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each trace's links begin."""
        return np.searchsorted(self.links["trace"], np.arange(len(TRACES) + 1))

    def days(self, paths: Paths, readings: Readings, wanted: np.ndarray) -> Days:
        """`wanted` is [person, day]."""
        on_or_before = np.logical_or.accumulate(wanted[:, ::-1], axis=1)[:, ::-1]
        needed = wanted | ((paths.sent > 0) & on_or_before)
        at = Moments(paths, readings, *np.nonzero(needed))
        level = np.zeros((len(self.facts), len(at.day)), np.int16)
        value = np.ones(level.shape, np.float32)
        for row, fact in enumerate(self.facts):
            read = fact.read(at)
            if fact.levels:
                level[row], value[row] = read.clip(0), read >= 0
            else:
                value[row] = read
        person, day = (np.ascontiguousarray(each) for each in np.nonzero(wanted))
        return Days(
            person,
            day,
            (needed.cumsum(dtype=np.int32) - 1).reshape(needed.shape),
            level.T.copy(),
            value.T.copy(),
            np.ascontiguousarray(paths.sent),
            np.stack([np.zeros_like(paths.opened), paths.opened, paths.clicked]),
            np.ascontiguousarray(paths.trusted),
        )

    def rows(self, days: Days, shape: Shape) -> sparse.csr_array:
        """A row for each day wanted."""
        emails = (days.sent > 0).cumsum(axis=1)[days.person, days.day]
        most = np.minimum(self.starts[0] + emails * (len(self.links) - self.starts[0]), self.width)
        # Only the part that is written takes up memory.
        columns, values = np.empty(most.sum(), np.int32), np.empty(most.sum(), np.float32)
        ends = np.zeros(len(days.day) + 1, np.int32)
        fading = shape.fade ** np.arange(days.sent.shape[1])
        scratch = np.full(self.width, -1, np.int32), np.zeros((3, self.types + 1))
        tables = TRACE_TABLE, self.links, self.starts
        _fill(days, *tables, fading, shape.wear, *scratch, ends, columns, values)
        filled = values[: ends[-1]].astype(np.float64), columns[: ends[-1]].copy(), ends
        return sparse.csr_array(filled, shape=(len(days.day), self.width))


@compiled
def _fill(
    days: Days,
    traces: np.ndarray,
    links: np.ndarray,
    starts: np.ndarray,
    fading: np.ndarray,
    wear: float,
    place: np.ndarray,
    fresh: np.ndarray,
    ends: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """`place` has where each column was last written; `fresh`, what a repeat now counts for."""
    end = 0
    for row in range(len(days.day)):
        person, today, begin = days.person[row], days.day[row], end
        for event in range(3):
            for action in range(fresh.shape[1]):
                fresh[event, action] = 1.0
        for day in range(today + 2):  # the last turn is for the terms with no trace
            action = days.sent[person, day] if day <= today else 1
            if action == 0:
                continue
            moment = days.moment[person, min(day, today)]
            for at in range(len(traces) if day <= today else 1):
                weight, low, high = 1.0, 0, starts[0]
                if day <= today:
                    trace, low, high = traces[at], starts[at], starts[at + 1]
                    if low == high:
                        continue
                    delay = days.delay[trace["event"], person, day]
                    age = today - day - delay
                    if delay == NEVER or age < 0 or (trace["span"] == TODAY and day < today):
                        continue
                    if trace["untrusted"] and days.trusted[person, day]:
                        continue
                    weight = fading[age] if trace["span"] == FADING else 1.0
                    weight *= fresh[trace["event"], action] if trace["wears"] else 1.0
                for each in range(low, high if weight > 1e-3 else low):
                    link = links[each]
                    level, value = (
                        days.level[moment, link["fact"]],
                        days.value[moment, link["fact"]],
                    )
                    if value == 0 or level >= link["size"]:
                        continue
                    column = link["first"] + link["stride"] * (action - 1) + level
                    if place[column] < begin:
                        place[column], columns[end], values[end] = end, column, 0.0
                        end += 1
                    elif day <= today and traces[at]["once"]:
                        continue
                    values[place[column]] += weight * value
            for event in range(SENT, 3 if day <= today else SENT):
                delay = days.delay[event, person, day]
                if delay != NEVER and day + delay <= today:
                    fresh[event, action] *= wear
        ends[row + 1] = end
