"""This tests that the stored events of many small loads are merged into fewer folders."""

from pathlib import Path

import cfo
from cfo.etl.read.storing import compaction
from tests.helpers import places_holding, write_log


def test_many_ingests_keep_few_folders_and_the_same_days_through_a_change_and_an_erasure(
    monkeypatch,
):
    monkeypatch.setattr(compaction, "MOST_SMALL_FOLDERS", 2)
    files = [
        [
            [f"person{n}", "2025-01-01 05:00", "signup"],
            [f"person{n}", "2025-01-02 09:00", "sent", "a"],
        ]
        for n in range(5)
    ]
    for number, rows in enumerate(files):
        write_log(f"logs/{number}.csv", rows)
        cfo.ingest("logs")
        assert len(list(Path("cfo-work/events").iterdir())) <= 2
    write_log("logs/0.csv", [*files[0], ["person0", "2025-01-02 11:00", "unsubscribe"]])
    assert cfo.ingest("logs").rows_read == 11
    cfo.ingest("logs", workspace="at-once")
    assert cfo.table("days").equals(cfo.table("days", workspace="at-once"))
    cfo.erase(["person1"])
    assert places_holding("person1") == [] and cfo.ingest("logs").consumers == 4
