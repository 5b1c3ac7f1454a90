"""These tests add up orders from their lines, versions and refunds.

Each person is one invented case, with what they paid worked out by hand.
"""

import shutil

import pytest

import cfo
from cfo.etl.days.ingested import Logs
from cfo.sql import View
from cfo.store.workspace import Workspace
from tests.etl.read.test_meanings import NOON, ingest
from tests.helpers import places_holding

T, LATER, LAST = "2025-03-03 10:00", "2025-03-04 10:00", "2025-03-04 18:00"


def settings(column, more=""):
    return f'horizon = 3\nreward.conversion = "{column}"\n{more}'


def paid():
    """Return the amount of each person's first purchase."""
    query = "select consumer_id, amount from purchases join paths using (path)"
    with Workspace().open() as store:
        parts = Logs(store).map_parts(
            lambda part: part.table("paid", paid=View(query, ("purchases", "paths"))).fetchall()
        )
        return {who.split("@")[0]: amount for rows in parts for who, amount in rows}


def stripe(kind, who, delay=0, **fields):
    person = {"customer_email": f"{who}@"} if who else {}
    event = {"object": "event", "type": kind, "created": NOON + delay, "livemode": True}
    return event | {"data": {"object": {"currency": "usd"} | person | fields}}


def charge(who, cents, kind="charge.succeeded", delay=0, **more):
    ids = {"id": f"ch_{who}", "payment_intent": f"pi_{who}", "amount": cents}
    return stripe(kind, who, delay, **ids | more)


def invoice(who, cents):
    return stripe("invoice.paid", who, 2, object="invoice", id=f"in_{who}", amount_paid=cents)


def refund(who, number, cents, kind="refund.created", status="succeeded"):
    ids = {"id": f"re_{who}{number}", "charge": f"ch_{who}"}
    return stripe(kind, None, 500 + len(kind), amount=cents, status=status, **ids)


def shopify(who, number, total, updated, **more):
    order = {"admin_graphql_api_id": f"gid://shopify/Order/{number}", "id": number}
    order |= {"name": f"#{number}x", "email": f"{who}@", "created_at": T, "updated_at": updated}
    return order | {"financial_status": "paid", "total_price": total} | more


