"""Test that odd addresses and block lists suppress the right people, and what cfo says about them."""

from pathlib import Path

import pytest

import cfo
from cfo.base import addresses
from cfo.base.errors import CfoError
from cfo.etl.read.formats.block_list import entries, listing_in
from tests.helpers import write

PEOPLE = ["ann@x.io", "bob@x.io", "cy@rival.example", "di@eu.rival.example", "ed@norival.example"]
ANN, BOB, CY, DI, ED = PEOPLE


def ingest(files, live="", top=""):
    rows = "".join(f"u{at},{who},2025-03-01 08:00\n" for at, who in enumerate(PEOPLE))
    write("logs/signups.csv", f"user_id,email,signed_up_at\n{rows}")
    sends = "".join(f"{ANN},2025-03-0{day} 09:00,sent,promo\n" for day in (1, 3))
    write("logs/mail.csv", f"email,timestamp,event,email_type\n{sends}")
    write("logs/cfo.toml", f"{top}\n[live]\nholdout = 0\nrandom = 1\n{live}")
    for name, text in files.items():
        write(f"logs/{name}", text)
    return cfo.ingest("logs")


def mailable():
    sends = cfo.decide("2025-03-04").sends
    return {who for who, chance in sends["email", "probability"].rows() if chance < 1}


@pytest.mark.parametrize(
    "written",
    [
        "Ann Lee <ann@x.io>",
        '"Lee, Ann" <ann@x.io>',
        "Lee, Ann <ann@x.io",
        "Ann Lee ann@x.io",
        "ann@x.io (Ann)",
        "MAILTO:ann@x.io?subject=stop",
        "ann@x.io<mailto:ann@x.io>",
        "[ann@x.io](mailto:ann@x.io)",
        "'ann@x.io'",
        '"ann@x.io',
        "“ann@x.io”",
        "an\u200bn@x.io\u200e",
        "ann@x.io;",
        "ann@x.io.",
    ],
)
def test_nothing_around_an_address_hides_it(written):
    assert addresses.addresses_in(written) == [ANN]


@pytest.mark.parametrize("name", ["o'neil@x.io", "zoë@bücher.example", "auth0|ann@x.io"])
def test_an_unusual_address_stays_whole(name):
    assert addresses.addresses_in(name) == [name]


def test_an_accent_is_one_however_unicode_composes_it():
    assert addresses.addresses_in("zoe\u0308@x.io") == ["zo\u00eb@x.io"]


@pytest.mark.parametrize("between", [", ", ";", " ", "|", " / ", "\n", " and "])
def test_a_cell_may_hold_several_addresses(between):
    assert addresses.addresses_in(f"{ANN}{between}{BOB}") == [ANN, BOB]


def test_odd_addresses_are_suppressed_and_explain_finds_their_rows():
    rows = f'zed@x.io,2025-03-02\n\nAnn <ANN@x.io>,2025-03-02\n"{BOB}; mailto:{CY}",2025-03-02\n'
    assert ingest({"optouts.csv": f"email,date\n{rows}"}).barred == {"unsubscribed": 4}
    assert mailable() == {DI, ED}
    suppressions = [cfo.explain(who).bar for who in (f"<{ANN}>", CY)]
    assert [(each.reason, Path(each.file).name, each.line) for each in suppressions] == [
        ("unsubscribed", "optouts.csv", 4),
        ("unsubscribed", "optouts.csv", 5),
    ]
    Path("logs/optouts.csv").unlink()
    gone = cfo.explain(ANN).bar
    assert (gone.line, gone.event, str(gone.time)) == (None, "unsubscribe", "2025-03-02 00:00:00")
    assert cfo.erase(f"Di <{DI}>").erased == 1


def test_a_suppression_that_was_stored_unparsed_holds(monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(addresses, "addresses_in", lambda text: [text])
        ingest({"optouts.csv": f"email,date\nBob <{BOB}>,2025-03-02\n"})
    assert mailable() == {ANN, CY, DI, ED}
    cfo.erase(BOB)
    assert cfo.ingest("logs").barred == {}


@pytest.mark.parametrize(
    ("name", "live", "text", "line"),
    [
        ("stop.txt", 'suppress_file = "stop.txt"', f"*@Rival.example\n\nBob <{BOB}>", 3),
        ("Block List.txt", "", f"# by hand\n{BOB},asked\nrival.example\n", 2),
        ("denylist.csv", "", f"Email;Why\n*@rival.example;rival\nmailto:{BOB};asked\n", 3),
    ],
)
def test_a_block_list_suppresses_addresses_and_domains(name, live, text, line):
    assert sum(ingest({name: text}, live).barred.values()) == 3
    assert mailable() == {ANN, ED}
    suppression = cfo.explain("u1").bar
    assert (Path(suppression.file).name, suppression.line) == (name, line)


@pytest.mark.parametrize(
    "entry", ["bob@", "bob at x.io", "test*@x.io", "*", "a@x.io, b@", "all @x.io", "bob@x,io"]
)
def test_an_entry_of_no_form_is_an_error(entry):
    with pytest.raises(CfoError, match=r"line 3: .* is not an id"):
        entries(listing_in(f"email\n{ANN}\n{entry}\n").cells)


def test_a_log_with_a_block_lists_name_is_still_a_log():
    rows = f"email,timestamp,event\n{BOB},2025-03-02,unsubscribe\nzed@,2025-03-02,open\n"
    assert ingest({"events_cleaned.csv": rows}).barred == {"unsubscribed": 1}


def test_people_add_up_to_what_was_earned():
    orders = f"order_id,email,order_date,total\n1,{ANN},2025-03-02 10:00,30\n"
    files = {"orders.csv": orders, "optouts.csv": f"email,date\n{BOB},2025-03-02\n"}
    prices = "horizon = 3\n[reward]\nconversion = 10\nunsubscribe = -2\nemail = -0.5"
    ingest(files, f'suppress = ["{ED}"]', prices)
    assert cfo.table("people").drop("start", "group").rows() == [
        (ANN, 1, 1, 30, 0, 9.5, None),
        (BOB, 0, 0, None, 1, -2, "unsubscribed"),
        (CY, 0, 0, None, 0, 0, None),
        (DI, 0, 0, None, 0, 0, None),
        (ED, 0, 0, None, 0, 0, "block_list"),
    ]
    assert cfo.plan().values[0].reward.value == pytest.approx(7.5 / 5)
