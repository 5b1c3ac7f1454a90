"""List the usual names of columns and files, and look a file's headers up among them.

columns.py uses these to guess what cfo.toml leaves unsaid. Names are compared in their *plain*
form, without case, spaces or punctuation. A list of names is written as one string, with spaces
between them. `columns` is always a table's headers, each with "email", "id" or "" for what its
first values are.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cfo.base.errors import CfoError, listing, quoted, suggest
from cfo.base.files.delimited import plain_name


class UnrecognisedFile(CfoError):
    """A file's columns or events could not be recognised, so it needs a [[sources]] block."""


class Flag(NamedTuple):
    """Says how a row that is a send may show that another event followed it."""

    columns: str  # the usual names of a column that says so
    statuses: str  # a pattern for the start of a status that says so


# Each role has several lists of names, and the first list that matches a column wins. If two columns
# match the same list, the user is asked to choose.
USUAL_NAMES = {
    "consumer": (
        "consumer_id",
        "consumer user_id user customer_id customer subscriber_id subscriber_key subscriber "
        "contact_id member_id person_id profile_id lead_id recipient_id recipient "
        "email email_address e_mail_address customer_email user_email recipient_email "
        "billing_email contact_email",
    ),
    "time": (
        "timestamp",
        "event_time event_timestamp event_date event_datetime event_at occurred_at datetime ts",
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
    "order": (
        "order_id",
        "order_number order_no order_ref",
        "transaction_id invoice_id invoice_number invoice_no",
        "payment_intent payment_intent_id charge_id",
    ),
    "amount": (
        "amount total order_total order_amount order_value total_amount total_price grand_total revenue",
        "amount_cents total_cents price_cents amount_in_cents",
        "line_total line_amount price value",
        "unit_price item_price net_total net_amount",
        "amount_paid paid_amount total_paid",
    ),
    "refunded": (
        "refunded_amount amount_refunded refund_amount total_refunded refunded_cents "
        "refund_total refunded_total order_refund_amount total_refunds",
    ),
    "url": ("url link link_url clicked_url href",),
}
# These name the event only in a table that says in no other way what its rows are.
MAY_BE_EVENT = ("metric metric_name", "type", "action_type", "action_name activity_name")
# In a warehouse's table, this column names one email of a campaign.
STEP = "action_name"
PAID_AT = "paid_at paid_on paid_date date_paid payment_date"
# For these roles, every column that matches is used.
NAMES_THAT_ALL_COUNT = {
    "machine": "machine sg_machine_open machine_open is_machine is_machine_open is_bot bot bot_click "
    "is_bot_click is_suspected_bot_click apple_privacy_open is_mpp prefetched is_prefetched "
    "filtered_event is_filtered is_filtered_event machine_opened machine_click bot_open is_bot_open "
    "bot_activity is_robot mpp mpp_open apple_mpp proxy_open is_proxy_open is_prefetch non_human",
    "status": "status order_status financial_status payment_status delivery_status email_status "
    "message_status subscription_status order_state bounce_type bounce_category "
    "display_financial_status",
    "channel": "channel message_channel delivery_channel",
    "cancelled": "cancelled canceled is_cancelled is_canceled cancelled_at canceled_at voided_at is_refunded",
    "test": "test is_test test_order is_test_order test_mode",
}
# A table with one row per send may record these events in a column of that row.
FLAGS = {
    "open": Flag("opened open is_opened was_opened opens open_count", "open|read"),
    "click": Flag("clicked click is_clicked was_clicked clicks click_count", "click"),
    "unsubscribe": Flag("unsubscribed is_unsubscribed complained", "unsub|complain|spam"),
}
# A table with no event column says what its rows are through the name of a time column...
TIME_OF = {
    "signup": "(signup|signedup|registered|registration|joined)(at|on|date|time)|datejoined",
    "sent": "(sent|send)(at|on|date|time)",
    "delivered": "delivered(at|on|date|time)",
    "open": "(first)?(opened|open)(at|on|date|time)",
    "click": "(first)?(clicked|click)(at|on|date|time)",
    "convert": "(purchased?|order(ed)?|converted|conversion)(at|on|date|time)",
    "unsubscribe": "unsub(scribed?)?(at|on|date|time)",
    "bounce": "((email)?(hard)?bounced?|clean(ed)?)(at|on|date|time)",
}
# ... or through the file's name.
_FILE_OF = {
    "signup": "sign ?ups?|users|customers|registrations",
    "convert": "orders|purchases|conversions",
    "unsubscribe": "unsubscribes|unsubscribed|unsubs|opt ?outs|complaints|spam ?reports",
    "suppressed": "suppressions?|suppressed|do ?not ?(e?mail|contact)|(block|black|deny) ?lists?|"
    "cleaned|non ?subscribed",
    "refund": "refunds|chargebacks|disputes|credit notes",
    "cancel": "order cancell?ations",
}
# A file with one of these in its name is not taken for purchases unless cfo.toml says so.
NOT_SALES = "abandon|cancel|refund|return|failed|pending|unpaid|draft"


def is_our_output(headers: tuple[str, ...]) -> bool:
    """Return whether these are the headers of a send list or a days table, saved among the logs."""
    return headers[:3] == ("consumer_id", "date", "day") and "action" in headers


def without_zone(name: str) -> str:
    """Return the plain form of a header, without any time zone at its end.

    `sent_at_utc` and "Sent at (Europe/Paris)" both give `sentat`.
    """
    return plain_name(re.sub(r"(?i)[\W_]*(utc|gmt)([+-][\d:]+)?\)?$|\(\w+/[\w/]+\)$", "", name))


def named(columns: dict[str, str], names: str) -> list[str]:
    """Return the columns that have one of these names, in the table's order."""
    wanted = {plain_name(name) for name in names.split()}
    return [column for column in columns if plain_name(column) in wanted]


def candidates(columns: dict[str, str], role: str) -> list[str]:
    """Return the columns that match the first of the role's lists of usual names to match any."""
    return next(filter(None, (named(columns, line) for line in USUAL_NAMES[role])), [])


def only(found: list[str], role: str) -> str | None:
    """Return the one column that was found for a role, or None. Raise if there are several."""
    if len(found) > 1:
        raise UnrecognisedFile(
            f"the columns {listing(map(quoted, found))} could each be the {role}. "
            f'Choose with {role} = "..." under [[sources]].'
        )
    return found[0] if found else None


def configured(columns: dict[str, str], name: str, role: str) -> str:
    """Return the header of the column that cfo.toml names for a role. Raise if there is none."""
    if "|" in name and name not in columns:
        return "|".join(configured(columns, each, role) for each in name.split("|"))
    if name in columns:
        return name
    found = [column for column in columns if plain_name(column) == plain_name(name)]
    if not found:
        raise CfoError(
            f"it has no column {quoted(name)}, which cfo.toml names as the {role}. "
            + suggest(name, columns)
        )
    return str(only(found, role))


def column_named(columns: Iterable[str], name: str) -> str | None:
    """Return the column with this name, or None.

    An exact match is best, then one of the plain forms, and then one with the last key of a nested
    column such as `properties.plan`.
    """
    wanted = plain_name(name)
    for is_match in (
        lambda column: column == name,
        lambda column: plain_name(column) == wanted,
        lambda column: plain_name(column.rpartition(".")[2]) == wanted,
    ):
        if found := next(filter(is_match, columns), None):
            return str(found)
    return None


def event_by_file_name(path: str | Path) -> str | None:
    """Return the event that a file's name points to, as orders.csv does, if there is just one."""
    words = re.sub(r"[\W_\d]+", " ", Path(path).name.split(".")[0].lower())
    events = [event for event, form in _FILE_OF.items() if re.search(rf"\b({form})\b", words)]
    return events[0] if len(events) == 1 else None


def told_by_name(path: str) -> tuple[str | None, bool]:
    """Return all that a mapping takes from a file's name. Files read as one must agree in it."""
    return event_by_file_name(path), bool(re.search(NOT_SALES, Path(path).name.lower()))


def times_of(columns: dict[str, str], event: str | None) -> list[str]:
    """Return the columns that are named for the time of this event, as `opened_at` is for an open."""
    form = (TIME_OF | {"refund": "refund(ed)?(at|on|date|time)"}).get(event or "")
    return [column for column in columns if form and re.fullmatch(form, without_zone(column))]
