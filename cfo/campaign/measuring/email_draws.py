"""The days on which an email was drawn against none, by cfo or in a randomised past."""

import math
from collections.abc import Mapping
from typing import Any

import polars as pl

from cfo import sql
from cfo.base import tuning
from cfo.base.names import METRICS, REWARD
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.known_people import evidence_of, known_people, people_queries
from cfo.campaign.measuring.frames import Answers, Frames, frame_queries, metric_inputs, numbered
from cfo.evidence.emails import EmailEffect, email_effect
from cfo.evidence.estimators.excursion import stabilising_weights

_SENDING = pl.Schema(
    {"day": pl.Int32, "start_date": pl.Date, "action": pl.String, "days": pl.Int64}
)
_WEIGHTS = pl.Schema({"date": pl.Date, "type": pl.String, "weight": pl.Float64})
_PAST_LEFT_OUT = (
    "Past sends are left out of each email's effect, since the logs do not show who bought before "
    "their email was due. cfo's own draws still count."
)


def past_sending(campaign: Campaign) -> tuple[pl.DataFrame, list[str]]:
    """Return the past's days by action, or none unless they were drawn at random; and any warnings."""
    if not campaign.config.randomised:
        return _SENDING.to_frame(), []
    if doubt := campaign.logs.context.send_times.doubt:
        return _SENDING.to_frame(), [_PAST_LEFT_OUT, doubt]
    counted = {
        "randomised": True,
        "counted_since": campaign.counted.since,
        "reward_days": campaign.reward_days,
    }
    sample = people_queries(campaign, None, tuning.PLAN_SAMPLE)
    answers = campaign.ask({"measuring/past_sending": counted, **sample})
    if overruled := evidence_of(campaign, known_people(campaign, answers, None)).overruled:
        return _SENDING.to_frame(), [overruled]
    cells = answers["measuring/past_sending"].group_by("day", "start_date", "action")
    return cells.agg(pl.sum("days")), list(campaign.counted.notices())


def draw_queries(campaign: Campaign, inputs: Mapping[str, Any], past: pl.DataFrame) -> Queries:
    """`inputs` are those of `frame_queries`, and `past` is from `past_sending`."""
    context, weights = campaign.logs.context, _WEIGHTS.to_frame()
    if campaign.has_decisions and campaign.sql.frame("measuring/adaptive").item():
        information = campaign.sql.frame(
            "measuring/information",
            reward_days=campaign.reward_days,
            complete_until=context.complete_until,
        )
        weights = stabilising_weights(information)
    given = {
        **inputs,
        "past_sending": past,
        "date_weights": weights,
        "knows_send_times": context.send_times.is_known,
    }
    return {"measuring/draws": given, "measuring/draw_outcomes": given}


def email_effects(
    campaign: Campaign, answers: Answers, frames: Frames, metric: str
) -> list[EmailEffect]:
    """`answers` are to `draw_queries`."""
    draws = numbered(answers["measuring/draws"]).sort("place").drop("place")
    sums = numbered(answers["measuring/draw_outcomes"])
    covariates = frames.covariates(draws.unique("person", maintain_order=True))
    return [
        email_effect(
            name,
            draws.filter(type=name),
            sums.filter(type=name),
            covariates,
            campaign.metrics,
            metric,
        )
        for name in campaign.logs.funnel.types
    ]


def worth_of_metric(campaign: Campaign, answers: Answers, frames: Frames, metric: str) -> float:
    """Return how much more those who had a signal brought in than the others, or 0 for any other metric."""
    people = numbered(answers["measuring/draws"]).select("person").unique()
    outcomes = frames.outcomes.join(people, "person").filter(pl.col("day") <= campaign.reward_days)
    having = outcomes.filter(metric=metric)["person"]
    if metric in METRICS or not 0 < len(having) < people.height:
        return 0.0
    rewards, has_it = outcomes.filter(metric=REWARD), pl.col("person").is_in(having.implode())
    theirs, others = (math.fsum(rewards.filter(each)["value"]) for each in (has_it, ~has_it))
    return theirs / len(having) - others / (people.height - len(having))


def effects_of_own_draws(campaign: Campaign) -> list[EmailEffect]:
    """Return each email's effect as `cfo evaluate` gives it, from cfo's own draws alone."""
    given = {
        **metric_inputs(campaign),
        "subjects": sql.select("drawn_subjects"),
        "randomised": False,
    }
    queries = draw_queries(campaign, given, _SENDING.to_frame())
    answers = campaign.ask({**frame_queries(campaign, given), **queries})
    return email_effects(campaign, answers, Frames.of(campaign, answers), REWARD)
