"""Old contacts who were imported look like sign-ups, but come in bursts."""

import datetime

import polars as pl

from cfo.store import notes
from cfo.store.database import Store

DISMISSED = "dismissed"  # as a person's `bar`
_WINDOW = "10m"
_BURST, _LEAST_BURST = 4, 20  # times the sign-ups of the usual window that has any; people


def bursts(people: pl.DataFrame) -> pl.DataFrame:
    """The `first` and `last` sign-up of each, and its `people`. `people` has `started_at`."""
    start = pl.col("started_at")
    windows = people.group_by(start.dt.truncate(_WINDOW)).agg(
        first=start.min(), last=start.max(), people=pl.len()
    )
    size = pl.col("people")
    is_burst = (size >= _LEAST_BURST) & (size > _BURST * size.quantile(0.5, "lower"))
    return windows.filter(is_burst).sort("first").select("first", "last", "people")


def dismiss(store: Store, found: pl.DataFrame) -> None:
    """Only times are kept, so there is nothing to erase."""
    spans = {first.isoformat(): last for first, last in found.select("first", "last").iter_rows()}
    notes.DISMISSED.write(store, (notes.DISMISSED.read(store) or {}) | spans)


def is_dismissed(store: Store) -> pl.Expr:
    spans = (notes.DISMISSED.read(store) or {}).items()
    start = pl.col("started_at")
    return pl.any_horizontal(
        False, *(start.is_between(datetime.datetime.fromisoformat(a), b) for a, b in spans)
    )
