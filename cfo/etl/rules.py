"""Run the rules that lead from events to days, on a part of the consumers at a time."""

import math
from collections.abc import Iterator, Sequence

import polars as pl

from cfo import sql
from cfo.etl.context import Context
from cfo.etl.loads import SHARDS, Load, events
from cfo.mdp.funnel import NO_EMAIL, OUTCOMES, Funnel
from cfo.progress import progress
from cfo.workspace import Store

STAGES = ("mapped", "paths", "placed", "void_sends", "email_days", "responses", "spans")
BYTES_PER_EVENT = 2500  # sets the size of a part: under 2 million events in 4 GiB
_NEVER_SENT = 99  # the number of a type that a response names and no send has


def each_part(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    only: pl.DataFrame | None = None,
) -> Iterator[None]:
    """Pause once for each part, while the tables of `STAGES` hold it.

    `rows` is about how many events there are. `only` has the `consumer_id` of those wanted.
    It commits after each part, since DuckDB keeps replaced tables until then: a caller with
    writes pending must pass `store.aside()`.
    """
    db, parameters = store.db, context.parameters()
    _register_meanings(store, context)
    parts = min(max(math.ceil(rows * BYTES_PER_EVENT / store.memory), 1), SHARDS)
    with progress("Building days", parts * len(STAGES)) as advance:
        for part in range(parts):
            shards = range(part * SHARDS // parts, (part + 1) * SHARDS // parts)
            found = events(store, loads, shards)
            if only is not None:
                found = found.join(db.from_arrow(only.to_arrow()), "consumer_id", "semi")
            db.register("events", found)
            for stage in STAGES:
                sql.run(db, f"rules/{stage}", **parameters)
                advance(1)
            yield
            db.commit()
            db.begin()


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
