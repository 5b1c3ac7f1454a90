"""These tests check that readers and writers of a folder's workspace do not wait for each other.

They also check the messages of a command that is cut short by Ctrl-C or by a lack of memory.
"""

import os
import signal
import subprocess
import time
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.store.workspace import Workspace
from tests.campaign.delivery.running import run, set_up, signups
from tests.helpers import COMMAND, run_cfo, write_log
from tests.mailers.fakes import FakeWebhook


def test_a_run_does_not_wait_for_a_report_whose_figures_are_of_one_moment(monkeypatch):
    from cfo.report import findings

    read_logs, ran = findings._read_logs, []

    def slowly(campaign, *rest):
        write_log("logs/b.csv", signups("cy"))
        ran.append(
            run_cfo("run", "logs", "--algo", "daily", "--now", "2025-03-10T06:00Z", timeout=120)
        )
        cfo.erase("ann")  # It removes the files of events that the report has yet to read.
        ran.append(pl.concat(campaign.logs.days())["consumer_id"].to_list())
        read_logs(campaign, *rest)

    with FakeWebhook() as fake:
        set_up(fake, signups("ann", "bob"))
        run(fake, "10T05:05")
        monkeypatch.setattr(findings, "_read_logs", slowly)
        cfo.write_report()
    assert (ran[0].returncode, ran[0].stderr, fake.sent[-1].to) == (0, "", "cy")
    assert ran[1] == ["ann", "bob"]
    assert list(Path("cfo-work").glob(".scratch-*")) == []


def test_a_reader_does_not_wait_for_a_writer_and_sees_its_last_commit():
    write_log("logs/a.csv", signups("ann"))
    cfo.ingest("logs")
    with Workspace().open(write=True) as store:
        store.drop("loads")
        assert cfo.table("days").height == 1
        store.roll_back()


def test_a_disk_without_hard_links_is_read_in_place(monkeypatch):
    def refuse(*_):
        raise PermissionError

    write_log("logs/a.csv", signups("ann"))
    cfo.ingest("logs")
    monkeypatch.setattr(os, "link", refuse)
    assert cfo.table("days").height == 1


@pytest.mark.parametrize("lock", ["turn", "writing"])
def test_ctrl_c_ends_a_run_that_waits_for_a_lock(lock):
    with FakeWebhook() as fake:
        set_up(fake, signups("ann"))
        cfo.ingest("logs")
        with getattr(Workspace().storage, lock)():
            process = subprocess.Popen(
                [*COMMAND, "run", "logs"],
                stderr=subprocess.PIPE,
                text=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
            assert "Waiting" in process.stderr.readline()
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=30)[1].strip(), process.returncode) == (
                "Stopped.",
                130,
            )
    assert fake.requests == []


@pytest.mark.parametrize("where", ["numpy", "duckdb"])
def test_memory_that_runs_out_in_evaluate_is_one_message(where, monkeypatch):
    import numpy as np

    def exhaust(campaign, _):
        if where == "numpy":
            np.empty(2**60, np.int8)
        campaign.db.execute("set memory_limit = '20MB'")
        campaign.db.execute("select list(range) from range(100000000)").fetchall()

    write_log("logs/a.csv", signups("ann"))
    cfo.ingest("logs")
    monkeypatch.setattr("cfo.api.campaign.evaluate_campaign", exhaust)
    with pytest.raises(cfo.CfoError, match=r"^Out of memory .*CFO_MEMORY_LIMIT"):
        cfo.evaluate()


def test_the_memory_limit_of_the_environment_holds_for_every_command(monkeypatch):
    write_log("logs/a.csv", signups("ann"))
    monkeypatch.setenv("CFO_MEMORY_LIMIT", "1GB")
    cfo.ingest("logs")
    with Workspace().open() as store:
        assert store.memory == 10**9
    monkeypatch.setenv("CFO_MEMORY_LIMIT", "lots")
    with pytest.raises(cfo.CfoError, match="CFO_MEMORY_LIMIT must be like 4GiB"):
        cfo.table("days")
