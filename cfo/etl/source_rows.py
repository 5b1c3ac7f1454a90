"""Present an opened file, through one source, as the view `source_rows` that SQL parses."""

from duckdb import (
    ColumnExpression,
    ConstantExpression,
    Expression,
    FunctionExpression,
    SQLExpression,
)

from cfo.config import Source
from cfo.etl.opening import Opened
from cfo.workspace import Store


def register_source_rows(
    store: Store, opened: Opened, columns: dict[str, str], source: Source, numbered: bool = False
) -> None:
    """Numbering the rows takes one thread, so it is done only to locate rejects."""
    position = {header: at for at, header in enumerate(columns)}

    def joined(names: list[str] | str | None, separator: str = " ") -> Expression:
        parts = [
            ColumnExpression(f"c{position[name]}")
            for name in ([names] if isinstance(names, str) else names or [])
        ]
        if len(parts) > 1:
            return FunctionExpression("concat_ws", ConstantExpression(separator), *parts)
        return parts[0] if parts else ConstantExpression(None).cast("varchar")

    name = ConstantExpression(source.every_row) if source.every_row else joined(source.event)
    rows = opened.rows.select(
        (SQLExpression("row_number() over ()") if numbered else ConstantExpression(0)).alias("row"),
        joined(source.consumer).alias("consumer"),
        joined(source.time).alias("time"),
        name.alias("name"),
        joined(source.type).alias("label"),
        joined(source.message).alias("message"),
        ConstantExpression(False).alias("machine"),
    )
    store.db.register("source_rows", rows)
