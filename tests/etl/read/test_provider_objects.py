"""These tests read what the providers' APIs and newer webhooks give. All payloads are invented."""

import cfo
from tests.etl.read.test_consent_history import on, rows
from tests.etl.read.test_meanings import NOON, customerio, ingest, may_mail, paths
from tests.etl.read.test_orders import paid, shopify

AMOUNTS = 'reward.conversion = "amount"'
AT = "2025-03-03T12:00:00Z"


def loud(result):
    return [each for each in result.doubts if "speak of consent" in each]


def test_shopifys_consent_webhook_suppresses_among_orders_and_alone():
    def consent(number, who, state):
        answer = {"state": state, "consent_updated_at": AT}
        return {
            "customer_id": number,
            "email_address": f"{who}@",
            "email_marketing_consent": answer,
        }

    by_text = {"id": 9, "phone": "+15550100", "sms_marketing_consent": {"state": "subscribed"}}
    files = {
        "a.jsonl": [shopify("buyer", 1, "5", AT), consent(2, "left", "unsubscribed"), by_text],
        "b.jsonl": [consent(3, "gone", "unsubscribed"), consent(4, "stays", "subscribed")],
    }
    result = ingest("buyer left gone stays", files)
    assert (may_mail(), loud(result)) == ({"stays"}, [])


def test_shopifys_graphql_in_bulk_and_in_pages():
    def order(number, who, status, total, now):
        money = [{"shopMoney": {"amount": each, "currencyCode": "USD"}} for each in (total, now)]
        return {
            "id": f"gid://shopify/Order/{number}",
            "name": f"#{number}",
            "email": f"{who}@",
            "createdAt": AT,
            "displayFinancialStatus": status,
            "totalPriceSet": money[0],
            "currentTotalPriceSet": money[1],
        }

    line = {"id": "gid://shopify/LineItem/7", "quantity": 2, "__parentId": "gid://shopify/Order/1"}
    address = {"emailAddress": "left@", "marketingState": "UNSUBSCRIBED"}
    edges = [{"node": order(3, "part", "PARTIALLY_REFUNDED", "50.0", "30.0")}]
    files = {
        "orders.jsonl": [order(1, "ann", "PAID", "20.0", "20.0"), line],
        "voided.jsonl": [order(2, "void", "VOIDED", "9.0", "9.0")],
        "customers.jsonl": [{"id": "gid://shopify/Customer/5", "defaultEmailAddress": address}],
        "page.json": [{"data": {"orders": {"edges": edges}}}],
    }
    ingest("ann void part left", files, AMOUNTS)
    assert (paid(), may_mail()) == ({"ann": 20, "part": 30}, {"void"})


def test_stripes_lists():
    def page(kind, *objects):
        usual = {"object": kind, "created": NOON, "currency": "usd", "status": "succeeded"}
        return [{"object": "list", "has_more": False, "data": [usual | each for each in objects]}]

    def charge(who, cents, **more):
        return {"id": f"ch_{who}", "amount": cents, "receipt_email": f"{who}@"} | more

    files = {
        "charges.json": page(
            "charge",
            charge("ann", 1000, customer={"id": "cus_1", "object": "customer"}),
            charge("failed", 1000, status="failed"),
            charge("part", 5000, amount_refunded=2000),
            charge("lost", 700),
        ),
        "refunds.json": page("refund", {"id": "re_1", "charge": "ch_part", "amount": 2000}),
        "disputes.json": page(
            "dispute", {"id": "dp_1", "charge": "ch_lost", "amount": 700, "status": "lost"}
        ),
        "invoices.json": page(
            "invoice",
            {"id": "in_1", "customer": "cus_1", "amount_paid": 1000, "status": "paid"},
            {"id": "in_2", "customer_email": "open@", "amount_paid": 0, "status": "open"},
        ),
        "last.json": page("charge"),
    }
    result = ingest("ann failed part lost open", files, AMOUNTS)
    assert (paid(), result.money.total) == ({"ann": 10, "part": 30}, 40)


def test_settings_that_describe_a_file_of_objects_overrule_its_provider():
    customer = {"id": "cus_1", "object": "customer", "created": NOON, "email": "new@"}
    settings = '[[sources]]\nfiles = "people.jsonl"\nevery_row = "signup"\nconsumer = "email"'
    ingest("", {"people.jsonl": [customer]}, settings)
    assert list(paths()) == ["new"]


