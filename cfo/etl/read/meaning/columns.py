"""Recognise a table: give the mapping of each kind of event that its rows hold."""

from collections.abc import Sequence
from typing import Any

from cfo.base.settings.sources import Source
from cfo.etl.read.meaning.column_names import (
    EVERY_ONE,
    FLAGS,
    MAY_BE_EVENT,
    PAID_AT,
    STEP,
    TIME_OF,
    USUAL_NAMES,
    Unplaced,
    candidates,
    column_named,
    configured,
    event_by_file_name,
    named,
    only,
    times_of,
)
from cfo.etl.read.meaning.consent import OF_PEOPLE
from cfo.etl.read.meaning.consent_columns import is_contact_status, role_of, times_of_answers
from cfo.etl.read.meaning.event_columns import events_without_a_column, leaving_events, with_time
from cfo.etl.read.meaning.mapping import FURTHER_ROLES, OWN_FIELDS, ROLES, SINGLE_ROLES, Mapping
from cfo.etl.read.meaning.order_columns import with_amounts, with_order_columns
from cfo.etl.read.meaning.providers import Export, export_with

Columns = dict[str, str]  # each header, with "email", "id" or "" for what its first values are
Extras = dict[str, str]  # `Config.extra_columns`


def recognised_table(columns: Columns, path: str) -> Export | None:
    """A firm's own users or orders may have come through the same pipeline as a provider's table."""
    known = export_with(columns)
    if known and known.is_generic:
        has_events = any(times_of(columns, event) for event in ("signup", "convert"))
        if has_events or event_by_file_name(path) or candidates(columns, "order"):
            return None
    return known


def mapping_of_records(
    export: Export, columns: Sequence[str], source: Source, extras: Extras
) -> Mapping:
    """A column of the export's query has the role that it is named for."""
    found: dict[str, Any] = {r: r for r in (*SINGLE_ROLES, *ROLES, *FURTHER_ROLES) if r in columns}
    found |= {"files": [], "decimal_mark": "."} | export.mapping

    def own(names: Sequence[str | None]) -> list[str]:
        keys = [name.rpartition(".")[2] for name in names if name and OWN_FIELDS in columns]
        return [f"{OWN_FIELDS}.{key}" for key in keys]

    amounts = [name for name, event in extras.items() if event == "convert"]
    for role, names in (
        ("consumer", [source.consumer]),
        ("type", source.type or []),
        ("amount", amounts),
    ):
        if choices := [*own(names), *[role] * (role in columns)]:
            found[role] = "|".join(choices)
    traits = [name for name, event in extras.items() if event != "convert"]
    found["attributes"] = dict(zip(traits, own(traits), strict=False))
    fixed = {*SINGLE_ROLES, *ROLES, "every_row", "amount_per"}
    return Mapping(**found).model_copy(update=source.model_dump(exclude=fixed, exclude_none=True))


def mappings_of(columns: Columns, source: Source, path: str, extras: Extras) -> list[Mapping]:
    """What cfo.toml leaves open comes from the provider, or else from the usual names."""
    provider = recognised_table(columns, path)
    known = None if source.event or source.every_row else provider
    if known and known.is_lookup:
        return []
    stated = {key: value for key, value in source if value is not None}
    usual = dict(Mapping(files=[], **known.mapping) if known else Mapping(files=[]))
    usual = {key: _present(columns, key, value) for key, value in usual.items()}
    usual["words"] = Mapping(files=[], **provider.mapping).words if provider else {}
    mapping = _with_roles(columns, Mapping.model_construct(**usual | stated), path)
    if mapping.event or mapping.every_row:
        placed = [mapping]
        if known and mapping.every_row == "signup":
            blank = mapping.model_copy(update={"time": None})
            placed += [
                blank.model_copy(update={"every_row": e}) for e in leaving_events(columns, path)
            ]
    else:
        has_arms = any(column_named(columns, n) for n, event in extras.items() if event == "arm")
        events = events_without_a_column(columns, mapping, path, has_arms)
        placed = [mapping.model_copy(update={"every_row": event}) for event in events]
    placed = [with_time(columns, each, path, bool(source.every_row)) for each in placed]
    placed += [flagged for each in placed for flagged in _of_flags(columns, each)]
    traits = {n: column_named(columns, n) for n, event in extras.items() if event != "convert"}
    attributes = {"attributes": {name: column for name, column in traits.items() if column}}
    return [
        with_amounts(
            columns,
            with_order_columns(columns, _with_consent(columns, source, each), source.order is None),
            extras,
        ).model_copy(update=attributes)
        for each in placed
    ]


def _present(columns: Columns, key: str, value: Any) -> Any:
    """What a provider names, less the columns that this export lacks."""
    if key not in (*ROLES, *FURTHER_ROLES) or not value:
        return value
    choices = (
        "|".join(filter(None, (column_named(columns, n) for n in name.split("|"))))
        for name in value
    )
    return list(filter(None, choices))