WOO = "id,billing_email,date_created,date_modified,status,parent_id,total\n"
LINES = "order_id,email,order_date,sku,qty,unit_price\n"
CASES = {
    "versions and refunds with ids of their own": (
        "total",
        {
            "orders-a.csv": f"{WOO}1,edit@,{T},{LAST},wc-completed,0,30\n"
            f"2,fail@,{T},{LAST},wc-failed,0,9\n3,back@,{T},{LAST},wc-completed,0,8\n"
            f"4,part@,{T},{T},wc-completed,0,50\n14,,{LATER},{LATER},wc-completed,4,-5\n"
            f"5,free@,{T},{T},wc-completed,0,0\n6,old@,{T},{T},wc-completed,77,-6",
            "orders-b.csv": f"{WOO}1,edit@,{T},{T},wc-completed,0,40\n"
            f"2,fail@,{T},{T},wc-processing,0,9\n3,back@,{T},{T},wc-cancelled,0,8\n"
            f"14,,{LATER},{LATER},wc-completed,4,-5\n15,part@,{LATER},{LATER},wc-refunded,4,-5",
            "refunds.csv": f"refund_id,order_id,refunded_at,refund_amount,status\n"
            f"r1,4,{LAST},5,succeeded\nr2,1,{LAST},1,succeeded\nr3,1,{LAST},2,succeeded\n"
            f"r4,1,{LAST},20,failed",
        },
        {"edit": 27, "back": 8, "part": 40},
    ),
    "lines in overlapping files": (
        "unit_price",
        {
            "orders-1.csv": f"{LINES}1,cut@,{T},a,2,10\n1,cut@,{T},b,1,10\n2,same@,{T},a,1,5\n"
            f"2,same@,{T},a,1,5",
            "orders-2.csv": f"{LINES}1,cut@,{T},b,1,10\n1,cut@,{T},c,3,1\n2,same@,{T},a,1,5\n"
            f"2,same@,{T},a,1,5\n3,less@,{T},a,4,5\n3,less@,{LATER},a,-1,5",
        },
        {"cut": 33, "same": 10, "less": 15},
    ),
    "a total beside its lines, and a hold": (
        "order_total",
        {
            "orders.csv": f"order_id,email,order_date,status,order_total\n1,ship@,{T},paid,25\n"
            f"2,held@,{T},authorized,20",
            "orders_items.csv": f"{LINES}1,ship@,{T},a,2,10\n2,held@,{T},a,2,10",
        },
        {"ship": 25},
    ),
    "a margin": (
        "Profit",
        {
            "orders.csv": "order_id,email,order_date,total,refunded_amount,Profit\n"
            f"1,part@,{T},100,30,20\n2,whole@,{T},100,100,20\n3,even@,{T},100,0,0"
        },
        {"part": 20, "even": 0},
    ),
    "net of tax, not of refunds": (
        "net_amount",
        {
            "orders.csv": "order_id,email,order_date,gross,refunded_amount,net_amount\n"
            f"1,part@,{T},100,30,80"
        },
        {"part": 50},
    ),
    "a ledger": (
        "amount",
        {
            "orders.csv": "transaction_id,email,order_date,type,amount\n"
            f"t1,part@,{T},sale,30\nt2,part@,{LATER},refund,10\nt3,held@,{T},authorization,9\n"
            f"t4,two@,{T},sale,12\nt5,two@,{LATER},sale,70\nt6,two@,{LAST},refund,12",
            "disputes.csv": f"id,transaction_id,created,amount,status\nd1,t1,{LAST},5,lost\n"
            f"d2,t5,{LAST},70,won",
        },
        {"part": 15, "two": 70},
    ),
    "Stripe's export": (
        "Amount",
        {
            "unified_payments.csv": "id,Created date (UTC),Amount,Amount Refunded,Currency,Captured,"
            f"Status,Customer Email,Dispute Status\nch_1,{T},30.00,5.00,usd,true,Paid,part@,\n"
            f"ch_2,{T},9.00,0.00,usd,false,Paid,held@,\nch_3,{T},9.00,0.00,usd,true,Paid,lost@,lost"
        },
        {"part": 25},
    ),
    "Stripe's objects and the shop's": (
        "amount",
        {
            "a.jsonl": [
                *(invoice(who, 3000) for who in ("twice", "failed", "only")),
                charge("twice", 3000, "charge.refunded", 600, amount_refunded=1000),
                charge("only", 3000, "charge.refunded", 600, amount_refunded=700),
                refund("failed", 1, 3000, "refund.failed", "failed"),
                refund("twice", 1, 500, "charge.refund.updated"),
                stripe("charge.dispute.closed", None, 900, id="dp", charge="ch_twice", amount=200),
            ],
            "b.jsonl": [
                *(charge(who, 3000) for who in ("twice", "failed", "shop")),
                *(refund("twice", number, 500) for number in (1, 2)),
                refund("failed", 1, 3000),
                refund("shop", 1, 400),
                stripe(
                    "charge.dispute.closed", None, 9, charge="ch_shop", amount=600, status="lost"
                ),
            ],
            "shop.jsonl": [
                shopify("shop", 1, "30.00", T, created_at="2025-03-03 12:01"),
                shopify("edit", 2, "12.00", "2025-03-04T09:00:00-05:00"),
                shopify("edit", 2, "20.00", "2025-03-04T13:00:00Z"),
                {"admin_graphql_api_id": "gid://shopify/Refund/5", "id": 5, "order_id": 2}
                | {"created_at": LAST}
                | {"transactions": [{"kind": "refund", "status": "success", "amount": "2.00"}]},
                {"id": 8, "email": "held@", "created_at": T, "orders_count": 0},
            ],
        },
        {"twice": 20, "failed": 30, "only": 23, "shop": 20, "edit": 10},
    ),
}
PEOPLE = "edit fail back part free old cut same less ship held whole even two lost twice failed only shop"


