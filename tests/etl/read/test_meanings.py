"""These tests say which rows are sends, responses, purchases and opt-outs. All data is invented."""

import json
import zipfile
from pathlib import Path

import polars as pl
import pytest

import cfo
from tests.helpers import write

NOON = 1741003200  # of 3 March 2025
LIVE = "[live]\nholdout = 0\nrandom = 1\n"


def ingest(people, files, settings=""):
    """Everyone signs up on 3 March, and the log runs to the 5th."""
    signups = "".join(f"{who}@x.io,2025-03-03 06:00\n" for who in people.split())
    write("logs/signups.csv", f"email,signed_up_at\n{signups}end@x.io,2025-03-05 06:00\n")
    write("logs/cfo.toml", f'{settings}\n[types]\nnews = "news"\n{LIVE}')
    for name, content in files.items():
        lines = content if isinstance(content, str) else "\n".join(map(json.dumps, content))
        write(f"logs/{name}", lines.replace("@,", "@x.io,").replace('@"', '@x.io"') + "\n")
    result = cfo.ingest("logs")
    assert result.rows_read == result.rows_used + sum(result.left_out.values())
    return result


def paths():
    """Return each person's days, as two letters of the action and the outcome. A quiet day is "-"."""
    steps = (pl.col("action").str.head(2) + "/" + pl.col("outcome")).replace("no/ignore", "-")
    days = (
        cfo.table("days")
        .group_by(pl.col("consumer_id").str.split("@").list.first())
        .agg(steps.str.join(" "))
    )
    return {who: path for who, path in days.rows() if who != "end"}


def may_mail():
    sends = cfo.decide("2025-03-06", algo="ts").sends.filter(pl.col("probability") < 1)
    return set(sends["email"].str.strip_suffix("@x.io")) - {"end"}


def revenue():
    """Return the reward of all consumers together."""
    plan = cfo.plan()
    return round(plan.values[0].reward.value * plan.consumers, 6)


def sendgrid(who, event, delay=0, **more):
    return {
        "email": f"{who}@",
        "event": event,
        "timestamp": NOON + delay,
        "sg_event_id": "e",
        "category": "news",
    } | more


def mailgun(who, **more):
    return {
        "event-data": {
            "event": "failed",
            "severity": "permanent",
            "recipient": f"{who}@",
            "timestamp": NOON,
        }
        | more
    }


def customerio(who, kind, metric, **more):
    return {
        "object_type": kind,
        "metric": metric,
        "timestamp": NOON,
        "data": {"identifiers": {"email": f"{who}@"}} | more,
    }


def hubspot(who, kind, **more):
    return {"portalId": 1, "recipient": f"{who}@", "type": kind, "created": NOON * 1000} | more


def braze(who, kind, **more):
    return {
        "event_type": f"users.{kind}",
        "time": NOON,
        "user": {"user_id": who},
        "properties": {"email_address": f"{who}@"} | more,
    }


