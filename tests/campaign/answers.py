"""All that the campaign's commands say about one log of a synthetic firm."""

import datetime
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import polars as pl

import cfo
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import FIRST_DATE, Email, Firm, Reward, Timing

# Each email works on one of the two plans alone, and strongly.
FIRM = Firm(
    (Email("guide", (1.3, -0.3)), Email("proof", (-0.3, 1.3))),
    seed=1,
    signups=3000,
    signup_days=14,
    is_cut_off=True,
    horizon=2,
    conversion=0.25,
    attributes=("plan", "seats"),
    timing=Timing("batch", hour=10),
    reward=Reward("three_values"),
)


@dataclass(frozen=True)
class Answers:
    plan: cfo.Plan
    evaluation: cfo.Evaluation
    sends: pl.DataFrame  # by `personal`, on the morning after the log's end
    explanation: cfo.Explanation


def ingested(events, settings, folder):
    Path(folder).mkdir(exist_ok=True)
    config, workspace = Path(folder, "cfo.toml"), Path(folder, "work")
    config.write_text(settings)
    cfo.ingest(events, config=config, workspace=workspace)
    return workspace


def answers(events, settings, folder, date=None):
    """The one explained is the first of the list who was mailed before, or else the first."""
    at = {"workspace": ingested(events, settings, folder)}
    plan, evaluation = cfo.plan(**at), cfo.evaluate(**at)
    date = date or events["timestamp"].max().date() + datetime.timedelta(1)
    sends = cfo.decide(date, algo="personal", **at).sends
    mailed = events.filter(event="sent")["consumer_id"].implode()
    learners = sends.filter(group="learner").sort(
        ~pl.col("consumer_id").is_in(mailed), "consumer_id"
    )
    explanation = cfo.explain(learners["consumer_id"][0], date, **at)
    return Answers(plan, evaluation, sends, explanation)


@cache
def log_and_answers(firm):
    events, date = history(firm), FIRST_DATE + datetime.timedelta(firm.signup_days)
    if firm.horizon == 1:  # Only those who have just signed up are due.
        date -= datetime.timedelta(1)
        events = events.filter((pl.col("event") == "signup") | (pl.col("timestamp") < date))
    with tempfile.TemporaryDirectory() as folder:
        return events, answers(events, firm.settings(), folder, date)
