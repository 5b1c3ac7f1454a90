"""A workspace of format 3 goes on working, though its logs are gone and its events have marks."""

from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.etl.read.storing.loads import read_loads, write_loads
from cfo.store.migrations import format_version
from cfo.store.workspace import Workspace
from cfo.store.worlds import logs_stamp

from .checks import (
    assert_decisions_are_whole,
    assert_goes_on_as_released,
    assert_is_of_its_format_and_names_no_machine,
    assert_unchanged,
)
from .fixture import FORMAT_3, NEXT_DAY, released
from .record_3 import DAY, MARKED, lines

pytestmark = pytest.mark.xdist_group("release")
FACTS = [
    "consumer_id",
    "start",
    "group",
    "emails",
    "converted",
    "amount",
    "unsubscribed",
    "barred_by",
]


@pytest.fixture
def workspace(tmp_path):
    return FORMAT_3.unpack(tmp_path)


def marked(people):
    return people.filter(pl.col("consumer_id").str.contains(r"^m\d+@")).select(FACTS)


def test_the_fixture_is_of_format_3_and_its_marks_matter(workspace):
    assert_is_of_its_format_and_names_no_machine(FORMAT_3, workspace)
    people = marked(released("people"))
    assert (people["barred_by"].count(), people["emails"].sum(), people["amount"].sum()) == (
        4,
        1,
        13,
    )


def test_the_tables_are_unchanged(workspace):
    for name in ("days", "world", "decisions", "rejects", "playbook"):
        assert_unchanged(cfo.table(name, workspace=workspace), released(name))
    assert_unchanged(cfo.table("people", workspace=workspace), released("people").select(FACTS))


def test_the_marks_outlast_an_ingest_and_an_erasure_and_the_campaign_goes_on(workspace):
    Path("next/members.csv").write_text(
        lines("status,updated_at", (0, f"subscribed,{DAY}T09:00:00Z"))
    )
    cfo.ingest("next", workspace=workspace)
    assert cfo.erase(["m5@example.com", "m7@example.com"], workspace=workspace).erased == 2
    # When m0 was pending is not known, so no wins.
    stayed = marked(released("people")).filter(~pl.col("consumer_id").str.contains("^m[57]@"))
    assert_unchanged(marked(cfo.table("people", workspace=workspace)), stayed)
    sends = cfo.decide(NEXT_DAY, algo="playbook", workspace=workspace).sends
    assert_goes_on_as_released(sends)
    assert_decisions_are_whole(workspace)


def test_a_file_that_is_still_there_is_read_again_and_the_world_stays_fresh(workspace):
    file = Path("users.csv").resolve()
    file.write_text(MARKED["users.csv"])
    with Workspace(workspace).open(write=True) as store:
        loads, stamp = read_loads(store), logs_stamp(store)
        next(load for load in loads if load.path.endswith("/users.csv")).path = str(file)
        write_loads(store, loads)
    assert cfo.ingest(file, workspace=workspace).files_read == 1
    with Workspace(workspace).open() as store:
        assert [load.layout for load in read_loads(store) if load.path == str(file)] == [
            format_version()
        ]
        assert logs_stamp(store) == stamp
    assert_unchanged(cfo.table("days", workspace=workspace), released("days"))
