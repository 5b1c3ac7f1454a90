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


def _is_klaviyo(record: Record) -> bool:
    item = _first(record, "data")
    event = _first(_first(item, "payload"), "data") or item
    return event.get("type") == "event" or (record.get("data") == [] and "links" in record)


def _is_shopify(record: Record) -> bool:
    order = _first(record, "orders") or _first(record, "order") or record
    is_marked = str(order.get("admin_graphql_api_id")).startswith(
        ("gid://shopify/Order/", "gid://shopify/Refund/")
    )
    return is_marked or {"financial_status", "total_price", "line_items"} <= set(order)


# By file name in sql/read/providers: the name for people, and the test of one record.
PROVIDERS: dict[str, tuple[str, Callable[[Record], object]]] = {
    "sendgrid": ("SendGrid", lambda r: {"sg_event_id", "sg_message_id", "smtp-id"} & set(r)),
    "ses": ("Amazon SES", _is_ses),
    "mailgun": ("Mailgun", _is_mailgun),
    "postmark": (
        "Postmark",
        lambda r: (
            "RecordType" in r
            or "Suppressions" in r
            or ("TotalCount" in r and {"Opens", "Clicks", "Bounces", "Messages"} & set(r))
        ),
    ),
    "klaviyo": ("Klaviyo", _is_klaviyo),
    "hubspot": ("HubSpot", lambda r: {"portalId", "recipient"} <= set(_first(r, "events") or r)),
    "braze": (
        "Braze",
        lambda r: str((_first(r, "events") or r).get("event_type")).startswith("users."),
    ),
    "stripe": ("Stripe", lambda r: "event" in (r.get("object"), _first(r, "data").get("object"))),
    "shopify": ("Shopify", _is_shopify),
    "mailchimp": ("Mailchimp", lambda r: {"activity", "email_address"} <= set(_first(r, "emails"))),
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
