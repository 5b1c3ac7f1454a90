"""Files that are overwritten, or still being written."""

import os
from pathlib import Path

import pytest

import cfo
from tests.campaign.delivery.running import SETTINGS, run, set_up, signups
from tests.helpers import places_holding, write, write_log
from tests.mailers.fakes import FakeWebhook


def test_opt_outs_outlast_their_file_and_any_rebuild_until_the_file_is_ignored():
    def opt_out(name):
        write_log("logs/left.csv", [[name, "2025-03-10 05:01", "unsubscribe"]])

    with FakeWebhook() as fake:
        set_up(fake, signups("stayer", "leaver", "second", "latest"))
        for name in ("leaver", "second"):
            opt_out(name)
            cfo.ingest("logs")
        opt_out("latest")
        assert "2 opt-outs" in " ".join(cfo.ingest("logs", rebuild=True).warnings)
        cfo.ingest("logs", rebuild=True)
        assert run(fake, "10T05:05")[0] == [("stayer", "a")]
        assert Path(cfo.explain("leaver").bar.file).name == "left.csv"
        write("logs/cfo.toml", f'ignore = "left.csv"\n{SETTINGS}{fake.settings}')
        assert ("leaver", "b") in run(fake, "11T10:00")[0]


def test_an_erasure_covers_the_opt_outs_that_a_rebuild_kept():
    write_log("logs/a.csv", signups("stayer"))
    write_log("logs/left.csv", [["gone@example.com", "2025-03-10 05:01", "unsubscribe"]])
    cfo.ingest("logs")
    Path("logs/left.csv").unlink()
    cfo.ingest("logs", rebuild=True)
    assert places_holding("gone@example.com")
    cfo.erase("gone@example.com")
    assert places_holding("gone@example.com") == []


CONSENT_LAST = (
    "created_at,email,accepts_marketing\n{at},ann@example.com,true\n{at},bob@example.com,"
)
ADDRESS_LAST = "created_at,email\n{at},ann@example.com\n{at},bob@example.co"
TIME_LAST = "email,created_at\nann@example.com,{at}\nbob@example.com,2025-03-"
LINES_OF_JSON = (
    '{{"created_at": "{at}", "email": "ann@example.com"}}\n'
    '{{"created_at": "{at}", "email": "bob@example.co'
)


@pytest.mark.parametrize(
    ("cut", "rest", "mailed"),
    [
        (CONSENT_LAST, "false\n", []),
        (ADDRESS_LAST, "m\n", [("bob@example.com", "a")]),
        (ADDRESS_LAST + "m", "", [("bob@example.com", "a")]),
        (CONSENT_LAST[:-3], "om,false\n", []),
        (CONSENT_LAST[:-3], "om,true\n", [("bob@example.com", "a")]),
        (TIME_LAST, "10 05:00\n", [("bob@example.com", "a")]),
        (LINES_OF_JSON, 'm"}\n', [("bob@example.com", "a")]),
    ],
    ids=["consent", "address", "whole", "short no", "short yes", "time", "json"],
)
def test_an_unfinished_last_row_waits_until_its_file_stands_still(cut, rest, mailed):
    with FakeWebhook() as fake:
        write("logs/cfo.toml", SETTINGS + fake.settings)
        file = write("logs/signups.csv", cut.format(at="2025-03-10 05:00"))
        assert run(fake, "10T05:05")[0] == [("ann@example.com", "a")]
        if rest:
            write(file, file.read_text() + rest)
        assert run(fake, "10T05:10")[0] == mailed


def test_a_cut_row_holds_back_whom_it_names_and_is_a_fault_once_its_file_stands_still():
    with FakeWebhook() as fake:
        set_up(fake, signups("stayer", "leaver"))
        file = write("logs/b.csv", "consumer_id,timestamp,event\nx,2025-03-10,open\nleaver,2025-0")
        sent, result = run(fake, "10T05:05")
        assert sent == [("stayer", "a")] and "b.csv has no line break" in " ".join(result.warnings)
        os.utime(file, (0, 0))
        with pytest.raises(cfo.CfoError, match="cut off in line 3"):
            run(fake, "10T05:10")


def test_a_rebuild_where_the_only_bar_is_an_unticked_box():
    write("logs/signups.csv", CONSENT_LAST.format(at="2025-03-10 05:00") + "false\n")
    barred = cfo.ingest("logs").barred
    assert cfo.ingest("logs", rebuild=True).barred == barred == {"opted_out": 1}
