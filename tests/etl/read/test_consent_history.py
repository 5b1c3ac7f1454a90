"""A later yes ends a suppression that only meant "not yet", and no other. All people are invented."""

import pytest

import cfo
from tests.etl.read.test_meanings import ingest, may_mail
from tests.helpers import write


def on(day, hour=9):
    return f"2025-03-0{day} {hour:02}:00:00"


def rows(header, *lines):
    return "\n".join([f"email,{header}", *(",".join(line) for line in lines)])


def test_versions_of_a_contact():
    states = {
        "ok1": [("pending", on(3)), ("subscribed", on(4))],
        "ok2": [("pending", on(3)), ("active", on(4))],
        "ok3": [("not subscribed", on(3)), ("subscribed", on(3, 10))],
        "no1": [("subscribed", on(3)), ("pending", on(4))],
        "no2": [("unsubscribed", on(3)), ("subscribed", on(4))],
        "no3": [("pending", on(3)), ("subscribed", on(3))],
        "no4": [("pending", ""), ("subscribed", on(4))],
        "no5": [("pending", on(3)), ("subscribed", "2999-01-01 00:00:00")],
        "no6": [("pending", "2025-03-03"), ("subscribed", on(3))],  # a date may mean any hour
        "no7": [("not subscribed", on(3)), ("active", on(4))],
        "no8": [("archived", on(3)), ("subscribed", on(4))],
        "no9": [("pending", "last week"), ("subscribed", on(4))],
    }
    files = {
        f"contacts-{version}.csv": rows(
            "status,updated_at", *((f"{who}@", *own[version]) for who, own in states.items())
        )
        for version in (0, 1)
    }
    ingest(" ".join(states), files, '[[sources]]\nfiles = "contacts-*"\nevery_row = "contact"')
    assert may_mail() == {"ok1", "ok2", "ok3"}


def test_a_box_at_checkout_and_one_at_sign_up():
    def users(**boxes):
        return rows(
            "signed_up_at,accepts_marketing",
            *((f"{who}@", on(3), box) for who, box in boxes.items()),
        )

    orders = [
        ("ok1@", on(4), "yes"),
        ("ok2@", on(1), "no"),
        ("no1@", on(4), "no"),
        ("no2@", on(2), "yes"),
    ]
    orders += [("no3@", on(4), "yes"), ("no4@", on(4), "yes")]
    files = {
        "users.csv": users(ok1="no", ok2="yes", no1="yes", no2="no", no3="yes", no4="no"),
        "users-again.csv": users(no3="no"),  # They withdrew, and no row says when.
        "orders.csv": rows(
            "order_date,accepts_marketing,status", *((*each, "voided") for each in orders)
        ),
        "unsubscribes.csv": rows("timestamp", ("no4@", on(3, 12))),
    }
    ingest("", files)
    assert may_mail() == {"ok1", "ok2"}


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_the_order_of_the_files_and_their_loss_change_nothing(order):
    versions = [("pending", on(3)), ("subscribed", on(4))]
    for at in order:
        ingest(
            "",
            {"users.csv": rows("signed_up_at,status,updated_at", ("ann@", on(3), *versions[at]))},
        )
    assert may_mail() == {"ann"}


def test_an_opt_out_that_a_form_spoilt_suppresses_or_is_named():
    spoilt = ["no shop@x.io", "no1%40x.io", "no2%2Bshop@x.io", "Ok Lee no3@x.io", "cut@x"]
    files = {"unsubscribes.csv": rows("timestamp", *((name, on(4)) for name in spoilt))}
    result = ingest("no+shop no1 no2+shop no3 ok ok+shop", files)
    assert may_mail() == {"ok", "ok+shop"}
    assert any(
        "addresses of 1 opt-outs in unsubscribes.csv are damaged" in each for each in result.doubts
    )


def test_mailchimps_three_files_as_they_come():
    header = "Email Address,First Name,OPTIN_TIME,OPTIN_IP,CONFIRM_TIME,LAST_CHANGED,LEID,EUID"
    for name, who, optin, more, left in (
        ("subscribed", "ann", "", "", ""),
        ("unsubscribed", "bo", on(3, 8), ",UNSUB_TIME,UNSUB_REASON", f",{on(4)},none"),
        ("cleaned", "cy", on(3, 8), ",CLEAN_TIME", f",{on(4)}"),
        ("other/cleaned", "di", on(3, 8), "", ""),
    ):
        row = f"{who}@x.io,A,{optin},,{on(3)},{on(4)},1,e1{left}"
        write(f"logs/{name}_members_export_1a.csv", f"{header}{more}\n{row}\n")
    result = ingest("", {})
    assert (result.consumers, result.outcomes["unsubscribe"]) == (5, 1)
    assert not [doubt for doubt in result.doubts if "column" in doubt]
    assert may_mail() == {"ann"}
    suppressed = cfo.table("people").drop_nulls("barred_by")
    assert suppressed["barred_by"].to_list() == ["unsubscribed", "bounced", "opted_out"]
