"""Paths that start after a purchase or a signal."""

import datetime
import tempfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfo
from tests.helpers import write, write_log
from tests.mailers.fakes import FakeWebhook

COLUMNS = ["consumer_id", "timestamp", "event", "email_type", "amount"]
FIRST, LAST_DAY, HORIZON = datetime.datetime(2025, 3, 1), 20, 4


def at(day, hour=12):
    return FIRST + datetime.timedelta(days=day, hours=hour)


def journey(events, after, days, earliest):
    """By walking through the calendar: the start, the last day, and whether that has a purchase."""
    signed_up = min((day for day, _, kind in events if kind == "signup"), default=LAST_DAY + 1)
    of_note = sorted((day, hour, kind) for day, hour, kind in events if kind in (after, "convert"))
    for start in range(max(earliest, signed_up), LAST_DAY + 1):
        before = [each for each in of_note if each[0] < start]
        if days:
            has_begun = before and before[-1][::2] == (start - days, after)
        elif has_begun := [each for each in of_note if each[::2] == (start, after)]:
            before = [each for each in of_note if each <= has_begun[0]]
        if has_begun:
            buys = [day - start + 1 for day, _, kind in of_note[len(before) :] if kind == "convert"]
            last = min(*buys[:1], HORIZON, LAST_DAY - start + 1)
            return start, last, buys[:1] == [last]
    return None


MOMENTS = st.dictionaries(
    st.tuples(st.integers(0, LAST_DAY), st.sampled_from([0, 11, 23])),
    st.sampled_from(["convert", "convert", "cart", "cart", "signup"]),
    max_size=9,
)


@pytest.mark.parametrize(
    ("after", "days"), [("convert", 3), ("convert", 0), ("cart", 1), ("cart", 0)]
)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(people=st.lists(MOMENTS, min_size=60, max_size=60), earliest=st.integers(0, 9))
def test_paths_equal_those_of_a_walk_through_the_calendar(after, days, people, earliest):
    events = [[(*when, kind) for when, kind in each.items()] for each in people]
    events = [[*each, (-5, 0, "signup")] if n % 2 else each for n, each in enumerate(events)]
    rows = [
        [f"p{n}", at(day, hour), kind, "", 1]
        for n, own in enumerate(events)
        for day, hour, kind in own
    ]
    start = f'start = {{ after = "{after}", days = {days}, from = {at(earliest).date()} }}'
    with tempfile.TemporaryDirectory() as scratch:
        logs, work = Path(scratch, "logs"), Path(scratch, "work")
        write(logs / "cfo.toml", f'horizon = {HORIZON}\nsignals.cart = "cart"\n{start}')
        # In two ingests, so that a start which only the passing of time brings must be noticed.
        write_log(
            logs / "a.csv",
            [["first", at(-5), "signup"], *(r for r in rows if r[1] < at(12))],
            COLUMNS,
        )
        cfo.ingest(logs, workspace=work)
        write_log(
            logs / "b.csv",
            [["last", at(LAST_DAY), "signup"], *(r for r in rows if r[1] >= at(12))],
            COLUMNS,
        )
        result = cfo.ingest(logs, workspace=work)
        found = (
            cfo.table("days", workspace=work)
            .group_by("consumer_id")
            .agg(
                (pl.min("date") - FIRST.date()).dt.total_days(),
                pl.max("day"),
                pl.last("outcome") == "convert",
            )
        )
    expected = {
        f"p{n}": path
        for n, own in enumerate(events)
        if (path := journey(own, after, days, earliest))
    }
    assert {who: tuple(rest) for who, *rest in found.rows()} == expected
    assert (result.consumers, result.days) == (
        len(expected),
        sum(each[1] for each in expected.values()),
    )


LIVE = '[types]\nback = "back"\n[schedules.drip]\n1 = "back"\n[live]\nholdout = 0\nrandom = 0\n'


def run(fake, day, hour, **options):
    before = len(fake.sent)
    result = cfo.run("logs", now=at(day, hour).replace(tzinfo=datetime.UTC), algo="drip", **options)
    return sorted(each.to for each in fake.sent[before:]), result


