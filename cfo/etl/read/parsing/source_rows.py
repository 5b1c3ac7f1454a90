"""Present an opened file, through one source, as the view `source_rows` that SQL parses."""

import re
from collections.abc import Mapping, Sequence

import duckdb
from duckdb import CaseExpression, CoalesceOperator, ColumnExpression, Expression
from duckdb import ConstantExpression as Constant
from duckdb import FunctionExpression as Function

from cfo.base.settings.sources import Source
from cfo.etl.read.formats.file_formats import Opened
from cfo.etl.read.meaning.column_names import FLAGS, column_named
from cfo.etl.read.meaning.consent import marked_columns
from cfo.etl.read.meaning.order_columns import amounts_in, gross_column, kind_columns, payment_ids
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR
from cfo.etl.read.parsing.amounts import currency_column, currency_in_name

_NOTHING = Constant(None).cast("varchar")
_NO_DETAILS = Constant(None).cast(
    duckdb.sqltype(
        "struct(line varchar, parent varchar, version double, gross double, other_ids varchar[])"
    )
)
_MARKED = (
    "status",
    "channel",
    "url",
    "cancelled",
    "test",
)  # read/marks.sql
REPEATED_HEADER = "repeated_header"
OTHER_HEADER = "other_header"  # a later header line whose columns differ from the first's


def amount_column(opened: Opened, source: Source, extras: Mapping[str, str]) -> str | None:
    """That of [reward], or else the table's own."""
    named = (
        column_named(opened.columns or (), name)
        for name, event in extras.items()
        if event == "convert"
    )
    return next(named, None) or next(iter(source.amount or ()), None)


def currency_named(opened: Opened, source: Source, extras: Mapping[str, str]) -> str | None:
    """The column of the amounts' currency."""
    if source.currency is not None:
        return next(iter(source.currency), None)
    return currency_column(opened.columns or (), amount_column(opened, source, extras))


def is_in_minor_units(opened: Opened, source: Source, extras: Mapping[str, str]) -> bool:
    if source.minor_units is not None:
        return source.minor_units
    column = amount_column(opened, source, extras) or ""
    return opened.provider == "stripe" or bool(re.search("cents|minor|pence", column.lower()))


def register_source_rows(
    opened: Opened,
    source: Source,
    numbered: bool = False,
    extras: Mapping[str, str] = {},
    only_timed: bool = False,
) -> None:
    """`extras` is `Config.extra_columns`."""
    rows = opened.rows(numbered)
    if opened.provider:
        fields, traits = _of_provider(rows.columns, source, extras)
    else:
        table = _Table(opened)
        fields, traits = table.fields(source, extras)
        rows = rows.filter(table.is_flagged(source)) if source.flag else rows
        if only_timed:  # An empty cell is no event, and bars nobody.
            rows = rows.filter(Function("is_set", table.joined(source.time)))
    has_alias = Constant(bool(opened.provider or source.alias))
    own, other = (
        Function("somebody", Function("trimmed", fields[key]), has_alias)
        for key in ("consumer", "alias")
    )
    lists = (Function("list_value", *each) for each in (map(Constant, traits), traits.values()))
    attributes = Function("map", *lists) if traits else Constant(None)
    fields |= {
        "consumer": CoalesceOperator(own, other),
        "alias": other,
        "attributes": attributes.cast(duckdb.sqltype("map(varchar, varchar)")),
    }
    named = (value.alias(name) for name, value in fields.items())
    opened.db.register("source_rows", rows.select("row", *named))


def always_empty(opened: Opened, source: Source, extras: Mapping[str, str]) -> list[str]:
    """Columns of a stored event that this table cannot fill. Writing nulls takes a quarter longer."""
    if opened.provider:
        return [] if opened.provider in ("braze", "klaviyo", "shopify", "stripe") else ["details"]
    fields, traits = _Table(opened).fields(source, extras)
    empty = [name for name in ("alias", "reference") if fields[name] is _NOTHING]
    empty += ["details"] * (fields["details"] is _NO_DETAILS)
    if fields["amount"] is fields["refunded"] is _NOTHING:
        empty += ["amount", "refunded", "currency", "amount_problem"]
    return empty if traits else [*empty, "attributes"]


Fields = tuple[dict[str, Expression], dict[str, Expression]]  # the view's, and the attributes


def _of_provider(columns: Sequence[str], source: Source, extras: Mapping[str, str]) -> Fields:
    """A key that cfo.toml names is looked up among the sender's own fields of each record."""

    def own(name: str) -> Expression:
        return ColumnExpression(name) if name in columns else _NOTHING

    def custom(name: str | None) -> Expression:
        if not name or "properties" not in columns:
            return _NOTHING
        pointer = "/" + name.rpartition(".")[2].replace("~", "~0").replace("/", "~1")
        return Function("json_extract_string", ColumnExpression("properties"), Constant(pointer))

    names = ("time", "message", "machine", "reference", "refunded", "currency")
    amount = next((name for name, event in extras.items() if event == "convert"), None)
    fields = {name: own(name) for name in names} | {
        "consumer": CoalesceOperator(custom(source.consumer), own("account")),
        "alias": own("address"),
        "name": Function("concat", own("name"), Function("url_mark", own("url"))),
        "label": CoalesceOperator(*map(custom, source.type or ()), own("label")),
        "amount": CoalesceOperator(custom(amount), own("amount")),
        "quantity": CoalesceOperator(own("quantity").cast("double"), Constant(1)),
        "details": own("details") if "details" in columns else _NO_DETAILS,
    }
    traits = [
        name for name, event in extras.items() if event == "signup" and "properties" in columns
    ]
    return fields, {name: custom(name) for name in traits}


