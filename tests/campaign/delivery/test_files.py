"""Test runs on log files that are overwritten, or are still being written."""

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


AT = "2025-03-10 05:00"
CONSENT, ADDRESS = "created_at,email,accepts_marketing\n", "created_at,email\n"
# For each file: what it holds at first, and the rest of its last row.
UNFINISHED = {
    "consent": (f"{CONSENT}{AT},ann1@example.com,true\n{AT},no@example.com,", "false\n"),
    "address": (f"{ADDRESS}{AT},ann2@example.com\n{AT},address@example.co", "m\n"),
    "short-no": (f"{CONSENT}{AT},ann3@example.com,true\n{AT},short-no@example.c", "om,false\n"),
    "short-yes": (f"{CONSENT}{AT},ann4@example.com,true\n{AT},yes@example.c", "om,true\n"),
    "time": (f"email,created_at\nann5@example.com,{AT}\ntime@example.com,2025-03-", "10 05:00\n"),
    "json": (
        f'{{"created_at": "{AT}", "email": "ann6@example.com"}}\n'
        f'{{"created_at": "{AT}", "email": "json@example.co',
        'm"}\n',
    ),
}


def welcomes(*names):
    return [(f"{name}@example.com", "a") for name in names]


def test_an_unfinished_last_row_waits_until_it_is_finished():
    with FakeWebhook() as fake:
        write("logs/cfo.toml", SETTINGS + fake.settings)
        for name, (cut, _) in UNFINISHED.items():
            write(f"logs/{name}/signups.csv", cut)
        assert run(fake, "10T05:05")[0] == welcomes("ann1", "ann2", "ann3", "ann4", "ann5", "ann6")
        for name, (cut, rest) in UNFINISHED.items():
            write(f"logs/{name}/signups.csv", cut + rest)
        assert run(fake, "10T05:10")[0] == welcomes("address", "json", "time", "yes")


def test_a_whole_last_row_with_no_line_break_waits_until_its_file_stands_still():
    with FakeWebhook() as fake:
        write("logs/cfo.toml", SETTINGS + fake.settings)
        write("logs/signups.csv", f"{ADDRESS}{AT},ann@example.com\n{AT},bob@example.com")
        assert run(fake, "10T05:05")[0] == welcomes("ann")
        assert run(fake, "10T05:10")[0] == welcomes("bob")


def test_a_cut_row_holds_back_whom_it_names_and_is_a_fault_once_its_file_stands_still():
    with FakeWebhook() as fake:
        set_up(fake, signups("stayer", "leaver"))
        file = write("logs/b.csv", "consumer_id,timestamp,event\nx,2025-03-10,open\nleaver,2025-0")
        sent, result = run(fake, "10T05:05")
        assert sent == [("stayer", "a")] and "b.csv has no line break" in " ".join(result.warnings)
        os.utime(file, (0, 0))
        with pytest.raises(cfo.CfoError, match="cut off in line 3"):
            run(fake, "10T05:10")


def test_a_rebuild_where_the_only_suppression_is_an_unticked_box():
    write("logs/signups.csv", "".join(UNFINISHED["consent"]))
    barred = cfo.ingest("logs").barred
    assert cfo.ingest("logs", rebuild=True).barred == barred == {"opted_out": 1}
