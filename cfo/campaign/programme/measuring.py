"""Each stream's figures: what it sends, what a mailer claims for it, and what its holdout shows."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.errors import require
from cfo.base.names import (
    BETTER,
    COSTS,
    DORMANT,
    ENGAGED,
    NO_CLEAR_EFFECT,
    PAYS,
    REWARD,
    TOO_EARLY,
    UNSUBSCRIBED,
    WORSE,
)
from cfo.base.settings.starts import PURCHASE
from cfo.base.settings.streams import SIGNUP
from cfo.campaign.campaign import Campaign
from cfo.campaign.holdout_ledger import StoredHoldout, stored_holdouts
from cfo.campaign.programme import doubts
from cfo.campaign.programme.claims import MONTH, claims_of
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import Split, seconds, stored_splits
from cfo.campaign.programme.reading import Reader, Reading
from cfo.evidence.comparison import Contrast
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.results import StreamResult, StreamSegment
from cfo.evidence.streams.effects import Effects, Holdout
from cfo.evidence.streams.timeline import DAY, Events, Window
from cfo.evidence.streams.triggers import Narrowing, narrowed


def check_streams(campaign: Campaign) -> None:
    """Raise `CfoError` if the logs as they were read cannot measure the streams."""
    for name, stream in campaign.config.streams.items():
        require(
            stream.trigger in (None, SIGNUP, PURCHASE, *campaign.logs.config.signals),
            f"The trigger of [streams.{name}] in cfo.toml is a signal that has not been read. "
            "Run `cfo ingest` first.",
        )
    require(
        campaign.usual_worth is not None or "convert" not in campaign.logs.context.usable["event"],
        f"No order has a usable amount in the column '{campaign.reward.column}', so what the streams earn "
        "is unknown. Correct the column and ingest again, or give conversion a number under [reward].",
    )


def measure_streams(campaign: Campaign) -> list[StreamResult]:
    """Return a result for each stream of cfo.toml, in its order."""
    check_streams(campaign)
    labels = Labels(campaign.logs)
    ids, splits = stored_splits(campaign, labels)
    reading = Reader(campaign, labels, ids, splits).everything()
    results = claims_of(campaign, labels, ids, splits, reading)
    running = [split for split in splits if split.days]
    narrowings = {split: narrowing_of(campaign, split, reading) for split in running}
    since = min((split.first_date for split in running), default=datetime.date.min)
    holdouts = {
        split: holdout_of(
            campaign, split, reading, narrowings[split], labels.of(split.stream, since)
        )
        for split in running
    }
    effects = Effects(list(holdouts.values()), reading.timeline, campaign.metrics)
    stored = {each.name: each for each in stored_holdouts(campaign)}
    for split in splits:
        if split.name not in results:
            continue
        result = replace(
            results[split.name],
            consumers=int(split.is_drawn.sum()),
            held=int(split.is_held.sum()),
            first_date=split.first_date,
            until=split.stream.until,
            verdict=TOO_EARLY,
        )
        found = [
            *doubts.of_exposure(campaign, labels, split, reading.exposures[split]),
            *doubts.of_ledger(campaign, split, stored[split.name]),
        ]
        if split in holdouts:
            found += doubts.of_split(split, effects.findings(holdouts[split]), narrowings[split])
        result = replace(
            result,
            is_sound=not any(each.is_serious for each in found),
            warnings=[*result.warnings, *(each.text for each in found)],
        )
        if split in holdouts:
            result = _with_effects(result, split, stored[split.name], holdouts[split], effects)
        results[split.name] = result
    return list(results.values())


def narrowing_of(campaign: Campaign, split: Split, reading: Reading) -> Narrowing | None:
    """Return None if the stream has no trigger, or if the log cannot tell what followed it."""
    timeline, trigger = reading.timeline, split.stream.trigger
    triggers = {**timeline.signals, SIGNUP: timeline.signups, PURCHASE: timeline.orders}
    if trigger not in triggers or _lack_times(campaign, timeline.orders):
        return None
    sends = Events.of(reading.flow_sends.filter(pl.col("label").is_in(list(split.labels))))
    return narrowed(
        split.drawn_at, split.end, triggers[trigger], timeline.orders, sends, split.stream.delay
    )


def _lack_times(campaign: Campaign, orders: Events) -> bool:
    """An order with only a date reads as midnight, and so as before the email that brought it."""
    times = pl.from_epoch(pl.Series(orders.at, dtype=pl.Int64), "s").dt.replace_time_zone("UTC")
    zones = {
        "UTC",
        campaign.logs.config.timezone,
        *(e.source.timezone for e in campaign.logs.loads),
    }
    at_midnight = (times.dt.convert_time_zone(z).dt.time() == datetime.time() for z in zones if z)
    return any(each.sum() > tuning.LEAST_SHARE * len(times) for each in at_midnight)


def holdout_of(
    campaign: Campaign,
    split: Split,
    reading: Reading,
    narrowing: Narrowing | None,
    labels: frozenset[int],
) -> Holdout:
    """`labels` are those of the split that have been sent while any holdout ran."""
    dates = (split.first_date + datetime.timedelta(day) for day in range(split.days))
    midnights = np.array([seconds(campaign.midnight(date)) for date in dates])
    reached_at = narrowing.reached_at if narrowing else None
    until = split.stream.until
    return Holdout(
        labels=labels,
        window=Window(midnights, split.end, split.since, reading.first_opens[split]),
        share=split.share * split.is_drawn,
        is_held=split.is_held,
        may_be_held=split.draw < split.share[split.is_drawn].max(),
        reached_at=split.drawn_at if reached_at is None else reached_at,
        planned_days=(until - split.first_date).days + 1 if until else None,
    )


def _with_effects(
    result: StreamResult, split: Split, stored: StoredHoldout, holdout: Holdout, effects: Effects
) -> StreamResult:
    is_engaged = effects.timeline.is_engaged(split.since)
    segments = {ENGAGED: split.is_drawn & is_engaged, DORMANT: split.is_drawn & ~is_engaged}
    whole, *parts = effects.contrasts(holdout, list(segments.values()))
    everyone = _segment("", split, split.is_drawn, whole)
    has_ended = split.days >= (holdout.planned_days or tuning.RECENT_DAYS) or stored.released_at
    reward = everyone.reward
    # Without the doubt, the stream might well have shown an effect.
    is_settled = has_ended and result.is_sound and reward and np.isfinite(reward.high)
    unclear = NO_CLEAR_EFFECT if is_settled else TOO_EARLY
    return replace(
        result,
        reward=reward,
        monthly=everyone.monthly,
        monthly_unsubscribes=everyone.monthly_unsubscribes,
        verdict={BETTER: PAYS, WORSE: COSTS}.get(whole.verdict, unclear),
        metrics=whole.metrics,
        segments=[
            _segment(name, split, segments[name], each)
            for name, each in zip(segments, parts, strict=True)
        ],
        curve=whole.curve,
        plain=whole.plain.get(REWARD),
        last_date=split.last_date,
    )


def _segment(name: str, split: Split, among: np.ndarray, contrast: Contrast) -> StreamSegment:
    people = int(among.sum())
    # Those who joined later have counted for fewer days.
    mean_days = (split.end - split.since[among]).clip(0).sum() / DAY / max(people, 1)

    def monthly(effect: Estimate | None) -> Estimate | None:
        return effect.times(float(people * MONTH / mean_days)) if effect else None

    reward = contrast.effect(REWARD)
    return StreamSegment(
        name, people, reward, monthly(reward), monthly(contrast.effect(UNSUBSCRIBED))
    )
