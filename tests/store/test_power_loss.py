"""This test checks that new files and folders are synced to the disk, so that they outlast a power
cut.
"""

import os
from pathlib import Path

import pytest

import cfo
from tests.helpers import write_log


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs /proc")
def test_every_new_name_is_synced_with_its_folder(monkeypatch):
    synced, fsync = [], os.fsync

    def record_and_sync(descriptor):
        synced.append(Path(f"/proc/self/fd/{descriptor}").readlink())
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", record_and_sync)
    write_log("a.csv", [["a", "2025-01-01", "signup"]])
    cfo.ingest("a.csv")
    cfo.export("days", "out/new/days.csv")
    load = "cfo-work/events/load-1"
    wanted = [".", "cfo-work", "cfo-work/events", load, f"{load}/events.parquet", "out", "out/new"]
    assert {Path(name).resolve() for name in wanted} <= set(synced)
    assert synced[-1] == Path("out/new").resolve()  # after the rename
