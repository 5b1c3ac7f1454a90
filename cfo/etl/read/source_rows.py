"""Present an opened file, through one source, as the view `source_rows` that SQL parses."""

from duckdb import ColumnExpression, ConstantExpression, Expression, FunctionExpression

from cfo.base.settings import Source
from cfo.etl.read.file_formats import Opened


def register_source_rows(
    opened: Opened, source: Source, identity: str | None, numbered: bool = False
) -> None:
    """`identity` says whether a provider's consumers go by "email" or by "id"."""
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

    if opened.provider:
        consumer = ColumnExpression("account" if identity == "id" else "address").alias("consumer")
        rows = rows.select("row", consumer, "time", "name", "label", "message", "machine")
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
        )
    opened.db.register("source_rows", rows)
