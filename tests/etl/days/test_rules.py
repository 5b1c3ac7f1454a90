"""These tests hold the rules from events to days against plain_rules.py and hand-worked logs."""

import json
import random
from datetime import datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cfo
from cfo.etl.days.ingested import Logs
from cfo.etl.days.lab_counts import calendar_counts
from cfo.mdp.states import StateSpace
from cfo.store.workspace import Workspace
from tests.etl.days.plain_rules import START, plain_days, tangled_log
from tests.helpers import SHARED, days_of, needs_shared

CONFIG = 'horizon = 6\ntrack_clicks = ["news", "tips"]\n'


@pytest.mark.parametrize(
    ("seed", "zone", "signups"),
    [(1, "UTC", True), (2, "Europe/Paris", True), (3, "America/Denver", False)],
)
def test_sql_agrees_with_plain_python(seed, zone, signups):
    rows = tangled_log(seed, 600, signups)
    days, result = days_of(rows, f'{CONFIG}timezone = "{zone}"')
    assert days.to_dicts() == plain_days(rows, 6, ["news", "tips"], zone)
    assert (StateSpace(result.funnel).find(days) >= 0).all()
    with Workspace("one-work").open() as store:
        cells = calendar_counts(Logs(store)).cells
    keys = days.columns[2:]
    counted = days.group_by(keys).agg(days=pl.len().cast(pl.Int64))
    assert_frame_equal(cells.group_by(keys).agg(pl.sum("days")), counted, check_row_order=False)


def test_row_order_and_duplicates_change_nothing():
    rows, rng = tangled_log(4, 1500), random.Random(4)
    shuffled = rows + rng.sample(rows, 2000)
    rng.shuffle(shuffled)
    days, once = days_of(rows, CONFIG, "once")
    again, twice = days_of(shuffled, CONFIG, "twice")
    assert_frame_equal(days, again)
    assert twice.left_out == once.left_out | {"duplicate": once.left_out.get("duplicate", 0) + 2000}


def cohort(name, seed, days_earlier):
    """Return a tangled log of 300 people, moved back in time, whose ids begin with the name."""
    rows = []
    for who, at, kind, label, message in tangled_log(seed, 300):
        moved = datetime.fromisoformat(at) - timedelta(days_earlier)
        rows.append([f"{name}/{who}", moved.isoformat(), kind, label, message and name + message])
    return rows


def test_no_event_changes_a_feature_of_its_own_day_or_an_earlier_one():
    """Cut the log at one instant, when each of ten cohorts is between 6 and 14 days old."""
    ages = [*range(6, 15), 10]
    names = [f"seed{seed}-age{age}" for seed, age in enumerate(ages)]
    rows = [row for seed, age in enumerate(ages) for row in cohort(names[seed], seed, age)]
    # By rule 6, a response stamped before the send whose id it bears waits for that send.
    later_ids = {r[4] for r in rows if r[2] == "sent" and datetime.fromisoformat(r[1]) >= START}
    rows = [r for r in rows if r[2] == "sent" or not r[4] or r[4] not in later_ids]
    before = [r for r in rows if datetime.fromisoformat(r[1]) < START]
    before.append(["clock", START.isoformat(), "signup"])
    known, full = days_of(before, CONFIG, "before")[0], days_of(rows, CONFIG, "full")[0]
    known = known.filter(pl.col("consumer_id") != "clock").drop("action", "outcome")
    full = full.join(known, ["consumer_id", "date"], "semi").drop("action", "outcome")
    for name in names:
        is_member = pl.col("consumer_id").str.starts_with(f"{name}/")
        assert known.filter(is_member, date=START.date()).height > 20, name
    assert_frame_equal(known, full, check_row_order=False)


