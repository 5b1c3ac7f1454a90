"""Apply a mapping to an opened file, which turns its cells of text into the columns of events.

A `Mapping` says which column of the file has which role. This module builds the view `source_rows`
from it, and read/parsed_rows.sql completes that view into the rows that are stored, whose columns
read/no_events.sql describes. Times, consent and orders each have a module of their own in this folder.

A mapping's *flag* is a column that says whether the event happened, such as `opened` in a table with
one row per send. Such a table is read once for its sends and once more for each flag.

Nothing is computed here. `call` builds an expression that calls a function or an SQL macro.
"""

from collections.abc import Collection
from functools import reduce
from operator import and_, or_

from duckdb import (
    CaseExpression,
    CoalesceOperator,
    ColumnExpression,
    ConstantExpression,
    Expression,
    StarExpression,
)

from cfo import sql
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import FLAGS
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR
from cfo.etl.read.parsing import consent_expressions, order_expressions
from cfo.etl.read.parsing.expressions import NULL_TEXT, Cells, Columns, call
from cfo.etl.read.parsing.order_expressions import DECIMAL_POINT, DecimalMark
from cfo.etl.read.parsing.time_expressions import TimeParser, time_text

# Exports that were pasted together have header lines among their rows. These get an event name too.
REPEATED_HEADER = "repeated_header"
OTHER_HEADER = "other_header"  # a later header line with the columns in another order

_TEMPORARY_COLUMNS = (*consent_expressions.TEMPORARY_COLUMNS, *order_expressions.TEMPORARY_COLUMNS)


