"""Which holdouts are worth running, and how large and long each must be.

The noise is that of the firm's own latest weeks, split at random and judged as a real holdout would be.
"""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cfo.base import tuning
from cfo.base.names import CONVERTED, REWARD
from cfo.base.settings.streams import Stream
from cfo.campaign.campaign import Campaign
from cfo.campaign.programme.claims import MONTH, claims_of
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.measuring import check_streams, holdout_of, narrowing_of
from cfo.campaign.programme.people import Split, seconds, stored_splits, subscribers, times_of
from cfo.campaign.programme.reading import Reader, Reading
from cfo.evidence.estimators.sequential import PLANNED_LOOK, POWER
from cfo.evidence.streams.effects import Effects
from cfo.evidence.streams.timeline import DAY
from cfo.store.plans import PlannedHoldout

# Whole weeks. A shorter test counts orders that only came sooner, and a longer one outlives its question.
_SHORTER, _QUARTER, _LONGEST = (28, 56), 91, 182
_SHARES = (0.05, 0.1, 0.2, 0.3, 0.5)
_LEAST_DAYS = 7  # of the log's, that are split
_USUAL_GAIN = 0.1  # of the revenue, for all mail; it stands in where opens and clicks claim less


@dataclass(frozen=True)
class HoldoutAdvice:
    worth_running: list[PlannedHoldout]
    too_small: list[PlannedHoldout]
    warnings: list[str]


