"""Hold a test's members as arrays, from which any outcome's adjusted difference can be taken quickly.

`comparison.compare` needs such a difference for every metric and for every day of a curve. So `Sample`
prepares once what they share: each member's arm and stratum, and the regression on the covariates.
Every array with a value for each member is in the order of the frame `members`.
"""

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

Pair = tuple[str, str]  # an arm, and the arm that is subtracted from it


@dataclass(frozen=True)
class Outcome:
    """These are one metric's rows of the frame `outcomes`, sorted by day."""

    member: np.ndarray  # the person's position among the members
    day: np.ndarray
    value: np.ndarray
    people: int  # the number of members, including those with no row

    def between(self, first_day: int, last_day: int) -> np.ndarray:
        """Return each member's total over these days, both included."""
        rows = slice(*np.searchsorted(self.day, [first_day, last_day + 1]))
        return np.bincount(self.member[rows], self.value[rows], self.people).astype(np.float64)


class Sample:
    """This holds the members of a test, with their arms, strata, covariates and outcomes.

    The frames are those that comparison.py describes, but `members` also has a `stratum`, and
    `covariates` has a row for each member in the same order, with no column `person`.
    """

    def __init__(
        self,
        members: pl.DataFrame,
        covariates: pl.DataFrame,
        outcomes: pl.DataFrame,
        arms: Sequence[str],
    ) -> None:
        self.arms = arms
        self.people = members.height
        self.arm = arm_numbers(members, arms)
        self.days_followed = members["days_followed"].to_numpy()
        self.stratum = members["stratum"].to_numpy().astype(np.int64)
        self.stratum_count = int(self.stratum.max(initial=0)) + 1

        # A cell is one arm in one stratum. This matrix has a 1 where a member is in a cell.
        cell = self.arm * self.stratum_count + self.stratum
        self._cell_members = sparse.csr_array(
            (np.ones(self.people), (cell, np.arange(self.people))),
            shape=(len(arms) * self.stratum_count, self.people),
        )
        design = design_matrix(covariates, self.people)
        self._regression_on_everyone = Regression.on(design, np.ones(self.people), self.arm)

        rows = outcomes.join(members.select("person").with_row_index("member"), "person")
        self._rows_by_metric = rows.sort("day", "member").partition_by("metric", as_dict=True)
        self._no_rows = rows.clear()

    @property
    def sizes(self) -> dict[str, int]:
        """Return the number of members in each arm."""
        counts = np.bincount(self.arm, minlength=len(self.arms))
        return dict(zip(self.arms, counts.tolist(), strict=True))

    def outcome(self, metric: str) -> Outcome:
        rows = self._rows_by_metric.get((metric,), self._no_rows)
        return Outcome(
            member=rows["member"].to_numpy(),
            day=rows["day"].to_numpy(),
            value=rows["value"].to_numpy(),
            people=self.people,
        )

    def cell_totals(self, values: np.ndarray) -> np.ndarray:
        """Add up a value that each member has. The result has the shape (arm, stratum)."""
        return np.asarray(self._cell_members @ values).reshape(len(self.arms), self.stratum_count)

    def regression_up_to(self, day: int) -> Regression:
        """Return the regression on the covariates of the members who have been followed up to that day.

        They have the weight 1, and the others 0. It can be fitted to any outcome.
        """
        return self._regression_on_everyone.without(np.flatnonzero(self.days_followed < day))

    def daily_regressions(self, last_day: int) -> Iterator[Regression]:
        """Yield `regression_up_to` each day from day 1, by dropping people as their days run out."""
        regression = self.regression_up_to(1)
        for day in range(1, last_day + 1):
            yield regression
            followed_no_further = np.flatnonzero(self.days_followed == day)
            if len(followed_no_further):
                regression = regression.without(followed_no_further)

    def residuals(
        self, regression: Regression, values: np.ndarray, has_event: np.ndarray
    ) -> "Residuals":
        """Fit the regression to an outcome, which is each member's entry of `values`."""
        return Residuals(
            sample=self,
            regression=regression,
            values=values - regression.predictions(values),
            has_event=has_event,
        )

    def plain_sums(self, metric: str, day: int) -> dict[str, Sums]:
        """Return each arm's unadjusted sums of the metric up to that day, among those who have reached it."""
        weights = (self.days_followed >= day).astype(np.float64)
        values = self.outcome(metric).between(1, day)
        has_event = self.outcome(counted_event(metric)).between(1, day)

        def by_arm(terms: np.ndarray) -> np.ndarray:
            return np.bincount(self.arm, terms, len(self.arms))

        people = by_arm(weights)
        events = by_arm(weights * has_event)
        total = by_arm(weights * values)
        squares = by_arm(weights * values**2)
        return {
            arm: Sums(
                consumers=int(people[number]),
                converted=int(events[number]),
                total=float(total[number]),
                squares=float(squares[number]),
            )
            for number, arm in enumerate(self.arms)
        }


@dataclass(frozen=True)
class Residuals:
    """This holds each member's outcome less what their covariates predict."""

    sample: Sample
    regression: Regression
    values: np.ndarray
    has_event: np.ndarray  # 1 for a member who had the event behind the outcome, such as a purchase

    def differences(
        self,
        pairs: Sequence[Pair],
        last_strata: np.ndarray | None = None,
        among: np.ndarray | None = None,
    ) -> dict[Pair, Differences]:
        """Return each pair's stratified difference of the residuals, among the regression's people.

        `last_strata` has the last stratum that each look sees. By default there is one look, which sees
        them all. `among` is a mask that narrows the people further.
        """
        sample = self.sample
        if last_strata is None:
            last_strata = np.array([sample.stratum_count - 1])
        weights = self.regression.weights if among is None else self.regression.weights * among
        weighted = weights * self.values
        people = sample.cell_totals(weights)
        events = sample.cell_totals(weights * self.has_event)
        total = sample.cell_totals(weighted)
        squares = sample.cell_totals(weighted * self.values)

        def strata_of(arm: str) -> Strata:
            number = sample.arms.index(arm)
            return Strata(people[number], events[number], total[number], squares[number])

        by_pair = {}
        for arm, other in pairs:
            difference = differences(strata_of(arm), strata_of(other), last_strata)
            standard_error = difference.standard_error * self.regression.inflation
            by_pair[arm, other] = difference._replace(standard_error=standard_error)
        return by_pair
