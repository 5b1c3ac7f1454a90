"""From terms and paths to the rows of a regression."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cfo.base import tuning
from cfo.base.kernels.compiler import compiled
from cfo.base.kernels.rng import kernel
from cfo.campaign.people.features.adstock import ADSTOCKS, FADING, TODAY, Adstock, Carryover
from cfo.campaign.people.features.covariates import CovariateValues, PersonDays
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.features.terms import Term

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
        # Those with no adstock come first, and the others by adstock, as `_write_rows` needs them.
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
        """The terms as `TERM_ROW`s."""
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
        out = SparseRows(ends, columns, values, np.full(self.width, -1, np.int32))
        tables = ADSTOCK_TABLE, self.term_rows, self.starts
        _write_rows(out, days, *tables, fading, carryover.wearout, np.zeros((3, self.types + 1)))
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


class SparseRows(NamedTuple):
    """A CSR matrix that is being written, a row at a time."""

    ends: np.ndarray  # [row + 1]: where each row's entries end
    columns: np.ndarray
    values: np.ndarray
    place: np.ndarray  # [column]: its latest entry


@kernel
def _add_terms(
    out: SparseRows,
    row: int,
    term_rows: np.ndarray,
    span: tuple[int, int],
    days: Days,
    moment: int,
    action: int,
    weight: float,
    once: bool,
) -> None:
    """Add to the row what an email gives the terms in `span`. If `once`, a column keeps its first value."""
    for at in range(span[0], span[1]):
        column, value = entry_of(term_rows[at], days.level, days.value, moment, action, weight)
        if value == 0:
            continue
        if out.place[column] < out.ends[row]:
            end = out.ends[row + 1]
            out.place[column], out.columns[end], out.values[end] = end, column, 0.0
            out.ends[row + 1] = end + 1
        elif once:
            continue
        out.values[out.place[column]] += value


@kernel
def _still_acting(
    adstock: Any, days: Days, person: int, day: int, today: int, fading: np.ndarray
) -> float:
    """The share of an adstock of the email of `day` that is left today, wearout apart."""
    delay = days.delay[adstock["event"], person, day]
    age = today - day - delay
    if delay == NEVER or age < 0 or (adstock["span"] == TODAY and day < today):
        return 0.0
    if adstock["untrusted"] and days.trusted[person, day]:
        return 0.0
    return fading[age] if adstock["span"] == FADING else 1.0


@compiled
def _write_rows(
    out: SparseRows,
    days: Days,
    adstocks: np.ndarray,
    term_rows: np.ndarray,
    starts: np.ndarray,
    fading: np.ndarray,
    wearout: float,
    unworn: np.ndarray,
) -> None:
    """Each wanted day's row: the adstocks of the emails up to it, and then its own terms.

    `unworn` [event, action] is room for what the next such event counts for.
    """
    for row in range(len(days.day)):
        person, today = days.person[row], days.day[row]
        out.ends[row + 1] = out.ends[row]
        for event in range(3):
            for action in range(unworn.shape[1]):
                unworn[event, action] = 1.0
        for day in range(today + 1):
            action, moment = days.sent[person, day], days.moment[person, day]
            if action == 0:
                continue
            for at in range(len(adstocks)):
                adstock, span = adstocks[at], (starts[at], starts[at + 1])
                if span[0] == span[1]:
                    continue
                weight = _still_acting(adstock, days, person, day, today, fading)
                weight *= unworn[adstock["event"], action] if adstock["wears"] else 1.0
                if weight > tuning.NEGLIGIBLE:
                    once = adstock["once"] > 0
                    _add_terms(out, row, term_rows, span, days, moment, action, weight, once)
            for event in range(3):
                delay = days.delay[event, person, day]
                if delay != NEVER and day + delay <= today:
                    unworn[event, action] *= wearout
        plain, moment = (0, starts[0]), days.moment[person, today]
        _add_terms(out, row, term_rows, plain, days, moment, 1, 1.0, False)