@dataclass(frozen=True)
class _Candidate:
    """A stream, with what a test of it would have to work with. Money is for the whole list."""

    name: str
    labels: frozenset[int]
    attributed: float  # in a month
    at_stake: float  # in a month
    shares: Sequence[float]  # that it may hold
    errors: (
        np.ndarray
    )  # of its total effect up to each day, with half held, at the list's present size
    buyers: float  # who count, in a day
    listed: int
    joining: float  # in a day

    def error(self, share: float, days: int) -> float:
        """Past the days that were split, it grows as it did over their second half."""
        known = len(self.errors)
        growth = np.log2(self.errors[-1] / max(self.errors[known // 2 - 1], 1e-300)).clip(0.5, 1)
        error = self.errors[min(days, known) - 1] * max(days / known, 1) ** growth
        return float(error / np.sqrt(4 * share * (1 - share)))

    def months(self, days: int) -> float:
        """Return how many months of the present list a test of so many days covers."""
        return days * (1 + self.joining * days / 2 / self.listed) / MONTH

    def can_show(self, part: float, share: float, days: int) -> bool:
        """Return whether the test would show this part of what is at stake, four times in five."""
        has_buyers = self.buyers * days * share >= 2 * tuning.LEAST_FOR_A_VERDICT
        gain = part * self.at_stake * self.months(days)
        return has_buyers and (PLANNED_LOOK + POWER) * self.error(share, days) <= gain

    def design(self) -> tuple[float, int] | None:
        """Return the cheapest share and days that show a likely effect, or else the whole claim."""
        smallest, largest = self.shares[0], self.shares[-1]
        tries = [
            *((tuning.CAUSED_SHARE, smallest, days) for days in _SHORTER),
            *((tuning.CAUSED_SHARE, share, _QUARTER) for share in self.shares),
            *((1.0, largest, days) for days in (_QUARTER, _LONGEST)),
        ]
        return next(
            ((share, days) for part, share, days in tries if self.can_show(part, share, days)), None
        )


def plan_holdouts(campaign: Campaign, seed: int) -> HoldoutAdvice:
    check_streams(campaign)
    labels, last_date = Labels(campaign.logs), campaign.logs.orders_known_until
    # The first half of the log is the past that the second is adjusted for.
    logged = (last_date - labels.first_send).days + 1 if last_date and labels.first_send else 0
    if not last_date or logged < 2 * _LEAST_DAYS:
        return HoldoutAdvice(
            [], [], ["A holdout is sized from at least two weeks of mail and orders."]
        )
    candidates = list(_candidates(campaign, labels, last_date, min(logged // 2, _QUARTER), seed))
    designs = {each.name: design for each in candidates if (design := each.design())}
    running = [(each, designs[each.name][0]) for each in candidates if each.name in designs]
    worth_running = [_planned(each, *designs[each.name], running) for each, _ in running]
    too_small = [
        _planned(each, each.shares[-1], _LONGEST, [])
        for each in candidates
        if each.name not in designs
    ]
    at_stake = {each.name: each.at_stake for each in candidates}
    # The best test settles the most money.
    worth_running.sort(key=lambda each: each.monthly_smallest_gain - at_stake[each.stream])
    return HoldoutAdvice(worth_running, too_small, [])


def _planned(
    stream: _Candidate, share: float, days: int, running: Sequence[tuple[_Candidate, float]]
) -> PlannedHoldout:
    """Size it beside the other holdouts and their shares, as evidence/streams/effects.py will judge it."""
    variance, counted = stream.error(share, days) ** 2, 1.0
    for other, held in running:
        if other.labels < stream.labels:
            variance += (held * other.error(held, days)) ** 2
        elif other is not stream and other.labels & stream.labels:
            counted *= 1 - held
    gain = (PLANNED_LOOK + POWER) * float(np.sqrt(variance / counted))
    consumers = round(stream.listed + stream.joining * days)
    return PlannedHoldout(
        stream=stream.name,
        share=share,
        days=days,
        smallest_gain=gain / consumers,
        consumers=consumers,
        monthly_smallest_gain=gain / stream.months(days),
        monthly_attributed=stream.attributed,
        cost=share * stream.at_stake * stream.months(days),
    )


def _candidates(
    campaign: Campaign, labels: Labels, last_date: datetime.date, days: int, seed: int
) -> Iterator[_Candidate]:
    first_date, end = (
        last_date - datetime.timedelta(days - 1),
        campaign.midnight(last_date + datetime.timedelta(1)),
    )
    people, start = subscribers(campaign, end), seconds(campaign.midnight(first_date))
    barred_at = times_of(people, "barred_at")
    drawn_at = np.maximum(times_of(people, "joined_at", start), start)
    drawn_at[barred_at <= drawn_at] = np.inf
    listed = int((barred_at >= seconds(end)).sum())
    if not listed or np.isinf(drawn_at).all():
        return
    draw, halves = np.random.default_rng(seed).random(people.height), np.full(people.height, 0.5)
    splits = [
        Split(
            name,
            stream,
            labels.of(stream),
            first_date,
            last_date,
            seconds(end),
            drawn_at,
            drawn_at,
            draw,
            halves,
        )
        for name, stream in campaign.config.streams.items()
    ]
    reading = Reader(campaign, labels, people["consumer_id"], splits).everything()
    # The claims allow for the real holdouts, and not for the pretended ones.
    claims = claims_of(campaign, labels, *stored_splits(campaign, labels), reading)
    orders = reading.timeline.orders
    revenue = orders.amount[(orders.at >= start) & (orders.at < seconds(end))].sum() * MONTH / days
    all_emails = max(int(reading.volumes["emails"].sum()), 1)
    everything = max(float(reading.claims["amount"].sum()), 1e-300)
    joining = int((np.isfinite(drawn_at) & (drawn_at > start + DAY)).sum()) / days
    # The list has grown or shrunk, and noise in a total goes by the root of the days that people count.
    elapsed = np.arange(1, days + 1)
    joined = np.searchsorted(np.sort(drawn_at), start + DAY * (elapsed - 0.5)).clip(1)
    scale = np.sqrt((listed + joining * (elapsed - 0.5)).cumsum() / joined.cumsum())
    for split in splits:
        claim = claims[split.name]
        errors, buyers = _noise(campaign, split, reading)
        if claim.emails:
            yield _Candidate(
                name=split.name,
                labels=labels.of(split.stream, first_date),
                attributed=claim.monthly_attributed,
                at_stake=max(
                    claim.monthly_attributed, _USUAL_GAIN * revenue * claim.emails / all_emails
                ),
                shares=_shares(split.stream, max(claim.attributed / everything, claim.is_all_mail)),
                errors=errors * scale,
                buyers=buyers / days,
                listed=listed,
                joining=joining,
            )


def _noise(campaign: Campaign, split: Split, reading: Reading) -> tuple[np.ndarray, float]:
    """Return the standard error of the total effect up to each day, and the buyers who count."""
    holdout = holdout_of(
        campaign, split, reading, narrowing_of(campaign, split, reading), split.labels
    )
    [contrast] = Effects([holdout], reading.timeline, [REWARD, CONVERTED]).contrasts(holdout)
    errors = np.array(
        [point.reward.standard_error for point in contrast.curve] or [0.0] * split.days
    )
    buyers = 2 * float(contrast.differences[REWARD].conversions[0])
    return errors * split.is_drawn.sum(), buyers


def _shares(stream: Stream, of_all_claims: float) -> list[float]:
    """Return the share that cfo.toml sets, or else those that do not put too much at risk."""
    if stream.holdout:
        return [stream.holdout]
    return [share for share in _SHARES if share * of_all_claims <= tuning.MOST_AT_RISK]
