"""Give each stream's figures for `cfo evaluate`: what it sends, what it is credited with, and what it adds.

A stream is a set of the firm's campaigns or flows. reading.py reads the log, and claims.py totals each
stream's emails and attributed revenue. If a stream has a holdout, evidence/streams/effects.py compares the
people who were spared it with the others, and this file adds those effects, the verdict and the warnings.
"""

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
from cfo.base.periods import MONTH
from cfo.base.settings.starts import PURCHASE
from cfo.base.settings.streams import SIGNUP
from cfo.campaign.campaign import Campaign
from cfo.campaign.holdout_ledger import StoredHoldout, stored_holdouts
from cfo.campaign.programme import warnings
from cfo.campaign.programme.claims import claims_of
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import Assignment, seconds, stored_assignments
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
    ids, assignments = stored_assignments(campaign, labels)
    reading = Reader(campaign, labels, ids, assignments).everything()
    results = claims_of(campaign, labels, ids, assignments, reading)

    # Only a holdout of which the log covers a day or more has effects.
    begun = [assignment for assignment in assignments if assignment.days]
    narrowings = {assignment: narrowing_of(campaign, assignment, reading) for assignment in begun}
    # Mail that stopped before any holdout began cannot make two holdouts overlap.
    first_date = min((assignment.first_date for assignment in begun), default=datetime.date.min)
    holdouts = {
        assignment: holdout_of(
            campaign,
            assignment,
            reading,
            narrowings[assignment],
            labels=labels.of(assignment.stream, since=first_date),
        )
        for assignment in begun
    }
    effects = Effects(list(holdouts.values()), reading.timeline, campaign.metrics)

    stored = {holdout.name: holdout for holdout in stored_holdouts(campaign)}
    for assignment in assignments:
        name = assignment.name
        if name not in results:  # The stream has gone from cfo.toml.
            continue
        holdout = holdouts.get(assignment)
        holdout_warnings = [
            *warnings.of_exposure(campaign, labels, assignment, reading.exposures[assignment]),
            *warnings.of_ledger(campaign, assignment, stored[name]),
        ]
        if holdout:
            holdout_warnings += warnings.of_findings(name, effects.findings(holdout))
            holdout_warnings += warnings.of_trigger(assignment, narrowings[assignment])
        result = replace(
            results[name],
            consumers=int(assignment.is_drawn.sum()),
            held=int(assignment.is_held.sum()),
            first_date=assignment.first_date,
            until=assignment.stream.until,
            verdict=TOO_EARLY,
            is_sound=not any(warning.is_serious for warning in holdout_warnings),
            warnings=[*results[name].warnings, *(warning.text for warning in holdout_warnings)],
        )
        if holdout:
            result = _with_effects(result, assignment, stored[name], holdout, effects)
        results[name] = result
    return list(results.values())


def narrowing_of(campaign: Campaign, assignment: Assignment, reading: Reading) -> Narrowing | None:
    """Find when a flow's email could first have reached each person, so that they count only from then.

    Return None if the stream has no trigger, or if the log cannot tell what followed the trigger.
    """
    timeline = reading.timeline
    trigger = assignment.stream.trigger
    events_by_name = {**timeline.signals, SIGNUP: timeline.signups, PURCHASE: timeline.orders}
    if trigger not in events_by_name or _orders_lack_times(campaign, timeline.orders):
        return None
    sends = reading.flow_sends.filter(pl.col("label").is_in(list(assignment.labels)))
    return narrowed(
        drawn_at=assignment.drawn_at,
        end=assignment.end,
        triggers=events_by_name[trigger],
        orders=timeline.orders,
        sends=Events.of(sends),
        stated_days=assignment.stream.delay,
    )


def _orders_lack_times(campaign: Campaign, orders: Events) -> bool:
    """Return whether many orders are at midnight exactly, in any time zone that the log uses.

    An order with only a date reads as midnight, and so as before the email that brought it.
    """
    times = pl.from_epoch(pl.Series(orders.at, dtype=pl.Int64), "s").dt.replace_time_zone("UTC")
    zones = {
        "UTC",
        campaign.logs.config.timezone,
        *(load.source.timezone for load in campaign.logs.loads),
    }
    for zone in filter(None, zones):
        is_at_midnight = times.dt.convert_time_zone(zone).dt.time() == datetime.time()
        if is_at_midnight.sum() > tuning.LEAST_SHARE * len(times):
            return True
    return False


