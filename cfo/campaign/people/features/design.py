"""Build the design matrix of a regression from its terms and some people's paths.

The matrix is sparse, with one row for each day of a person. A term without an adstock contributes
its covariate on that day. A term with one contributes a sum over the emails so far: what is left of
each email's adstock, times the covariate on the day of that email.

A *term* is a group of columns that share a prior (terms.py). An *adstock* is what a send, an open or a
click carries over to later days. A *moment* is a day of a person on which the covariates have been
evaluated. An *action* is the number of an email type, or 0 for no email.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cfo.base import tuning
from cfo.base.kernels.compiler import compiled
from cfo.base.kernels.rng import kernel
from cfo.campaign.people.features.adstock import ADSTOCKS, EVENTS, FADING, TODAY, Adstock, Carryover
from cfo.campaign.people.features.covariates import CovariateValues, PersonDays
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.features.terms import Term

# This is a term as compiled code sees it. `adstock` and `covariate` are positions, and the adstock is
# -1 if there is none. `first` is its first column, and `size` its number of levels. `stride` is the
# distance from one type's columns to the next's, or 0 if all types share them.
TERM_ROW = np.dtype(
    [(name, np.int32) for name in ("adstock", "covariate", "first", "stride", "size")]
)
ADSTOCK = np.dtype([(name, np.int32) for name in Adstock._fields])
ADSTOCK_TABLE = np.array([tuple(adstock) for adstock in ADSTOCKS], ADSTOCK)


class Days(NamedTuple):
    """This holds the days that need a row, and everything that those rows are computed from."""

    person: np.ndarray  # (row,): the person of each wanted day
    day: np.ndarray  # (row,)
    moment: np.ndarray  # (person, day): the day's row in `level` and `value`
    level: np.ndarray  # (moment, covariate): the level, or 0 for a numeric covariate
    value: np.ndarray  # (moment, covariate): the number, or 1 for a known level
    sent: np.ndarray  # (person, day): the action
    delay: np.ndarray  # (event, person, day): days from that day's email to the event, or `NEVER`
    trusted: np.ndarray  # (person, day): whether the action was randomised


class Design:
    """A design lays out the columns of a regression.

    Each term has a run of columns, one for each of its levels. A term that goes by type repeats
    that run for each email type.
    """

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
        """Return the terms as an array of `TERM_ROW`, which compiled code can read."""
        rows = [
            (
                ADSTOCKS.index(term.adstock) if term.adstock else -1,
                self.covariates.index(term.covariate),
                first,
                term.size if term.by_type else 0,
                term.size,
            )
            for term, first in zip(self.terms, self.first, strict=False)
        ]
        return np.array(rows, TERM_ROW)

    @cached_property
    def starts(self) -> np.ndarray:
        """Return where each adstock's terms begin in `term_rows`. Terms with no adstock come before."""
        return np.searchsorted(self.term_rows["adstock"], np.arange(len(ADSTOCKS) + 1))

    def days(self, paths: Paths, covariate_values: CovariateValues, wanted: np.ndarray) -> Days:
        """Evaluate the covariates for the days marked in `wanted`, which has the shape (person, day)."""
        # An earlier email's effect depends on the covariates of its own day, so those are needed too.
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
            person=person,
            day=day,
            moment=(needed.cumsum(dtype=np.int32) - 1).reshape(needed.shape),
            level=level.T.copy(),
            value=value.T.copy(),
            sent=np.ascontiguousarray(paths.sent),
            delay=np.stack([np.zeros_like(paths.opened), paths.opened, paths.clicked]),
            trusted=np.ascontiguousarray(paths.trusted),
        )

    def rows(self, days: Days, carryover: Carryover) -> sparse.csr_array:
        """Return the design matrix, with a row for each wanted day."""
        emails = (days.sent > 0).cumsum(axis=1)[days.person, days.day]
        plain_terms = self.starts[0]
        adstock_terms = len(self.term_rows) - plain_terms
        most_entries = np.minimum(plain_terms + emails * adstock_terms, self.width).sum()
        # The bound is loose, but only the part that is written takes up memory.
        out = SparseRows(
            ends=np.zeros(len(days.day) + 1, np.int32),
            columns=np.empty(most_entries, np.int32),
            values=np.empty(most_entries, np.float32),
            place=np.full(self.width, -1, np.int32),
        )
        fading = carryover.retention ** np.arange(days.sent.shape[1])
        wear = np.zeros((len(EVENTS), self.types + 1))
        _write_rows(
            out, days, ADSTOCK_TABLE, self.term_rows, self.starts, fading, carryover.wearout, wear
        )
        entries = out.ends[-1]
        values = out.values[:entries].astype(np.float64)
        columns = out.columns[:entries].copy()
        return sparse.csr_array((values, columns, out.ends), shape=(len(days.day), self.width))


