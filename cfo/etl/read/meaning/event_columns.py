"""Which events a table with no event column holds, and which column has the time of each."""

import re
from collections.abc import Iterable
from pathlib import Path

from cfo.base.files.delimited import plain_name
from cfo.base.settings.sources import Source
from cfo.etl.read.meaning.column_names import (
    NOT_SALES,
    TIME_OF,
    Unplaced,
    candidates,
    column_named,
    event_by_file_name,
    named,
    only,
    times_of,
)
from cfo.etl.read.meaning.consent_columns import is_contact_status, role_of

_NEED_NO_TIME = ("contact", "suppressed", "unsubscribe")  # they bar or link a person even so
_TIME_LIKE = r"date|time|[_ ](at|on)$|^ts$|created|when|day"
_CHANGED = "updat|modif|chang|consent|opt"
_CREATED = (
    "created_at created created_on creation_date date_created date_created_gmt created_utc "
    "date_added"
)


def bars_only_if_timed(source: Source, asked: Iterable[str], path: str) -> bool:
    """Whether it reads `bounced_at` or `unsubscribed_at` of a table that has other people too."""
    is_of_all_rows = "every_row" in asked or event_by_file_name(path) == "unsubscribe"
    if is_of_all_rows or source.flag or source.every_row not in ("bounce", "unsubscribe"):
        return False
    return bool(times_of(dict.fromkeys(source.time or (), ""), source.every_row))


def time_of(columns: dict[str, str], source: Source) -> list[str]:
    if source.time:
        return source.time
    event = source.every_row
    found = times_of(columns, event) or candidates(columns, "time") or named(columns, _CREATED)
    if sorted(map(plain_name, found)) == ["date", "time"]:
        return sorted(found, key=plain_name)
    name = only(found, "time")
    if name is None and event not in _NEED_NO_TIME:
        raise Unplaced("no column could be recognised as the time.")
    return [name] if name else []


def events_without_a_column(columns: dict[str, str], source: Source, path: str | Path) -> list[str]:
    by_name = event_by_file_name(path)
    if by_name in ("refund", "cancel", "suppressed"):
        return [by_name]
    timed = [event for event in TIME_OF if times_of(columns, event) and not source.time]
    events = [by_name, *timed] if by_name and by_name not in timed else timed
    times = [column.lower() for column in columns if re.search(_TIME_LIKE, column.lower())]
    has_consent = source.opted_out or source.consent or any(role_of(c, True) for c in columns)
    has_status = any(map(is_contact_status, columns)) and not (source.order or source.amount)
    if not (source.time or times) and by_name in (None, "signup"):
        if source.alias or has_consent or has_status:
            return ["contact"]
    # When a record was changed is no event.
    elif not (source.time or by_name) and (has_consent or has_status):
        is_of_shopify = column_named(columns, "email_marketing_consent.state")
        if set(events) <= {"unsubscribe", "bounce"} and (
            events or is_of_shopify or all(re.search(_CHANGED, time) for time in times)
        ):
            return [*events, "contact"]
    if not events:
        raise Unplaced("no column could be recognised as the event.")
    suspect_word = re.search(NOT_SALES, Path(path).name.lower())
    if suspect_word and "convert" in events:
        raise Unplaced(
            f"its name has '{suspect_word[0]}' in it, so its rows were not taken as conversions. If they "
            'are, set every_row = "convert".'
        )
    return events
