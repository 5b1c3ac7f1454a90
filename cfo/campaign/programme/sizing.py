"""Advise, for `cfo plan`, which streams are worth a holdout, and how large and long each must be.

This is a power analysis. A holdout spares a share s of the list one stream of mail for some days.
placebo.py measures the standard error that such a test would have with half of the list held, and

    standard error = (placebo's standard error after those days) / sqrt(4 s (1 - s))
    minimum detectable effect = (2.1 + 0.84) x standard error

Here 2.1 is the critical value at a test's planned end, and 0.84 gives a power of 80%. A holdout is worth
running if that effect is no larger than the money at stake, which is mostly the revenue that a mailer
attributes to the stream. Unless a name says otherwise, money is a total for the whole list.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.base.periods import MONTH, YEAR
from cfo.base.settings.streams import Stream
from cfo.campaign.campaign import Campaign
from cfo.campaign.programme.claims import claims_of
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.measuring import check_streams
from cfo.campaign.programme.people import stored_assignments
from cfo.campaign.programme.placebo import PlaceboTest
from cfo.evidence.estimators.sequential import PLANNED_CRITICAL_VALUE, POWER_QUANTILE
from cfo.store.plans import PlannedHoldout


@dataclass(frozen=True)
class HoldoutAdvice:
    """This holds the holdouts that are worth running, the best first, and those that are not."""

    worth_running: list[PlannedHoldout]
    too_small: list[PlannedHoldout]  # Each is shown at its largest share and length.
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class _Candidate:
    """This holds one stream, with what a test of it would have to work with."""

    name: str
    labels: frozenset[int]  # the numbers of its emails
    monthly_attributed: float  # the revenue that a mailer credits to it in 30 days
    # This is the most that the stream is likely to cause in 30 days. It is the attributed revenue or,
    # if that is more, its share by emails of what all mail usually causes.
    monthly_stake: float
    shares: Sequence[float]  # the shares that its holdout may have, in rising order
    is_set: bool  # cfo.toml has its holdout already.
    standard_errors: np.ndarray  # of its total effect up to each day, with half of the list held
    daily_buyers: float  # among the people whom it could reach
    list_size: int
    daily_joiners: float
    seasonal_factor: float  # the usual rate of ordering, divided by that during the placebo test

    def standard_error(self, share: float, days: int) -> float:
        """Return the standard error of the total effect, in a test with this share and length."""
        measured = self.standard_errors
        measured_days = len(measured)
        # The noise comes from orders, so days with twice as many orders count as twice as many days.
        equivalent_days = days * self.seasonal_factor
        with_half_held = np.interp(equivalent_days, np.arange(1, measured_days + 1), measured)

        # Beyond the measured days it grows as days ** exponent, with the exponent that it showed as
        # those days doubled. That is 1/2 if a person's days are independent, and 1 if all the noise
        # comes from lasting differences between people.
        at_half_time = max(measured[measured_days // 2 - 1], 1e-9)  # The floor avoids 0 / 0.
        growth_on_doubling = max(measured[-1] / at_half_time, 1)
        exponent = np.log2(growth_on_doubling).clip(0.5, 1)
        with_half_held *= max(equivalent_days / measured_days, 1) ** exponent

        return float(with_half_held / np.sqrt(4 * share * (1 - share)))

    def list_months(self, days: int) -> float:
        """Return a test's person-days, including those of people who join, in months of today's list."""
        mean_growth = 1 + self.daily_joiners * days / 2 / self.list_size
        return days * mean_growth / MONTH

    def minimum_detectable_effect(
        self, share: float, days: int, others: Sequence["_Test"]
    ) -> float:
        """Return the total effect over the whole test that it would show four times in five.

        The `others` run at the same time. One whose mail lies within this stream's has its effect added
        back, times the share that it holds, and so adds that much noise. One that shares mail with this
        stream in any other way has its held people left out. evidence/streams/effects.py says why.
        """
        variance = self.standard_error(share, days) ** 2
        usable_share = 1.0  # of the list
        for other in others:
            if other.stream.labels < self.labels:
                variance += (other.share * other.stream.standard_error(other.share, days)) ** 2
            elif other.stream is not self and other.stream.labels & self.labels:
                usable_share *= 1 - other.share
        return (PLANNED_CRITICAL_VALUE + POWER_QUANTILE) * float(np.sqrt(variance / usable_share))


class _Test(NamedTuple):
    """This is one possible holdout of a stream."""

    stream: _Candidate
    share: float
    days: int


def plan_holdouts(campaign: Campaign, seed: int) -> HoldoutAdvice:
    """Size a holdout for each stream that has sent mail lately. `seed` is for the placebo test's draw."""
    check_streams(campaign)
    labels = Labels(campaign.logs)
    last_date = campaign.logs.orders_known_until
    logged_days = (last_date - labels.first_send).days + 1 if last_date and labels.first_send else 0
    if not last_date or logged_days < 2 * tuning.HOLDOUT_LEAST_DAYS:
        too_short = "A holdout is sized from at least two weeks of mail and orders."
        return HoldoutAdvice(worth_running=[], too_small=[], warnings=[too_short])
    # The placebo test takes at most the second half of the log, so that the first can give covariates.
    placebo_days = min(logged_days // 2, tuning.HOLDOUT_QUARTER)
    placebo = PlaceboTest.of(campaign, labels, last_date, placebo_days, seed)
    candidates = list(_candidates(campaign, labels, placebo, logged_days)) if placebo else []

    chosen: list[_Test] = []
    too_small = []
    # A wider holdout takes people from those within it, so it is chosen first.
    for stream in sorted(candidates, key=lambda candidate: -len(candidate.labels)):
        test = _first_sufficient_test(stream, chosen)
        if test:
            chosen.append(test)
        else:
            largest_test = _Test(stream, stream.shares[-1], tuning.HOLDOUT_LONGEST)
            too_small.append(_planned(largest_test, chosen))
    worth_running = [_planned(test, chosen) for test in chosen]

    # The best test is the one whose stake most exceeds the smallest gain that it can show.
    stakes = {candidate.name: candidate.monthly_stake for candidate in candidates}
    worth_running.sort(
        key=lambda holdout: stakes[holdout.stream] - holdout.monthly_smallest_gain, reverse=True
    )
    return HoldoutAdvice(worth_running=worth_running, too_small=too_small, warnings=[])


def _first_sufficient_test(stream: _Candidate, others: Sequence[_Test]) -> _Test | None:
    """Try the stream's tests from the smallest up, and return the first that has enough power.

    Mail usually causes only part of what is at stake, so a test should be able to show that part. Failing
    that, a test at the largest share will do if it can show the whole stake. Otherwise return None.
    """
    smallest, largest = stream.shares[0], stream.shares[-1]
    for_likely_effect = [
        *(_Test(stream, smallest, days) for days in tuning.HOLDOUT_SHORTER),
        *(_Test(stream, share, tuning.HOLDOUT_QUARTER) for share in stream.shares),
    ]
    for_whole_stake = [
        _Test(stream, largest, days) for days in (tuning.HOLDOUT_QUARTER, tuning.HOLDOUT_LONGEST)
    ]
    # The held arm must expect twice the buyers that a verdict needs, since fewer may come.
    least_buyers = 2 * tuning.LEAST_FOR_A_VERDICT
    for part_of_stake, tests in ((tuning.CAUSED_SHARE, for_likely_effect), (1.0, for_whole_stake)):
        for test in tests:
            held_buyers = stream.daily_buyers * test.days * test.share
            if held_buyers < least_buyers:
                continue
            effect_to_show = part_of_stake * stream.monthly_stake * stream.list_months(test.days)
            if stream.minimum_detectable_effect(test.share, test.days, others) <= effect_to_show:
                return test
    return None


def _planned(test: _Test, others: Sequence[_Test]) -> PlannedHoldout:
    """Describe the test for the user, as it would be while the `others` run too."""
    stream, share, days = test
    total_effect = stream.minimum_detectable_effect(share, days, others)
    consumers = round(stream.list_size + stream.daily_joiners * days)
    months = stream.list_months(days)
    return PlannedHoldout(
        stream=stream.name,
        share=share,
        days=days,
        smallest_gain=total_effect / consumers,
        consumers=consumers,
        monthly_smallest_gain=total_effect / months,
        monthly_attributed=stream.monthly_attributed,
        # This is the cost at worst, if the stream causes its whole stake.
        cost=share * stream.monthly_stake * months,
        is_set=stream.is_set,
    )


def _candidates(
    campaign: Campaign, labels: Labels, placebo: PlaceboTest, logged_days: int
) -> Iterator[_Candidate]:
    """Yield a candidate for each stream that has sent mail lately."""
    reading = placebo.reading
    # Attributed revenue is scaled up for the people who were really held, and not for the pretended ones.
    ids, real_assignments = stored_assignments(campaign, labels)
    totals_by_stream = claims_of(campaign, labels, ids, real_assignments, reading)
    monthly_revenue = float(placebo.orders(placebo.days).amount.sum()) * MONTH / placebo.days
    all_emails = reading.volumes["emails"].sum()
    all_attributed = reading.claims["amount"].sum()
    for assignment in placebo.assignments:
        totals = totals_by_stream[assignment.name]
        if not totals.emails:
            continue
        noise = placebo.noise(campaign, assignment)
        share_of_emails = totals.emails / int(all_emails)
        share_of_attributed = share_of_emails
        if all_attributed:
            share_of_attributed = totals.attributed / float(all_attributed)
        # A log with few opens and clicks attributes too little, so this is a floor under the stake.
        usual_gain = tuning.HOLDOUT_USUAL_GAIN * monthly_revenue * share_of_emails
        yield _Candidate(
            name=assignment.name,
            labels=assignment.labels,
            monthly_attributed=totals.monthly_attributed,
            monthly_stake=max(totals.monthly_attributed, usual_gain),
            shares=_allowed_shares(assignment.stream, share_of_attributed),
            is_set=bool(assignment.stream.holdout),
            standard_errors=noise.standard_errors,
            daily_buyers=noise.daily_buyers,
            list_size=placebo.list_size,
            daily_joiners=placebo.daily_joiners,
            seasonal_factor=placebo.seasonal_factor(usual_days=min(logged_days, YEAR)),
        )


def _allowed_shares(stream: Stream, share_of_attributed: float) -> list[float]:
    """Return the share that cfo.toml sets, or else those that put little of all attributed revenue at risk.

    The smallest share is under the limit even for a stream of all mail, so the list is never empty.
    """
    if stream.holdout:
        return [stream.holdout]
    return [
        share
        for share in tuning.HOLDOUT_SHARES
        if share * share_of_attributed <= tuning.MOST_AT_RISK
    ]