def test_every_way_of_opting_out_suppresses_and_no_temporary_failure_does():
    complaint = {"complaintSubType": "OnTenantSuppressionList", "timestamp": "2025-03-03T12:00:00Z"}
    files = {
        "sendgrid.json": [
            sendgrid("a1", "dropped", reason="Spam Reporting Address"),
            sendgrid("ok1", "dropped", reason="Spam Content"),
            sendgrid("ok2", "bounce", type="blocked"),
            *(
                sendgrid("ok3", "group_unsubscribe", asm_group_id=1),
                sendgrid("ok3", "group_resubscribe", 9, asm_group_id=1),
            ),
            *(
                sendgrid("a2", "group_unsubscribe", asm_group_id=1),
                sendgrid("a2", "group_resubscribe", 9, asm_group_id=2),
            ),
            *(sendgrid("a3", "spamreport"), sendgrid("a3", "resubscribe", 9)),
            *(sendgrid("a4", "unsubscribe"), sendgrid("a4", "resubscribe", 90_000)),
        ],
        "mailgun.json": [
            mailgun("a5", reason="suppress-unsubscribe"),
            mailgun("ok4", reason="old"),
        ],
        "cio.json": [
            customerio("a6", "push", "unsubscribed"),
            customerio(
                "a7",
                "customer",
                "cio_subscription_preferences_changed",
                content='{"topics": {"t": false}}',
            ),
            customerio(
                "ok5",
                "customer",
                "cio_subscription_preferences_changed",
                content='{"channels": {"sms": false}}',
            ),
            customerio("ok6", "email", "bounced", failure_message="421 4.7.0 try later"),
        ],
        "hubspot.json": [
            hubspot("a8", "STATUSCHANGE", portalSubscriptionStatus="UNSUBSCRIBED"),
            hubspot("a9", "DROPPED", dropReason="PREVIOUS_SPAM"),
            hubspot("ok7", "STATUSCHANGE", subscriptions=[{"status": "SUBSCRIBED"}]),
            hubspot("ok8", "BOUNCE", status="452"),
        ],
        "braze.json": [
            braze(
                "b1", "behaviors.subscription.GlobalStateChange", subscription_status="Unsubscribed"
            ),
            braze("b2", "messages.email.MarkAsSpam"),
            braze("ok9", "messages.email.SoftBounce"),
        ],
        "ses.json": [
            {"eventType": "Complaint", "mail": {"destination": ["b3@"]}, "complaint": complaint}
        ],
        "dump.json": [
            {"Suppressions": [{"EmailAddress": "b4@", "SuppressionReason": "HardBounce"}]}
        ],
        "shop.csv": "Email,Accepts Email Marketing,Total Spent\nb5@,no,0\nok1@,yes,0",
        "mails.csv": "email,sent_at,tag,status\nb6@,2025-03-03 09:00,news,bounced\nb7@,2025-03-03 09:00,news,unsubscribed\nok2@,2025-03-03 09:00,news,soft bounce",
        "suppressions.csv": "email,reason\nb8@,asked",
        "app.csv": "email,time,event,channel\nb9@,2025-03-03 09:00,Do Not Contact,\nok3@,2025-03-03 09:00,unsubscribe,sms",
    }
    fine = {f"ok{n}" for n in range(1, 10)}
    suppressed = [f"{letter}{n}" for letter in "ab" for n in range(1, 10)]
    result = ingest(" ".join([*fine, *suppressed]), files, "max_rejects = 1.0")
    assert may_mail() == fine
    assert "sound like opt-outs, so their people get no email: 'Do Not Contact'" in " ".join(
        result.doubts
    )
    cfo.forget("2025-03-06")
    dismissed = 'max_rejects = 1.0\n[[sources]]\nfiles = "app.csv"\nevents.ignored = "do not*"'
    assert "sound like" not in " ".join(
        ingest(" ".join([*fine, *suppressed]), {}, dismissed).doubts
    )
    assert may_mail() == fine | {"b9"}


def test_what_is_a_send_and_whose_a_response_is():
    files = {
        "grid.json": [
            sendgrid("suffix", "processed", sg_message_id="m.recvd-1"),
            sendgrid("suffix", "processed", 86400, sg_message_id="n.recvd-1"),
            sendgrid("suffix", "click", 90_000, sg_message_id="m.filter-9"),
            *(
                sendgrid("link", "processed"),
                sendgrid("link", "click", 99, url="https://x.io/Opt-Out?u=1"),
            ),
            *(sendgrid("blocked", "processed"), sendgrid("blocked", "bounce", 5, type="blocked")),
            sendgrid("receipt", "processed", sg_message_id="1"),
            sendgrid("receipt", "processed", 60, sg_message_id="2", category="receipt-eu"),
            sendgrid("receipt", "open", 999, sg_message_id="2", category=[]),
            *(sendgrid("quick", "processed"), sendgrid("quick", "open", 2)),
        ],
        "flags.csv": "email,tag,sent_at,opened,status\nflag@,news,2025-03-03 09:00,TRUE,delivered\n"
        "status@,news,2025-03-03 09:00,0,Clicked\nfailed@,news,2025-03-03 09:00,\\N,failed",
        "multi.csv": "email,time,event,tag,channel,is_bot,is_test\nsms@,2025-03-03 09:00,sent,news,SMS,,\n"
        "bot@,2025-03-03 09:00,sent,news,email,,\nbot@,2025-03-03 10:00,click,news,email,1,\n"
        "trial@,2025-03-03 09:00,sent,news,email,,true",
    }
    people = "suffix link blocked receipt quick flag status failed sms bot trial"
    ingest(people, files, 'transactional = "receipt*"\nscanner_seconds = 5')
    assert paths() == dict.fromkeys(people.split(), "- - -") | {
        "suffix": "ne/click ne/ignore -",
        **dict.fromkeys(("link", "flag"), "ne/open - -"),
        **dict.fromkeys(("receipt", "quick", "bot"), "ne/ignore - -"),
        "status": "ne/click - -",
    }
    assert 'transactional = ["receipt-eu"]' in " ".join(ingest(people, {}).doubts)


