"""A workspace of format 4 goes on working, though its mailer went down with emails in flight."""

import datetime
import json
from collections import Counter
from pathlib import Path

import polars as pl
import pytest

import cfo
from tests.mailers.fakes import FakeWebhook

from . import in_flight
from .checks import assert_is_of_its_format_and_names_no_machine, assert_unchanged
from .fixture import FORMAT_4, released
from .in_flight import FOLDER, SIGN_UPS_A_DAY, WORKSPACE

pytestmark = pytest.mark.xdist_group("release")
ORDER = ["date", "consumer_id"]


@pytest.fixture(autouse=True)
def workspace(tmp_path):
    return FORMAT_4.unpack(tmp_path)


def stored(name):
    return pl.read_parquet(FOLDER / f"{name}.parquet")


def test_the_tables_are_unchanged(workspace):
    assert_is_of_its_format_and_names_no_machine(FORMAT_4, workspace)
    for name in ("days", "world", "decisions", "rejects", "playbook", "people"):
        assert_unchanged(cfo.table(name, workspace=workspace), released(name))
    for name in ("decisions", "outbox", "people"):
        assert_unchanged(cfo.table(name, workspace=WORKSPACE), stored(name))


def test_everyone_keeps_their_group_draws_and_ids_and_nobody_is_mailed_twice():
    assert set(stored("outbox")["state"]) == {"accepted", "unknown", "failed", "waiting"}
    with FakeWebhook() as fake:
        result = in_flight.go_on(fake)
    assert not any("begin" in each for each in result.warnings)
    sent = json.loads(Path(FOLDER, "sent.json").read_text())
    assert sorted(map(list, fake.sent)) == sorted(sent["after"])
    assert (
        max(Counter((to, action) for to, action, *_ in [*sent["before"], *fake.sent]).values()) == 1
    )
    decisions = cfo.table("decisions", workspace=WORKSPACE)
    assert_unchanged(decisions.sort(ORDER), stored("later-decisions").sort(ORDER))


def test_its_decisions_fall_into_tests_by_algo_and_by_calendar():
    result = cfo.evaluate(workspace=WORKSPACE)
    assert [(each.algo, each.first_date.day, each.last_date.day) for each in result.tests] == [
        ("drip", 1, 2),
        ("drip", 3, 4),
        ("audit", 5, 7),
    ]
    first = cfo.evaluate(workspace=WORKSPACE, test="drip-2025-03-01")
    began = stored("people").filter(start=datetime.date(2025, 3, 1))
    assert began.height == SIGN_UPS_A_DAY
    sizes = {each.group: each.consumers for each in first.groups if each.consumers}
    assert sizes == dict(began["group"].value_counts().rows())
