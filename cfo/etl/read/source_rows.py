"""Present an opened file, through one source, as the view `source_rows` that SQL parses."""

from collections.abc import Mapping

import duckdb
from duckdb import (
    CoalesceOperator,
    ColumnExpression,
    ConstantExpression,
    Expression,
    FunctionExpression,
)

from cfo.base.settings import Source
from cfo.etl.read.columns import candidates, column_named
from cfo.etl.read.file_formats import Opened


def register_source_rows(
    opened: Opened,
    source: Source,
    identity: str | None,
    numbered: bool = False,
    extras: Mapping[str, str] = {},
) -> None:
    """`identity` says whether a provider's consumers go by "email" or by "id".

    `extras` is `Config.extra_columns`.
    """
    rows, position = (
        opened.rows(numbered),
        {name: at for at, name in enumerate(opened.columns or {})},
    )

    def joined(names: list[str] | str | None) -> Expression:
        listed = [names] if isinstance(names, str) else names or []
        parts = [ColumnExpression(f"c{position[name]}") for name in listed]
        if len(parts) > 1:
            return FunctionExpression("concat_ws", ConstantExpression(" "), *parts)
        return parts[0] if parts else ConstantExpression(None).cast("varchar")

    def extra(name: str | None) -> Expression:
        if opened.provider and name and "properties" in rows.columns:
            pointer = ConstantExpression("/" + name.replace("~", "~0").replace("/", "~1"))
            return FunctionExpression(
                "json_extract_string", ColumnExpression("properties"), pointer
            )
        return joined(name and column_named(position, name))

    amount = next((name for name, event in extras.items() if event == "convert"), None)
    currency = next(iter(candidates(opened.columns or {}, "currency")), "currency")
    kept = {"amount": extra(amount), "currency": extra(amount and currency)}
    for key in kept:
        if amount and opened.provider and key in rows.columns:
            kept[key] = CoalesceOperator(kept[key], ColumnExpression(key))
    traits = [
        name
        for name, event in extras.items()
        if event == "signup" and ("properties" in rows.columns or column_named(position, name))
    ]
    kept["attributes"] = (
        FunctionExpression(
            "map",
            FunctionExpression("list_value", *map(ConstantExpression, traits)),
            FunctionExpression("list_value", *map(extra, traits)),
        )
        if traits
        else ConstantExpression(None)
    ).cast(duckdb.sqltype("map(varchar, varchar)"))
    more = [value.alias(name) for name, value in kept.items()]
    if opened.provider:
        consumer = ColumnExpression("account" if identity == "id" else "address").alias("consumer")
        rows = rows.select("row", consumer, "time", "name", "label", "message", "machine", *more)
    else:
        name = ConstantExpression(source.every_row) if source.every_row else joined(source.event)
        rows = rows.select(
            "row",
            joined(source.consumer).alias("consumer"),
            joined(source.time).alias("time"),
            name.alias("name"),
            joined(source.type).alias("label"),
            joined(source.message).alias("message"),
            FunctionExpression("is_set", joined(source.machine)).alias("machine"),
            *more,
        )
    opened.db.register("source_rows", rows)