def test_what_is_a_purchase_and_what_it_comes_to():
    head = "order_id,email,order_date,status,amount,refunded_amount,test\n"
    orders = [
        "1,lines@,2025-03-03 10:00,paid,10,,",
        "1,lines@,2025-03-03 10:00,paid,10,,",
        "1,lines@,2025-03-03 10:00,paid,5,,",
        "2,part@,2025-03-03 10:00,partially_refunded,100,40,",
        "3,whole@,2025-03-03 10:00,paid,7,7,",
        "4,trial@,2025-03-03 10:00,paid,7,,1",
        "5,later@,2025-03-03 10:00,paid,7,,",
        "6,later@,2025-03-04 10:00,paid,200,,",
        "7,slow@,2025-03-03 10:00,pending,1000,,",
        "8,loose@,2025-03-03 10:00,paid,3000,,",
        "9,gone@,2025-03-03 10:00,paid,7,,",
        "10,,2025-03-03 10:00,paid,7,,",
    ]
    people, settings = (
        "lines part whole trial later slow loose gone",
        'horizon = 3\nreward.conversion = "amount"',
    )
    ingest(people, {"orders.csv": head + "\n".join(orders)}, settings)
    assert revenue() == 25 + 60 + 7 + 3000 + 7
    changed = "5,later@,2025-03-03 10:00,Cancelled,7,,\n7,slow@,2025-03-03 10:00,paid,1000,,"
    refunds = "order_id,amount,refunded_at\n8,-500,2025-04-01 10:00\n8,-250,2025-04-02 10:00\n9,7,2025-04-01 10:00"
    result = ingest(people, {"orders.csv": head + changed, "refunds.csv": refunds}, settings)
    assert revenue() == 25 + 60 + 200 + 1000 + 2250
    assert paths() == dict.fromkeys(("lines", "part", "slow", "loose"), "no/convert") | {
        **dict.fromkeys(("whole", "trial", "gone"), "- - -"),
        "later": "- no/convert",
    }
    assert (result.left_out["no_consumer"], result.left_out["change_by_order_id"]) == (1, 3)


def test_stripe_and_shopify():
    def stripe(kind, who, delay=0, live=True, **more):
        event = {"object": "event", "type": kind, "created": NOON + delay, "livemode": live}
        return event | {
            "data": {
                "object": {"customer": f"cus_{who}", "customer_email": f"{who}@", "currency": "usd"}
                | more
            }
        }

    def shopify(who, number, **more):
        order = {
            "admin_graphql_api_id": "gid://shopify/Order/1",
            "name": number,
            "email": f"{who}@",
            "currency": "USD",
        }
        return (
            order
            | {
                "created_at": "2025-03-03T07:00:00-05:00",
                "financial_status": "paid",
                "total_price": "9.00",
            }
            | more
        )

    events = [
        stripe(
            "checkout.session.completed",
            "sub",
            amount_total=3000,
            invoice="in_1",
            payment_status="paid",
        ),
        stripe("invoice.paid", "sub", 1, object="invoice", id="in_1", amount_paid=3000),
        stripe("charge.refunded", "sub", 99, amount_refunded=500, invoice="in_1"),
        stripe("charge.refunded", "sub", 999, amount_refunded=750, invoice="in_1"),
        stripe("invoice.paid", "free", object="invoice", id="in_2", amount_paid=0),
        stripe("invoice.paid", "trial", live=False, object="invoice", id="in_3", amount_paid=100),
        stripe(
            "checkout.session.completed",
            "back",
            amount_total=100,
            payment_intent="pi_1",
            payment_status="paid",
        ),
        stripe(
            "charge.refunded", "back", 9, amount_refunded=100, refunded=True, payment_intent="pi_1"
        ),
    ]
    orders = [
        shopify("mug", "#1", current_total_price="4.00"),
        shopify("void", "#2"),
        shopify("void", "#2", cancelled_at="2025-03-04"),
    ]
    files = {"stripe.json": [{"object": "list", "data": events}], "shop.json": [{"orders": orders}]}
    ingest("sub free trial back mug void", files, 'horizon = 3\nreward.conversion = "amount"')
    assert {who for who, path in paths().items() if "convert" in path} == {"sub", "mug"}
    assert revenue() == 22.5 + 4


