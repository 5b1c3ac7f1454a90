"""Work out a table's mappings: which column has which role, for each kind of event in its rows.

What the [[sources]] block of cfo.toml says comes first. What it leaves open comes from the
description of a known provider's export, and then from the usual names of columns. A table with an
event column has one mapping. One with columns such as `sent_at` and `opened_at` has a mapping for
each event, whose `every_row` names that event.

A *role* is what a column is for, such as the consumer or the time (mapping.py lists them). Three
helpers find columns: `named` by a list of usual names, `candidates` by a role's usual names, and
`configured` by the name that cfo.toml gives, which must exist.
"""

from collections.abc import Sequence
from typing import Any

from cfo.base.settings.sources import Source
from cfo.etl.read.meaning.column_names import (
    FLAGS,
    MAY_BE_EVENT,
    NAMES_THAT_ALL_COUNT,
    PAID_AT,
    STEP,
    TIME_OF,
    USUAL_NAMES,
    UnrecognisedFile,
    candidates,
    column_named,
    configured,
    event_by_file_name,
    named,
    only,
    times_of,
)
from cfo.etl.read.meaning.consent import PERSON_EVENTS
from cfo.etl.read.meaning.consent_columns import is_contact_status, role_of, times_of_answers
from cfo.etl.read.meaning.event_columns import events_without_a_column, leaving_events, with_time
from cfo.etl.read.meaning.mapping import FURTHER_ROLES, OWN_FIELDS, ROLES, SINGLE_ROLES, Mapping
from cfo.etl.read.meaning.order_columns import with_amounts, with_order_columns
from cfo.etl.read.meaning.providers import Export, export_with

Columns = dict[str, str]  # each header, with "email", "id" or "" for what its first values are
Extras = dict[str, str]  # `Config.extra_columns`: each with the event that needs it, or "arm"

_MAIL_EVENTS = ("sent", "delivered", "open", "click")


def recognised_table(columns: Columns, path: str) -> Export | None:
    """Return the provider's export that has these columns, if there is one."""
    export = export_with(columns)
    if export and export.is_generic:
        # The firm's own users or orders may have come through the same pipeline, and look alike.
        has_events = any(times_of(columns, event) for event in ("signup", "convert"))
        if has_events or event_by_file_name(path) or candidates(columns, "order"):
            return None
    return export


def mapping_of_records(
    export: Export, columns: Sequence[str], source: Source, extras: Extras
) -> Mapping:
    """Return the mapping of a provider's JSON, whose query gave these columns.

    Each column has the role that it is named for. A column that cfo.toml names is looked for among
    the sender's own fields of each record.
    """
    all_roles = (*SINGLE_ROLES, *ROLES, *FURTHER_ROLES)
    fields: dict[str, Any] = {role: role for role in all_roles if role in columns}
    fields |= {"files": [], "decimal_mark": "."} | export.mapping

    def in_own_fields(names: Sequence[str | None]) -> list[str]:
        if OWN_FIELDS not in columns:
            return []
        return [f"{OWN_FIELDS}.{name.rpartition('.')[2]}" for name in names if name]

    amounts = [name for name, event in extras.items() if event == "convert"]
    # "a|b" means the column a where a row has it, and otherwise b. So the sender's own field comes
    # first, and the provider's usual column is the fallback.
    for role, names in (
        ("consumer", [source.consumer]),
        ("type", source.type or []),
        ("amount", amounts),
    ):
        choices = in_own_fields(names)
        if role in columns:
            choices.append(role)
        if choices:
            fields[role] = "|".join(choices)
    attributes = [name for name, event in extras.items() if event != "convert"]
    fields["attributes"] = dict(zip(attributes, in_own_fields(attributes), strict=False))
    fixed_by_provider = {*SINGLE_ROLES, *ROLES, "every_row", "amount_per"}
    settings = source.model_dump(exclude=fixed_by_provider, exclude_none=True)
    return Mapping(**fields).model_copy(update=settings)


