"""A test's members as arrays, from which any outcome's adjusted differences can be taken."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from cfo.evidence.estimators.mean import Sums
from cfo.evidence.estimators.regression_adjustment import Regression, design_matrix
from cfo.evidence.estimators.stratified import Differences, Strata, differences
from cfo.evidence.metrics import counted_event
from cfo.evidence.strata import arm_numbers

Pair = tuple[str, str]  # an arm, and the arm that it is set against


@dataclass(frozen=True)
class Outcome:
    """One metric's rows, in the order of their days."""

    row: np.ndarray  # of the person, among the members
    day: np.ndarray
    value: np.ndarray
    people: int

    def between(self, first_day: int, last_day: int) -> np.ndarray:
        """Return each person's total of these days, both included."""
        days = slice(*np.searchsorted(self.day, [first_day, last_day + 1]))
        return np.bincount(self.row[days], self.value[days], self.people).astype(np.float64)


class Sample:
    """Takes the frames of `compare`. `members` has a `stratum`, and `covariates` a row for each."""

    def __init__(
        self,
        members: pl.DataFrame,
        covariates: pl.DataFrame,
        outcomes: pl.DataFrame,
        arms: Sequence[str],
    ) -> None:
        self.arms, self.people = arms, members.height
        self.arm, self.reached = arm_numbers(members, arms), members["days_followed"].to_numpy()
        self.stratum = members["stratum"].to_numpy().astype(np.int64)
        self.strata = int(self.stratum.max(initial=0)) + 1
        cell, everyone = self.arm * self.strata + self.stratum, np.arange(self.people)
        shape = len(arms) * self.strata, self.people
        self._cells = sparse.csr_array((np.ones(self.people), (cell, everyone)), shape)
        design = design_matrix(covariates, self.people)
        self._everyone = Regression.on(design, np.ones(self.people), self.arm)
        rows = outcomes.join(members.select("person").with_row_index("row"), "person")
        self._outcomes = rows.sort("day", "row").partition_by("metric", as_dict=True)
        self._no_outcome = rows.clear()

    @property
    def sizes(self) -> dict[str, int]:
        return dict(
            zip(self.arms, np.bincount(self.arm, minlength=len(self.arms)).tolist(), strict=True)
        )

    def outcome(self, metric: str) -> Outcome:
        rows = self._outcomes.get((metric,), self._no_outcome)
        row, day, value = (rows[name].to_numpy() for name in ("row", "day", "value"))
        return Outcome(row, day, value, self.people)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return [arm, stratum]: the sums of a value for each member."""
        return np.asarray(self._cells @ values).reshape(len(self.arms), self.strata)

    def reaching(self, day: int) -> Regression:
        """Return the regression on those who have been followed up to that day."""
        return self._everyone.without(np.flatnonzero(self.reached < day))

    def day_by_day(self, last_day: int) -> Iterator[Regression]:
        """Yield `reaching` of each day from the first."""
        regression = self.reaching(1)
        for day in range(1, last_day + 1):
            yield regression
            if len(leaving := np.flatnonzero(self.reached == day)):
                regression = regression.without(leaving)

    def residuals(
        self, regression: Regression, values: np.ndarray, has_event: np.ndarray
    ) -> "Residuals":
        return Residuals(self, regression, values - regression.predictions(values), has_event)

    def plain_sums(self, metric: str, day: int) -> dict[str, Sums]:
        """Return each arm's sums of the metric up to that day, among those who have reached it."""
        counts = (self.reached >= day).astype(np.float64)
        values, has_event = (
            self.outcome(each).between(1, day) for each in (metric, counted_event(metric))
        )
        people, events, total, squares = (
            np.bincount(self.arm, counts * each, len(self.arms))
            for each in (1, has_event, values, values**2)
        )
        return {
            arm: Sums(int(people[at]), int(events[at]), float(total[at]), float(squares[at]))
            for at, arm in enumerate(self.arms)
        }


@dataclass(frozen=True)
class Residuals:
    """What a regression leaves of each member's outcome."""

    sample: Sample
    regression: Regression
    left: np.ndarray
    has_event: np.ndarray

    def differences(
        self,
        pairs: Sequence[Pair],
        ends: np.ndarray | None = None,
        among: np.ndarray | None = None,
    ) -> dict[Pair, Differences]:
        """Return each pair's difference among the regression's people, or those of them in `among`.

        A look sees the strata up to each of `ends`. By default there is one, which sees them all.
        """
        sample = self.sample
        counts = self.regression.weights if among is None else self.regression.weights * among
        left = counts * self.left
        sums = np.stack(
            [
                sample.totals(each)
                for each in (counts, counts * self.has_event, left, left * self.left)
            ]
        )
        by_arm = {arm: Strata(*sums[:, at]) for at, arm in enumerate(sample.arms)}
        ends = np.array([sample.strata - 1]) if ends is None else ends
        found = {pair: differences(by_arm[pair[0]], by_arm[pair[1]], ends) for pair in pairs}
        return {
            pair: each._replace(error=each.error * self.regression.inflation)
            for pair, each in found.items()
        }
