"""Build the expressions that collect what a row says about consent to mail.

An *answer* is one such value, together with its column's header and role, as in
(consent, newsletter, yes). The macros of sql/macros/consent.sql collect a row's answers into the list
`answers`. They are only collected here: meaning/consent.py later judges whether they allow mail.
"""

from duckdb import CaseExpression, CoalesceOperator, ColumnExpression, Expression

from cfo.etl.read.meaning.consent import PERSON_EVENTS
from cfo.etl.read.meaning.consent_columns import may_be_contact_status
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.parsing.expressions import Cells, Columns, call
from cfo.etl.read.parsing.time_expressions import TimeParser

# These columns serve only `answered_at`, and are not stored.
TEMPORARY_COLUMNS = ("answer_cells", "answer_times")


def consent_columns(cells: Cells, mapping: Mapping, times: TimeParser) -> Columns:
    """Return `answers` and, where the file says when they were given, the `TEMPORARY_COLUMNS`."""
    answers = _answers(cells, mapping)
    if answers is None:
        return {}
    columns = {"answers": answers}
    if mapping.answered:
        instants = [times.instant(cells.named(name), [name]) for name in mapping.answered]
        columns["answer_cells"] = call("list_value", *cells.each(mapping.answered))
        columns["answer_times"] = call("list_value", *instants)
    return columns


def answered_at(columns: Columns) -> Expression:
    """Return when a row's answers were given, as an expression over a view with these columns."""
    time = ColumnExpression("occurred_at")
    if "answer_times" in columns:
        time = call("answered_at", *map(ColumnExpression, TEMPORARY_COLUMNS), time)
    return CaseExpression(ColumnExpression("answers").isnotnull(), time).alias("answered_at")


def _answers(cells: Cells, mapping: Mapping) -> Expression | None:
    """Return the list of a row's answers, or None if no row of this file can have any."""
    lists = []
    if of_columns := _answers_in_columns(cells, mapping):
        lists.append(call("list_value", *of_columns))
    if mapping.traits:
        lists.append(call("field_answers", cells.each(mapping.traits)))

    choices = []
    if lists:
        choices.append(call("non_null_items", call("list_concat", *lists)))
    if mapping.record:
        # `non_null_items` gives null for an empty list, so the provider's whole record is searched
        # only for a row that has no other answer.
        event, record = cells.named(mapping.event), cells.first(mapping.record)
        choices.append(call("mentions_of_consent", event, record))
    return CoalesceOperator(*choices) if choices else None


def _answers_in_columns(cells: Cells, mapping: Mapping) -> list[Expression]:
    """Return one answer for each column that is about consent."""
    answers = [
        call("answer", role, name, cells.named(name))
        for role in ("consent", "opted_out", "failure")
        for name in getattr(mapping, role) or ()
    ]
    if mapping.every_row in (None, *PERSON_EVENTS):
        # On a sign-up or a contact, a status such as `cleaned` describes the person. The role of
        # such an answer is called `standing`.
        event = cells.event(mapping)
        for name in filter(may_be_contact_status, mapping.status or ()):
            status = call("if_of_a_person", event, cells.named(name))
            answers.append(call("answer", "standing", name, status))
    return answers