@pytest.mark.parametrize("case", CASES)
def test_what_was_paid_however_the_files_come(case):
    column, files, expected = CASES[case]
    ingest(PEOPLE, files, settings(column))
    assert paid() == expected
    if len(files) > 1:
        for folder in ("logs", "cfo-work"):
            shutil.rmtree(folder)
        for name in sorted(files, reverse=True):
            ingest(PEOPLE, {name: files[name]}, settings(column))
        assert paid() == expected


def test_a_guess_is_named_with_the_setting_that_overrules_it():
    files = {"orders.csv": f"order_id,email,order_date,amount\n1,a@,{T},40\n1,a@,{T},45"}
    assert "amount_per" in " ".join(ingest("a", files, settings("amount")).doubts)
    assert paid() == {"a": 85}
    source = '[[sources]]\nfiles = "orders.csv"\namount_per = "line"\n[[sources]]\nfiles = "s*"'
    assert "amount_per" not in " ".join(ingest("a", files, settings("amount", source)).doubts)


def test_orders_of_nothing_count_when_asked():
    files = {"orders.csv": f"order_id,email,order_date,amount\n1,a@,{T},0"}
    assert "free_orders = true" in " ".join(ingest("a", files, settings("amount")).doubts)
    source = '[[sources]]\nfiles = "orders.csv"\nfree_orders = true\n[[sources]]\nfiles = "s*"'
    ingest("a", files, settings("amount", source))
    assert paid() == {"a": 0}


def test_erasure_takes_the_ids_of_orders_too():
    refunds = f"order_id,amount,refunded_at\nZQ-4471,1,{LATER}\nkept-1,2,{LATER}\nZQ-4471,1,{T},x,y"
    orders = f"order_id,email,order_date,amount\nZQ-4471,a@,{T},9\nkept-1,b@,{T},9"
    options = settings("amount", "max_rejects = 0.5")
    ingest("a b", {"orders.csv": orders, "refunds.csv": refunds}, options)
    assert places_holding("ZQ-4471")
    cfo.erase(["a@x.io"])
    assert places_holding("ZQ-4471") == []
    later = {
        "refunds-2.csv": f"order_id,amount,refunded_at\nZQ-4471,3,{LAST}\nZQ-5582,1,{LAST}",
        "orders-2.csv": f"order_id,email,order_date,amount\nZQ-5582,a@,{LATER},9",
    }
    ingest("a b", later, options)
    assert places_holding("ZQ-4471") == places_holding("ZQ-5582") == []
    assert paid() == {"b": 7}


def test_a_plan_before_any_path_has_finished_gives_the_reward_so_far():
    files = {"orders.csv": f"order_id,email,order_date,amount\n1,a@,{T},30"}
    ingest("a b", files, 'reward.conversion = "amount"')
    plan = cfo.plan()
    assert (plan.consumers, plan.values[0].reward.value) == (3, 10)
    assert "so far" in plan.warnings[0]
    assert all(each.reward is None for each in plan.values[1:])


def test_doubts_about_an_old_subscribers_orders_are_told_where_streams_count_them():
    orders = f"order_id,email,order_date,total\n1,old@,{T},n/a\n2,old@,{LATER},5\n2,old@,{LATER},7"
    files = {"orders.csv": orders, "mail.csv": f"email,sent_at,tag\nnew@,{T},news"}
    doubts = [
        " ".join(ingest("new", files, settings("total", more)).doubts)
        for more in ("", 'streams.all.labels = "*"')
    ]
    assert ["repeat orders included: 1." in each for each in doubts] == [False, True]
    assert ["rows have different amounts" in each for each in doubts] == [False, True]
