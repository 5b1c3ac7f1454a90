"""From terms and paths to the rows of a regression."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cfo.base import tuning
from cfo.kernels.compiler import compiled
from cfo.kernels.rng import kernel
from cfo.people.features.adstock import ADSTOCKS, FADING, SENT, TODAY, Adstock, Carryover
from cfo.people.features.covariates import CovariateValues, PersonDays
from cfo.people.features.paths import NEVER, Paths
from cfo.people.features.terms import Term

# A term as compiled code sees it: `stride` is 0 unless it goes by type.
TERM_ROW = np.dtype(
    [(name, np.int32) for name in ("adstock", "covariate", "first", "stride", "size")]
)
ADSTOCK = np.dtype([(name, np.int32) for name in Adstock._fields])
ADSTOCK_TABLE = np.array([tuple(adstock) for adstock in ADSTOCKS], ADSTOCK)


class Days(NamedTuple):
    """The covariates of some days, and the emails before them."""

    person: np.ndarray  # of each day wanted
    day: np.ndarray
    moment: np.ndarray  # [person, day]: its row of `level` and `value`
    level: np.ndarray  # [moment, covariate]
    value: np.ndarray
    sent: np.ndarray
    delay: np.ndarray  # [event, person, day]
    trusted: np.ndarray


class Design:
    """Each term has a run of columns: its levels, for one type after another if it goes by type."""

    def __init__(self, terms: Sequence[Term], types: int) -> None:
        # Those with no adstock come first, and the others by adstock, as `_fill` needs them.
        self.terms = sorted(
            terms, key=lambda term: ADSTOCKS.index(term.adstock) if term.adstock else -1
        )
        self.types = types
        self.covariates = list(dict.fromkeys(term.covariate for term in self.terms))
        widths = [term.size * (types if term.by_type else 1) for term in self.terms]
        self.first = np.concatenate([[0], np.cumsum(widths)]).astype(np.int64)
        self.width = int(self.first[-1])

    def columns(self, term: Term) -> slice:
        at = self.terms.index(term)
        return slice(self.first[at], self.first[at + 1])

    @cached_property
    def term_rows(self) -> np.ndarray:
        rows = [
            (
                ADSTOCKS.index(term.adstock) if term.adstock else -1,
                self.covariates.index(term.covariate),
                first,
                term.size * term.by_type,
                term.size,
            )
            for term, first in zip(self.terms, self.first, strict=False)
        ]
        return np.array(rows, TERM_ROW)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each adstock's term_rows begin."""
        return np.searchsorted(self.term_rows["adstock"], np.arange(len(ADSTOCKS) + 1))

    def days(self, paths: Paths, covariate_values: CovariateValues, wanted: np.ndarray) -> Days:
        """`wanted` is [person, day]."""
        on_or_before = np.logical_or.accumulate(wanted[:, ::-1], axis=1)[:, ::-1]
        needed = wanted | ((paths.sent > 0) & on_or_before)
        at = PersonDays(paths, covariate_values, *np.nonzero(needed))
        level = np.zeros((len(self.covariates), len(at.day)), np.int16)
        value = np.ones(level.shape, np.float32)
        for row, covariate in enumerate(self.covariates):
            read = covariate.read(at)
            if covariate.levels:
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

    def rows(self, days: Days, carryover: Carryover) -> sparse.csr_array:
        """A row for each day wanted."""
        emails = (days.sent > 0).cumsum(axis=1)[days.person, days.day]
        most = np.minimum(
            self.starts[0] + emails * (len(self.term_rows) - self.starts[0]), self.width
        )
        # Only the part that is written takes up memory.
        columns, values = np.empty(most.sum(), np.int32), np.empty(most.sum(), np.float32)
        ends = np.zeros(len(days.day) + 1, np.int32)
        fading = carryover.retention ** np.arange(days.sent.shape[1])
        scratch = np.full(self.width, -1, np.int32), np.zeros((3, self.types + 1))
        tables = ADSTOCK_TABLE, self.term_rows, self.starts
        _fill(days, *tables, fading, carryover.wearout, *scratch, ends, columns, values)
        filled = values[: ends[-1]].astype(np.float64), columns[: ends[-1]].copy(), ends
        return sparse.csr_array(filled, shape=(len(days.day), self.width))


@kernel
def entry_of(
    term_row: Any, levels: np.ndarray, values: np.ndarray, moment: int, action: int, worn: float
) -> tuple[int, float]:
    """The column that an email has in a term, and its value there, which may be 0.

    Fitting and planning both build an email's effect from this. `worn` is what is left of it.
    """
    level = levels[moment, term_row["covariate"]]
    if level >= term_row["size"]:
        return 0, 0.0
    column = term_row["first"] + term_row["stride"] * (action - 1) + level
    return column, worn * values[moment, term_row["covariate"]]


@compiled
def _fill(
    days: Days,
    adstocks: np.ndarray,
    term_rows: np.ndarray,
    starts: np.ndarray,
    fading: np.ndarray,
    wearout: float,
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
        for day in range(today + 2):  # the last turn is for the terms with no adstock
            action = days.sent[person, day] if day <= today else 1
            if action == 0:
                continue
            moment = days.moment[person, min(day, today)]
            for at in range(len(adstocks) if day <= today else 1):
                weight, low, high = 1.0, 0, starts[0]
                if day <= today:
                    adstock, low, high = adstocks[at], starts[at], starts[at + 1]
                    if low == high:
                        continue
                    delay = days.delay[adstock["event"], person, day]
                    age = today - day - delay
                    if delay == NEVER or age < 0 or (adstock["span"] == TODAY and day < today):
                        continue
                    if adstock["untrusted"] and days.trusted[person, day]:
                        continue
                    weight = fading[age] if adstock["span"] == FADING else 1.0
                    weight *= fresh[adstock["event"], action] if adstock["wears"] else 1.0
                for each in range(low, high if weight > tuning.NEGLIGIBLE else low):
                    term_row = term_rows[each]
                    column, value = entry_of(
                        term_row, days.level, days.value, moment, action, weight
                    )
                    if value == 0:
                        continue
                    if place[column] < begin:
                        place[column], columns[end], values[end] = end, column, 0.0
                        end += 1
                    elif day <= today and adstocks[at]["once"]:
                        continue
                    values[place[column]] += value
            for event in range(SENT, 3 if day <= today else SENT):
                delay = days.delay[event, person, day]
                if delay != NEVER and day + delay <= today:
                    fresh[event, action] *= wearout
        ends[row + 1] = end
