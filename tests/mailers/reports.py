"""Write a fake's sends as each provider would report them, in its own export and under its own names."""

import json
import zlib


def _number(sent):
    return zlib.crc32(sent.action.encode()) % 1000


def _webhook(sent, user, at):
    row = {"consumer_id": user, "timestamp": f"{at:%FT%TZ}", "event": "sent"}
    return row | {"email_type": sent.template, "message_id": sent.id}


def _klaviyo(sent, user, at):
    """Klaviyo names a send by the flow's message, and never by the metric that started the flow."""
    n = _number(sent)
    properties = {"Campaign Name": f"Email #{n}", "$flow": f"Fl{n}", "$message": f"Msg{n}"}
    event = {
        "type": "event",
        "id": sent.id[:8],
        "attributes": {"datetime": f"{at:%FT%TZ}", "event_properties": properties},
        "relationships": {"metric": {"data": {"id": "M"}}, "profile": {"data": {"id": user}}},
    }
    included = [
        {"type": "metric", "id": "M", "attributes": {"name": "Received Email"}},
        {"type": "profile", "id": user, "attributes": {"email": sent.to}},
    ]
    return {"data": [event], "included": included, "links": {}}


def _customerio(sent, user, at):
    data = {"identifiers": {"id": sent.to}, "delivery_id": sent.id[:8], "journey_id": sent.id[:6]}
    data |= {"campaign_id": _number(sent), "action_id": 1000 + _number(sent)}
    return {
        "object_type": "email",
        "metric": "sent",
        "timestamp": int(at.timestamp()),
        "data": data,
    }


def _braze(sent, user, at):
    properties = {"campaign_id": sent.template, "dispatch_id": sent.id[:8]}
    return {
        "event_type": "users.messages.email.Send",
        "time": int(at.timestamp()),
        "user": {"external_user_id": sent.to},
        "properties": properties | {"campaign_name": f"API campaign {_number(sent)}"},
    }


def _sendgrid(sent, user, at):
    row = {"email": sent.to, "timestamp": int(at.timestamp()), "event": "processed"}
    return row | {"sg_message_id": sent.id[:8], "category": [sent.action], "cfo_id": sent.id}


_REPORTS = {
    "webhook": _webhook,
    "klaviyo": _klaviyo,
    "customerio": _customerio,
    "braze": _braze,
    "sendgrid": _sendgrid,
}


def templates(types):
    """Return the lines of [delivery] that give each type a template."""
    return "".join(f'templates.{t} = "template-{zlib.crc32(t.encode()) % 1000}"\n' for t in types)


def reported(fake, sends, at):
    """Return the provider's report of these sends, as JSON lines. An address is an id at example.com."""
    report = _REPORTS[fake.name]
    return "".join(f"{json.dumps(report(s, s.to.partition('@')[0], at))}\n" for s in sends)