def test_ids_are_text():
    spellings = [" 007 ", "7", "7.0", "Ana@Example.com", "ana@example.com\t", "AB", "ab", "7.00"]
    days, _ = days_of([[name, "2025-01-01", "signup"] for name in spellings])
    assert days["consumer_id"].to_list() == ["007", "7", "7.00", "AB", "ab", "ana@example.com"]


def test_every_row_left_out_has_its_reason():
    rows = [
        ["old", "2024-01-01 08:00", "signup"],
        ["a", "2024-12-31 08:00", "sent", "x"],
        ["a", "2025-01-01 08:00", "signup"],
        ["a", "2025-01-01 08:00", "signup"],
        ["a", "2025-01-02 08:00", "signup"],
        ["a", "2025-01-01 07:00", "open", "x"],
        ["a", "2025-01-01 09:00", "sent", "x"],
        ["a", "2025-01-01 10:00", "sent", "y"],
        ["a", "2025-01-01 11:00", "open", "y"],
        ["a", "2025-01-02 11:00", "open", "x"],
        ["a", "2025-01-02 12:00", "convert"],
        ["a", "2025-01-02 12:01", "sent", "y"],
        ["a", "2025-01-02 12:02", "page_view"],
        ["a", "2999-01-01 00:00", "open"],
        ["b", "2025-01-03 09:00", "sent", "x"],
        ["b", "2020-01-01 09:00", "signup"],
    ]
    days, result = days_of(rows, "since = 2023-01-01")
    assert days.select("opened_x", "action", "outcome").rows() == [
        (0, "x", "open"),
        (0, "none", "convert"),
    ]
    assert (result.rows_used, result.last_date, result.late_response_share) == (
        4,
        "2025-01-03",
        1.0,
    )
    reasons = """ended_before_first_send before_signup duplicate repeated_signup no_matching_send
        later_send_of_the_day send_not_the_days_action after_conversion unmapped_event
        in_the_future no_signup outside_since_until"""
    assert result.left_out == dict.fromkeys(
        reasons.split(),
        1,
    )


def test_beyond_five_types_the_four_most_sent_stay(caplog):
    sends = {"Big Sale": 6, "b": 5, "c": 4, "None": 3, "e": 2, "f": 1}
    rows = [
        [f"{name}{n}", "2025-01-01", "sent", name]
        for name, count in sends.items()
        for n in range(count)
    ]
    rows += [["f0", "2025-01-01", "sent", "f"]] * 9 + [["f0", "2025-01-01", "click", "f"]]
    _, result = days_of(rows)
    assert result.actions == {"none": 0, "b": 5, "big_sale": 6, "c": 4, "none_type": 3, "other": 3}
    assert result.funnel.tracked == ("other",)
    assert 'big_sale = ["Big Sale"]' in caplog.text


def test_many_types_do_not_overflow_the_history():
    names = [f"t{n:02}" for n in range(25)]
    config = "horizon = 2\n[types]\n" + "\n".join(f'{name} = "{name}"' for name in names)
    rows = [
        ["a", "2025-01-01", "sent", "t24"],
        ["a", "2025-01-01", "click"],
        ["a", "2025-01-02", "sent", "?"],
    ]
    days, _ = days_of(rows, config)
    assert [name for name in days.columns[3:-2] if days[name][1]] == [
        "received_t24",
        "opened_t24",
        "clicked_t24",
    ]
    assert days["action"].to_list() == ["t24", "other"]


@needs_shared
@pytest.mark.parametrize("name", ["hillstrom", "loan_funnel", "yammer"])
def test_public_logs_give_the_expected_figures(name):
    cfo.ingest(SHARED / "data" / name)
    days = cfo.table("days")
    assert json.loads((SHARED / f"data/{name}.expected.json").read_text()) == {
        "consumers": days["consumer_id"].n_unique(),
        "days": days.height,
        "actions": dict(days["action"].value_counts().rows()),
        "outcomes": dict(days["outcome"].value_counts().rows()),
        "feature_sums": {column: days[column].sum() for column in days.columns[3:-2]},
    }