def test_a_win_back_waits_for_the_hour_and_can_go_by_past_orders():
    rows = [[who, at(-9), "signup"] for who in ("big", "small", "back", "left")]
    rows += [[who, at(0), "convert", "", 30] for who in ("big", "small", "back", "left", "guest")]
    rows += [
        ["big", at(-3), "convert", "", 40],
        ["left", at(2), "unsubscribe"],
        ["back", at(5, 0), "convert", "", 5],
    ]
    top = 'start = { after = "convert", days = 5, from = 2025-03-01 }\nattributes = ["orders_before", "spent_before", "days_since_order"]\n'
    when = 'when.back = "orders_before = 2 and spent_before = 70 and days_since_order = 5"\n'
    with FakeWebhook() as fake:
        write("logs/cfo.toml", top + LIVE + when + fake.settings)
        write_log("logs/a.csv", rows, COLUMNS)
        sent, result = run(fake, 5, 1)
        assert sent == [] and "2 wait for their hour" in result.why_none
        assert run(fake, 5, 10)[0] == ["big"]


@pytest.mark.parametrize("after", ["convert", "cart"])
def test_a_flow_that_starts_at_once_is_barred_by_a_later_purchase_alone(after):
    rows = [[who, at(0, 1), "signup"] for who in ("once", "again")]
    rows += [[who, at(0, 2), after] for who in ("once", "again")] + [["again", at(0, 3), "convert"]]
    rows += [["once", at(0, 1.5), "convert"]] * (after == "cart")
    top = f'signals.cart = "cart"\nstart = {{ after = "{after}", from = 2025-03-01 }}\n'
    with FakeWebhook() as fake:
        write("logs/cfo.toml", top + LIVE + fake.settings)
        write_log("logs/a.csv", rows, COLUMNS)
        assert run(fake, 0, 4)[0] == ["once"]


def test_without_sign_ups_only_a_yes_lets_a_buyer_be_mailed():
    top = 'start = { after = "convert", days = 1, from = 2025-03-01 }\n'
    with FakeWebhook() as fake:
        write("logs/cfo.toml", top + LIVE + fake.settings)
        write_log("logs/a.csv", [["silent", at(0), "convert"]])
        with pytest.raises(cfo.CfoError, match="who agreed to marketing mail"):
            run(fake, 1, 10)
        rows = [[answer or "blank", at(0), "convert", answer] for answer in ("yes", "no", "")]
        write_log("logs/b.csv", rows, [*COLUMNS[:3], "accepts_marketing"])
        assert run(fake, 1, 10)[0] == ["yes"]


def test_a_run_that_earlier_orders_leave_with_nobody_says_so():
    rows = [
        [who, at(day), event] for who in "ab" for day, event in ((-60, "convert"), (0, "signup"))
    ]
    with FakeWebhook() as fake:
        write("logs/cfo.toml", LIVE + fake.settings)
        write_log("logs/a.csv", rows)
        sent, result = run(fake, 0, 13)
        assert sent == [] and "2 have bought" in result.why_none
        assert "set start.after" in " ".join(result.warnings)
        assert "Nobody is in the drip" in run(fake, 30, 13, force=True)[1].why_none


def test_a_win_back_goes_from_a_shops_exports_to_a_verdict():
    """One in ten comes back anyway, and half if they are mailed. Each then orders twice, for 20 in all."""
    header = "Name,Email,Financial Status,Paid at,Accepts Marketing,Currency,Total,Created at,Lineitem name,Lineitem quantity,Lineitem price\n"

    def export(name, orders):
        lines = (
            f"#{who}-{day},{who},paid,{at(day)} +0000,yes,USD,10.00,{at(day)} +0000,Tea,1,10.00\n"
            for who, day in orders
        )
        write(f"logs/orders_export_{name}.csv", header + "".join(lines))

    cohorts = [[f"c{day}-{n}@example.com" for n in range(300)] for day in range(3)]
    export(
        "old",
        [
            *((who, day - 30) for day, own in enumerate(cohorts) for who in own),
            ("new@example.com", -1),
        ],
    )
    top = 'horizon = 2\nstart = { after = "convert", days = 30, from = 2025-03-01 }\n[reward]\nconversion = "Total"\nwindow = 7\n'
    with FakeWebhook() as fake:
        write("logs/cfo.toml", top + LIVE.replace("holdout = 0", "holdout = 0.4") + fake.settings)
        returning = []
        for day, cohort in enumerate(cohorts):
            mailed = run(fake, day, 10)[0]
            assert 150 < len(mailed) < 210 and set(mailed) < set(cohort)
            write_log(
                f"logs/sends{day}.csv", [[who, at(day, 10.1), "sent", "back"] for who in mailed]
            )
            buyers = mailed[::2] + sorted(set(cohort) - set(mailed))[::10]
            export(day, [(who, day) for who in buyers])
            returning += [(who, day + 6) for who in buyers]
    export("later", returning)
    cfo.ingest("logs")
    lift = cfo.evaluate().lifts[0]
    assert lift.verdict == "better" and lift.reward.value == pytest.approx(8, abs=0.3)
    assert lift.persistence.kind == "lasts"


