"""These helpers write one clean synthetic log the way each provider would. The payloads are
invented.
"""

import json
import random
from datetime import UTC, datetime, timedelta, timezone

START = datetime(2025, 3, 1, tzinfo=UTC)
TYPES = '[types]\nnews = ["news*", "campaign_1"]\npromo = ["promo*", "campaign_2"]\n'


def clean_log():
    """Sends are just before midnight, so their deliveries fall on the next day."""
    rng, rows = random.Random(0), []
    for number in range(40):
        who, day = f"p{number}@example.com", START + timedelta(rng.randrange(14))
        rows.append((who, day + timedelta(hours=8), "signup", "", ""))
        for offset in rng.sample(range(6), 3):
            sent, label = (
                day + timedelta(offset, hours=23, minutes=59),
                rng.choice(["news", "promo"]),
            )
            for delay, kind in enumerate(["sent", "open", "click"][: rng.randint(1, 3)]):
                rows.append(
                    (who, sent + timedelta(hours=30 * delay), kind, label, f"m{number}-{offset}")
                )
        if number % 3 == 0:
            kind = "convert" if number % 2 else "unsubscribe"
            rows.append((who, day + timedelta(4, hours=12), kind, "", ""))
    rows.append(("last@example.com", START + timedelta(30), "signup", "", ""))
    return rows


def provider_events(rows, has_sent=True):
    """Give the email events, with deliveries, machine opens, and failed and deferred messages added."""
    for who, at, kind, label, message in rows:
        if kind == "signup":
            if has_sent:
                yield who, at + timedelta(hours=1), "sent", "promo", f"lost-{who}"
            yield who, at + timedelta(hours=1, minutes=5), "bounce", "promo", f"lost-{who}"
        elif kind == "sent":
            if has_sent:
                yield who, at, "sent", label, message
            yield who, at + timedelta(minutes=2 * has_sent), "delivered", label, message
            yield who, at + timedelta(minutes=1), "deferred", label, message
            yield who, at + timedelta(minutes=3), "machine", label, message
        elif kind != "convert":
            yield who, at, kind, label, message


def named(kind, names):
    kinds = ["sent", "delivered", "deferred", "bounce", "open", "machine", "click", "unsubscribe"]
    return names.split(",")[kinds.index(kind)]


def sendgrid(who, at, kind, label, message):
    event = named(kind, "processed,delivered,deferred,bounce,open,open,click,spamreport")
    record = {
        "email": who,
        "timestamp": int(at.timestamp()),
        "event": event,
        "sg_event_id": str(at),
    }
    if kind != "bounce":  # a late bounce has no message id
        record["sg_message_id"] = message
    category = {"sent": ["all", label], "open": [], "click": label}
    record |= {"category": category[kind]} if kind in category else {}
    return record | ({"sg_machine_open": True} if kind == "machine" else {})


def ses(who, at, kind, label, message):
    event = named(kind, "Send,Delivery,Bounce,Bounce,Open,Open,Click,Complaint")
    detail = {"timestamp": at.strftime("%Y-%m-%dT%H:%M:%S.000Z")}
    mail = {
        "messageId": message,
        "destination": [f"Someone <{who}>"],
        "tags": {"ses:x": ["y"], "kind": [label]},
    }
    mail["timestamp"] = detail["timestamp"] if kind == "sent" else "2025-03-01T00:00:00.000Z"
    if event == "Bounce":
        hardness = "Permanent" if kind == "bounce" else "Transient"
        detail |= {"bounceType": hardness, "bouncedRecipients": [{"emailAddress": who}]}
    if kind == "machine":
        detail |= {"isBotEvent": "Likely"}
        if at.day % 2:
            detail["isBotEvent"], mail["destination"] = "Unlikely", [who, "other@example.com"]
    record = {"eventType": event, "mail": mail, event.lower(): detail}
    return (
        {"Type": "Notification", "TopicArn": "t", "Message": json.dumps(record)}
        if at.day % 3
        else record
    )


def mailgun(who, at, kind, label, message):
    event = named(kind, "accepted,delivered,failed,failed,opened,opened,clicked,complained")
    data = {"event": event, "timestamp": at.timestamp() + 0.25, "recipient": who, "tags": [label]}
    data |= {"severity": "permanent" if kind == "bounce" else "temporary"}
    data |= {
        "message": {"headers": {"message-id": message}},
        "client-info": {"bot": "apple" if kind == "machine" else ""},
    }
    return {"signature": {}, "event-data": data} if at.day % 2 else {"items": [data], "paging": {}}


def postmark(who, at, kind, label, message):
    event = named(kind, ",Delivery,Bounce,Bounce,Open,SubscriptionChange,Click,SpamComplaint")
    time = at.astimezone(timezone(timedelta(hours=-4))).strftime("%Y-%m-%dT%H:%M:%S.1234567-04:00")
    person, when = {
        "Delivery": ("Recipient", "DeliveredAt"),
        "Bounce": ("Email", "BouncedAt"),
        "SpamComplaint": ("Email", "BouncedAt"),
        "SubscriptionChange": ("Recipient", "ChangedAt"),
    }.get(event, ("Recipient", "ReceivedAt"))
    record = {"RecordType": event, person: who, when: time, "Tag": label, "MessageID": message}
    return record | {
        "Type": "HardBounce" if kind == "bounce" else "Transient",
        "SuppressSending": False,
    }


def klaviyo(who, at, kind, label, message):
    metric = named(
        kind,
        ",Received Email,Ordered Product,Bounced Email,Opened Email,Opened Email,Clicked Email,Marked Email as Spam",
    )
    properties = {"$message": message, "Campaign Name": label, "machine_open": kind == "machine"}
    links = {"profile": {"data": {"id": who[:-12]}}, "metric": {"data": {"id": metric[:3]}}}
    attributes = {"datetime": at.isoformat(), "event_properties": properties}
    return {
        "data": [{"type": "event", "attributes": attributes, "relationships": links}],
        "included": [
            {"type": "metric", "id": metric[:3], "attributes": {"name": metric}},
            {"type": "profile", "id": who[:-12], "attributes": {"email": who}},
        ],
    }


def customerio(who, at, kind, label, message):
    metric = named(kind, "sent,delivered,sent,bounced,opened,opened,clicked,spammed")
    data = {
        "delivery_id": message,
        "campaign_id": 1 + (label == "promo"),
        "prefetched": kind == "machine",
    }
    data["identifiers"] = {"id": who[:-12], "email": who}
    channel = "sms" if kind == "deferred" else "email"
    return {
        "object_type": channel,
        "metric": metric,
        "timestamp": int(at.timestamp()),
        "data": data,
    }


def segment(who, at, kind, label, message):
    event = named(
        kind,
        "Email Sent,Email Delivered,Page Viewed,Email Bounced,Email Opened,Link Clicked,Email Link Clicked,Unsubscribed",
    )
    call = {"type": "track", "event": event, "messageId": str(at), "userId": who[:-12]}
    call |= {
        "timestamp": at.isoformat(),
        "receivedAt": "2025-06-01T00:00:00Z",
        "context": {"traits": {"email": who}},
    }
    return call | {"properties": {"email_id": message, "campaign_name": label}}


WRITERS = {
    each.__name__: each for each in (sendgrid, ses, mailgun, postmark, klaviyo, customerio, segment)
}
