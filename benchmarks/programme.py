"""The holdouts of a whole list, against its known truth.

coverage    intervals, standard errors and false verdicts, with every stream held out at once
lengths     the days that `cfo plan` gives, over those that the test then needs
speed       `cfo evaluate` against DuckDB's own load of the log, in turns (needs --folder)
"""

import argparse
import datetime
import logging
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks.common import row, run_cfo, run_python
from benchmarks.firms.lists import OwnList, outside_list
from benchmarks.ingest import LOAD
from cfo.evidence.estimators.sequential import PLANNED_CRITICAL_VALUE, POWER_QUANTILE
from cfo.evidence.estimators.stratified import Differences, intervals
from cfo.evidence.metrics import effect_on
from cfo.evidence.results import StreamResult

PAST, TESTED, MONTH = 180, 90, 30  # days


def days_of(shop: OwnList, days: int) -> pl.DataFrame:
    return pl.concat((shop.live() for _ in range(days)), how="diagonal")


def hold_out(shop: OwnList, folder: Path) -> np.ndarray:
    """Draw, and set the mailer's filters. Return who was drawn."""
    cfo.holdouts(now=f"{shop.date}T00:00", workspace=folder / "work")
    table = cfo.table("holdouts", workspace=folder / "work")
    for (name,), rows in table.filter("is_held").partition_by("stream", as_dict=True).items():
        shop.spare(str(name), shop.ids.is_in(rows["consumer_id"].implode()).to_numpy())
    return shop.ids.is_in(table["consumer_id"].implode()).to_numpy()


def add_log(folder: Path, name: str, events: pl.DataFrame, settings: str | None = None) -> None:
    (folder / "logs").mkdir(exist_ok=True)
    events.write_parquet(folder / f"logs/{name}.parquet")
    if settings:
        (folder / "logs/cfo.toml").write_text(settings)
    cfo.ingest(folder / "logs", workspace=folder / "work")


def ever_judged(stream: StreamResult, buyers: float, is_planned: bool) -> bool:
    """Return whether any day's figure, which the curve has, would have given a verdict."""
    value, error = np.array([(p.reward.value, p.reward.standard_error) for p in stream.curve]).T
    elapsed = np.arange(1, len(value) + 1) / len(value)
    looks = intervals(Differences(value, error, buyers * elapsed), elapsed if is_planned else None)
    return bool(((looks.low > 0) | (looks.high < 0)).any())


def one_list(
    kind: type[OwnList], people: int, seed: int, is_whole: bool, folder: Path
) -> list[dict]:
    shop = kind(people, PAST + TESTED, seed)
    # No effect on the reward rests on an open, or on a send from over a week before the draw.
    past = days_of(shop, PAST)
    is_old_send = (pl.col("event") == "sent") & (
        pl.col("timestamp") < shop.date - datetime.timedelta(8)
    )
    is_read = ((pl.col("event") != "open") & ~is_old_send) | is_whole
    shares = {name: each.share for name, each in kind.tested.items()}
    add_log(
        folder,
        "past",
        past.filter(is_read),
        kind.settings(shares, shop.date + datetime.timedelta(TESTED - 1)),
    )
    truths, drawn = shop.worths(kind.tested, TESTED), hold_out(shop, folder)
    later = days_of(shop, TESTED)
    add_log(folder, "later", later.filter(is_read))
    orders, rows = later.filter(event="convert"), []
    for each in cfo.evaluate(workspace=folder / "work").streams:
        revenue, unsubscribed, _ = truths[each.name][drawn].mean(axis=0)
        rise, tested = effect_on(each.metrics, "unsubscribed"), kind.tested[each.name]
        buyers = orders["email"].n_unique() * tested.share
        rows.append(
            {
                "seed": seed,
                "people": people,
                "stream": each.name,
                "truth": revenue,
                "value": each.reward.value,
                "error": (each.reward.high - each.reward.value) / PLANNED_CRITICAL_VALUE,
                "covers": each.reward.low <= revenue <= each.reward.high,
                "covers unsubscribes": rise.low <= unsubscribed <= rise.high,
                "warned": bool(each.warnings),
                "false, planned": ever_judged(each, buyers, True) if tested.is_idle else None,
                "false, open": ever_judged(each, buyers, False) if tested.is_idle else None,
            }
        )
    return rows


def coverage(kind: type[OwnList], given: argparse.Namespace) -> None:
    """Lists that --out already has are not run again."""
    rows = pl.read_ndjson(given.out).to_dicts() if given.out and given.out.exists() else []
    for seed in sorted(
        set(range(given.first, given.first + given.lists)) - {each["seed"] for each in rows}
    ):
        people = given.people or round(20_000 * 5 ** np.random.default_rng(seed).random())
        with tempfile.TemporaryDirectory() as folder:
            rows += one_list(kind, people, seed, given.whole, Path(folder))
        if given.out:
            pl.DataFrame(rows, infer_schema_length=None).write_ndjson(given.out)
    z = (pl.col("value") - pl.col("truth")) / pl.col("error")
    table = (
        pl.DataFrame(rows, infer_schema_length=None)
        .group_by("stream", maintain_order=True)
        .agg(
            pl.len().alias("lists"),
            pl.mean("truth", "error"),
            z.mean().alias("mean z"),
            z.std().alias("sd of z"),
            pl.col("covers", "covers unsubscribes", "warned").sum(),
            pl.col("false, planned", "false, open").mean(),
        )
    )
    for cells in (table.columns, *table.rows()):
        row(*cells)


