"""Ingest against DuckDB merely loading the same CSV, a day's file against all, and ten times all.

python -m benchmarks.ingest FOLDER [--world FILE] [--tenfold]        (needs 3 GB of disk, or 25 GB)
"""

import argparse
import shutil
from pathlib import Path

import polars as pl

import cfo
from benchmarks.common import row, run_cfo, run_python
from cfo.base.files.text import chunks

LOAD = "import duckdb, sys; duckdb.connect(sys.argv[1]).read_csv(sys.argv[2]).create('events')"
# Bound by the processor, as ingest is, so its ratio varies less between machines than a load's does.
IN_ORDER = """import duckdb, sys
events = duckdb.read_csv(sys.argv[1])
duckdb.sql("select count(distinct epoch(timestamp) - epoch(previous)) from (select timestamp, lag(timestamp) "
           "over (partition by consumer_id order by timestamp) as previous from events)").fetchall()
"""


def ingest(logs: Path, workspace: Path) -> tuple[float, float, dict]:
    return run_cfo("ingest", logs, "--memory-limit", "4GiB", "--workspace", workspace)


def tenfold(events: Path, folder: Path) -> None:
    """Ten copies in one file, each with consumers of its own."""
    folder.mkdir(exist_ok=True)
    shutil.copy(events.parent / "cfo.toml", folder)
    with (folder / "events.csv").open("wb") as target:
        for copy in range(10):
            with events.open("rb") as source:
                header = source.readline()
                target.write(header * (copy == 0))
                while lines := source.read(1 << 24) + source.readline():
                    target.write((b"\n" + lines).replace(b"\nc0-", b"\nc%d-" % copy)[1:])


def main(folder: Path, world: Path | None, ten_times: bool, consumers: int) -> None:
    logs, workspace, database = folder / "logs", folder / "work", folder / "baseline.duckdb"
    events = logs / "synthetic-events.csv"
    if not events.exists():
        cfo.generate(logs, consumers, world=world)
    shutil.rmtree(workspace, ignore_errors=True)
    for _ in chunks(events):
        pass  # so that the first to read the file does not pay for the disk
    row("what", "seconds", "peak GiB", "ratio")
    seconds, peak, result = ingest(logs, workspace)
    row(
        f"ingest {result['rows_read']:,} events, {events.stat().st_size / 1e9:.2f} GB",
        seconds,
        peak,
        "",
    )
    for name, place in (("a table on disk", database), ("a table in memory", ":memory:")):
        baseline, used, _ = run_python("-c", LOAD, place, events)
        row(
            f"DuckDB loads it into {name}", baseline, used, f"ingest takes {seconds / baseline:.2f}"
        )
    database.unlink()
    baseline, used, _ = run_python("-c", IN_ORDER, events)
    row(
        "DuckDB puts each consumer's events in order",
        baseline,
        used,
        f"ingest takes {seconds / baseline:.2f}",
    )

    # The last day with sign-ups is held back, so that it arrives with every path of two weeks open.
    date, daily = pl.col("timestamp").str.head(10), folder / "daily"
    shutil.rmtree(workspace)
    daily.mkdir(exist_ok=True)
    shutil.copy(logs / "cfo.toml", daily)
    (daily / "new.csv").unlink(missing_ok=True)
    pl.scan_csv(events).filter(date < "2025-04-30").sink_csv(daily / "old.csv")
    full, _, _ = ingest(daily, workspace)
    pl.scan_csv(events).filter(date == "2025-04-30").sink_csv(daily / "new.csv")
    added, peak, _ = ingest(daily, workspace)
    row("add the 120th day to the first 119", added, peak, f"{added / full:.2f} of their ingest")
    shutil.rmtree(daily)
    if ten_times:
        shutil.rmtree(workspace)
        tenfold(events, folder / "tenfold")
        large, peak, result = ingest(folder / "tenfold", workspace)
        row(
            f"ingest {result['rows_read']:,} events",
            large,
            peak,
            f"{large / seconds:.1f} of the first",
        )
        shutil.rmtree(folder / "tenfold")
    shutil.rmtree(workspace)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--world", type=Path)
    parser.add_argument("--tenfold", action="store_true")
    parser.add_argument("--consumers", type=int, default=3_000_000)
    given = parser.parse_args()
    main(given.folder, given.world, given.tenfold, given.consumers)
