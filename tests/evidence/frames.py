"""These helpers build the frames that `compare` takes from arrays, and call it with the usual design."""

import datetime

import numpy as np
import polars as pl

from cfo.evidence.comparison import Design, compare

FIRST = datetime.datetime(2025, 1, 6, 9)


def members_of(arm, hour=0, **columns):
    """Return a member for each entry of `arm`, who enters `hour` hours after `FIRST`.

    By default each enters by a send, which is their only row with an arm.
    """
    hours = pl.Series(np.broadcast_to(hour, len(arm)).astype(float))
    defaults = {
        "days_followed": 1000,
        "entered_by": "send",
        "waited": 3600.0,
        "label": "sale",
        "has_other_label": False,
        "has_other_arm": False,
        "other_arms_label": "",
    }
    rows = {name: np.broadcast_to(value, len(arm)) for name, value in (defaults | columns).items()}
    people = pl.DataFrame({"person": np.arange(len(arm)), "arm": list(arm), **rows})
    entered_at = FIRST + pl.duration(seconds=hours * 3600)
    return people.with_columns(entered_at=entered_at, start_date=entered_at.dt.date())


def outcomes_of(day=1, **metrics):
    """Return one day's outcomes, from an array for each metric with a value for each person.

    Unless `converted` is given, whoever has a reward has converted.
    """
    if "reward" in metrics:
        metrics.setdefault("converted", np.asarray(metrics["reward"]) > 0)
    return pl.concat(
        pl.DataFrame({"value": np.asarray(values, float)})
        .with_columns(person=pl.int_range(pl.len()), metric=pl.lit(name), day=pl.lit(day, pl.Int64))
        .filter(pl.col("value") != 0)
        for name, values in metrics.items()
    )


def compared(members, outcomes=None, covariates=None, received=None, **design):
    """Compare every arm with the first in the alphabet, by default in a test of two days that has ended."""
    arms = design.pop("arms", sorted(set(members["arm"])))
    control, *others = arms
    defaults = {
        "pairs": [(arm, control) for arm in others],
        "metrics": ["reward", "converted", "unsubscribed", "clicked"],
        "horizon": 2,
        "outcome_days": 2,
        "persistence_days": 2,
        "has_ended": True,
        "alpha_fraction": 1 / len(others),
    }
    covariates = pl.DataFrame({"person": members["person"], **(covariates or {})})
    if outcomes is None:
        outcomes = outcomes_of(reward=[0])
    return compare(members, covariates, outcomes, Design(arms=arms, **defaults | design), received)


def faults(*arguments, **options):
    """Return the names of the faults that `compared` finds."""
    return [finding.fault.name for finding in compared(*arguments, **options).findings]