def needed_days(stream: StreamResult, monthly_gain: float) -> int | None:
    """Return the days from which the test would show that gain, four times in five."""
    errors = np.array([point.reward.standard_error for point in stream.curve]) * stream.consumers
    days = np.arange(1, len(errors) + 1)
    is_short = (PLANNED_CRITICAL_VALUE + POWER_QUANTILE) * errors > monthly_gain * days / MONTH
    return None if is_short[-1] else int(days[is_short].max(initial=0)) + 1


def lengths(kind: type[OwnList], given: argparse.Namespace) -> None:
    ratios = defaultdict[str, list[float]](list)
    row("seed", "stream", "share", "planned days", "needed", "smallest gain, planned over real")
    for seed in range(given.first, given.first + given.lists):
        shop = kind(given.people or 30_000, PAST + 3 * TESTED, seed)
        if given.steady:
            shop.shop.swing = 0
        with tempfile.TemporaryDirectory() as scratch:
            folder, past = Path(scratch), days_of(shop, PAST)
            add_log(folder, "past", past, kind.settings({}))
            planned = {each.stream: each for each in cfo.plan(workspace=folder / "work").holdouts}
            (folder / "logs/cfo.toml").write_text(
                kind.settings({n: e.share for n, e in planned.items()})
            )
            hold_out(shop, folder)
            later = days_of(shop, 3 * TESTED).filter(pl.col("event") != "open")
            add_log(folder, "later", later)
            streams = cfo.evaluate(workspace=folder / "work").streams
        for each in (each for each in streams if each.name in planned):
            plan = planned[each.name]
            gain = plan.smallest_gain * plan.consumers
            needed = needed_days(each, gain * MONTH / plan.days)
            error = each.curve[plan.days - 1].reward.standard_error * each.consumers
            ratios["days"].append(plan.days / (needed or np.inf))
            ratios["smallest gain"].append(
                gain / ((PLANNED_CRITICAL_VALUE + POWER_QUANTILE) * error)
            )
            row(seed, each.name, plan.share, plan.days, needed, ratios["smallest gain"][-1])
    row("planned over real", "tests", "median", "tenth", "ninth tenth", "within a third")
    for key, own in ratios.items():
        is_near = abs(np.array(own) - 1) <= 1 / 3
        row(key, len(own), *np.quantile(own, [0.5, 0.1, 0.9]), int(is_near.sum()))


def write_speed_log(kind: type[OwnList], given: argparse.Namespace) -> None:
    """Write seven files of 32 days, of which the last three have every holdout."""
    days = 32
    shop, logs = kind(given.people or 100_000, 7 * days, given.first), given.folder / "logs"
    logs.mkdir(parents=True)
    shares = {name: each.share for name, each in kind.tested.items()}
    (logs / "cfo.toml").write_text(kind.settings(shares))
    for month in range(7):
        if month == 4:
            cfo.ingest(logs, workspace=given.folder / "work")
            hold_out(shop, given.folder)
        days_of(shop, days).write_csv(logs / f"{month}.csv")
    row("rows", cfo.ingest(logs, workspace=given.folder / "work").rows_read)


def speed(_: type[OwnList], given: argparse.Namespace) -> None:
    if not (given.folder / "work").exists():
        # In a process of its own, since a child's peak memory starts from its parent's.
        law = ["--law", given.law] if given.law else []
        size = ["--people", given.people or 100_000, "--folder", given.folder, *law]
        print(run_python("-m", "benchmarks.programme", "write_speed_log", *size)[2], end="")
    row("DuckDB, s", "cfo, s", "over DuckDB", "GiB")
    table, database = [], given.folder / "baseline.duckdb"
    for _turn in range(given.turns):
        seconds, peak, _ = run_cfo("evaluate", "--workspace", given.folder / "work")
        load = run_python("-c", LOAD, database, given.folder / "logs/*.csv")[0]
        database.unlink()
        table.append([load, seconds, seconds / load, peak])
        row(*table[-1])
    row(*np.median(table, axis=0), "medians")


if __name__ == "__main__":
    parts = {each.__name__: each for each in (coverage, lengths, speed, write_speed_log)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=parts)
    parser.add_argument("--law", type=Path, help="an independent simulator, in place of cfo's own")
    parser.add_argument("--lists", type=int, default=100)
    parser.add_argument("--first", type=int, default=2000, help="tune on seeds below 2000")
    parser.add_argument("--people", type=int, help="for coverage, 20,000 to 100,000 by default")
    parser.add_argument("--whole", action="store_true", help="keep the opens and the old sends")
    parser.add_argument(
        "--steady", action="store_true", help="for lengths: cfo's list, with no seasons"
    )
    parser.add_argument("--out", type=Path, help="gets a line of JSON for each list and stream")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    parts[arguments.what](outside_list(arguments.law) if arguments.law else OwnList, arguments)