def _with_roles(columns: Columns, given: Mapping, path: str) -> Mapping:
    found = _names(columns, given, path) | {
        role: named(columns, names) for role, names in EVERY_ONE.items()
    }
    found |= {
        role: candidates(columns, role)[:1] for role in ("order", "amount", "refunded", "url")
    }
    event = given.event and configured(columns, given.event, "event")
    if not event and not given.every_row:
        event = only(candidates(columns, "event"), "event")
    for role in ("type", "message"):
        if getattr(given, role) is None:
            found[role] = list(filter(None, [only(candidates(columns, role), role)]))
    if not (event or given.every_row or event_by_file_name(path)):
        is_timed = any(times_of(columns, each) for each in TIME_OF) or named(columns, PAID_AT)
        lines = ["type"] if is_timed else MAY_BE_EVENT
        event = next((column for line in lines for column in named(columns, line)), None)
    if (
        event
        or given.every_row in ("sent", "delivered", "open", "click")
        or times_of(columns, "sent")
    ):
        steps = [column for column in named(columns, STEP) if column != event]
        found["type"] = [*steps, *(found.get("type") or ())]
    if event or given.every_row in ("sent", "delivered", "open", "click"):
        found["type"] = found["type"] or [c for c in named(columns, "type")[:1] if c != event]
    for role in ROLES:
        if (names := getattr(given, role)) is not None:
            found[role] = [configured(columns, name, role) for name in names]
    found |= {"event": event, "flag": given.flag and configured(columns, given.flag, "flag")}
    if [name.lower() for name in found["message"]] == ["sg_message_id"]:
        found["message_end"] = "."
    is_change = (given.every_row or event_by_file_name(path)) in ("refund", "cancel")
    if found["consumer"] is None and not (is_change and found["order"]):
        raise Unplaced("no column could be recognised as the consumer.")
    return given.model_copy(update=found)


def _names(columns: Columns, source: Source, path: str) -> dict[str, Any]:
    """The consumer, by id where there is one, and the column with their other kind of name."""
    own_id = _own_id(columns, source, path)
    people = candidates(columns, "consumer") + own_id
    if source.consumer:
        people = [configured(columns, source.consumer, "consumer")]
    for kind in ("id", "email"):
        if len(people) > 1:
            people = [name for name in people if columns[name] == kind] or people
    if len(people) > 1 and not any(map(columns.get, people)):
        people = people[:1]  # All are empty.
    consumer = only(people, "consumer")
    usual = [name for line in USUAL_NAMES["consumer"] for name in named(columns, line)]
    others = [
        name
        for name in (*usual, *own_id)
        if consumer and name != consumer and columns[name] != columns.get(consumer)
    ]
    # Of several ids beside an address, none is surely the person's.
    addresses = [name for name in others if "mail" in name.lower() or columns[name] == "email"]
    return {"consumer": consumer, "alias": addresses[:1] or (others if len(others) == 1 else [])}


def _own_id(columns: Columns, source: Source, path: str) -> list[str]:
    """In a table of users, `id` is the user's."""
    is_user_table = (source.every_row or event_by_file_name(path)) == "signup"
    is_user_table &= not source.event and not candidates(columns, "event")
    has_id = named(columns, "consumer_id") or "id" in map(
        columns.get, candidates(columns, "consumer")
    )
    return named(columns, "id") if is_user_table and not has_id else []


def _of_flags(columns: Columns, send: Mapping) -> list[Mapping]:
    """A row that is a send may say in flags, or in its status, what became of it."""
    if send.every_row not in ("sent", "delivered") or send.flag:
        return []
    return [
        send.model_copy(update={"every_row": event, "flag": flag})
        for event, (names, _) in FLAGS.items()
        if not times_of(columns, event)
        for flag in (named(columns, names) or send.status or [])[:1]
    ]


def _with_consent(columns: Columns, asked: Source, placed: Mapping) -> Mapping:
    """Adds the columns about consent that have no role yet, unless cfo.toml names their kind."""
    of_people = placed.every_row in OF_PEOPLE
    taken = placed.model_copy(update={"time": None, "flag": None}).columns()
    free = [name for name in columns if name not in taken and columns[name] != "email"]
    found = {
        role: [name for name in free if role_of(name, of_people) == role]
        for role in ("consent", "opted_out")
        if getattr(asked, role) is None
    }
    if asked.flag and "consent" in found:  # such as `subscribed`, for a paid plan
        found["consent"] = [name for name in found["consent"] if name != placed.flag]
    if of_people and asked.status is None:
        found["status"] = [*(placed.status or ()), *filter(is_contact_status, free)]
    # An order's box was ticked when it was placed, however often the order changed since.
    is_order = placed.every_row in ("convert", "refund")
    stated = [] if is_order else placed.updated or []
    placed = placed.model_copy(update=found)
    has_answers = placed.consent or (placed.status and placed.every_row in (None, *OF_PEOPLE))
    answered = stated or times_of_answers(columns, is_order) if has_answers else []
    return placed.model_copy(update={"answered": answered})
