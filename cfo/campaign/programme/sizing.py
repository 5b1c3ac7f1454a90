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
from cfo.evidence.streams.timeline import DAY, Events
from cfo.store.plans import PlannedHoldout

# Whole weeks. A shorter test counts orders that only came sooner, and a longer one outlives its question.
_SHORTER, _QUARTER, _LONGEST = (28, 56), 91, 182
_SHARES = (0.05, 0.1, 0.2, 0.3, 0.5)
_YEAR = 365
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
    is_set: bool  # cfo.toml has its holdout already
    # Of its total effect up to each day, with half held, at the list's present size.
    errors: np.ndarray
    buyers: float  # who count, in a day
    listed: int
    joining: float  # in a day
    season: float  # how busy the whole log is, over how busy the days that were split

    def error(self, share: float, days: int) -> float:
        """A busier season counts as more days. Past the split days, it grows as over their second half."""
        known, days_alike = len(self.errors), days * self.season
        growth = np.log2(max(self.errors[-1] / max(self.errors[known // 2 - 1], 1e-9), 1)).clip(
            0.5, 1
        )
        error = np.interp(days_alike, np.arange(1, known + 1), self.errors)
        error *= max(days_alike / known, 1) ** growth
        return float(error / np.sqrt(4 * share * (1 - share)))

    def months(self, days: int) -> float:
        """Return how many months of the present list a test of so many days covers."""
        return days * (1 + self.joining * days / 2 / self.listed) / MONTH

    def smallest_gain(self, share: float, days: int, others: "_Running") -> float:
        """Return the total effect that the test shows four times in five, beside these other holdouts.

        They bear on it as evidence/streams/effects.py says.
        """
        variance, counted = self.error(share, days) ** 2, 1.0
        for other, held in others:
            if other.labels < self.labels:
                variance += (held * other.error(held, days)) ** 2
            elif other is not self and other.labels & self.labels:
                counted *= 1 - held
        return (PLANNED_LOOK + POWER) * float(np.sqrt(variance / counted))

    def design(self, others: "_Running") -> tuple[float, int] | None:
        """Return the cheapest share and days that show a likely effect, or else all that is at stake."""
        smallest, largest = self.shares[0], self.shares[-1]
        tries = [
            *((tuning.CAUSED_SHARE, smallest, days) for days in _SHORTER),
            *((tuning.CAUSED_SHARE, share, _QUARTER) for share in self.shares),
            *((1.0, largest, days) for days in (_QUARTER, _LONGEST)),
        ]
        for part, share, days in tries:
            has_buyers = self.buyers * days * share >= 2 * tuning.LEAST_FOR_A_VERDICT
            gain = part * self.at_stake * self.months(days)
            if has_buyers and self.smallest_gain(share, days, others) <= gain:
                return share, days
        return None


_Running = Sequence[tuple[_Candidate, float]]  # holdouts, each with its share


def plan_holdouts(campaign: Campaign, seed: int) -> HoldoutAdvice:
    check_streams(campaign)
    labels, last_date = Labels(campaign.logs), campaign.logs.orders_known_until
    # The first half of the log is the past that the second is adjusted for.
    logged = (last_date - labels.first_send).days + 1 if last_date and labels.first_send else 0
    if not last_date or logged < 2 * _LEAST_DAYS:
        return HoldoutAdvice(
            [], [], ["A holdout is sized from at least two weeks of mail and orders."]
        )
    rehearsal = _Rehearsal.of(campaign, labels, last_date, min(logged // 2, _QUARTER), seed)
    candidates = list(_candidates(campaign, labels, rehearsal, logged)) if rehearsal else []
    running, days, too_small = list[tuple[_Candidate, float]](), dict[str, int](), []
    # A wider holdout takes people from those within it, so it is chosen first.
    for each in sorted(candidates, key=lambda each: -len(each.labels)):
        if design := each.design(running):
            share, days[each.name] = design
            running.append((each, share))
        else:
            too_small.append(_planned(each, each.shares[-1], _LONGEST, running))
    worth_running = [_planned(each, share, days[each.name], running) for each, share in running]
    at_stake = {each.name: each.at_stake for each in candidates}
    # The best test settles the most money.
    worth_running.sort(key=lambda each: each.monthly_smallest_gain - at_stake[each.stream])
    return HoldoutAdvice(worth_running, too_small, [])


def _planned(stream: _Candidate, share: float, days: int, running: _Running) -> PlannedHoldout:
    gain = stream.smallest_gain(share, days, running)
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
        is_set=stream.is_set,
    )


@dataclass(frozen=True)
class _Rehearsal:
    """The log's latest weeks, with half of the list pretended to be held from each stream."""

    splits: list[Split]
    reading: Reading
    joined_at: np.ndarray  # for each person
    listed: int  # who may be mailed at its end

    @classmethod
    def of(
        cls, campaign: Campaign, labels: Labels, last_date: datetime.date, days: int, seed: int
    ) -> "_Rehearsal | None":
        """Return None if nobody may be mailed."""
        first_date = last_date - datetime.timedelta(days - 1)
        end = campaign.midnight(last_date + datetime.timedelta(1))
        people = subscribers(campaign, end)
        joined_at, barred_at = times_of(people, "joined_at", 0), times_of(people, "barred_at")
        drawn_at = np.maximum(joined_at, seconds(campaign.midnight(first_date)))
        drawn_at[barred_at <= drawn_at] = np.inf
        if not (listed := int((barred_at > seconds(end)).sum())):
            return None
        draw = np.random.default_rng(seed).random(people.height)
        splits = [
            Split(
                name=name,
                stream=stream,
                labels=labels.of(stream, first_date),
                first_date=first_date,
                last_date=last_date,
                end=seconds(end),
                drawn_at=drawn_at,
                since=drawn_at,
                draw=draw,
                share=np.full(people.height, 0.5),
            )
            for name, stream in campaign.config.streams.items()
        ]
        reading = Reader(campaign, labels, people["consumer_id"], splits).everything()
        return cls(splits, reading, joined_at, listed)

    @property
    def days(self) -> int:
        return self.splits[0].days

    def orders(self, days: int) -> Events:
        """Return those of the last so many days that people placed after they had joined."""
        orders, end = self.reading.timeline.orders, self.splits[0].end
        since = np.maximum(self.joined_at[orders.person], end - days * DAY)
        return orders.where((orders.at >= since) & (orders.at < end))

    def season(self, logged: int) -> float:
        """Return the rate of ordering over the `logged` days, as a multiple of that over the split ones."""
        on_the_list = (self.splits[0].end - self.joined_at) / DAY
        whole, split = (
            len(self.orders(days).at) / on_the_list.clip(0, days).sum()
            for days in (logged, self.days)
        )
        return float(whole / split) if split else 1.0

    @property
    def joining(self) -> float:
        """The new subscribers of a day."""
        return int((self.joined_at > self.splits[0].end - self.days * DAY).sum()) / self.days

    @property
    def scale(self) -> np.ndarray:
        """What turns an error up to each day into that of the list as it is now.

        Noise in a total goes by the root of the days that people count.
        """
        split, noons = self.splits[0], np.arange(self.days) + 0.5
        then = np.searchsorted(np.sort(split.drawn_at), split.end + DAY * (noons - self.days)).clip(
            1
        )
        return np.asarray(np.sqrt((self.listed + self.joining * noons).cumsum() / then.cumsum()))


def _candidates(
    campaign: Campaign, labels: Labels, rehearsal: _Rehearsal, logged: int
) -> Iterator[_Candidate]:
    reading, days = rehearsal.reading, rehearsal.days
    # The claims allow for the real holdouts, and not for the pretended ones.
    claims = claims_of(campaign, labels, *stored_splits(campaign, labels), reading)
    revenue = float(rehearsal.orders(days).amount.sum()) * MONTH / days
    all_emails, all_claims = reading.volumes["emails"].sum(), reading.claims["amount"].sum()
    for split in rehearsal.splits:
        if not (claim := claims[split.name]).emails:
            continue
        errors, buyers = _noise(campaign, split, reading)
        of_emails = claim.emails / int(all_emails)
        of_claims = claim.attributed / float(all_claims) if all_claims else of_emails
        yield _Candidate(
            name=split.name,
            labels=split.labels,
            attributed=claim.monthly_attributed,
            at_stake=max(claim.monthly_attributed, _USUAL_GAIN * revenue * of_emails),
            shares=_shares(split.stream, of_claims),
            is_set=bool(split.stream.holdout),
            errors=errors * rehearsal.scale,
            buyers=buyers / days,
            listed=rehearsal.listed,
            joining=rehearsal.joining,
            season=rehearsal.season(min(logged, _YEAR)),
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
