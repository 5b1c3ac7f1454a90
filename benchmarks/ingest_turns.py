"""Ingest of a large log against DuckDB's own load of it, in turns.

python -m benchmarks.ingest_turns FOLDER [--consumers N] [--turns N]        (needs 3 GB of disk)
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import row, run_cfo, run_python
from benchmarks.ingest import LOAD


def turn(logs: Path, scratch: Path) -> list[float]:
    work, database = scratch / "work", scratch / "baseline.duckdb"
    seconds, peak, _ = run_cfo("ingest", logs, "--workspace", work)
    shutil.rmtree(work)
    load = run_python("-c", LOAD, database, logs / "synthetic-events.csv")[0]
    database.unlink()
    return [load, seconds, seconds / load, peak]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--consumers", type=int, default=3_000_000)
    parser.add_argument("--turns", type=int, default=5)
    given = parser.parse_args()
    if not (logs := given.folder / "logs").exists():
        # In a process of its own, since a child's peak memory starts from its parent's.
        run_cfo("generate", logs, "--consumers", given.consumers)
    row("DuckDB, s", "cfo, s", "over DuckDB", "GiB")
    with tempfile.TemporaryDirectory(dir=given.folder) as scratch:
        table = []
        for _ in range(given.turns):
            table.append(turn(logs, Path(scratch)))
            row(*table[-1])
    row(*np.median(table, axis=0), "medians")
