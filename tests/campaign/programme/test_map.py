"""These tests check by hand which mail is a stream's, and what each sends and is credited with."""

import pytest

import cfo
from cfo.base.settings.text import parse_config
from tests.campaign.programme.lists import add, ids, mailing, on, said, signups
from tests.helpers import write, write_log

STREAMS = """transactional = "Receipt"
[reward]
conversion = "amount"
[streams]
all.labels = "*"
news.labels = "news *"
cart.labels = "Cart"
mondays = { labels = "*", except = "Cart", weekdays = "mon" }
typo.labels = "Nwes"
"""


def test_volumes_unsubscribes_and_attribution_by_hand():
    rows = [
        *signups("abcde"),
        ["a", on(-90), "sent", "News old"],
        *([who, on(0), "sent", "News 1", "", "", f"{who}1"] for who in "abcde"),
        ["a", on(0), "sent", "News 1", "", "", "a1"],
        ["a", on(0, "09:01"), "delivered", "News 1", "", "", "a1"],
        ["e", on(0, "09:01"), "bounce", "News 1", "", "", "e1"],
        *([who, on(1), "sent", "Cart", "", "", f"{who}2"] for who in "abc"),
        # The last touch counts, whichever email went last.
        ["a", on(1, "10:00"), "click", "Cart"],
        ["a", on(2), "open", "News 1"],
        ["a", on(3), "convert", "", 1],
        ["a", on(7, "09:01"), "convert", "", 2],
        # With no label, a response goes by its id, or else to the latest send.
        ["b", on(2), "open", "", "", "", "b1"],
        ["b", on(3), "convert", "", 4],
        ["c", on(2), "open", ""],
        ["c", on(3), "sent", "Receipt"],
        ["c", on(3, "09:01"), "open", "Receipt"],
        ["c", on(4), "convert", "", 8],
        ["d", on(4), "convert", "", 16],
        ["d", on(5), "open", "News 1"],
        ["a", on(4), "unsubscribe", "News 1"],
        ["a", on(5), "unsubscribe"],
        ["c", on(5), "unsubscribe"],
    ]
    header = ["user_id", "timestamp", "event", "email_type", "amount", "email", "message_id"]
    write_log("logs/a.csv", rows, header)
    write("logs/cfo.toml", STREAMS)
    assert cfo.ingest("logs").warnings == []
    result = cfo.evaluate()
    assert [(e.name, e.emails, e.unsubscribes, e.attributed) for e in result.streams] == [
        ("all", 7, 2, 13),
        ("news", 4, 1, 5),
        ("cart", 3, 1, 8),
        ("mondays", 4, 1, 5),
        ("typo", 0, 0, 0),
    ]
    assert result.streams[0].monthly_attributed == pytest.approx(13 / 3)
    assert {(each.reward, each.monthly, each.verdict) for each in result.streams} == {(None,) * 3}
    assert result.warnings == [
        "No email in the logs is of the stream typo. Check its labels in cfo.toml."
    ]
    assert [each.name for each in cfo.evaluate(test="cart").streams] == ["cart"]
    with pytest.raises(cfo.CfoError, match="Did you mean 'cart'"):
        cfo.evaluate(test="carts")


@pytest.mark.parametrize("types", ['[types]\nhello = "hello"\n', '[schedules.drip]\n1 = "hello"\n'])
def test_a_streams_mail_with_no_type_is_background_and_keeps_its_own_responses(types):
    rows = [
        *signups("ab", on(0, "05:00")),
        *([who, on(0), "sent", "hello"] for who in "ab"),
        *([who, on(0, "08:00"), "sent", "News"] for who in "ab"),
        ["a", on(0, "10:00"), "open", "News"],
        ["b", on(0, "10:00"), "open", ""],
    ]
    result = add("a", rows, f'{types}[streams.all]\nlabels = "*"')
    assert (result.funnel.types, result.left_out["background"]) == (("hello",), 3)
    assert cfo.table("days")["action", "outcome"].rows() == [("hello", "ignore"), ("hello", "open")]


def test_a_mistyped_type_does_not_vanish_into_the_stream_of_all_mail():
    rows = [*signups("a", on(0, "05:00")), ["a", on(0), "sent", "Hello"], *mailing("a", 1)]
    settings = '[types]\nhello = "helo"\n[streams]\nall.labels = "*"\nnews.labels = "News *"'
    assert "match no type have the labels 'Hello'." in said(add("a", rows, settings))


def test_orders_that_stop_while_the_mail_goes_on_are_noticed_without_any_sign_ups():
    people = ids(5)
    rows = [[who, on(day, "12:00"), "convert"] for who in people for day in range(20)]
    rows += [row for day in range(0, 40, 3) for row in mailing(people, day)]
    assert "conversions (a.csv) stop on 2025-03-22" in said(
        add("a", rows, '[streams.all]\nlabels = "*"')
    )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("holdout = 10", "For a tenth of the people, write 0.1"),
        ("holdout = 1", "nobody could be compared"),
        ('trigger = "checkout"', "neither signup, convert nor one of signals"),
        ("delay = 3", "Add trigger"),
        ("from = 2025-02-01\nuntil = 2025-01-01", "Swap them"),
        ('weekdays = "someday"', "is not a weekday"),
        ('[streams.News]\nlabels = "x"', "differ only in case"),
        ("[streams.other]", "labels: Field required"),
    ],
)
def test_a_faulty_stream_is_named(lines, message):
    with pytest.raises(cfo.CfoError, match=message):
        parse_config(f'[streams.news]\nlabels = "*"\n{lines}')
