"""How far the adjustment for people's past narrows a past test's interval, and whether it still covers.

python -m benchmarks.adjustment [--seeds N] [--first S] [--people N]

Each synthetic shop is followed for two years. Its people then get one email, whose arms are drawn
afterwards, 20 times over, so that they differ in nothing. The rival is least squares on two sums of
each person's past spend: that of the last 90 days, and the rest.
"""

import argparse
import datetime
import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks.common import row
from benchmarks.firms.repeat_shops import SHOPS
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import FIRST_DATE, Firm
from cfo.evidence.estimators.estimate import Z

SPLITS, WINDOW = [f"split{n}" for n in range(20)], 90
EARLIER = datetime.timedelta(weeks=156)  # so that no event lies in the future
SENT_AT = datetime.datetime.combine(FIRST_DATE - EARLIER, datetime.time()) + datetime.timedelta(630)


def spend(events: pl.DataFrame, people: pl.DataFrame, first_day: int, end_day: int) -> np.ndarray:
    """Return what each spent between so many days after the send, the last one left out."""
    span = (SENT_AT + datetime.timedelta(day) for day in (first_day, end_day))
    orders = events.filter(pl.col("timestamp").is_between(*span, closed="left"), event="convert")
    totals = orders.group_by("consumer_id").agg(pl.sum("amount"))
    return (
        people.join(totals, "consumer_id", "left", maintain_order="left")["amount"]
        .fill_null(0)
        .to_numpy()
    )


def least_squares_error(outcome: np.ndarray, *columns: np.ndarray) -> float:
    """Return the standard error of the first column's slope."""
    design = np.column_stack([*columns, np.ones(len(outcome))])
    residuals = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    return float(
        np.sqrt(residuals.var(ddof=design.shape[1]) * np.linalg.inv(design.T @ design)[0, 0])
    )


def splits_at(firm: Firm, folder: Path) -> list[tuple[float, float, bool, bool]]:
    """Return each split's width over the plain one, the rival's, whether it covers, and its verdict."""
    rng, end = np.random.default_rng(firm.seed), SENT_AT + datetime.timedelta(WINDOW + 1)
    events = (
        history(firm).with_columns(pl.col("timestamp") - EARLIER).filter(pl.col("timestamp") < end)
    )
    people = events.select("consumer_id").unique().sort("consumer_id")
    arms = {name: rng.integers(2, size=people.height) for name in SPLITS}
    sends = people.with_columns(
        timestamp=pl.lit(SENT_AT, events["timestamp"].dtype), event=pl.lit("sent"), **arms
    )
    pl.concat([events, sends], how="diagonal").write_parquet(folder / "events.parquet")
    blocks = "".join(f'[experiments.{name}]\narm = "{name}"\ncontrol = 0\n' for name in SPLITS)
    # With no attributes and no prices, cfo has nothing to go by that the rival lacks but the log.
    (folder / "cfo.toml").write_text(
        f'[reward]\nconversion = "amount"\nwindow = {WINDOW}\n{blocks}'
    )
    cfo.ingest(folder, workspace=folder / "work")
    after, recent, older = (
        spend(events, people, *days) for days in ((0, WINDOW), (-90, 0), (-9999, -90))
    )
    found = []
    for test in cfo.evaluate(workspace=folder / "work").experiments:
        [lift], arm = test.lifts, arms[test.name]
        assert np.isclose(lift.plain.value, after[arm == 1].mean() - after[arm == 0].mean())
        plain, ours = (lift.plain.high - lift.plain.value) / Z, lift.curve[-1].reward
        ratios = (
            (ours.high - ours.value) / Z / plain,
            least_squares_error(after, arm, recent, older) / plain,
        )
        found.append((*ratios, ours.low < 0 < ours.high, lift.verdict in ("better", "worse")))
    return found


def main(given: argparse.Namespace) -> None:
    row("shop", "splits", "cfo's width", "least squares'", "covers at one look", "with a verdict")
    for name, shop in SHOPS.items():
        found = []
        for seed in range(given.first, given.first + given.seeds):
            repeats = replace(shop.repeats, window=730)
            firm = replace(
                shop,
                seed=seed,
                signups=given.people,
                signup_days=365,
                repeats=repeats,
                newsletter_weekdays=(),
            )
            with tempfile.TemporaryDirectory() as scratch:
                found += splits_at(firm, Path(scratch))
        row(name, len(found), *np.mean(found, axis=0).tolist())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"seeds": 7, "first": 100, "people": 10_000}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    logging.disable(logging.WARNING)
    main(parser.parse_args())