def mappings_of(columns: Columns, source: Source, path: str, extras: Extras) -> list[Mapping]:
    """Return a mapping for each kind of event in a table, or none for a provider's lookup table."""
    provider = recognised_table(columns, path)
    # If cfo.toml says what the rows are, the provider contributes only its names for events.
    export = None if source.event or source.every_row else provider
    if export and export.is_lookup:
        return []
    defaults = Mapping(files=[], **export.mapping) if export else Mapping(files=[])
    # The provider's mapping is the start, and what cfo.toml sets is laid over it. `words` has the
    # provider's names for events.
    fields = {key: _without_absent_columns(columns, key, value) for key, value in defaults}
    fields["words"] = Mapping(files=[], **provider.mapping).words if provider else {}
    fields |= {key: value for key, value in source if value is not None}
    common = _with_roles(columns, Mapping.model_construct(**fields), path)

    mappings = _for_each_event(columns, common, path, extras, is_providers=export is not None)
    mappings = [with_time(columns, each, path, bool(source.every_row)) for each in mappings]
    mappings += [flagged for each in mappings for flagged in _of_flags(columns, each)]
    attributes = {
        name: column
        for name, event in extras.items()
        if event != "convert" and (column := column_named(columns, name))
    }
    completed = []
    for mapping in mappings:
        mapping = _with_consent(columns, source, mapping)
        mapping = with_order_columns(columns, mapping, may_find_order=source.order is None)
        mapping = with_amounts(columns, mapping, extras)
        completed.append(mapping.model_copy(update={"attributes": attributes}))
    return completed


def _for_each_event(
    columns: Columns, common: Mapping, path: str, extras: Extras, is_providers: bool
) -> list[Mapping]:
    """Return a copy of the table's mapping for each event that its rows are to be read as."""
    if not common.event and not common.every_row:
        arms = [name for name, event in extras.items() if event == "arm"]
        has_arms = any(column_named(columns, name) for name in arms)
        events = events_without_a_column(columns, common, path, has_arms)
        return [common.model_copy(update={"every_row": event}) for event in events]
    mappings = [common]
    # A provider's table of people may also say who has left, as in a column `unsubscribed_at`.
    if is_providers and common.every_row == "signup":
        for event in leaving_events(columns, path):
            mappings.append(common.model_copy(update={"time": None, "every_row": event}))
    return mappings


def _without_absent_columns(columns: Columns, key: str, value: Any) -> Any:
    """Return a field of a provider's mapping with only this table's columns, as it spells them."""
    if key not in (*ROLES, *FURTHER_ROLES) or not value:
        return value
    names = []
    for name in value:
        choices = [column_named(columns, choice) for choice in name.split("|")]
        if any(choices):
            names.append("|".join(filter(None, choices)))
    return names


def _with_roles(columns: Columns, given: Mapping, path: str) -> Mapping:
    """Return the mapping with the roles that all of the table's events share, which the time is not."""
    roles = _person_columns(columns, given, path)
    for role, usual_names in NAMES_THAT_ALL_COUNT.items():
        roles[role] = named(columns, usual_names)
    for role in ("order", "amount", "refunded", "url"):
        roles[role] = candidates(columns, role)[:1]
    event = _event_column(columns, given, path)
    for role in ("type", "message"):
        if getattr(given, role) is None:
            column = only(candidates(columns, role), role)
            roles[role] = [column] if column else []
    may_be_mail = event or given.every_row in _MAIL_EVENTS
    if may_be_mail or times_of(columns, "sent"):
        steps = [column for column in named(columns, STEP) if column != event]
        roles["type"] = [*steps, *roles.get("type", ())]
    if may_be_mail and not roles["type"]:
        roles["type"] = [column for column in named(columns, "type")[:1] if column != event]

    # What cfo.toml or the provider names overrules these guesses.
    for role in ROLES:
        if (names := getattr(given, role)) is not None:
            roles[role] = [configured(columns, name, role) for name in names]
    roles |= {"event": event, "flag": given.flag and configured(columns, given.flag, "flag")}
    if [name.lower() for name in roles["message"]] == ["sg_message_id"]:
        roles["message_end"] = (
            "."  # SendGrid's ids differ after the dot between a message's events.
        )
    # A refund or a cancellation needs no consumer if it names its order.
    changes_orders = (given.every_row or event_by_file_name(path)) in ("refund", "cancel")
    if roles["consumer"] is None and not (changes_orders and roles["order"]):
        raise UnrecognisedFile("no column could be recognised as the consumer.")
    return given.model_copy(update=roles)


