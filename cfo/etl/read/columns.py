"""Decide which column of a table holds what, from cfo.toml or else from the usual names."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cfo.base.errors import CfoError, listing, quoted, suggest
from cfo.base.files.delimited import plain_name
from cfo.base.settings import Source
from cfo.etl.read.consent import OF_PEOPLE
from cfo.etl.read.consent_columns import is_contact_status, role_of
from cfo.etl.read.known_tables import LIKE_ANY_TABLE, known_table
from cfo.etl.read.order_columns import ORDER_ROLES, with_order_columns


class Unplaced(CfoError):
    """A file whose columns or events need a [[sources]] block."""


# Within a role, an earlier line wins. Two columns from one line are a question for the user.
_USUAL_NAMES = {
    "consumer": (
        "consumer_id",
        "consumer user_id user customer_id customer subscriber_id subscriber_key subscriber "
        "contact_id member_id person_id profile_id lead_id recipient_id recipient "
        "email email_address e_mail_address customer_email user_email recipient_email "
        "billing_email contact_email",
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
    ),
    "refunded": (
        "refunded_amount amount_refunded refund_amount total_refunded refunded_cents "
        "refund_total refunded_total order_refund_amount total_refunds",
    ),
    "url": ("url link link_url clicked_url href",),
}
# Every column with one of these names counts.
_EVERY_ONE = {
    "machine": "machine sg_machine_open machine_open is_machine is_machine_open is_bot bot bot_click "
    "is_bot_click is_suspected_bot_click apple_privacy_open is_mpp prefetched is_prefetched "
    "filtered_event is_filtered is_filtered_event machine_opened machine_click bot_open is_bot_open "
    "bot_activity is_robot mpp mpp_open apple_mpp proxy_open is_proxy_open is_prefetch non_human",
    "status": "status order_status financial_status payment_status delivery_status email_status "
    "message_status subscription_status order_state bounce_type bounce_category",
    "channel": "channel message_channel delivery_channel",
    "cancelled": "cancelled canceled is_cancelled is_canceled cancelled_at canceled_at voided_at is_refunded",
    "test": "test is_test test_order is_test_order test_mode",
}
# On a row that is a send: whether the event followed, and the start of a status that says so.
FLAGS = {
    "open": ("opened open is_opened was_opened opens open_count", "open|read"),
    "click": ("clicked click is_clicked was_clicked clicks click_count", "click"),
    "unsubscribe": ("unsubscribed is_unsubscribed complained", "unsub|complain|spam"),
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
    "bounce": "(email)?(hard)?bounced?(at|on|date|time)",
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
_NOT_SALES = "abandon|cancel|refund|return|failed|pending|unpaid|draft"
_NEED_NO_TIME = ("contact", "suppressed", "unsubscribe")  # they bar or link a person even so
_TIME_LIKE = r"date|time|[_ ](at|on)$|^ts$|created|when|day"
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
    *_EVERY_ONE,
    *ORDER_ROLES,
)
_CHANGED = "updat|modif|chang|consent|opt"
_CREATED = "created_at created created_on creation_date date_created date_created_gmt created_utc"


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
    if "|" in name and name not in columns:
        return "|".join(_configured(columns, each, role) for each in name.split("|"))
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
    return candidates(columns, "consumer") + _own_id(columns, source, path)


def _own_id(columns: dict[str, str], source: Source, path: str | Path) -> list[str]:
    """In a table of users, `id` is the user's."""
    is_user_table = (source.every_row or _event_by_file_name(path)) == "signup"
    is_user_table &= not source.event and not candidates(columns, "event")
    has_id = _named(columns, "consumer_id") or "id" in map(
        columns.get, candidates(columns, "consumer")
    )
    return _named(columns, "id") if is_user_table and not has_id else []


def _names(columns: dict[str, str], source: Source, path: str | Path) -> dict[str, Any]:
    """The consumer, by id where there is one, and the column with their other kind of name."""
    people = consumer_columns(columns, source, path)
    for kind in ("id", "email"):
        if len(people) > 1:
            people = [name for name in people if columns[name] == kind] or people
    if not source.consumer and len(people) > 1 and not any(map(columns.get, people)):
        people = people[:1]  # All are empty.
    consumer = _only(people, "consumer")
    usual = [name for line in _USUAL_NAMES["consumer"] for name in _named(columns, line)]
    others = [
        name
        for name in (*usual, *_own_id(columns, source, path))
        if consumer and name != consumer and columns[name] != columns[consumer]
    ]
    # Of several ids beside an address, none is surely the person's.
    addresses = [name for name in others if "mail" in name.lower() or columns[name] == "email"]
    return {"consumer": consumer, "alias": addresses[:1] or (others if len(others) == 1 else [])}