CART = (
    'horizon = 2\nsignals.cart = "cart"\nstart = { after = "cart", hours = 1, from = 2025-03-01 }\n'
)


def checkouts(**people):
    rows = [[who, at(-9), "signup"] for who in people]
    rows += [[who, at(0, hour), event] for who, own in people.items() for event, hour in own]
    write_log("logs/a.csv", rows, COLUMNS)


def test_a_reminder_waits_for_its_hours_and_a_completed_checkout_uses_up_no_path():
    checkouts(
        gone=[("cart", 10)],
        paid=[("cart", 10), ("convert", 10.1)],
        stamped_late=[("convert", 10), ("cart", 10.05)],
        paid_late=[("cart", 10), ("convert", 11.05)],
        second_cart=[("cart", 9), ("convert", 9.1), ("cart", 15)],
        at_night=[("cart", 23.5)],
    )
    with FakeWebhook() as fake:
        write("logs/cfo.toml", CART + LIVE + fake.settings)
        times = (0, 10.5), (0, 11.1), (0, 15.9), (0, 16), (0, 23.9), (1, 0.5)
        sent = [run(fake, *each)[0] for each in times]
    assert sent == [[], ["gone"], [], ["second_cart"], [], ["at_night"]]
    people = cfo.table("people")
    assert dict(people.select("consumer_id", "converted").rows()) == {
        "gone": 0,
        "paid_late": 1,
        "second_cart": 0,
    }


def test_a_send_list_leaves_out_those_whose_hours_are_not_over():
    now = datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
    zone = f"Etc/GMT{now.hour - 12:+d}"  # where it is about noon
    ago = {"long": 90, "just": 1}
    rows = [[who, now - datetime.timedelta(9), "signup"] for who in ago]
    rows += [[who, f"{now - datetime.timedelta(minutes=n)}Z", "cart"] for who, n in ago.items()]
    write_log("logs/a.csv", rows)
    write("logs/cfo.toml", f'timezone = "{zone}"\n' + CART + LIVE)
    cfo.ingest("logs")
    assert cfo.decide(now.date(), algo="drip").sends["consumer_id"].to_list() == ["long"]


def test_days_and_hours_exclude_each_other_and_a_cart_with_neither_is_named():
    checkouts(gone=[("cart", 10)])
    write("logs/cfo.toml", CART.replace("hours", "days = 1, hours"))
    with pytest.raises(cfo.CfoError, match="both days and hours"):
        cfo.ingest("logs")
    write("logs/cfo.toml", CART.replace("hours = 1, ", ""))
    assert any("Add hours = 1" in each for each in cfo.ingest("logs").warnings)


def test_an_order_that_awaits_payment_stops_a_reminder_until_it_fails():
    checkouts(**dict.fromkeys(("transfer", "failed", "lapsed", "old"), (("cart", 10),)))
    orders = [
        [1, "transfer", at(0, 10.1), at(0, 10.1), "on-hold", 5],
        [2, "failed", at(0, 10.1), at(0, 10.1), "failed", 5],
        [3, "lapsed", at(0, 10.1), at(0, 10.1), "pending", 5],
        [3, "lapsed", at(0, 10.1), at(0, 11), "cancelled", 5],
        [4, "old", at(-3), at(-3), "on-hold", 5],
    ]
    header = ["order_id", "consumer_id", "order_date", "updated_at", "status", "total"]
    write_log("logs/orders.csv", orders, header)
    with FakeWebhook() as fake:
        write("logs/cfo.toml", CART + LIVE + fake.settings)
        assert run(fake, 0, 12)[0] == ["failed", "lapsed", "old"]
    assert cfo.explain("transfer").bar.reason == "awaiting_payment"


def test_plan_and_run_count_the_entries_that_get_no_path():
    rows = [[who, at(-9), "signup"] for who in ("often", "once", "new")]
    rows += [["often", at(day), "cart"] for day in (0, 3, 6)]
    rows += [["once", at(0), "cart"], ["new", at(6), "cart"]]
    write_log("logs/a.csv", rows, COLUMNS)
    with FakeWebhook() as fake:
        write("logs/cfo.toml", CART + LIVE + fake.settings)
        sent, result = run(fake, 6, 14)
    assert sent == ["new"] and "1 of the 2 entries of the last 2 days (50%)" in result.warnings[0]
    assert any(
        "2 of the 5 entries in the logs (40%)" in each and "[streams]" in each
        for each in cfo.plan().warnings
    )
