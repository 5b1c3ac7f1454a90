"""Recognise an email provider from its records. Each has a file of its name in sql/read/providers."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

Record = dict[str, Any]


def _first(record: Record, key: str) -> Record:
    value = record.get(key)
    value = value[0] if isinstance(value, list) and value else value
    return value if isinstance(value, dict) else {}


def _is_ses(record: Record) -> bool:
    event = _first(record, "detail") or record
    return "TopicArn" in record or (
        "mail" in event and bool({"eventType", "notificationType"} & set(event))
    )


def _is_mailgun(record: Record) -> bool:
    bare = {"event", "recipient"} <= set(record) and (
        "log-level" in record or "headers" in _first(record, "message")
    )
    return (
        bare
        or "event-data" in record
        or ("items" in record and bool({"paging", "pagination"} & set(record)))
    )


# By file name in sql/read/providers: the name for people, and the test of one record.
PROVIDERS: dict[str, tuple[str, Callable[[Record], object]]] = {
    "sendgrid": ("SendGrid", lambda r: {"sg_event_id", "sg_message_id", "smtp-id"} & set(r)),
    "ses": ("Amazon SES", _is_ses),
    "mailgun": ("Mailgun", _is_mailgun),
    "postmark": ("Postmark", lambda r: {"RecordType", "TotalCount"} & set(r)),
    "klaviyo": (
        "Klaviyo",
        lambda r: (
            _first(r, "data").get("type") == "event" or (r.get("data") == [] and "links" in r)
        ),
    ),
    "customerio": ("Customer.io", lambda r: {"object_type", "metric"} <= set(r)),
    "segment": (
        "Segment",
        lambda r: (
            {"userId", "user_id", "anonymousId"} & set(call := _first(r, "batch") or r)
            and (
                {"anonymousId", "context"} & set(call)
                or {"messageId", "type"} <= set(call)
                or {"messageId", "properties"} <= set(call)
            )
        ),
    ),
}


def recognise(records: Iterable[Record]) -> list[str]:
    """The providers that these records are from, the commonest first."""
    votes = Counter(
        next((name for name, (_, test) in PROVIDERS.items() if test(record)), None)
        for record in records
    )
    return [name for name, _ in votes.most_common() if name]