def _event_by_file_name(path: str | Path) -> str | None:
    words = re.sub(r"[\W_\d]+", " ", Path(path).name.split(".")[0].lower())
    events = [event for event, form in _FILE_OF.items() if re.search(rf"\b({form})\b", words)]
    return events[0] if len(events) == 1 else None


def told_by_name(path: str) -> tuple[str | None, bool]:
    """All that `place_columns` takes from a file's name."""
    return _event_by_file_name(path), bool(re.search(_NOT_SALES, Path(path).name.lower()))


def recognised_table(
    columns: dict[str, str], path: str | Path
) -> tuple[str, dict[str, Any] | None] | None:
    """A firm's own users or orders may have come through the same pipeline as a provider's table."""
    known = known_table(columns)
    if known and known[0] in LIKE_ANY_TABLE:
        has_events = any(_times_of(columns, event) for event in ("signup", "convert"))
        if has_events or _event_by_file_name(path) or candidates(columns, "order"):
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
        role: _named(columns, names) for role, names in _EVERY_ONE.items()
    }
    found |= {
        role: candidates(columns, role)[:1] for role in ("order", "amount", "refunded", "url")
    }
    event = source.event and _configured(columns, source.event, "event")
    if not event and not source.every_row:
        event = _only(candidates(columns, "event"), "event")
    for role in ("type", "message"):
        if getattr(source, role) is None:
            found[role] = list(filter(None, [_only(candidates(columns, role), role)]))
    for column in _named(columns, "type")[:1]:
        if event or source.every_row in ("sent", "delivered", "open", "click"):
            found["type"] = found.get("type") or [column] * (column != event)
        elif not source.every_row and not _event_by_file_name(path):
            event = column
    for role in (*ROLES, "currency"):
        if (given := getattr(source, role)) is not None:
            found[role] = [_configured(columns, name, role) for name in given]
    found |= {"event": event, "flag": source.flag and _configured(columns, source.flag, "flag")}
    source = source.model_copy(update=found)
    is_about_orders = source.order and (source.every_row or _event_by_file_name(path)) in (
        "refund",
        "cancel",
    )
    if source.consumer is None and not is_about_orders:
        raise Unplaced("no column could be recognised as the consumer.")
    if event or source.every_row:
        return _with_flags(columns, [source.model_copy(update={"time": _time_of(columns, source)})])
    placed = [
        source.model_copy(update={"every_row": kind})
        for kind in _events_without_a_column(columns, source, path)
    ]
    return _with_flags(
        columns, [s.model_copy(update={"time": _time_of(columns, s)}) for s in placed]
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
            flags = [] if _times_of(columns, event) else _named(columns, names) or send.status or []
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


def _times_of(columns: dict[str, str], event: str | None) -> list[str]:
    form = (_TIME_OF | {"refund": "refund(ed)?(at|on|date|time)"}).get(event or "")
    return [column for column in columns if form and re.fullmatch(form, plain_name(column))]


def bars_only_if_timed(source: Source, asked: Iterable[str], path: str) -> bool:
    """Whether it reads `bounced_at` or `unsubscribed_at` of a table that has other people too."""
    is_of_all_rows = "every_row" in asked or _event_by_file_name(path) == "unsubscribe"
    if is_of_all_rows or source.flag or source.every_row not in ("bounce", "unsubscribe"):
        return False
    return bool(_times_of(dict.fromkeys(source.time or (), ""), source.every_row))


def _time_of(columns: dict[str, str], source: Source) -> list[str]:
    if source.time:
        return source.time
    event = source.every_row
    found = _times_of(columns, event) or candidates(columns, "time") or _named(columns, _CREATED)
    if sorted(map(plain_name, found)) == ["date", "time"]:
        return sorted(found, key=plain_name)
    name = _only(found, "time")
    if name is None and event not in _NEED_NO_TIME:
        raise Unplaced("no column could be recognised as the time.")
    return [name] if name else []


def _events_without_a_column(
    columns: dict[str, str], source: Source, path: str | Path
) -> list[str]:
    by_name = _event_by_file_name(path)
    if by_name in ("refund", "cancel", "suppressed"):
        return [by_name]
    timed = [event for event in _TIME_OF if _times_of(columns, event) and not source.time]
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
    doubt = re.search(_NOT_SALES, Path(path).name.lower())
    if doubt and "convert" in events:
        raise Unplaced(
            f"its name has '{doubt[0]}' in it, so its rows were not taken as conversions. If they "
            'are, set every_row = "convert".'
        )
    return events
