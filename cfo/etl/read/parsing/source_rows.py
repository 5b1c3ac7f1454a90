"""Carry out a mapping: from a file's cells to the typed columns that read/parsed_rows.sql completes."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from operator import or_
from typing import Any

from duckdb import CaseExpression, CoalesceOperator, ColumnExpression, Expression, StarExpression
from duckdb import ConstantExpression as Constant
from duckdb import FunctionExpression as Function

from cfo import sql
from cfo.etl.read.formats.json_files import pointer_to
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import FLAGS
from cfo.etl.read.meaning.consent import OF_PEOPLE
from cfo.etl.read.meaning.consent_columns import may_be_contact_status
from cfo.etl.read.meaning.mapping import OWN_FIELDS, Mapping
from cfo.etl.read.meaning.order_columns import amounts_in
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR

REPEATED_HEADER = "repeated_header"
OTHER_HEADER = "other_header"  # a later header line whose columns differ from the first's
_OF_MONEY = ("amount", "refunded", "currency", "amount_problem")  # the fields of the macro `money`
_NOTHING = Constant(None).cast("varchar")
# Planning the full parsers takes longer than reading a small file, so one with plain values skips them.
_PLAIN_TIME = r"^(?-u:\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?Z?)?)?)$"
_PLAIN_AMOUNT = r"^-?[0-9]+(\.[0-9][0-9]?)?$"

Names = Sequence[str] | None
Columns = dict[str, Expression]


def _call(name: str, *arguments: Any) -> Expression:
    """Of a function or a macro of sql/macros. A Python list or value is a list or a constant in SQL."""

    def expression(value: Any) -> Expression:
        if isinstance(value, list):
            return _call("list_value", *value)
        return value if isinstance(value, Expression) else Constant(value)

    return Function(name, *map(expression, arguments))


def _select(table: str, columns: Columns, where: Expression | None = None) -> sql.View:
    return sql.select(table, *(value.alias(name) for name, value in columns.items()), where=where)


class MappedFile:
    def __init__(
        self, opened: Opened, mapping: Mapping, zone: str, arms: Collection[str] = ()
    ) -> None:
        """`zone` is the funnel's, and `arms` names the attributes that hold an experiment's arms."""
        self.opened, self.mapping, self.zone, self.arms = opened, mapping, zone, arms

    def times(self) -> sql.Runner:
        """It has the table `time_cells`."""
        return self.opened.sql.given(time_cells=_select("cells", {"time": self._time()}))

    def amounts(self) -> sql.Runner:
        """It has the table `amount_cells`."""
        return self.opened.sql.given(amount_cells=_select("cells", self._amounts()))

    def cells_of_some_people(self, column: str | None, share: float) -> sql.View:
        """Return the cells of that share of the people, who are drawn by their name in the column."""
        is_drawn = _call("is_sampled", self._cell(column), share) if column else None
        return sql.select("cells", where=is_drawn)

    def has_plain_amounts(self) -> bool:
        names = (*(self.mapping.amount or ()), *(self.mapping.refunded or ()))
        return all(self.opened.all_match(name, _PLAIN_AMOUNT) for name in names)

    def rows(
        self, date_order: str | None = None, mark: tuple[str, bool] = (".", True)
    ) -> sql.Runner:
        """It has the table `source_rows`, with no column that the file cannot fill.

        `mark` is the decimal mark, and whether it holds even for a currency that has no decimals.
        """
        mapping, self.date_order = self.mapping, date_order
        columns = {
            "row": ColumnExpression("row"),
            "time": self._time(),
            "occurred_at": self._instant(self._time(), mapping.time, mapping.time_of_day),
            "name": CoalesceOperator(self._name(), Constant("")),
            "label": _call("label_of", self._joined(mapping.type, LABEL_SEPARATOR)),
        }
        columns |= self._people() | self._remarks() | self._order(mark)
        later = []
        if "money" in columns:
            money = ColumnExpression("money")
            later += [_call("struct_extract", money, name).alias(name) for name in _OF_MONEY]
        if "answers" in columns:
            later.append(self._answered_at(columns))
        inner = [name for name in columns if name == "money" or name.startswith("answer_")]
        return self.opened.sql.given(
            mapped_cells=_select("cells", columns, self._is_wanted()),
            source_rows=sql.select("mapped_cells", StarExpression(exclude=inner), *later),
            zone=self.zone,
        )

    def _cell(self, name: str | None) -> Expression:
        if name in self.opened.cells:
            return ColumnExpression(self.opened.cells[name])
        if name and "|" in name:
            return CoalesceOperator(*(_call("given", self._cell(each)) for each in name.split("|")))
        if name and name.startswith(f"{OWN_FIELDS}."):
            key = name.removeprefix(f"{OWN_FIELDS}.")
            return _call("json_extract_string", self._cell(OWN_FIELDS), pointer_to([key]))
        return _NOTHING

    def _cells(self, names: Iterable[str] | None) -> list[Expression]:
        return [self._cell(name) for name in names or ()]

    def _first(self, names: Names) -> Expression:
        return self._cell(names[0] if names else None)

    def _joined(self, names: Names, separator: str = " ") -> Expression:
        if len(names or ()) <= 1:
            return self._first(names)
        return _call("concat_ws", separator, *(_call("given", cell) for cell in self._cells(names)))

    def _is_wanted(self) -> Expression | None:
        """A table may have blank rows. A provider's record that gives none of these is counted."""
        if self.opened.export:
            return None
        mapping = self.mapping
        names = [
            *filter(None, [mapping.consumer]),
            *(mapping.alias or ())[:1],
            *(mapping.time or ()),
        ]
        cells = self._cells([*names, *(mapping.type or ()), *(mapping.message or ())]) or [_NOTHING]
        is_filled = _call("has_text", cells[0], _call("concat", *cells))
        if not mapping.flag:
            return is_filled
        flag = self._cell(mapping.flag)
        if mapping.flag in (mapping.status or ()) and mapping.every_row in FLAGS:
            start = f"^({FLAGS[mapping.every_row][1]})"  # A click is an open too.
            return is_filled & _call("regexp_matches", _call("plain_status", flag), start)
        return is_filled & _call("is_set", flag)

    def _time(self) -> Expression:
        names, flag = self.mapping.time, self.mapping.flag
        time = (
            _call("first_time", self._cells(names)) if len(names or ()) > 1 else self._first(names)
        )
        if flag and not self.mapping.is_flagged_by_time:  # It may hold the time itself.
            return _call("if_timed", self._cell(flag), time)
        return time

    def _is_plain_time(self, names: Names) -> bool:
        if self.mapping.flag and not self.opened.all_match(
            self.mapping.flag, f"^[^:]*$|{_PLAIN_TIME}"
        ):
            return False
        return not names or (len(names) == 1 and self.opened.all_match(names[0], _PLAIN_TIME))

    def _instant(
        self, cell: Expression, names: Names, time_of_day: Any = None, zone: str = ""
    ) -> Expression:
        zone = zone or self.mapping.timezone or self.zone
        if self._is_plain_time(names):
            return _call("plain_instant", cell, zone, time_of_day)
        return _call("instant", cell, zone, time_of_day, self.date_order)

    def _name(self) -> Expression:
        mapping = self.mapping
        name = Constant(mapping.every_row) if mapping.every_row else self._cell(mapping.event)
        titles = [title for title in self.opened.columns or () if title]
        if not (
            mapping.consumer and mapping.time and mapping.time[0] in titles
        ) or self._is_plain_time(mapping.time):
            return name
        has_moved = _call("has_moved", self._cells(titles), titles)
        header = CaseExpression(has_moved, Constant(OTHER_HEADER)).otherwise(
            Constant(REPEATED_HEADER)
        )
        return CaseExpression(
            self._first(mapping.time).isin(*map(Constant, titles)), header
        ).otherwise(name)

    def _people(self) -> Columns:
        mapping = self.mapping
        own = _call("name_in", self._cell(mapping.consumer), bool(mapping.alias))
        if not mapping.alias:
            found = {"spelling": own}
        else:
            other = _call("name_in", self._first(mapping.alias), True)
            found = {
                "spelling": CoalesceOperator(own, other),
                "alias": _call("alias_of", own, other),
            }
            choices = mapping.alias[0].split("|")
            if any("bill" in name.lower() for name in choices):
                others = (
                    self._cell(name).isnull() for name in choices if "bill" not in name.lower()
                )
                found["is_billing"] = reduce(Expression.__and__, others, Constant(True))
        if mapping.attributes:
            values = [
                _call("given_name" if name in self.arms else "given", self._cell(column))
                for name, column in mapping.attributes.items()
            ]
            found["attributes"] = _call("map", list(mapping.attributes), values)
        return found

    def _remarks(self) -> Columns:
        """What the row's other cells say about its event."""
        mapping, found = self.mapping, Columns()
        if mapping.message:
            message = self._joined(mapping.message)
            message = (
                _call("split_part", message, mapping.message_end, 1)
                if mapping.message_end
                else message
            )
            found["message_id"] = _call("given", _call("trimmed", message))
        for column, test, names in (
            ("machine", "is_set", mapping.machine),
            ("is_test", "is_set", mapping.test),
            ("is_other_channel", "is_other_channel", mapping.channel),
            ("is_unsubscribe_link", "is_unsubscribe_link", mapping.url),
        ):
            if names:
                found[column] = reduce(or_, (_call(test, cell) for cell in self._cells(names)))
        statuses = [_call("plain_status", cell) for cell in self._cells(mapping.status)]
        statuses += [_call("if_set", cell, "cancelled") for cell in self._cells(mapping.cancelled)]
        if statuses:
            found["statuses"] = _call("present", statuses)
        if mapping.kind or mapping.captured:
            kinds = [_call("kind_in", name, self._cell(name)) for name in mapping.kind or ()]
            found["kind"] = _call("kind_of", kinds, self._first(mapping.captured))
        return found | self._answers()

    def _answers(self) -> Columns:
        mapping, roles = self.mapping, ("consent", "opted_out", "failure")
        said = [
            (role, name, self._cell(name))
            for role in roles
            for name in getattr(mapping, role) or ()
        ]
        if mapping.every_row in (None, *OF_PEOPLE):
            event = Constant(mapping.every_row) if mapping.every_row else self._cell(mapping.event)
            statuses = filter(may_be_contact_status, mapping.status or ())
            said += [
                ("standing", name, _call("if_of_a_person", event, self._cell(name)))
                for name in statuses
            ]
        lists = [_call("list_value", *(_call("answer", *each) for each in said))] if said else []
        lists += [_call("field_answers", self._cells(mapping.traits))] if mapping.traits else []
        answers = [_call("present", _call("list_concat", *lists))] if lists else []
        if mapping.record:
            event, record = self._cell(mapping.event), self._first(mapping.record)
            answers.append(_call("mentions_of_consent", event, record))
        if not answers:
            return {}
        found = {"answers": CoalesceOperator(*answers)}
        if mapping.answered:
            times = [self._instant(self._cell(name), [name]) for name in mapping.answered]
            found |= {"answer_cells": _call("list_value", *self._cells(mapping.answered))}
            found |= {"answer_times": _call("list_value", *times)}
        return found

    def _answered_at(self, columns: Columns) -> Expression:
        time = ColumnExpression("occurred_at")
        if "answer_times" in columns:
            time = _call(
                "answered_at", *map(ColumnExpression, ("answer_cells", "answer_times")), time
            )
        return CaseExpression(ColumnExpression("answers").isnotnull(), time).alias("answered_at")

    def _amounts(self) -> Columns:
        mapping = self.mapping
        currency = (
            self._first(mapping.currency) if mapping.currency else Constant(mapping.currency_code)
        )
        cells = self._first(mapping.amount), self._first(mapping.refunded), currency.cast("varchar")
        return dict(zip(("amount", "refunded", "currency"), cells, strict=True))

    def _order(self, mark: tuple[str, bool]) -> Columns:
        mapping, found = self.mapping, Columns()
        if mapping.order:
            found["reference"] = _call("order_id", self._joined(mapping.order))
        if mapping.amount or mapping.refunded:
            cells = self._amounts().values()
            numbers = (
                _call("plain_numbers", *cells)
                if self.has_plain_amounts()
                else _call("numbers_in", *cells, *mark)
            )
            is_per_unit = amounts_in(next(iter(mapping.amount or ()), None), mapping).per == "unit"
            quantity = self._first(mapping.quantity if is_per_unit else None)
            money = _call("money", numbers, quantity, bool(mapping.minor_units))
            # In a log of all events, hardly a row has an amount.
            amount, refunded, _ = cells
            found["money"] = CaseExpression(amount.isnotnull() | refunded.isnotnull(), money)
        if (mapping.order or mapping.amount) and any(
            (mapping.line, mapping.parent, mapping.updated, mapping.gross, mapping.payment)
        ):
            updated = self._joined(mapping.updated)
            found["details"] = _call(
                "order_details",
                self._joined(mapping.line),
                self._joined(mapping.parent),
                _call("version_of", updated, self._instant(updated, mapping.updated, zone="UTC")),
                _call("gross_of", self._first(mapping.gross)) if mapping.gross else None,
                self._cells(mapping.payment),
            )
        return found
