"""These tests add made-up steps to the migrations, and check that an upgrade is all or nothing."""

import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.store import migrations
from cfo.store.workspace import Workspace
from tests.helpers import write_log

KILLED_HALF_WAY = """
import os, polars as pl
from cfo.store import migrations
from cfo.store.workspace import Workspace
migrations.STEPS += [lambda store: store.drop("loads"), lambda store: os._exit(9)]
with Workspace().open(write=True):
    pass
"""


@pytest.fixture(autouse=True)
def a_workspace(in_an_empty_folder):
    write_log("logs/a.csv", [["a", "2025-01-01", "signup"]])
    cfo.ingest("logs")


def adding(number):
    """Return a migration step that appends its number to the table `steps`."""
    return lambda store: store.append("steps", pl.DataFrame({"step": [number]}))


def with_steps(monkeypatch, *steps):
    monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, *steps])


def test_steps_run_once_and_in_order_and_an_older_cfo_then_refuses(monkeypatch):
    with monkeypatch.context() as later:
        with_steps(later, adding(1), adding(2))
        for _ in range(2):
            with Workspace().open(write=True) as store:
                assert store.read("steps")["step"].to_list() == [1, 2]
        assert cfo.table("days").height == 1
    with pytest.raises(cfo.CfoError, match="Upgrade cfo"):
        cfo.table("days")


def test_a_failure_or_a_kill_leaves_the_old_format_whole(monkeypatch):
    with monkeypatch.context() as later:
        with_steps(later, adding(1), lambda store: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cfo.ingest("logs")
    assert subprocess.run([sys.executable, "-c", KILLED_HALF_WAY]).returncode == 9
    with Workspace().open() as store:
        assert (store.has("steps"), store.read("loads").height) == (False, 1)


@pytest.mark.parametrize("is_read_only", [False, True])
def test_a_reader_migrates_only_its_own_copy(monkeypatch, is_read_only):
    before = Path("cfo-work/cfo.duckdb").read_bytes()
    with_steps(monkeypatch, adding(1))
    if is_read_only:
        monkeypatch.setattr(os, "access", lambda path, mode: "cfo-work" not in str(path))
    with Workspace().open() as store:
        assert store.has("steps")
    assert Path("cfo-work/cfo.duckdb").read_bytes() == before
