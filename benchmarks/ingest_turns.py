"""Ingest against an earlier release, in turns: of five rows, and of a large log beside DuckDB's own load.

python -m benchmarks.ingest_turns few [--against COMMIT] [--turns N]
python -m benchmarks.ingest_turns many --folder FOLDER [--consumers N]        (needs 3 GB of disk)
"""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

import cfo
from benchmarks.common import row, run_python
from benchmarks.ingest import LOAD
from benchmarks.release import ROOT, unpack

FIVE_ROWS = """consumer_id,timestamp,event,email_type
a,2025-03-01T08:00:00Z,signup,
a,2025-03-01T09:00:00Z,sent,promo
a,2025-03-01T10:00:00Z,open,promo
a,2025-03-02T10:00:00Z,convert,
b,2025-03-01T08:00:00Z,signup,
"""
# The median processor time of ingests into new workspaces. The first only warms the process.
WARM = """import cfo, statistics, sys, tempfile, time
def once():
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        cfo.ingest(sys.argv[1], workspace=folder)
        return time.process_time() - began
print(statistics.median([once() for _ in range(8)][1:]))
"""


def with_code(source: Path, *arguments: object) -> tuple[float, float, str]:
    os.environ["PYTHONPATH"] = str(source)
    return run_python("-P", *arguments)


def few(old: Path, scratch: Path) -> list[float]:
    (log := scratch / "five.csv").write_text(FIVE_ROWS)
    ours, theirs = (float(with_code(source, "-c", WARM, log)[2]) for source in (ROOT, old))
    return [ours, theirs, ours / theirs]


def many(old: Path, logs: Path, scratch: Path) -> list[float]:
    work, database, found = scratch / "work", scratch / "baseline.duckdb", []
    for source in (ROOT, old):
        found.append(with_code(source, "-m", "cfo", "ingest", logs, "--workspace", work)[:2])
        shutil.rmtree(work)
    load = run_python("-c", LOAD, database, logs / "synthetic-events.csv")[0]
    database.unlink()
    return [load, *(each for seconds, peak in found for each in (seconds, seconds / load, peak))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["few", "many"])
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--consumers", type=int, default=3_000_000)
    parser.add_argument("--against", default="1d2bd59")
    parser.add_argument("--turns", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        scratch, table = Path(folder), []
        old, logs = unpack(given.against, scratch), (given.folder or scratch) / "logs"
        if given.what == "few":
            row("cfo, s", "the release, s", "ratio")
        else:
            if not logs.exists():
                cfo.generate(logs, given.consumers)
            row("DuckDB, s", "cfo, s", "over DuckDB", "GiB", "the release, s", "over DuckDB", "GiB")
        for _ in range(given.turns):
            table.append(few(old, scratch) if given.what == "few" else many(old, logs, scratch))
            row(*table[-1])
        row(*np.median(table, axis=0), "medians")