class MappedFile:
    """Holds an opened file with its mapping, and offers views of its rows.

    `zone` is the funnel's time zone. `arms` names the attributes that hold an experiment's arms.
    """

    def __init__(
        self, opened: Opened, mapping: Mapping, zone: str, arms: Collection[str] = ()
    ) -> None:
        self.opened = opened
        self.mapping = mapping
        self.zone = zone
        self.arms = arms
        self._cells = Cells(opened)

    def rows(self, date_order: str | None = None, mark: DecimalMark = DECIMAL_POINT) -> sql.Runner:
        """Return a runner with the view `source_rows`, which has one row for each event of the file.

        The view leaves out the columns that the file cannot fill.
        """
        cells, mapping = self._cells, self.mapping
        times = TimeParser(cells, mapping, funnel_zone=self.zone, date_order=date_order)
        time = time_text(cells, mapping)
        columns = {
            "row": ColumnExpression("row"),
            "time": time,
            "occurred_at": times.instant(time, mapping.time, mapping.time_of_day),
            "name": CoalesceOperator(self._event_name(times), ConstantExpression("")),
            "label": call("label_of", cells.joined(mapping.type, LABEL_SEPARATOR)),
            **self._person_columns(),
            **self._qualifying_columns(),
            **consent_expressions.consent_columns(cells, mapping, times),
            **order_expressions.order_columns(cells, mapping, times, mark),
        }

        # A second view adds the columns that are computed from those above.
        derived = []
        if "money" in columns:
            derived += order_expressions.money_fields()
        if "answers" in columns:
            derived.append(consent_expressions.answered_at(columns))
        kept = StarExpression(exclude=[name for name in columns if name in _TEMPORARY_COLUMNS])
        return self.opened.sql.given(
            mapped_cells=_view_of_cells(columns, where=self._is_an_event()),
            source_rows=sql.select("mapped_cells", kept, *derived),
            zone=self.zone,
        )

    def times(self) -> sql.Runner:
        """Return a runner with the view `time_cells`, from which the order of dates is judged."""
        time = time_text(self._cells, self.mapping)
        return self.opened.sql.given(time_cells=_view_of_cells({"time": time}))

    def amounts(self) -> sql.Runner:
        """Return a runner with the view `amount_cells`, from which the decimal mark is judged."""
        texts = order_expressions.amount_texts(self._cells, self.mapping)
        return self.opened.sql.given(amount_cells=_view_of_cells(texts))

    def cells_of_some_people(self, column: str | None, share: float) -> sql.View:
        """Return all the rows of this share of the people, sampled by a hash of their id in `column`.

        With no column there are no people to sample, so every row is returned.
        """
        is_sampled = call("is_sampled", self._cells.named(column), share) if column else None
        return sql.select("cells", where=is_sampled)

    def _is_an_event(self) -> Expression | None:
        """Return the condition that a row is not blank and that its flag, if it has one, is set.

        A provider's JSON gets no condition, so that each record is counted, even one that is not
        understood.
        """
        if self.opened.export:
            return None
        mapping = self.mapping
        is_filled = self._is_filled()
        if not mapping.flag:
            return is_filled
        flag = self._cells.named(mapping.flag)
        if mapping.flag in (mapping.status or ()) and mapping.every_row in FLAGS:
            # The flag is the send's status column, which says "opened" or "clicked".
            pattern = f"^({FLAGS[mapping.every_row].statuses})"
            return is_filled & call("regexp_matches", call("plain_status", flag), pattern)
        return is_filled & call("is_set", flag)

    def _is_filled(self) -> Expression:
        """Return the condition that a row has a person, a time, a type or a message id."""
        mapping = self.mapping
        names = [
            *filter(None, [mapping.consumer]),
            *(mapping.alias or ())[:1],
            *(mapping.time or ()),
            *(mapping.type or ()),
            *(mapping.message or ()),
        ]
        cells = self._cells.each(names) or [NULL_TEXT]
        # The first cell settles nearly every row, which saves joining the others to it.
        return call("has_text", cells[0], call("concat", *cells))

    def _event_name(self, times: TimeParser) -> Expression:
        """Return the file's own name for the row's event, or that of a header line if it is one."""
        cells, mapping = self._cells, self.mapping
        name = cells.event(mapping)

        # A header line is known by a title in the time column. If all are ISO times, there is none.
        titles = [title for title in self.opened.columns or () if title]
        can_tell_headers = mapping.consumer and mapping.time and mapping.time[0] in titles
        if not can_tell_headers or times.are_plain(mapping.time):
            return name
        is_header = cells.first(mapping.time).isin(*map(ConstantExpression, titles))
        is_reordered = call("is_reordered_header", cells.each(titles), titles)
        header_name = CaseExpression(is_reordered, ConstantExpression(OTHER_HEADER)).otherwise(
            ConstantExpression(REPEATED_HEADER)
        )
        return CaseExpression(is_header, header_name).otherwise(name)

    def _person_columns(self) -> Columns:
        """Return the columns that say who the row is about.

        `spelling` is the person's id or address as the file writes it, before it is lower-cased.
        `alias` is a second one on the same row, which links the two.
        """
        cells, mapping = self._cells, self.mapping
        has_alias = bool(mapping.alias)
        consumer = call("name_in", cells.named(mapping.consumer), has_alias)
        columns = {"spelling": consumer}
        if mapping.alias:
            alias = call("name_in", cells.first(mapping.alias), has_alias)
            columns["spelling"] = CoalesceOperator(consumer, alias)
            columns["alias"] = call("alias_of", consumer, alias)
            # "email|billing_email" stands for the first of these columns that a row has.
            choices = mapping.alias[0].split("|")
            not_billing = [name for name in choices if "bill" not in name.lower()]
            if not_billing != choices:
                # If the other choices are null, any alias is the address on a bill. That may be
                # someone else's, so storing/identity.py trusts it less.
                are_null = (cells.named(name).isnull() for name in not_billing)
                columns["is_billing"] = reduce(and_, are_null, ConstantExpression(True))
        if mapping.attributes:
            values = [
                call("given_label" if name in self.arms else "given", cells.named(column))
                for name, column in mapping.attributes.items()
            ]
            columns["attributes"] = call("map", list(mapping.attributes), values)
        return columns

    def _qualifying_columns(self) -> Columns:
        """Return what the row's other cells say about its event, such as its status or channel."""
        cells, mapping = self._cells, self.mapping
        columns = {}
        if mapping.message:
            message = cells.joined(mapping.message)
            if mapping.message_end:
                message = call("split_part", message, mapping.message_end, 1)
            columns["message_id"] = call("given", call("trimmed", message))
        # Each of these columns is true if its macro holds for any of the cells.
        for column, macro, names in (
            ("machine", "is_set", mapping.machine),
            ("is_test", "is_set", mapping.test),
            ("is_other_channel", "is_other_channel", mapping.channel),
            ("is_unsubscribe_link", "is_unsubscribe_link", mapping.url),
        ):
            if names:
                columns[column] = reduce(or_, (call(macro, cell) for cell in cells.each(names)))
        statuses = [call("plain_status", cell) for cell in cells.each(mapping.status)]
        for cell in cells.each(mapping.cancelled):
            statuses.append(call("word_if_set", cell, "cancelled"))
        if statuses:
            columns["statuses"] = call("non_null_items", statuses)
        if mapping.kind or mapping.captured:
            words = [call("kind_word", name, cells.named(name)) for name in mapping.kind or ()]
            columns["kind"] = call("order_kind", words, cells.first(mapping.captured))
        return columns


def _view_of_cells(columns: Columns, where: Expression | None = None) -> sql.View:
    return sql.select("cells", *(value.alias(name) for name, value in columns.items()), where=where)
