"""`personal` on Kevin Hillstrom's test: no email against the women's, on held-out customers.

python -m benchmarks.hillstrom CUSTOMERS.csv.gz
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks.common import row

ATTRIBUTES = ["recency", "history", "mens", "womens", "zip_code", "newbie", "channel"]
PRICE = 0.0452  # of an email, in visits: about what it adds on average
SETTINGS = f"""horizon = 1
randomised = true
attributes = {ATTRIBUTES}
reward = {{ conversion = 1, email = {-PRICE} }}
live = {{ holdout = 0, random = 0 }}
"""


def net_visits(customers: Path, folder: Path, seed: int) -> float:
    """Per 100 people, over no email. Each half is decided for by what the other half did."""
    people = pl.read_csv(customers, infer_schema_length=None).filter(
        pl.col("segment") != "Mens E-Mail"
    )
    people = people.with_row_index("consumer_id").with_columns(
        mailed=pl.col("segment") == "Womens E-Mail",
        half=np.random.default_rng(seed).integers(2, size=people.height),
    )
    gains = []
    for half in range(2):
        past, new = people.filter(pl.col("half") != half), people.filter(half=half)
        log = [
            _events(past, "01 05:00", "signup", *ATTRIBUTES),
            _events(past.filter("mailed"), "01 09:00", "sent", email_type=pl.lit("womens")),
            _events(past.filter(visit=1), "01 15:00", "convert"),
            _events(new, "02 05:00", "signup", *ATTRIBUTES),
        ]
        (settings := folder / "cfo.toml").write_text(SETTINGS)
        work = folder / f"work-{seed}-{half}"
        cfo.ingest(pl.concat(log, how="diagonal"), config=settings, workspace=work)
        sends = cfo.decide("2008-03-02", seed=seed, workspace=work).sends.filter(action="womens")
        chosen = new.filter(
            pl.col("consumer_id").is_in(sends["consumer_id"].cast(pl.UInt32).implode())
        )
        lift = chosen.filter("mailed")["visit"].mean() - chosen.filter(mailed=False)["visit"].mean()
        gains.append(100 * (lift - PRICE) * chosen.height / new.height)
    return float(np.mean(gains))


def _events(
    people: pl.DataFrame, time: str, event: str, *kept: str, **more: pl.Expr
) -> pl.DataFrame:
    when = pl.lit(f"2008-03-{time}")
    return people.select("consumer_id", *kept, timestamp=when, event=pl.lit(event), **more)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        row(
            "net visits per 100",
            *(net_visits(Path(sys.argv[1]), Path(scratch), s) for s in (1, 2, 3)),
        )