class _Table:
    def __init__(self, opened: Opened) -> None:
        self.opened, self.position = (
            opened,
            {name: at for at, name in enumerate(opened.columns or {})},
        )

    def cell(self, name: str | None) -> Expression:
        if name in self.position:
            return ColumnExpression(f"c{self.position[name]}")
        choices = (Function("given", self.cell(each)) for each in (name or "").split("|"))
        return CoalesceOperator(*choices) if name else _NOTHING

    def joined(self, names: Sequence[str] | None, separator: str = " ") -> Expression:
        if not names or len(names) == 1:
            return self.cell(names[0] if names else None)
        cells = (Function("given", self.cell(name)) for name in names)
        return Function("concat_ws", Constant(separator), *cells)

    def currency(self, source: Source, extras: Mapping[str, str]) -> Expression:
        if column := currency_named(self.opened, source, extras):
            return self.cell(column)
        code = currency_in_name(amount_column(self.opened, source, extras))
        return Constant(code) if code else _NOTHING

    def is_flagged(self, source: Source) -> Expression:
        is_status = source.flag in (source.status or ()) and source.every_row in FLAGS
        stem = FLAGS[source.every_row or ""][1] if is_status else ""
        return Function("is_flagged", self.cell(source.flag), Constant(is_status), Constant(stem))

    def of_orders(self, source: Source, amount: str | None) -> dict[str, Expression]:
        quantity = Constant(1)
        if source.quantity and amounts_in(amount, source).per == "unit":
            stated = Function("quantity_of", self.cell(source.quantity[0]))
            quantity = CoalesceOperator(stated, quantity)
        if source.updated is None or not (source.order or amount):
            return {"quantity": quantity, "details": _NO_DETAILS}
        gross, updated = gross_column(self.position, amount), self.joined(source.updated)
        details = Function(
            "order_details",
            self.joined(source.line),
            self.joined(source.parent),
            Function("version_of", updated) if source.updated else _NOTHING,
            Function("gross_of", self.cell(gross)) if gross else _NOTHING,
            Function("list_value", _NOTHING, *map(self.cell, payment_ids(self.position))),
        )
        return {"quantity": quantity, "details": details}

    def fields(self, source: Source, extras: Mapping[str, str]) -> Fields:
        name = Constant(source.every_row) if source.every_row else self.cell(source.event)
        marks = [
            Function(f"{role}_mark", self.cell(column))
            for role in _MARKED
            for column in getattr(source, role) or ()
        ]
        for kind, column in marked_columns(source):
            mark = Function(f"{kind}_mark", Constant(column), self.cell(column))
            marks.append(Function("if_of_a_person", name, mark) if kind == "standing" else mark)
        if source.every_row == "convert":
            marks += [Function("kind_mark", self.cell(c)) for c in kind_columns(self.position)]
            if captured := column_named(self.position, "captured"):
                marks.append(Function("captured_mark", self.cell(captured)))
        name = Function("concat", name, *marks) if marks else name
        time, message = self.joined(source.time), self.joined(source.message)
        if source.consumer and source.time and source.time[0] in self.position:
            titles = {column: Constant(column) for column in self.position if column}
            is_header = self.cell(source.time[0]).isin(*titles.values())
            cells = Function("list_value", *map(self.cell, titles))
            is_reordered = Function("has_moved", cells, Function("list_value", *titles.values()))
            header = CaseExpression(is_reordered, Constant(OTHER_HEADER)).otherwise(
                Constant(REPEATED_HEADER)
            )
            name = CaseExpression(is_header, header).otherwise(name)
        if source.flag:  # It may hold the time itself.
            is_timed = Function("contains", self.cell(source.flag), Constant(":"))
            time = CaseExpression(is_timed, self.cell(source.flag)).otherwise(time)
        if [each.lower() for each in source.message or ()] == ["sg_message_id"]:
            message = Function("split_part", message, Constant("."), Constant(1))
        machine = Constant(False)
        for column in source.machine or ():
            machine |= Function("is_set", self.cell(column))
        fields = {
            "consumer": self.cell(source.consumer),
            "alias": self.joined((source.alias or [])[:1]),
            "time": time,
            "name": name,
            "label": self.joined(source.type, LABEL_SEPARATOR),
            "message": message,
            "machine": machine,
            "reference": self.joined(source.order),
            "amount": self.cell(amount_column(self.opened, source, extras)),
            "refunded": self.joined((source.refunded or [])[:1]),
            "currency": self.currency(source, extras),
        }
        fields |= self.of_orders(source, amount_column(self.opened, source, extras))
        found = {
            n: column_named(self.position, n) for n, event in extras.items() if event == "signup"
        }
        return fields, {
            n: Function("given", self.cell(column)) for n, column in found.items() if column
        }