def test_klaviyos_profiles():
    def profile(who, **marketing):
        own = {
            "email": f"{who}@",
            "created": AT,
            "subscriptions": {"email": {"marketing": marketing}},
        }
        return {"type": "profile", "id": who, "attributes": own}

    suppressions = [{"reason": "USER_SUPPRESSED", "timestamp": AT}]
    profiles = [
        profile("ok", consent="SUBSCRIBED", can_receive_email_marketing=True, suppression=[]),
        profile("left", consent="UNSUBSCRIBED"),
        profile("never", consent="NEVER_SUBSCRIBED", can_receive_email_marketing=True),
        profile("imported", consent="SUBSCRIBED", suppression=suppressions),
        profile("list", consent="SUBSCRIBED", list_suppressions=suppressions),
        profile("cannot", consent="SUBSCRIBED", can_receive_email_marketing=False),
    ]
    files = {"profiles.json": [{"data": profiles, "links": {"next": None}}]}
    result = ingest("ok left never imported list cannot", files)
    assert (may_mail(), loud(result)) == ({"ok"}, [])


def test_brazes_order_events():
    def event(who, name, own):
        said = {"name": name, "custom_properties": own, "email_address": f"{who}@"}
        kind = {"id": who + name, "event_type": "users.behaviors.CustomEvent", "time": NOON}
        return kind | {"user": {"user_id": who}, "properties": said}

    events = [
        event("ann", "ecommerce.order_placed", {"order_id": "1", "total_value": 80.5, "margin": 8}),
        event("text", "ecommerce.order_placed", '{"order_id": "2", "total_value": 3, "margin": 1}'),
        event("back", "ecommerce.order_placed", {"order_id": "3", "total_value": 9, "margin": 2}),
        event("back", "ecommerce.order_cancelled", {"order_id": "3"}),
    ]
    ingest("ann text back", {"currents.jsonl": events}, AMOUNTS)
    assert paid() == {"ann": 80.5, "text": 3}
    ingest("ann text back", {}, 'reward.conversion = "margin"')
    assert paid() == {"ann": 8, "text": 1}


def test_customerios_goal_is_a_purchase_only_where_the_settings_say_so():
    files = {
        "hooks.jsonl": [customerio("ann", "email", "converted")],
        "metrics.csv": rows("delivery_id,metric,timestamp", ("bo@", "d1", "converted", on(3))),
    }
    result = ingest("ann bo", files)
    assert (result.outcomes["convert"], result.left_out["mailers_goal"]) == (0, 2)
    result = ingest(
        "ann bo", {}, '[[sources]]\nfiles = "hooks.jsonl"\nevents.convert = "converted"'
    )
    assert result.outcomes["convert"] == 1


def test_a_change_of_topics_suppresses_unless_it_shows_that_none_was_left():
    changed = "cio_subscription_preferences_changed"
    events = [
        customerio("unknown", "customer", changed),
        customerio("keen", "customer", changed, content='{"topics": {"topic_1": true}}'),
    ]
    result = ingest("unknown keen", {"hooks.jsonl": events})
    assert may_mail() == {"keen"}
    assert any("sound like opt-outs" in each for each in result.doubts)


def test_no_pattern_hides_an_opt_out():
    events = {
        "pays": "Subscription started",
        "list": "Unsubscribed from List",
        "plain": "Clicked email to unsubscribe",
        "noise": "Opted out of newsletter",
        "named": "Left by opt-out",
        "tool": "spam_filter_set_up",
    }
    settings = """
        signals = { subscriber = "*subscri*", left = "Left by opt-out", tool = "spam_filter*" }
        [[sources]]
        files = "events.csv"
        events = { click = "Clicked*", ignored = ["*newsletter", "spam_filter_set_up"] }
    """
    log = rows("timestamp,event", *((f"{who}@", on(3), name) for who, name in events.items()))
    result = ingest(" ".join(events), {"events.csv": log}, settings)
    assert may_mail() == {"pays", "tool"}
    assert set(result.unmapped_events) == {events["list"], events["noise"]}


def test_a_named_event_about_consent_is_reported_until_it_is_mapped():
    call = {"type": "track", "userId": "ann@", "messageId": "1", "timestamp": AT}
    files = {"calls.jsonl": [call | {"event": "Settings Saved", "properties": {"opt_in": False}}]}
    assert "'Settings Saved' with 'opt_in' in calls.jsonl (1)" in loud(ingest("ann", files))[0]
    mapped = '[[sources]]\nfiles = "calls.jsonl"\nevents.unsubscribe = "Settings Saved"'
    assert not loud(ingest("ann", {}, mapped))
    assert cfo.ingest("logs").barred
