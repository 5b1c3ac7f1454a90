"""Which events a table with no event column holds, and which column has the time of each."""

import re
from pathlib import Path
from zoneinfo import available_timezones

from cfo.base.files.delimited import plain_name
from cfo.etl.read.meaning.column_names import (
    NOT_SALES,
    PAID_AT,
    TIME_OF,
    USUAL_NAMES,
    Unplaced,
    column_named,
    event_by_file_name,
    named,
    only,
    times_of,
    without_zone,
)
from cfo.etl.read.meaning.consent_columns import is_contact_status, role_of
from cfo.etl.read.meaning.mapping import Mapping

_NEED_NO_TIME = ("contact", "suppressed", "unsubscribe")  # they bar or link a person even so
_TIME_LIKE = r"date|time|[_ ](at|on)$|^ts$|created|when|day"
_CHANGED = "updat|modif|chang|consent|opt"
_CREATED = "created_at created created_on creation_date date_created date_added"


_ASSIGNED = "arm_only"  # an event that only [experiments] reads
_BARRING = ("unsubscribe", "bounce")


def zone_in(header: str) -> str | None:
    """As in `date_created_gmt`, `Time (UTC-5)` or `Sent (Europe/Paris)`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    if found := re.search(
        r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:([+-])0?(\d\d?)(?::?00)?\b(?!:))?(?! ?[+-]\d)",
        words,
    ):
        # These zones have the opposite sign.
        zone = (
            f"Etc/GMT{'+' if found[1] == '-' else '-'}{found[2]}" if int(found[2] or 0) else "UTC"
        )
    else:
        zone = next(iter(re.findall(r"[A-Z][a-z]+/[\w/]+", header)), "")
    return zone if zone == "UTC" or (zone and zone in available_timezones()) else None


def with_time(
    columns: dict[str, str], mapping: Mapping, path: str, is_of_all_rows: bool
) -> Mapping:
    """`is_of_all_rows`: cfo.toml says that every row is this event, so one with no time is too."""
    event = mapping.every_row
    # Where only its time of payment shows a row to be a purchase, a row without one is none.
    is_told = is_of_all_rows or event_by_file_name(path) == event or times_of(columns, event)
    paid = named(columns, PAID_AT)[:1] if event == "convert" and not is_told else []
    time = mapping.time or paid or _time_of(columns, event)
    zones = (zone_in(name) for name in time)
    found = {"time": time, "timezone": mapping.timezone or next(filter(None, zones), None)}
    is_of_all_rows |= event_by_file_name(path) in ("unsubscribe", "suppressed")
    if (
        event in _BARRING
        and not (is_of_all_rows or mapping.flag)
        and times_of(dict.fromkeys(time, ""), event)
    ):
        found["flag"] = time[0]  # The table has other people too.
    return mapping.model_copy(update=found)


def _time_of(columns: dict[str, str], event: str | None) -> list[str]:
    bare = {name: without_zone(name) for name in columns}
    lines = ({*map(without_zone, line.split())} for line in (*USUAL_NAMES["time"], _CREATED))
    usual = ([name for name in columns if bare[name] in line] for line in lines)
    found = times_of(columns, event) or next(filter(None, usual), [])
    if event in ("convert", None) and not found:
        found = named(columns, PAID_AT)[:1]
    if event == _ASSIGNED and not found:
        found = [name for name in columns if re.search(_TIME_LIKE, name.lower())]
    if sorted(map(without_zone, found)) == ["date", "time"]:
        return sorted(found, key=plain_name)
    # One time may be given twice, and that in UTC is the surer.
    name = only([each for each in found if zone_in(each)] or found, "time")
    if name is None and event not in _NEED_NO_TIME:
        raise Unplaced("no column could be recognised as the time.")
    return [name] if name else []


def leaving_events(columns: dict[str, str], path: str) -> list[str]:
    """What else became of the people in a provider's table of sign-ups."""
    by_name = event_by_file_name(path)
    timed = [event for event in _BARRING if times_of(columns, event)]
    return timed or ([by_name] if by_name in ("unsubscribe", "suppressed") else [])


def events_without_a_column(
    columns: dict[str, str], source: Mapping, path: str, has_arms: bool = False
) -> list[str]:
    """A table that `has_arms` of an experiment, and is nothing else, says who was drawn into which."""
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
    if not events and named(columns, PAID_AT):
        events = ["convert"]
    if not events and has_arms:
        return [_ASSIGNED]
    if not events:
        raise Unplaced("no column could be recognised as the event.")
    suspect_word = re.search(NOT_SALES, Path(path).name.lower())
    if suspect_word and "convert" in events:
        raise Unplaced(
            f"its name has '{suspect_word[0]}' in it, so its rows were not taken as conversions. If they "
            'are, set every_row = "convert".'
        )
    return events
