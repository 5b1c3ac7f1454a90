"""Decide which column of a table holds what, from cfo.toml or else from the usual names."""

from pathlib import Path
from typing import Any

from cfo.base.settings.sources import Source
from cfo.etl.read.meaning.column_names import (
    EVERY_ONE,
    FLAGS,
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
from cfo.etl.read.meaning.consent_columns import is_contact_status, role_of
from cfo.etl.read.meaning.event_columns import (
    events_without_a_column,
    time_of,
)
from cfo.etl.read.meaning.known_tables import LIKE_ANY_TABLE, known_table
from cfo.etl.read.meaning.order_columns import ORDER_ROLES, with_order_columns

ROLES = (
    "time",
    "type",
    "message",
    "alias",
    "order",
    "amount",
    "refunded",
    "url",
    "opted_out",
    "consent",
    *EVERY_ONE,
    *ORDER_ROLES,
)


def consumer_columns(columns: dict[str, str], source: Source, path: str | Path) -> list[str]:
    """The columns that might identify the consumer."""
    if source.consumer:
        return [configured(columns, source.consumer, "consumer")]
    return candidates(columns, "consumer") + _own_id(columns, source, path)


def _own_id(columns: dict[str, str], source: Source, path: str | Path) -> list[str]:
    """In a table of users, `id` is the user's."""
    is_user_table = (source.every_row or event_by_file_name(path)) == "signup"
    is_user_table &= not source.event and not candidates(columns, "event")
    has_id = named(columns, "consumer_id") or "id" in map(
        columns.get, candidates(columns, "consumer")
    )
    return named(columns, "id") if is_user_table and not has_id else []


def _names(columns: dict[str, str], source: Source, path: str | Path) -> dict[str, Any]:
    """The consumer, by id where there is one, and the column with their other kind of name."""
    people = consumer_columns(columns, source, path)
    for kind in ("id", "email"):
        if len(people) > 1:
            people = [name for name in people if columns[name] == kind] or people
    if not source.consumer and len(people) > 1 and not any(map(columns.get, people)):
        people = people[:1]  # All are empty.
    consumer = only(people, "consumer")
    usual = [name for line in USUAL_NAMES["consumer"] for name in named(columns, line)]
    others = [
        name
        for name in (*usual, *_own_id(columns, source, path))
        if consumer and name != consumer and columns[name] != columns[consumer]
    ]
    # Of several ids beside an address, none is surely the person's.
    addresses = [name for name in others if "mail" in name.lower() or columns[name] == "email"]
    return {"consumer": consumer, "alias": addresses[:1] or (others if len(others) == 1 else [])}


def recognised_table(
    columns: dict[str, str], path: str | Path
) -> tuple[str, dict[str, Any] | None] | None:
    """A firm's own users or orders may have come through the same pipeline as a provider's table."""
    known = known_table(columns)
    if known and known[0] in LIKE_ANY_TABLE:
        has_events = any(times_of(columns, event) for event in ("signup", "convert"))
        if has_events or event_by_file_name(path) or candidates(columns, "order"):
            return None
    return known


def place_columns(columns: dict[str, str], source: Source, path: str | Path) -> list[Source]:
    """The source with every column named. A table with a column for each event gives several."""
    placed = [_with_consent(columns, source, each) for each in _place(columns, source, path)]
    return [with_order_columns(columns, each, source.order is None) for each in placed]


def _with_consent(columns: dict[str, str], asked: Source, placed: Source) -> Source:
    """Adds the columns about consent that have no role yet, unless cfo.toml names their kind."""
    of_people = placed.every_row in OF_PEOPLE
    taken = columns_of(placed.model_copy(update={"time": None, "flag": None}))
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
    return placed.model_copy(update=found)


def _place(columns: dict[str, str], source: Source, path: str | Path) -> list[Source]:
    known = recognised_table(columns, path) if not (source.event or source.every_row) else None
    if known and known[1] is None:
        return []
    usual = {
        key: _present(columns, key, value) for key, value in ((known and known[1]) or {}).items()
    }
    source = source.model_copy(
        update={k: v for k, v in usual.items() if getattr(source, k) is None}
    )
    found = _names(columns, source, path) | {
        role: named(columns, names) for role, names in EVERY_ONE.items()
    }
    found |= {
        role: candidates(columns, role)[:1] for role in ("order", "amount", "refunded", "url")
    }
    event = source.event and configured(columns, source.event, "event")
    if not event and not source.every_row:
        event = only(candidates(columns, "event"), "event")
    for role in ("type", "message"):
        if getattr(source, role) is None:
            found[role] = list(filter(None, [only(candidates(columns, role), role)]))
    for column in named(columns, "type")[:1]:
        if event or source.every_row in ("sent", "delivered", "open", "click"):
            found["type"] = found.get("type") or [column] * (column != event)
        elif not source.every_row and not event_by_file_name(path):
            event = column
    for role in (*ROLES, "currency"):
        if (given := getattr(source, role)) is not None:
            found[role] = [configured(columns, name, role) for name in given]
    found |= {"event": event, "flag": source.flag and configured(columns, source.flag, "flag")}
    source = source.model_copy(update=found)
    is_about_orders = source.order and (source.every_row or event_by_file_name(path)) in (
        "refund",
        "cancel",
    )
    if source.consumer is None and not is_about_orders:
        raise Unplaced("no column could be recognised as the consumer.")
    if event or source.every_row:
        return _with_flags(columns, [source.model_copy(update={"time": time_of(columns, source)})])
    placed = [
        source.model_copy(update={"every_row": kind})
        for kind in events_without_a_column(columns, source, path)
    ]
    return _with_flags(
        columns, [s.model_copy(update={"time": time_of(columns, s)}) for s in placed]
    )


def _present(columns: dict[str, str], key: str, value: Any) -> Any:
    """What a known table's recipe names, less the columns that this export lacks."""
    if key not in ROLES:
        return value
    choices = (
        "|".join(filter(None, (column_named(columns, n) for n in name.split("|"))))
        for name in value
    )
    return list(filter(None, choices))


def _with_flags(columns: dict[str, str], sources: list[Source]) -> list[Source]:
    """A row that is a send may say in flags, or in its status, what became of it."""
    more = []
    for send in (
        source
        for source in sources
        if source.every_row in ("sent", "delivered") and not source.flag
    ):
        for event, (names, _) in FLAGS.items():
            flags = [] if times_of(columns, event) else named(columns, names) or send.status or []
            more += [
                send.model_copy(update={"every_row": event, "flag": flag}) for flag in flags[:1]
            ]
    return [*sources, *more]


def columns_of(source: Source) -> set[str]:
    names = [
        source.consumer,
        source.event,
        source.flag,
        *(n for r in ROLES for n in getattr(source, r) or []),
    ]
    return {part for name in filter(None, names) for part in (name, *name.split("|"))}
