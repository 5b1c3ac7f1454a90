"""Reading a whole list, against DuckDB's load of the same files, in turns.

csv        init, ingest, and the ingest of one more day, on six CSV files of 30 days
klaviyo    init on the same kind of list as pages of Klaviyo's API, against DuckDB's unnesting of them
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import row, run_cfo, run_python
from benchmarks.firms.lists import OwnList, outside_list
from benchmarks.ingest import LOAD
from benchmarks.programme import days_of

FILES, DAYS_A_FILE, EVENTS_A_PAGE = 6, 30, 1000
METRICS = {"sent": "Received Email", "open": "Opened Email", "click": "Clicked Email"}
METRICS |= {"convert": "Placed Order", "unsubscribe": "Unsubscribed from Email Marketing"}
UNNEST = """import duckdb, sys
db = duckdb.connect(sys.argv[1])
db.read_json(sys.argv[2]).select("unnest(data, recursive := true)").create("events")
"""


def write_csv(shop: OwnList, folder: Path) -> None:
    """The further day is the first on which most of the list gets a campaign."""
    for number in range(1, FILES + 1):
        days_of(shop, DAYS_A_FILE).write_csv(folder / f"logs/events-{number}.csv")
    while (day := shop.live()).filter(event="sent").height < len(shop.ids) / 3:
        day.write_csv(folder / "logs" / f"events-{FILES + 1}-{shop.date}.csv")
    day.write_csv(folder / "events-99.csv")


def write_klaviyo(shop: OwnList, folder: Path) -> None:
    """Write a file for each 30 days, with a page a line, and the sign-ups as a table."""
    events = [days_of(shop, DAYS_A_FILE) for _ in range(FILES)]
    signups = pl.concat(events).filter(event="signup").select("email", signed_up_at="timestamp")
    signups.write_csv(folder / "logs/signups.csv")
    metric, email = pl.col("event").replace(METRICS), pl.col("email")
    metric_id, profile_id = (each.hash().cast(pl.String) for each in (metric, email))

    def resource(kind: str, its_id: pl.Expr, **more: pl.Expr) -> pl.Expr:
        return pl.struct(type=pl.lit(kind), id=its_id, **more)

    properties = pl.struct(
        pl.col("email_type").alias("Campaign Name"),
        pl.col("email_type").hash().cast(pl.String).alias("$message"),
        pl.col("amount").alias("$value"),
    )
    event = resource(
        "event",
        pl.col("index").cast(pl.String),
        attributes=pl.struct(
            datetime=pl.col("timestamp").dt.strftime("%FT%T+00:00"), event_properties=properties
        ),
        relationships=pl.struct(
            metric=pl.struct(data=resource("metric", metric_id)),
            profile=pl.struct(data=resource("profile", profile_id)),
        ),
    )
    included = (
        resource("metric", metric_id, attributes=pl.struct(name=metric)),
        resource("profile", profile_id, attributes=pl.struct(email=email)),
    )
    for number, own in enumerate(events, 1):
        pages = (
            own.filter(pl.col("event") != "signup")
            .with_row_index()
            .select(
                page=pl.col("index") // EVENTS_A_PAGE,
                event=event.struct.json_encode(),
                metric=included[0].struct.json_encode(),
                profile=included[1].struct.json_encode(),
            )
            .group_by("page", maintain_order=True)
            .agg(pl.col("event", "metric", "profile").unique(maintain_order=True).str.join(","))
        )
        lines = pages.select("event", "metric", "profile").iter_rows()
        with (folder / f"logs/klaviyo-{number}.jsonl").open("w") as file:
            for data, metrics, profiles in lines:
                file.write(f'{{"data":[{data}],"included":[{metrics},{profiles}],"links":{{}}}}\n')


def baseline(program: str, files: Path) -> float:
    database = files.parent.parent / "baseline.duckdb"
    seconds = run_python("-c", program, database, files)[0]
    database.unlink()
    return seconds


def init(logs: Path) -> tuple[float, float]:
    (logs / "cfo.toml").unlink(missing_ok=True)
    return run_cfo("init", logs)[:2]


def csv(folder: Path) -> dict[str, float]:
    logs, work = folder / "logs", folder / "work"
    shutil.rmtree(work, ignore_errors=True)
    (logs / "events-99.csv").unlink(missing_ok=True)
    load, (started, peak_of_init) = baseline(LOAD, logs / "*.csv"), init(logs)
    whole, peak, result = run_cfo("ingest", logs, "--workspace", work)
    shutil.copy(folder / "events-99.csv", logs)
    day, _, later = run_cfo("ingest", logs, "--workspace", work)
    return {
        "million rows": result["rows_read"] / 1e6,
        "DuckDB, s": load,
        "init": started / load,
        "GiB of init": peak_of_init,
        "ingest": whole / load,
        "ingest, s": whole,
        "GiB of ingest": peak,
        "one more day": day / load,
        "its share of the rows": later["rows_read"] / result["rows_read"] - 1,
    }


def klaviyo(folder: Path) -> dict[str, float]:
    pages = folder / "logs/*.jsonl"
    load, (seconds, peak) = baseline(UNNEST, pages), init(folder / "logs")
    size = sum(file.stat().st_size for file in pages.parent.glob(pages.name))
    return {"GB": size / 1e9, "DuckDB, s": load, "init": seconds / load, "GiB": peak}


def main(given: argparse.Namespace) -> None:
    measure, write, people = {
        "csv": (csv, write_csv, 100_000),
        "klaviyo": (klaviyo, write_klaviyo, 15_000),
    }[given.what]
    if not (given.folder / "logs").exists():
        (given.folder / "logs").mkdir(parents=True)
        kind = outside_list(given.law) if given.law else OwnList
        write(kind(given.people or people, FILES * DAYS_A_FILE + 7, given.seed), given.folder)
        print(
            "The logs are written. Run this again to measure, since a child inherits peak memory."
        )
        return
    table = []
    for turn in range(given.turns):
        table.append(measure(given.folder))
        if turn == 0:
            row(*table[0])
        row(*table[-1].values())
    row(*np.median([list(each.values()) for each in table], axis=0), "medians")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["csv", "klaviyo"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--law", type=Path, help="an independent simulator, in place of cfo's own")
    parser.add_argument("--people", type=int)
    parser.add_argument("--seed", type=int, default=2000)
    parser.add_argument("--turns", type=int, default=3)
    main(parser.parse_args())
