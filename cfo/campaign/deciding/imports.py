"""Old contacts who were imported look like sign-ups, but come in bursts."""

import datetime

import polars as pl

from cfo.campaign.constraints import DISMISSED
from cfo.store import notes
from cfo.store.database import Store

_WINDOW = "10m"
_BURST, _LEAST_BURST = 4, 20  # times the sign-ups of the usual window that has any; people
_LEAST_TRICKLE = 20  # windows


def bursts(people: pl.DataFrame) -> pl.DataFrame:
    """The `first` and `last` sign-up of each, and its `people`. `people` has `started_at` and `was_grouped`.

    Where some bursts are new to cfo, those of other dates passed the brake, and are left alone.
    """
    start = pl.col("started_at")
    windows = people.group_by(start.dt.truncate(_WINDOW)).agg(
        first=start.min(), last=start.max(), people=pl.len(), is_new=~pl.col("was_grouped").all()
    )
    size = pl.col("people")
    is_burst = (size >= _LEAST_BURST) & (size > _BURST * size.quantile(0.5, "lower"))
    is_new = pl.col("is_new").any()
    found = windows.filter(is_burst).filter(is_new.over(pl.col("first").dt.date()) | ~is_new)
    return found.sort("first").select("first", "last", "people")


def stand_out(people: pl.DataFrame, found: pl.DataFrame) -> bool:
    """Whether these bursts are among a trickle. A firm whose sign-ups all come in batches has none."""
    windows = people["started_at"].dt.truncate(_WINDOW).n_unique()
    return bool(found.height) and windows - found.height >= _LEAST_TRICKLE


def members(people: pl.DataFrame, found: pl.DataFrame) -> pl.DataFrame:
    """Those who signed up in these bursts."""
    windows = found["first"].dt.truncate(_WINDOW).implode()
    return people.filter(pl.col("started_at").dt.truncate(_WINDOW).is_in(windows))


def dismiss(store: Store, found: pl.DataFrame) -> None:
    """Only times are kept, so there is nothing to erase."""
    spans = {first.isoformat(): last for first, last in found.select("first", "last").iter_rows()}
    notes.DISMISSED.write(store, (notes.DISMISSED.read(store) or {}) | spans)


def with_dismissals(store: Store, people: pl.DataFrame) -> pl.DataFrame:
    """`people` has `started_at` and `bar`."""
    spans = (notes.DISMISSED.read(store) or {}).items()
    start = pl.col("started_at")
    is_dismissed = pl.any_horizontal(
        False, *(start.is_between(datetime.datetime.fromisoformat(a), b) for a, b in spans)
    )
    return people.with_columns(
        bar=pl.coalesce("bar", pl.when(is_dismissed).then(pl.lit(DISMISSED)))
    )