def _event_column(columns: Columns, given: Mapping, path: str) -> str | None:
    """Return the column that names each row's event, if the table has one."""
    if given.event:
        return configured(columns, given.event, "event")
    if given.every_row:
        return given.event
    event = only(candidates(columns, "event"), "event")
    if event or event_by_file_name(path):
        return event
    # Vaguer names count only now, and most of them only if no time column says what the rows are.
    has_event_times = any(times_of(columns, each) for each in TIME_OF) or named(columns, PAID_AT)
    vague_names = ["type"] if has_event_times else MAY_BE_EVENT
    return next((column for names in vague_names for column in named(columns, names)), None)


def _person_columns(columns: Columns, source: Source, path: str) -> dict[str, Any]:
    """Return the columns for two roles: `consumer`, an id if possible, and `alias`, a second name.

    The alias is usually the address, and is a list of at most one column.
    """
    own_id = _own_id(columns, source, path)
    choices = candidates(columns, "consumer") + own_id
    if source.consumer:
        choices = [configured(columns, source.consumer, "consumer")]
    for kind in ("id", "email"):
        if len(choices) > 1:
            choices = [name for name in choices if columns[name] == kind] or choices
    if len(choices) > 1 and not any(map(columns.get, choices)):
        choices = choices[:1]  # All are empty.
    consumer = only(choices, "consumer")
    usual = [name for names in USUAL_NAMES["consumer"] for name in named(columns, names)]
    others = [
        name
        for name in (*usual, *own_id)
        if consumer and name != consumer and columns[name] != columns.get(consumer)
    ]

    addresses = [name for name in others if "mail" in name.lower() or columns[name] == "email"]
    if addresses:
        return {"consumer": consumer, "alias": addresses[:1]}
    # If there are several other ids, it is not known which is the person's, so none is used.
    return {"consumer": consumer, "alias": others if len(others) == 1 else []}


def _own_id(columns: Columns, source: Source, path: str) -> list[str]:
    """Return the column `id`, if this is a table of users that has no better column of ids."""
    is_of_signups = (source.every_row or event_by_file_name(path)) == "signup"
    has_event_column = source.event or candidates(columns, "event")
    kinds = [columns[name] for name in candidates(columns, "consumer")]
    has_id = named(columns, "consumer_id") or "id" in kinds
    return named(columns, "id") if is_of_signups and not has_event_column and not has_id else []


def _of_flags(columns: Columns, send: Mapping) -> list[Mapping]:
    """Return a mapping for each event that a table of sends records in a flag or in its status."""
    if send.every_row not in ("sent", "delivered") or send.flag:
        return []
    mappings = []
    for event, flag in FLAGS.items():
        flag_columns = named(columns, flag.columns) or send.status
        if flag_columns and not times_of(columns, event):
            mappings.append(send.model_copy(update={"every_row": event, "flag": flag_columns[0]}))
    return mappings


def _with_consent(columns: Columns, source: Source, mapping: Mapping) -> Mapping:
    """Return the mapping with the columns about consent, for the roles that cfo.toml leaves open."""
    of_people = mapping.every_row in PERSON_EVENTS
    # The time and the flag do not use up a column, so that it can also be read for consent.
    taken = mapping.model_copy(update={"time": None, "flag": None}).columns()
    free = [name for name in columns if name not in taken and columns[name] != "email"]
    roles = {
        role: [name for name in free if role_of(name, of_people) == role]
        for role in ("consent", "opted_out")
        if getattr(source, role) is None
    }
    # A flag that cfo.toml names, such as `subscribed` for a paid plan, is not about consent.
    if source.flag and "consent" in roles:
        roles["consent"] = [name for name in roles["consent"] if name != mapping.flag]
    if of_people and source.status is None:
        roles["status"] = [*(mapping.status or ()), *filter(is_contact_status, free)]
    mapping = mapping.model_copy(update=roles)
    return mapping.model_copy(update={"answered": _times_of_consent(columns, mapping)})


def _times_of_consent(columns: Columns, mapping: Mapping) -> list[str]:
    """Return the columns that say when a row's consent was given or refused."""
    may_be_of_people = mapping.every_row in (None, *PERSON_EVENTS)
    if not (mapping.consent or (mapping.status and may_be_of_people)):
        return []
    # An order's box was ticked when it was placed, however often the order has changed since.
    is_order = mapping.every_row in ("convert", "refund")
    if mapping.updated and not is_order:
        return mapping.updated
    return times_of_answers(columns, is_order)
