"""Store the results of each `cfo simulate` under a running number, and read them back."""

import json
from dataclasses import dataclass

import polars as pl
from pydantic import TypeAdapter

from cfo.base.formatting import plain
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.results import RaceSummary


@dataclass(frozen=True)
class Simulation(RaceSummary):
    number: int
    world_stamp: str | None  # None unless it ran on the workspace's own world


def read_simulations(store: Store) -> list[Simulation]:
    table, adapter = store.read("simulations"), TypeAdapter(Simulation)
    rows = [] if table is None else table.rows()
    return [adapter.validate_python(json.loads(text) | {"number": number}) for number, text in rows]


def keep_simulation(
    store: Store, summary: RaceSummary, world_stamp: str | None, **tables: pl.DataFrame
) -> None:
    """Add the summary, and rows to each of `tables`, under the next number."""
    earlier = store.read("simulations")
    number = pl.lit(1 if earlier is None else earlier.height + 1).alias("simulation")
    text = json.dumps(plain(summary) | {"world_stamp": world_stamp})
    store.append("simulations", pl.select(number, summary=pl.lit(text)))
    for table, frame in tables.items():
        store.append(table, frame.with_columns(number).select("simulation", *frame.columns))


def keep_beliefs(store: Store, beliefs: dict[str, pl.DataFrame]) -> None:
    """Replace the stored beliefs, unless there are no new ones."""
    if beliefs:
        notes.LIVE_BELIEFS.write(store, None)
        labelled = [frame.with_columns(learner=pl.lit(name)) for name, frame in beliefs.items()]
        store.write("beliefs", pl.concat(labelled, how="diagonal"))