@kernel
def entry_of(
    term_row: Any, levels: np.ndarray, values: np.ndarray, moment: int, action: int, weight: float
) -> tuple[int, float]:
    """Return the column that an email has in a term, and its value there, which may be 0.

    `weight` is the share of the email's adstock that is left. Fitting and planning both use this
    function, so they agree on what an email does.
    """
    level = levels[moment, term_row["covariate"]]
    # A term that crosses an attribute with an adstock has columns for its first few levels only.
    if level >= term_row["size"]:
        return 0, 0.0
    column = term_row["first"] + term_row["stride"] * (action - 1) + level
    return column, weight * values[moment, term_row["covariate"]]


class SparseRows(NamedTuple):
    """This holds a CSR matrix while it is written, a row at a time."""

    ends: np.ndarray  # (row + 1,): row r has the entries from ends[r] up to ends[r + 1]
    columns: np.ndarray
    values: np.ndarray
    place: np.ndarray  # (column,): the position of the column's latest entry


@kernel
def _add_terms(
    out: SparseRows,
    row: int,
    term_rows: np.ndarray,
    term_range: tuple[int, int],
    days: Days,
    moment: int,
    action: int,
    weight: float,
    once: bool,
) -> None:
    """Add an email's entries to a row, for the terms from `term_range[0]` up to `term_range[1]`.

    If `once` is set, a column that the row already has keeps its value.
    """
    for at in range(term_range[0], term_range[1]):
        column, value = entry_of(term_rows[at], days.level, days.value, moment, action, weight)
        if value == 0:
            continue
        if out.place[column] < out.ends[row]:  # This row has no entry in the column yet.
            end = out.ends[row + 1]
            out.place[column] = end
            out.columns[end] = column
            out.values[end] = 0.0
            out.ends[row + 1] = end + 1
        elif once:
            continue
        out.values[out.place[column]] += value


@kernel
def _still_acting(
    adstock: Any, days: Days, person: int, day: int, today: int, fading: np.ndarray
) -> float:
    """Return the share of an adstock of the email of `day` that is left today, before wearout."""
    delay = days.delay[adstock["event"], person, day]
    age = today - day - delay
    if delay == NEVER or age < 0 or (adstock["span"] == TODAY and day < today):
        return 0.0
    # An untrusted adstock absorbs the bias of emails that were not randomised, so only those count.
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
    wear: np.ndarray,
) -> None:
    """Write each wanted day's row: first the adstocks of the emails so far, then the other terms.

    `wear` is scratch space of the shape (event, action). It holds wearout^k, where k counts the
    events of that kind and type so far.
    """
    for row in range(len(days.day)):
        person, today = days.person[row], days.day[row]
        out.ends[row + 1] = out.ends[row]
        for event in range(len(EVENTS)):
            for action in range(wear.shape[1]):
                wear[event, action] = 1.0
        for day in range(today + 1):
            action, moment = days.sent[person, day], days.moment[person, day]
            if action == 0:
                continue
            for at in range(len(adstocks)):
                if starts[at] == starts[at + 1]:
                    continue
                adstock = adstocks[at]
                term_range = (starts[at], starts[at + 1])
                weight = _still_acting(adstock, days, person, day, today, fading)
                weight *= wear[adstock["event"], action] if adstock["wears"] else 1.0
                if weight > tuning.NEGLIGIBLE:
                    once = adstock["once"] > 0
                    _add_terms(out, row, term_rows, term_range, days, moment, action, weight, once)
            for event in range(len(EVENTS)):
                delay = days.delay[event, person, day]
                if delay != NEVER and day + delay <= today:
                    wear[event, action] *= wearout
        # Terms with no adstock do not go by type, so any action will do for them.
        plain_range = (0, starts[0])
        _add_terms(
            out, row, term_rows, plain_range, days, days.moment[person, today], 1, 1.0, False
        )
