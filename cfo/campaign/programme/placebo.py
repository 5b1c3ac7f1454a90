"""Measure how noisy a holdout of each stream would be, by a placebo test on the log's latest weeks.

A placebo test, or A/A test, pretends that a random half of the list was held from a stream, and analyses
that just as a real holdout would be. Nobody was really spared, so only its standard errors are of use.
sizing.py scales them to the tests that it considers. Times are seconds since 1970.
An `Assignment` says who is in which arm of one holdout, and a `Reading` holds what the log shows of them.
"""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo.base.names import CONVERTED, REWARD
from cfo.campaign.campaign import Campaign
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.measuring import holdout_of, narrowing_of
from cfo.campaign.programme.people import Assignment, seconds, subscribers, times_of
from cfo.campaign.programme.reading import Reader, Reading
from cfo.evidence.streams.effects import Effects
from cfo.evidence.streams.timeline import DAY, Events

_HELD_SHARE = 0.5


class Noise(NamedTuple):
    """This is what the placebo test shows of one stream."""

    # This is the standard error of the whole list's total gain up to each day, with half of it held.
    # It is scaled to a test that begins now, on a list that goes on growing.
    standard_errors: np.ndarray
    daily_buyers: float  # in both arms, among the people whom the stream could reach


@dataclass(frozen=True, kw_only=True)
class PlaceboTest:
    """This holds the log's latest weeks, with half of the list pretended to be held from each stream."""

    assignments: list[Assignment]  # one for each stream of cfo.toml
    reading: Reading
    days: int
    end: float
    joined_at: np.ndarray  # when each person joined the list
    # This is when each would have been drawn. It is infinite if they were suppressed by then.
    drawn_at: np.ndarray
    list_size: int  # the people who may be mailed at the end

    @classmethod
    def of(
        cls, campaign: Campaign, labels: Labels, last_date: datetime.date, days: int, seed: int
    ) -> "PlaceboTest | None":
        """Draw and read a test of so many days up to `last_date`. Return None if nobody may be mailed."""
        first_date = last_date - datetime.timedelta(days - 1)
        end = campaign.midnight(last_date + datetime.timedelta(1))
        people = subscribers(campaign, end)
        joined_at = times_of(people, "joined_at", missing=0)  # With no date, they joined long ago.
        suppressed_at = times_of(people, "suppressed_at", missing=np.inf)
        list_size = int((suppressed_at > seconds(end)).sum())
        if not list_size:
            return None
        drawn_at = np.maximum(joined_at, seconds(campaign.midnight(first_date)))
        drawn_at[suppressed_at <= drawn_at] = np.inf
        # Each stream is analysed alone, so the same half can be held from them all.
        draw = np.random.default_rng(seed).random(people.height)
        assignments = [
            Assignment(
                name=name,
                stream=stream,
                labels=labels.of(stream, since=first_date),
                first_date=first_date,
                last_date=last_date,
                end=seconds(end),
                drawn_at=drawn_at,
                since=drawn_at,
                draw=draw,
                share=np.full(people.height, _HELD_SHARE),
            )
            for name, stream in campaign.config.streams.items()
        ]
        return cls(
            assignments=assignments,
            reading=Reader(campaign, labels, people["consumer_id"], assignments).everything(),
            days=days,
            end=seconds(end),
            joined_at=joined_at,
            drawn_at=drawn_at,
            list_size=list_size,
        )

    @property
    def daily_joiners(self) -> float:
        """Return the mean number of new subscribers on a day of the test."""
        return int((self.joined_at > self.end - self.days * DAY).sum()) / self.days

    def orders(self, days: int) -> Events:
        """Return the orders of the last so many days that people placed after they had joined."""
        orders = self.reading.timeline.orders
        since = np.maximum(self.joined_at[orders.person], self.end - days * DAY)
        return orders.where((orders.at >= since) & (orders.at < self.end))

    def seasonal_factor(self, usual_days: int) -> float:
        """Return the rate of ordering over the last `usual_days`, divided by that during the test."""
        days_on_list = (self.end - self.joined_at) / DAY

        def orders_per_person_day(days: int) -> float:
            return float(len(self.orders(days).at) / days_on_list.clip(0, days).sum())

        usual_rate = orders_per_person_day(usual_days)
        tested_rate = orders_per_person_day(self.days)
        return usual_rate / tested_rate if tested_rate else 1.0

    def noise(self, campaign: Campaign, assignment: Assignment) -> Noise:
        """Analyse one stream's pretended holdout."""
        # If the stream has a trigger, each person counts only from when its mail could have reached them.
        narrowing = narrowing_of(campaign, assignment, self.reading)
        holdout = holdout_of(campaign, assignment, self.reading, narrowing, assignment.labels)
        # The reward's count of events is that of the buyers, so `converted` must be a metric too.
        effects = Effects([holdout], self.reading.timeline, [REWARD, CONVERTED])
        [contrast] = effects.contrasts(holdout)
        if contrast.curve:
            per_person = np.array([point.reward.standard_error for point in contrast.curve])
        else:
            # The stream could reach nobody. It then has no buyers either, so no test of it is advised.
            per_person = np.zeros(self.days)
        # The expected events are those of one arm, at the only look.
        buyers = 2 * float(contrast.differences[REWARD].expected_events[0])
        return Noise(
            standard_errors=per_person * assignment.is_drawn.sum() * self._growth_factors(),
            daily_buyers=buyers / self.days,
        )

    def _growth_factors(self) -> np.ndarray:
        """Return, for each day, what turns this test's standard error into that of a test that begins now.

        The standard error of a total grows with the square root of the person-days in it. So the factor
        is the root of the future test's person-days up to that day, divided by this test's.
        """
        middle_of_day = np.arange(self.days) + 0.5  # in days from the start of a test
        past_times = self.end + DAY * (middle_of_day - self.days)
        past_sizes = np.searchsorted(np.sort(self.drawn_at), past_times).clip(1)
        future_sizes = self.list_size + self.daily_joiners * middle_of_day
        return np.asarray(np.sqrt(future_sizes.cumsum() / past_sizes.cumsum()))
