"""Read the days on which a person was drawn between an email and none, and estimate each email's effect.

Those draws are cfo's own, and also those of the past if cfo.toml says `randomised = true`. The queries
are sql/measuring/draws.sql and draw_outcomes.sql. The estimator is evidence/estimators/excursion.py.
"""

import math
from collections.abc import Mapping
from typing import Any

import polars as pl

from cfo import sql
from cfo.base import tuning
from cfo.base.names import METRICS, REWARD
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.known_people import evidence_of, known_people, people_queries
from cfo.campaign.measuring.frames import (
    Answers,
    Frames,
    frame_queries,
    metric_inputs,
    with_person_number,
)
from cfo.evidence.emails import EmailEffect, email_effect
from cfo.evidence.estimators.excursion import stabilising_weights

_PAST_SENDING = pl.Schema(
    {"day": pl.Int32, "start_date": pl.Date, "action": pl.String, "days": pl.Int64}
)
_DATE_WEIGHTS = pl.Schema({"date": pl.Date, "type": pl.String, "weight": pl.Float64})
_PAST_LEFT_OUT = (
    "Past sends are left out of each email's effect, since the logs do not show who bought before "
    "their email was due. cfo's own draws still count."
)


def past_sending(campaign: Campaign) -> tuple[pl.DataFrame, list[str]]:
    """Return how often the past took each action, by day and date of sign-up, and any warnings.

    Those counts give the past's propensities. The frame is empty unless cfo.toml says that the past was
    randomised, and the log bears that out.
    """
    no_past = _PAST_SENDING.to_frame()
    if not campaign.config.randomised:
        return no_past, []
    if send_time_warning := campaign.logs.context.send_times.doubt:
        return no_past, [_PAST_LEFT_OUT, send_time_warning]
    inputs = {
        "randomised": True,
        "counted_since": campaign.counted.since,
        "reward_days": campaign.reward_days,
    }
    sample_queries = people_queries(campaign, None, tuning.PLAN_SAMPLE)
    answers = campaign.ask({"measuring/past_sending": inputs, **sample_queries})
    why_not_random = evidence_of(campaign, known_people(campaign, answers, None)).overruled
    if why_not_random:
        return no_past, [why_not_random]
    # Each part of the log has given its own counts.
    counts = answers["measuring/past_sending"].group_by("day", "start_date", "action")
    return counts.agg(pl.sum("days")), list(campaign.counted.notices())


def draw_queries(campaign: Campaign, inputs: Mapping[str, Any], past: pl.DataFrame) -> Queries:
    """Return the queries that `email_effects` needs.

    `inputs` are those of `frame_queries`, and `past` is the frame from `past_sending`.
    """
    context = campaign.logs.context
    date_weights = _DATE_WEIGHTS.to_frame()  # A date with no row has the weight 1.
    # The dates get weights only if the group `learner` has had any action drawn at random.
    if campaign.has_decisions and campaign.sql.frame("measuring/adaptive").item():
        information = campaign.sql.frame(
            "measuring/information",
            reward_days=campaign.reward_days,
            complete_until=context.complete_until,
        )
        date_weights = stabilising_weights(information)
    given = {
        **inputs,
        "past_sending": past,
        "date_weights": date_weights,
        "knows_send_times": context.send_times.is_known,
    }
    return {"measuring/draws": given, "measuring/draw_outcomes": given}


def email_effects(
    campaign: Campaign, answers: Answers, frames: Frames, metric: str
) -> list[EmailEffect]:
    """Return each type's effects, from the answers to `draw_queries`. The verdicts go by `metric`."""
    draws = with_person_number(answers["measuring/draws"]).sort("sort_key").drop("sort_key")
    outcome_sums = with_person_number(answers["measuring/draw_outcomes"])
    covariates = frames.covariates(draws.unique("person", maintain_order=True))
    return [
        email_effect(
            name,
            draws=draws.filter(type=name),
            sums=outcome_sums.filter(type=name),
            covariates=covariates,
            metrics=campaign.metrics,
            metric=metric,
        )
        for name in campaign.logs.funnel.types
    ]


def worth_of_metric(campaign: Campaign, answers: Answers, frames: Frames, metric: str) -> float:
    """Return the mean reward of the people who gave this signal, less that of the others.

    A signal is one of the firm's own events. For a built-in metric the result is 0. warnings.py uses it
    to tell whether an email's gain in the signal brings the money that it usually would.
    """
    if metric in METRICS:
        return 0.0
    people = with_person_number(answers["measuring/draws"]).select("person").unique()
    outcomes = frames.outcomes.join(people, "person").filter(pl.col("day") <= campaign.reward_days)
    with_signal = outcomes.filter(metric=metric)["person"]
    if not 0 < len(with_signal) < people.height:
        return 0.0
    rewards = outcomes.filter(metric=REWARD)
    has_signal = pl.col("person").is_in(with_signal.implode())
    total_with = math.fsum(rewards.filter(has_signal)["value"])
    total_without = math.fsum(rewards.filter(~has_signal)["value"])
    return total_with / len(with_signal) - total_without / (people.height - len(with_signal))


def effects_of_own_draws(campaign: Campaign) -> list[EmailEffect]:
    """Return each email's effect as `cfo evaluate` gives it, from cfo's own draws alone."""
    given = {
        **metric_inputs(campaign),
        "subjects": sql.select("drawn_subjects"),
        "randomised": False,
    }
    queries = draw_queries(campaign, given, past=_PAST_SENDING.to_frame())
    answers = campaign.ask({**frame_queries(campaign, given), **queries})
    return email_effects(campaign, answers, Frames.of(campaign, answers), REWARD)
