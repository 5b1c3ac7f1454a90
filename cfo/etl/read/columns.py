"""Decide which column of a table holds what, from cfo.toml or else from the usual names."""

import re
from collections.abc import Iterable
from pathlib import Path

from cfo.base.errors import CfoError, listing, quoted, suggest
from cfo.base.files.delimited import plain_name
from cfo.base.settings import Source


class Unplaced(CfoError):
    """A file whose columns or events need a [[sources]] block."""


# Within a role, an earlier line wins. Two columns from one line are a question for the user.
_USUAL_NAMES = {
    "consumer": (
        "consumer_id",
        "consumer user_id user customer_id customer subscriber_id subscriber_key subscriber "
        "contact_id member_id person_id profile_id lead_id recipient_id recipient "
        "email email_address e_mail_address customer_email user_email recipient_email",
    ),
    "time": (
        "timestamp",
        "event_time event_timestamp event_date event_datetime event_at occurred_at datetime ts "
        "time_stamp_utc",
        "time date",
    ),
    "event": ("event", "event_type event_name", "action activity activity_type"),
    "type": (
        "email_type",
        "campaign_type message_type email_category",
        "campaign campaign_name category tag template template_name email_name",
        "campaign_id template_id",
    ),
    "message": ("message_id", "sg_message_id msg_id delivery_id"),
    "currency": ("currency", "currency_code order_currency"),
    "machine": ("machine sg_machine_open machine_open is_machine is_bot",),
}
# A table with no event column says what its rows are through the name of a time column...
_TIME_OF = {
    "signup": "(signup|signedup|registered|registration|joined)(at|on|date|time)|datejoined",
    "sent": "(sent|send)(at|on|date|time)",
    "delivered": "delivered(at|on|date|time)",
    "open": "(first)?(opened|open)(at|on|date|time)",
    "click": "(first)?(clicked|click)(at|on|date|time)",
    "convert": "(purchased?|order(ed)?|converted|conversion)(at|on|date|time)",
    "unsubscribe": "unsubscribed?(at|on|date|time)",
}
# ... or through the file's name.
_FILE_OF = {
    "signup": "sign ?ups?|users|customers|registrations",
    "convert": "orders|purchases|conversions",
    "unsubscribe": "unsubscribes",
}
_NOT_SALES = "abandon|cancel|refund|return|failed|pending|unpaid|draft"
_CREATED = "created_at created created_on creation_date"


def is_our_output(headers: tuple[str, ...]) -> bool:
    """A send list or a days table that was saved among the logs."""
    return headers[:3] == ("consumer_id", "date", "day") and "action" in headers


def _named(columns: dict[str, str], names: str) -> list[str]:
    wanted = {plain_name(name) for name in names.split()}
    return [column for column in columns if plain_name(column) in wanted]


def candidates(columns: dict[str, str], role: str) -> list[str]:
    return next(filter(None, (_named(columns, line) for line in _USUAL_NAMES[role])), [])


def _only(found: list[str], role: str) -> str | None:
    if len(found) > 1:
        raise Unplaced(
            f"the columns {listing(map(quoted, found))} could each be the {role}. "
            f'Choose with {role} = "..." under [[sources]].'
        )
    return found[0] if found else None


def _configured(columns: dict[str, str], name: str, role: str) -> str:
    found = [name] if name in columns else [c for c in columns if plain_name(c) == plain_name(name)]
    if not found:
        raise CfoError(
            f"it has no column {quoted(name)}, which cfo.toml names as the {role}. "
            + suggest(name, columns)
        )
    return str(_only(found, role))


def column_named(columns: Iterable[str], name: str) -> str | None:
    """As it is spelled, else in any case and spacing, else as the last key of a nested one."""
    wanted = plain_name(name)
    for is_it in (
        name.__eq__,
        lambda c: plain_name(c) == wanted,
        lambda c: plain_name(c.rpartition(".")[2]) == wanted,
    ):
        if found := next(filter(is_it, columns), None):
            return str(found)
    return None