def test_envelopes_archives_notes_and_odd_cells():
    send = {
        "eventType": "Send",
        "mail": {
            "timestamp": "2025-03-03T09:00:00Z",
            "destination": ["sqs@x.io"],
            "tags": {"k": ["news"]},
        },
    }
    sns = {"TopicArn": "t", "Message": json.dumps(send)}
    row = {"email": "wrapped@", "timestamp": "2025-03-03 09:00", "event": "sent", "tag": "news"}
    page = {
        "TotalCount": 1,
        "Messages": [
            {"Recipients": ["one@", "two@"], "ReceivedAt": "2025-03-03T09:00:00Z", "Tag": "news"}
        ],
    }
    metric, profile = (
        {"type": "metric", "id": "M", "attributes": {"name": "Received Email"}},
        {"type": "profile", "id": "P", "attributes": {"email": "single@"}},
    )
    single = {
        "type": "event",
        "attributes": {
            "datetime": "2025-03-03T09:00:00Z",
            "event_properties": {"Campaign Name": "news"},
        },
    }
    single["relationships"] = {"metric": {"data": {"id": "M"}}, "profile": {"data": {"id": "P"}}}
    header = "email,timestamp,event,tag"
    Path("logs").mkdir()
    with zipfile.ZipFile("logs/export.zip", "w") as archive:
        archive.writestr(
            "march/a.csv",
            f"{header}\nzipped@x.io,2025-03-03 10:00:00.5 +0100 CET m=+0.01,sent,news\n",
        )
        archive.writestr("__MACOSX/._a.csv", "junk")
    files = {
        "queue.json": [{"Messages": [{"Body": json.dumps(sns)}]}],
        "page.json": [{"ok": True, "result": {"rows": [row]}}],
        "postmark.json": [page],
        "klaviyo.json": [{"data": single, "included": [metric, profile]}],
        "joined.csv": f"{header}\nNULL,2025-03-03,sent,news\n{header}\nglued@,2025-03-03 09:00,sent,news",
        "about.txt": "These files came from the mailer, on 3 March.\nAsk me for more of them.",
    }
    people = "sqs wrapped one two single zipped glued"
    result = ingest(people, files)
    assert paths() == dict.fromkeys(people.split(), "ne/ignore - -")
    assert result.left_out == {"no_consumer": 1, "repeated_header": 1}
    assert cfo.ingest("logs").files_read == 1  # Only the note is looked at again.


def test_warehouse_tables_of_mailchimp_and_klaviyo():
    synced = "2025-04-01 00:00"
    files = {
        "mc_member.csv": f"id,list_id,email_address,status,timestamp_signup,timestamp_opt,_fivetran_synced\nh1,l,chimp@,subscribed,,2025-03-03 06:00,{synced}\nh2,l,cleaned@,cleaned,2025-03-03 06:00,,{synced}",
        "mc_campaign.csv": f"id,title,send_time,_fivetran_synced\nc1,News,2025-03-04 09:00:00,{synced}",
        "mc_campaign_recipient.csv": f"campaign_id,member_id,_fivetran_synced\nc1,h1,{synced}",
        "mc_campaign_recipient_activity.csv": f"action,campaign_id,member_id,timestamp,bounce_type,_fivetran_synced\nclick,c1,h1,2025-03-05 10:00,,{synced}",
        "person.csv": f"id,email,created,_fivetran_synced\nP1,flow@,2020-01-01,{synced}",
        "event.csv": "person_id,campaign_id,flow_id,datetime,timestamp,type,property_bounce_type\n"
        "P1,,news,2025-03-03 09:00,2025-03-03 09:00,Received Email,\nP1,,news,2025-03-04 09:00,2025-03-04 09:00,Bounced Email,Soft",
    }
    ingest("flow", files, 'identify_by = "email"')
    assert paths() == {"chimp": "- ne/click -", "cleaned": "- - -", "flow": "ne/ignore - -"}
    assert may_mail() == {"chimp", "flow"}


def test_unused_columns_idle_settings_and_late_tracking_are_named():
    old = "".join(f"p{n}@,2025-01-01 09:00,sent,news,,\n" for n in range(40))
    new = "".join(
        f"a@,2025-03-03 09:{n:02},{kind},news,,\n" for n in range(30) for kind in ("sent", "open")
    )
    files = {
        "a.csv": f"email,time,event,tag,colour,bounce_reason\n{old}{new}",
        "b.json": [sendgrid("a", "processed")],
    }
    idle = 'transactional = "x"\n[[sources]]\nfiles = "b.json"\nmessage = "id"\nevents.convert = "paid"'
    result = ingest("a", files, idle)
    said = " ".join(result.warnings)
    assert list(result.unused_columns.values()) == [["colour", "bounce_reason"]]
    for part in (
        "are not used: 'bounce_reason' of a.csv.",
        "message under [[sources]] for 'b.json' has no effect on a SendGrid file",
        "events.convert under",
        "transactional in cfo.toml matches no",
        "set since = 2025-03-03",
    ):
        assert part in said
    quiet = ingest("a", {}, '[[sources]]\nfiles = "a.csv"\nunused = "bounce*"')
    assert "are not used" not in " ".join(quiet.warnings)


def test_a_page_of_an_unknown_kind_does_not_vanish():
    with pytest.raises(cfo.CfoError, match=r"odd\.json"):
        ingest("a", {"odd.json": [{"TotalCount": 1, "Servers": [{"Name": "x"}]}]})
