"""5,000 files of 200 rows against the same rows in one file, and erasing 10,000 people against one.

python -m benchmarks.small_files FOLDER
"""

import shutil
import sys
from pathlib import Path

import polars as pl

import cfo
from benchmarks.common import row, run_cfo

FILES, ROWS = 5000, 200


def main(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    events = pl.read_csv(cfo.generate(folder / "all", 140_000).file, infer_schema=False)
    events = events.sort("timestamp").head(FILES * ROWS)
    for name, rows in (("one", FILES * ROWS), ("many", ROWS)):
        (folder / name).mkdir()
        for number, part in enumerate(events.iter_slices(rows)):
            part.write_csv(folder / name / f"{number:04}.csv")
    row("what", "rows", "seconds", "ratio")
    one, many = (
        run_cfo("ingest", folder / name, "--workspace", folder / f"{name}-work")
        for name in ("one", "many")
    )
    row("one file", one[2]["rows_read"], one[0], 1)
    row(f"{FILES:,} files", many[2]["rows_read"], many[0], many[0] / one[0])
    people = events["consumer_id"].unique().sort().to_frame()
    for part in (people.tail(1), people.head(10_000)):
        part.write_csv(folder / "gone.csv")
        options = "--file", folder / "gone.csv", "--workspace", folder / "many-work"
        seconds, _, result = run_cfo("erase", *options)
        row(f"erase {result['erased']:,}", "", seconds, seconds / one[0])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