def consumer_columns(columns: dict[str, str], source: Source, path: str | Path) -> list[str]:
    """The columns that might identify the consumer."""
    if source.consumer:
        return [_configured(columns, source.consumer, "consumer")]
    found = candidates(columns, "consumer")
    is_user_table = (source.every_row or _event_by_file_name(path)) == "signup"
    is_user_table &= not source.event and not candidates(columns, "event")
    if is_user_table and not _named(columns, "consumer_id") and "id" not in map(columns.get, found):
        found += _named(columns, "id")
    return found


def _event_by_file_name(path: str | Path) -> str | None:
    words = re.sub(r"[\W_\d]+", " ", Path(path).name.split(".")[0].lower())
    events = [event for event, form in _FILE_OF.items() if re.search(rf"\b({form})\b", words)]
    return events[0] if len(events) == 1 else None


def place_columns(
    columns: dict[str, str], source: Source, path: str | Path, identity: str | None
) -> list[Source]:
    """The source with every column named. A table with a time column per event gives several."""
    people = consumer_columns(columns, source, path)
    if len(people) > 1:
        people = [name for name in people if columns[name] == identity] or people
    named: dict[str, object] = {"consumer": _only(people, "consumer")}
    if named["consumer"] is None:
        raise Unplaced("no column could be recognised as the consumer.")
    event = source.event and _configured(columns, source.event, "event")
    if not event and not source.every_row:
        event = _only(candidates(columns, "event"), "event")
    label = source.type and _configured(columns, source.type, "type")
    label = label or _only(candidates(columns, "type"), "type")
    for column in _named(columns, "type")[:1]:
        if event or source.every_row in ("sent", "delivered", "open", "click"):
            label = label or (column if column != event else None)
        elif not source.every_row and not _event_by_file_name(path):
            event = column
    message = [_configured(columns, name, "message") for name in source.message or []]
    named |= {"event": event, "type": label, "message": message or _message_column(columns)}
    flag = source.machine and _configured(columns, source.machine, "machine")
    named["machine"] = flag or _only(candidates(columns, "machine"), "machine")
    times = [_configured(columns, name, "time") for name in source.time or []]
    if event or source.every_row:
        named["time"] = times or _time_columns(columns, source.every_row)
        return [source.model_copy(update=named)]
    return [
        source.model_copy(update=named | {"every_row": kind, "time": time})
        for kind, time in _events_without_a_column(columns, times, path)
    ]


def _message_column(columns: dict[str, str]) -> list[str] | None:
    name = _only(candidates(columns, "message"), "message")
    return [name] if name else None


def _times_of(columns: dict[str, str], event: str | None) -> list[str]:
    form = _TIME_OF.get(event or "")
    return [column for column in columns if form and re.fullmatch(form, plain_name(column))]


def _time_columns(columns: dict[str, str], event: str | None) -> list[str]:
    found = _times_of(columns, event) or candidates(columns, "time") or _named(columns, _CREATED)
    if sorted(map(plain_name, found)) == ["date", "time"]:
        return sorted(found, key=plain_name)
    name = _only(found, "time")
    if name is None:
        raise Unplaced("no column could be recognised as the time.")
    return [name]


def _events_without_a_column(
    columns: dict[str, str], times: list[str], path: str | Path
) -> list[tuple[str, list[str]]]:
    timed = [event for event in _TIME_OF if _times_of(columns, event) and not times]
    by_name = _event_by_file_name(path)
    events = [by_name, *timed] if by_name and by_name not in timed else timed
    if not events:
        raise Unplaced("no column could be recognised as the event.")
    doubt = re.search(_NOT_SALES, Path(path).name.lower())
    if doubt and "convert" in events:
        raise Unplaced(
            f"its name has '{doubt[0]}' in it, so its rows were not taken as conversions. If they "
            'are, set every_row = "convert".'
        )
    return [(event, times or _time_columns(columns, event)) for event in events]