def holdout_of(
    campaign: Campaign,
    assignment: Assignment,
    reading: Reading,
    narrowing: Narrowing | None,
    labels: frozenset[int],
) -> Holdout:
    """Return the holdout in the form that `Effects` takes.

    `labels` are those of the stream that have been sent since the first of all holdouts began.
    """
    dates = (assignment.first_date + datetime.timedelta(day) for day in range(assignment.days))
    window = Window(
        midnights=np.array([seconds(campaign.midnight(date)) for date in dates]),
        end=assignment.end,
        since=assignment.since,
        first_opens=reading.first_opens[assignment],
    )
    reached_at = assignment.drawn_at
    if narrowing and narrowing.reached_at is not None:
        reached_at = narrowing.reached_at
    largest_share = assignment.share[assignment.is_drawn].max()
    until = assignment.stream.until
    return Holdout(
        labels=labels,
        window=window,
        share=assignment.share * assignment.is_drawn,
        is_held=assignment.is_held,
        may_be_held=assignment.draw < largest_share,
        reached_at=reached_at,
        planned_days=(until - assignment.first_date).days + 1 if until else None,
    )


def _with_effects(
    result: StreamResult,
    assignment: Assignment,
    stored: StoredHoldout,
    holdout: Holdout,
    effects: Effects,
) -> StreamResult:
    """Add the stream's effects, for everyone and for each segment, and its verdict."""
    is_drawn = assignment.is_drawn
    is_engaged = effects.timeline.is_engaged(assignment.since)
    segments = {ENGAGED: is_drawn & is_engaged, DORMANT: is_drawn & ~is_engaged}
    overall, *segment_contrasts = effects.contrasts(holdout, list(segments.values()))
    everyone = _segment("everyone", assignment, is_drawn, overall)
    has_run_its_days = assignment.days >= (holdout.planned_days or tuning.RECENT_DAYS)
    has_ended = has_run_its_days or stored.released_at is not None
    return replace(
        result,
        reward=everyone.reward,
        monthly=everyone.monthly,
        monthly_unsubscribes=everyone.monthly_unsubscribes,
        verdict=_verdict(overall, has_ended=has_ended, is_sound=result.is_sound),
        metrics=overall.metrics,
        segments=[
            _segment(name, assignment, segments[name], contrast)
            for name, contrast in zip(segments, segment_contrasts, strict=True)
        ],
        curve=overall.curve,
        plain=overall.plain.get(REWARD),
        last_date=assignment.last_date,
    )


def _verdict(contrast: Contrast, has_ended: bool, is_sound: bool) -> str:
    if contrast.verdict == BETTER:
        return PAYS
    if contrast.verdict == WORSE:
        return COSTS
    reward = contrast.effect(REWARD)
    has_interval = reward is not None and np.isfinite(reward.high)
    # A holdout with a serious fault never gets "no clear effect", since the fault may have hidden one.
    return NO_CLEAR_EFFECT if has_ended and is_sound and has_interval else TOO_EARLY


def _segment(
    name: str, assignment: Assignment, among: np.ndarray, contrast: Contrast
) -> StreamSegment:
    """Return the effects on the people in the mask `among`, per person and for them all in a month."""
    people = int(among.sum())
    # Those who joined later have counted for fewer days.
    mean_days = (assignment.end - assignment.since[among]).clip(0).sum() / DAY / max(people, 1)

    def monthly(per_person: Estimate | None) -> Estimate | None:
        return per_person.times(float(people * MONTH / mean_days)) if per_person else None

    reward = contrast.effect(REWARD)
    return StreamSegment(
        name=name,
        consumers=people,
        reward=reward,
        monthly=monthly(reward),
        monthly_unsubscribes=monthly(contrast.effect(UNSUBSCRIBED)),
    )
