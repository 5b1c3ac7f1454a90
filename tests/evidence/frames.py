"""A test's frames, built from arrays."""

import datetime

import numpy as np
import polars as pl

from cfo.evidence.comparison import Design, compare

FIRST = datetime.datetime(2025, 1, 6, 9)


def members_of(arm, hour=0, **columns):
    """Each enters so many hours after `FIRST`, by default with a send that is their only row."""
    hours = pl.Series(np.broadcast_to(hour, len(arm)).astype(float))
    usual = {
        "days_followed": 1000,
        "entered_by": "send",
        "waited": 3600.0,
        "label": "sale",
        "has_other_label": False,
        "has_other_arm": False,
        "other_arms_label": "",
    }
    rows = {name: np.broadcast_to(each, len(arm)) for name, each in (usual | columns).items()}
    people = pl.DataFrame({"person": np.arange(len(arm)), "arm": list(arm), **rows})
    entered_at = FIRST + pl.duration(seconds=hours * 3600)
    return people.with_columns(entered_at=entered_at, start_date=entered_at.dt.date())


def outcomes_of(day=1, **metrics):
    """Each array has a value for each person. Unless it is said, whoever has a reward has converted."""
    if "reward" in metrics:
        metrics.setdefault("converted", np.asarray(metrics["reward"]) > 0)
    return pl.concat(
        pl.DataFrame({"value": np.asarray(values, float)})
        .with_columns(person=pl.int_range(pl.len()), metric=pl.lit(name), day=pl.lit(day, pl.Int64))
        .filter(pl.col("value") != 0)
        for name, values in metrics.items()
    )


def compared(members, outcomes=None, covariates=None, received=None, **design):
    """Every arm against the first in the alphabet, in a test that has ended."""
    control, *others = arms = design.pop("arms", sorted(set(members["arm"])))
    usual = {
        "pairs": [(arm, control) for arm in others],
        "metrics": ["reward", "converted", "unsubscribed", "clicked"],
        "horizon": 2,
        "days": 2,
        "followed_days": 2,
        "has_ended": True,
        "error_share": 1 / len(others),
    }
    known = pl.DataFrame({"person": members["person"], **(covariates or {})})
    outcomes = outcomes_of(reward=[0]) if outcomes is None else outcomes
    return compare(members, known, outcomes, Design(arms=arms, **usual | design), received)


def faults(*arguments, **options):
    return [each.fault.name for each in compared(*arguments, **options).findings]
