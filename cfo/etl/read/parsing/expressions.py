"""Build DuckDB expressions over the cells of an opened file.

An opened file is the table `cells`, in which every column is text. The other modules of this folder
use these helpers to turn those cells into typed columns. The parsing itself is done by the macros of
sql/macros, which `call` names. The commonest is `given`, which turns an empty cell, or one that
says NULL or N/A, into a null.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from duckdb import (
    CoalesceOperator,
    ColumnExpression,
    ConstantExpression,
    Expression,
    FunctionExpression,
)

from cfo.etl.read.formats.json_files import pointer_to
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.mapping import OWN_FIELDS, Mapping

NULL_TEXT = ConstantExpression(None).cast("varchar")

Names = Sequence[str] | None  # the columns that a mapping names for one role
Columns = dict[str, Expression]  # the expression for each column of a view


def call(function: str, *arguments: Any) -> Expression:
    """Return a call of a function or macro. Python lists and values become SQL lists and constants."""
    return FunctionExpression(function, *map(_as_expression, arguments))


def _as_expression(value: Any) -> Expression:
    if isinstance(value, list):
        return call("list_value", *value)
    return value if isinstance(value, Expression) else ConstantExpression(value)


class Cells:
    """Looks up the cells of a row by the column names that a mapping uses."""

    def __init__(self, opened: Opened) -> None:
        self.opened = opened

    def named(self, name: str | None) -> Expression:
        """Return the cell that a name stands for.

        A name is a header of the file, or `a|b` for the first of those columns that has a value in
        the row, or `properties.key` for a key in a provider's column of JSON. Any other name gives
        null, as for a role that the file lacks. A name that is misspelt in cfo.toml was refused
        earlier, when the mapping was made.
        """
        if name in self.opened.cells:
            return ColumnExpression(self.opened.cells[name])
        if name and "|" in name:
            return CoalesceOperator(*(call("given", self.named(part)) for part in name.split("|")))
        if name and name.startswith(f"{OWN_FIELDS}."):
            key = name.removeprefix(f"{OWN_FIELDS}.")
            return call("json_extract_string", self.named(OWN_FIELDS), pointer_to([key]))
        return NULL_TEXT

    def event(self, mapping: Mapping) -> Expression:
        """Return the row's event: the one that the mapping gives every row, or else its event cell."""
        if mapping.every_row:
            return ConstantExpression(mapping.every_row)
        return self.named(mapping.event)

    def each(self, names: Iterable[str] | None) -> list[Expression]:
        """Return one cell for each name."""
        return [self.named(name) for name in names or ()]

    def first(self, names: Names) -> Expression:
        """Return the cell of the first name, for a role that takes only one column."""
        return self.named(names[0] if names else None)

    def joined(self, names: Names, separator: str = " ") -> Expression:
        """Return the text of those of the cells that have a value, joined by the separator."""
        if len(names or ()) <= 1:
            return self.first(names)
        return call("concat_ws", separator, *(call("given", cell) for cell in self.each(names)))
