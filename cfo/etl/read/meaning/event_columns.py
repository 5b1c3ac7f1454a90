"""Work out which events a table with no event column holds, and which column has the time of each.

Such a table says what its rows are through its file's name, as orders.csv does, or through the
names of its time columns, as `opened_at` does. A *contact* is a row that describes a person, and is
no event of its own. columns.py calls these functions as it builds a table's mappings.
"""

import re
from pathlib import Path
from zoneinfo import available_timezones

from cfo.base.files.delimited import plain_name
from cfo.etl.read.meaning.column_names import (
    NOT_SALES,
    PAID_AT,
    TIME_OF,
    USUAL_NAMES,
    UnrecognisedFile,
    column_named,
    event_by_file_name,
    named,
    only,
    times_of,
    without_zone,
)
from cfo.etl.read.meaning.consent_columns import is_contact_status, role_of
from cfo.etl.read.meaning.mapping import Mapping

# Even with no time, these rows suppress a person or link their names.
_NEED_NO_TIME = ("contact", "suppressed", "unsubscribe")
_TIME_LIKE = r"date|time|[_ ](at|on)$|^ts$|created|when|day"  # a header that may be any time
_CHANGED = "updat|modif|chang|consent|opt"  # a time at which a record changed, which is no event
_CREATED = "created_at created created_on creation_date date_created date_added"
_ARM_ONLY = "arm_only"  # the event of a row that only puts a person into an experiment's arm
# UTC or GMT, perhaps with an offset of whole hours. The groups are its sign and its hours.
# It matches "UTC-5" and "GMT+01:00", but not "UTC+05:30".
_UTC = r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:([+-])0?(\d\d?)(?::?00)?\b(?!:))?(?! ?[+-]\d)"
_LEAVING_EVENTS = ("unsubscribe", "bounce")


def zone_in(header: str) -> str | None:
    """Return the zone in a header such as `date_created_gmt`, `Time (UTC-5)` or `Sent (Europe/Paris)`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    if utc := re.search(_UTC, words):
        sign, hours = utc.groups()
        if not int(hours or 0):
            return "UTC"
        opposite_sign = "+" if sign == "-" else "-"  # UTC-5 is called Etc/GMT+5.
        zone = f"Etc/GMT{opposite_sign}{hours}"
    elif place := re.search(r"[A-Z][a-z]+/[\w/]+", header):
        zone = place[0]
    else:
        return None
    return zone if zone in available_timezones() else None


def with_time(
    columns: dict[str, str], mapping: Mapping, path: str, is_of_all_rows: bool
) -> Mapping:
    """Return the mapping with its time columns, and with the zone that their headers name.

    `is_of_all_rows` means that cfo.toml says that every row is this event, even one with no time.
    For an unsubscribe or a bounce, the time may also become the mapping's `flag`, so that a row
    without one is no event.
    """
    event = mapping.every_row
    file_event = event_by_file_name(path)
    is_stated = is_of_all_rows or file_event == event or times_of(columns, event)
    # If only a time of payment shows that the rows are purchases, it must be their time, so that a
    # row without one is no purchase.
    paid_at = named(columns, PAID_AT)[:1] if event == "convert" and not is_stated else []
    time = mapping.time or paid_at or _time_of(columns, event)
    zones = filter(None, map(zone_in, time))
    fields = {"time": time, "timezone": mapping.timezone or next(zones, None)}
    has_everyone_left = is_of_all_rows or file_event in ("unsubscribe", "suppressed")
    if event in _LEAVING_EVENTS and not has_everyone_left and not mapping.flag:
        # In a table of all kinds of people, only those with an `unsubscribed_at` have left.
        is_time_of_leaving = times_of(dict.fromkeys(time, ""), event)
        if is_time_of_leaving:
            fields["flag"] = time[0]
    return mapping.model_copy(update=fields)


def _time_of(columns: dict[str, str], event: str | None) -> list[str]:
    """Return the column with the event's time, or two columns if the date and the time are apart."""
    found = times_of(columns, event) or _usual_times(columns)
    if event in ("convert", None) and not found:
        found = named(columns, PAID_AT)[:1]
    if event == _ARM_ONLY and not found:
        found = [name for name in columns if re.search(_TIME_LIKE, name.lower())]
    if sorted(map(without_zone, found)) == ["date", "time"]:
        return sorted(found, key=plain_name)
    # One time may be given twice, and the column that names its zone is then the safer one.
    name = only([column for column in found if zone_in(column)] or found, "time")
    if name is None and event not in _NEED_NO_TIME:
        raise UnrecognisedFile("no column could be recognised as the time.")
    return [name] if name else []


def _usual_times(columns: dict[str, str]) -> list[str]:
    """Return the columns that match the first list of usual names for a time to match any."""
    plain_headers = {column: without_zone(column) for column in columns}
    for names in (*USUAL_NAMES["time"], _CREATED):
        wanted = set(map(without_zone, names.split()))
        if found := [column for column in columns if plain_headers[column] in wanted]:
            return found
    return []


def leaving_events(columns: dict[str, str], path: str) -> list[str]:
    """Return the ways of leaving the list that a provider's table of sign-ups records too."""
    if timed := [event for event in _LEAVING_EVENTS if times_of(columns, event)]:
        return timed
    file_event = event_by_file_name(path)
    return [file_event] if file_event in ("unsubscribe", "suppressed") else []


def events_without_a_column(
    columns: dict[str, str], source: Mapping, path: str, has_arms: bool = False
) -> list[str]:
    """Return the events that each row of the table is to be read as. Raise if there are none.

    A table that `has_arms` of an experiment, and shows no event, says who was drawn into which arm.
    """
    file_event = event_by_file_name(path)
    if file_event in ("refund", "cancel", "suppressed"):
        return [file_event]
    events = [event for event in TIME_OF if times_of(columns, event) and not source.time]
    if file_event and file_event not in events:
        events.insert(0, file_event)

    times = [column.lower() for column in columns if re.search(_TIME_LIKE, column.lower())]
    has_consent = (
        source.opted_out
        or source.consent
        or any(role_of(column, of_people=True) for column in columns)
    )
    has_status = any(map(is_contact_status, columns)) and not (source.order or source.amount)
    describes_people = has_consent or has_status
    if not source.time and not times and file_event in (None, "signup"):
        if source.alias or describes_people:
            return ["contact"]
    elif not source.time and not file_event and describes_people:
        # A table of people is one of contacts if its times say only when they left or were changed.
        is_of_shopify = column_named(columns, "email_marketing_consent.state")
        are_all_changes = all(re.search(_CHANGED, time) for time in times)
        if set(events) <= set(_LEAVING_EVENTS) and (events or is_of_shopify or are_all_changes):
            return [*events, "contact"]

    if not events and named(columns, PAID_AT):
        events = ["convert"]
    if not events and has_arms:
        return [_ARM_ONLY]
    if not events:
        raise UnrecognisedFile("no column could be recognised as the event.")
    suspect_word = re.search(NOT_SALES, Path(path).name.lower())
    if suspect_word and "convert" in events:
        raise UnrecognisedFile(
            f"its name has '{suspect_word[0]}' in it, so its rows were not taken as conversions. If they "
            'are, set every_row = "convert".'
        )
    return events
