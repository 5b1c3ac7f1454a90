"""Run the rules that lead from events to days, on a part of the consumers at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import polars as pl

from cfo import sql
from cfo.etl.context import Context
from cfo.etl.loads import SHARDS, Load, events
from cfo.mdp.funnel import NO_EMAIL, OUTCOMES, Funnel
from cfo.progress import Advance, progress
from cfo.threads import side_by_side
from cfo.workspace import Store, threads_within

STAGES = ("mapped", "paths", "placed", "void_sends", "email_days", "responses", "spans")
BYTES_PER_EVENT = 500  # what the stages need at their peak
EVENTS_PER_PART = 2_000_000  # larger parts are no quicker
_NEVER_SENT = 99  # the number of a type that a response names and no send has

Result = TypeVar("Result")


def each_part(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    only: pl.DataFrame | None = None,
) -> Iterator[None]:
    """Pause once for each part, while the store's tables of `STAGES` hold it.

    `rows` is about how many events there are. `only` has the `consumer_id` of those wanted.
    It commits after each part, since DuckDB keeps replaced tables until then, so write afterwards.
    """
    parts = _parts(rows, store.memory // 2)
    with progress("Building days", len(parts) * len(STAGES)) as advance:
        for shards in parts:
            _run_stages(store, context, loads, shards, only, advance)
            yield
            store.db.commit()
            store.db.begin()


def map_parts(
    work: Callable[[Store], Result],
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    only: pl.DataFrame | None = None,
) -> Iterator[Result]:
    """Like `each_part`, for work that needs no stored table. Each part gets its own database.

    A core for each part is a fifth quicker than all cores on one part after another.
    """
    cores = threads_within(store.memory)
    parts = _parts(rows, store.memory // cores)
    fitting = store.memory * len(parts) // max(rows * BYTES_PER_EVENT, 1)
    at_once = max(min(cores, len(parts), fitting), 1)
    with progress("Building days", len(parts) * len(STAGES)) as advance:

        def one(shards: range) -> Result:
            with store.apart(store.memory // at_once, cores // at_once) as side:
                _run_stages(side, context, loads, shards, only, advance)
                return work(side)

        yield from side_by_side(one, parts, at_once)


def _parts(rows: int, memory: int) -> list[range]:
    """Equal ranges of shards, each small enough for the memory if a shard is."""
    most, size = min(EVENTS_PER_PART, memory // BYTES_PER_EVENT), SHARDS
    while size > 1 and rows * size > most * SHARDS:
        size //= 2
    return [range(first, first + size) for first in range(0, SHARDS, size)]


def _run_stages(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    shards: range,
    only: pl.DataFrame | None,
    advance: Advance,
) -> None:
    _register_meanings(store, context)
    found, parameters = events(store, loads, shards), context.parameters()
    if only is not None:
        found = found.join(store.db.from_arrow(only.to_arrow()), "consumer_id", "semi")
    store.db.register("events", found)
    for stage in STAGES:
        sql.run(store.db, f"rules/{stage}", **parameters)
        advance(1)


def _register_meanings(store: Store, context: Context) -> None:
    names, tracked = context.numbered, context.config.track_clicks
    number = pl.col("type_name").replace_strict(names, range(len(names)), default=_NEVER_SENT)
    typed = context.meanings.with_columns(
        type=pl.when(pl.col("type_name").is_not_null()).then(number)
    )
    # With no track_clicks, a type that turns out to have no counted click needs no special care.
    tracks = [tracked is None or name in tracked for name in names]
    types = pl.DataFrame({"type": range(len(names)), "name": names, "tracks_clicks": tracks})
    store.db.register("meanings_frame", typed.to_arrow())
    store.db.register("types_frame", types.to_arrow())
    sql.run(store.db, "rules/meanings", **context.parameters())


def feature_columns(funnel: Funnel, numbered: Sequence[str]) -> list[pl.Expr]:
    """The state columns, from the four bits a type that rules/meanings.sql lays out."""

    def bit(name: str, offset: int) -> pl.Expr:
        value = pl.lit(1 << (4 * numbered.index(name) + offset), pl.Int128)
        return ((pl.col("history").cast(pl.Int128) & value) != 0).cast(pl.Int16)

    return [
        (
            bit(name, 0) + bit(name, 1)
            if kind == "received"
            else bit(name, 2 if kind == "opened" else 3)
        ).alias(f"{kind}_{name}")
        for kind, name in funnel.features
    ]


def decoded(frame: pl.DataFrame, funnel: Funnel, numbered: Sequence[str]) -> pl.DataFrame:
    """Replace `history`, `type` and `outcome` by the columns of the days table."""
    return frame.select(
        pl.exclude("history", "type", "outcome"),
        *feature_columns(funnel, numbered),
        action=pl.lit(pl.Series(numbered)).gather(pl.col("type")).fill_null(NO_EMAIL),
        outcome=pl.lit(pl.Series(OUTCOMES)).gather(pl.col("outcome")),
    )
