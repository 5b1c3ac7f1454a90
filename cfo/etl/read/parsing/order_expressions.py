"""Build the expressions that read an order's id, its money and its details.

They call the macros of sql/macros/amounts.sql and sql/macros/orders.sql. Planning the full parser of
amounts takes DuckDB longer than reading a small file. So a small file whose amounts are all *plain*,
like 1234.50, gets a simple cast.
"""

from typing import NamedTuple

from duckdb import CaseExpression, ColumnExpression, ConstantExpression, Expression

from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.meaning.order_columns import amounts_in
from cfo.etl.read.parsing.expressions import Cells, Columns, call
from cfo.etl.read.parsing.time_expressions import TimeParser

TEMPORARY_COLUMNS = ("money",)  # a struct, whose fields are stored as columns of their own
_MONEY_FIELDS = ("amount", "refunded", "currency", "amount_problem")
_PLAIN_AMOUNT = r"^-?[0-9]+(\.[0-9][0-9]?)?$"


class DecimalMark(NamedTuple):
    """Says how to read an amount such as 1.000, whose mark could divide thousands or decimals."""

    character: str  # "." or ","
    # Unless it is firm, the currency can overrule it: yen have no decimals, so ¥1.000 is a thousand.
    is_firm: bool


DECIMAL_POINT = DecimalMark(".", is_firm=True)


def has_plain_amounts(opened: Opened, mapping: Mapping) -> bool:
    """Return whether every amount and refund in the file is known to be plain."""
    names = (*(mapping.amount or ()), *(mapping.refunded or ()))
    return all(opened.all_match(name, _PLAIN_AMOUNT) for name in names)


def amount_texts(cells: Cells, mapping: Mapping) -> Columns:
    """Return `amount`, `refunded` and `currency`, still as text."""
    if mapping.currency:
        currency = cells.first(mapping.currency)
    else:
        currency = ConstantExpression(mapping.currency_code)
    return {
        "amount": cells.first(mapping.amount),
        "refunded": cells.first(mapping.refunded),
        "currency": currency.cast("varchar"),
    }


def order_columns(cells: Cells, mapping: Mapping, times: TimeParser, mark: DecimalMark) -> Columns:
    """Return those of `reference` (the order's id), `money` and `details` that the file can fill."""
    columns = {}
    if mapping.order:
        columns["reference"] = call("order_id", cells.joined(mapping.order))
    if mapping.amount or mapping.refunded:
        columns["money"] = _money(cells, mapping, mark)
    has_details = any(
        (mapping.line, mapping.parent, mapping.updated, mapping.gross, mapping.payment)
    )
    if (mapping.order or mapping.amount) and has_details:
        columns["details"] = _details(cells, mapping, times)
    return columns


def money_fields() -> list[Expression]:
    """Return each field of the column `money` as a column of its own."""
    money = ColumnExpression("money")
    return [call("struct_extract", money, name).alias(name) for name in _MONEY_FIELDS]


def _money(cells: Cells, mapping: Mapping, mark: DecimalMark) -> Expression:
    amount, refunded, currency = amount_texts(cells, mapping).values()
    if has_plain_amounts(cells.opened, mapping):
        numbers = call("plain_numbers", amount, refunded, currency)
    else:
        numbers = call("numbers_in", amount, refunded, currency, mark.character, mark.is_firm)
    amount_column = mapping.amount[0] if mapping.amount else None
    is_unit_price = amounts_in(amount_column, mapping).per == "unit"
    quantity = cells.first(mapping.quantity if is_unit_price else None)
    money = call("money", numbers, quantity, bool(mapping.minor_units))
    # In a log of all events hardly any row has an amount, so the others skip the parser.
    return CaseExpression(amount.isnotnull() | refunded.isnotnull(), money)


def _details(cells: Cells, mapping: Mapping, times: TimeParser) -> Expression:
    """Return what tells an order's lines, versions and refunds apart. `Mapping` explains the roles."""
    line_id = cells.joined(mapping.line)
    refunded_order = cells.joined(mapping.parent)
    updated = cells.joined(mapping.updated)
    # This time only ranks the versions of one order, so it needs no conversion from a local zone.
    version = call("version_of", updated, times.instant(updated, mapping.updated, zone="UTC"))
    gross = call("gross_of", cells.first(mapping.gross)) if mapping.gross else None
    payment_ids = cells.each(mapping.payment)
    return call("order_details", line_id, refunded_order, version, gross, payment_ids)
