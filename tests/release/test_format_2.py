"""A workspace of format 2 goes on working, though its logs are gone.

Forecasts and effects may be corrected, so they are held only as they were stored.
"""

import dataclasses
import shutil
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.store import notes
from cfo.store.workspace import Workspace

from .checks import (
    assert_decisions_are_whole,
    assert_goes_on_as_released,
    assert_is_of_its_format_and_names_no_machine,
    assert_unchanged,
    content_of,
)
from .fixture import (
    BUILT_IN,
    CAPITALS,
    DECIDED,
    ERASED,
    ERASED_ID,
    FORMAT_2,
    NEXT_DAY,
    NO_CONSENT,
    OPTED_OUT,
    REFUNDED,
    RUNS,
    SUPPRESSED,
    released,
    released_results,
)

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture
def workspace(tmp_path):
    assert not BUILT_IN.exists(), "the workspace would read the settings that lie there"
    return FORMAT_2.unpack(tmp_path)


def assert_holds(present, stored):
    """Keys may have been added, at any depth."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(present[key], value)
    elif isinstance(stored, list):
        for now, before in zip(present, stored, strict=True):
            assert_holds(now, before)
    else:
        assert present == stored


def test_the_fixture_is_of_format_2_and_names_no_machine(workspace):
    assert_is_of_its_format_and_names_no_machine(FORMAT_2, workspace)
    assert set(released("decisions")["algo"]) >= {"pooled", "playbook", "personal"}


def test_the_exported_tables_are_unchanged(workspace):
    for name in FORMAT_2.tables:
        table, expected = cfo.table(name, workspace=workspace), released(name)
        if name == "beliefs":  # These are not stored, but learnt afresh from the log.
            expected = expected.select("day", "action")
        assert_unchanged(table, expected)


def test_the_stored_plan_keeps_its_forecasts(workspace):
    with Workspace(workspace).open() as store:
        plan = notes.PLAN.read(store)
    assert plan.value_of("playbook").gain.value > 0
    assert_holds(dataclasses.asdict(plan), released_results()["plan"])


def test_deciding_the_last_date_again_repeats_its_list(workspace):
    result = cfo.decide(DECIDED[-1], workspace=workspace)
    assert (result.new, result.dropped) == (0, 0)
    assert_unchanged(result.sends, released(f"sends-{DECIDED[-1]}"))
    assert CAPITALS.lower() in result.sends["consumer_id"]
    assert_decisions_are_whole(workspace)


def test_everyone_has_the_group_and_the_money_that_the_release_gave_them(workspace):
    """That release judged five tests as one, so the table of people is held against its groups."""
    result, expected = cfo.evaluate(workspace=workspace), released_results()
    assert [each.algo for each in result.tests] == ["pooled", *["playbook", "personal"] * 2]
    drawn = cfo.table("people", workspace=workspace).drop_nulls("group")
    assert drawn["reward"].null_count() == expected["waiting"]
    assert drawn.height == result.in_other_test + result.waiting
    assert {g.group for g in result.groups} == {"learner", "random", "holdout", "current"}
    for group, *before in expected["groups"]:
        own = drawn.drop_nulls("reward").filter(group=group)
        now = own.select(pl.len(), pl.sum("converted", "unsubscribed"), pl.mean("emails", "reward"))
        assert list(now.row(0)) == pytest.approx(before)
    assert [email.type for email in result.emails] == ["promo", "tips"]


@pytest.mark.parametrize(("date", "algo"), [(DECIDED[-2], "playbook"), (DECIDED[-1], "personal")])
def test_explain_shows_a_stored_decision(workspace, date, algo):
    sends = released(f"sends-{date}").filter(pl.col("action") != "none", group="learner")
    row = sends.row(0, named=True)
    result = cfo.explain(row["consumer_id"], date, workspace=workspace)
    assert result.stored
    assert (result.algo, result.group, result.action) == (algo, "learner", row["action"])
    assert result.probability == pytest.approx(row["probability"])
    assert_decisions_are_whole(workspace)


def test_the_report_draws_what_the_workspace_holds(workspace):
    result = cfo.write_report("report.html", workspace=workspace)
    # Nobody has finished the latest of its five tests, so that has no lift and no three trends yet.
    assert result.charts >= released_results()["charts"] - 4
    assert "@example.com" not in Path("report.html").read_text(encoding="utf-8").lower()


def test_a_new_plan_reads_the_stored_attributes_and_amounts(workspace):
    settings = workspace.parent / "cfo.toml"
    # Its segments differ in how often they get tips, which the drip sends once.
    settings.write_text(
        settings.read_text().replace("{ promo = 3 }", "{ promo = 3, tips = 4 }") + RUNS
    )
    cfo.ingest(workspace.parent / "next", config=settings, workspace=workspace)
    plan = cfo.plan(workspace=workspace)
    assert {c.attribute for segment in plan.playbook for c in segment.conditions} >= {"plan"}
    assert plan.value_of("playbook").gain.low > 1  # a conversion brings 14.5 or more


@pytest.mark.parametrize(
    ("settings", "algo"), [("remembered", "playbook"), ("beside the new log", "personal")]
)
def test_the_campaign_goes_on_and_the_barred_stay_barred(workspace, settings, algo):
    if settings != "remembered":
        shutil.copy("cfo.toml", "next")
    assert cfo.ingest("next", workspace=workspace).files_read == 3
    result = cfo.decide(NEXT_DAY, algo=algo, workspace=workspace)
    sends, expected = result.sends, released(f"sends-{NEXT_DAY}")
    assert_goes_on_as_released(sends, is_a_new_test=algo != "personal")
    if algo != "personal":
        sends, expected = (each.filter(pl.col("day") > 1) for each in (sends, expected))
    calendars = ["holdout", "current", *["learner"] * (algo == "playbook")]
    on_a_calendar = pl.col("group").is_in(calendars)
    # That release repeated a calendar's email to people who had had it.
    had = (
        cfo.table("days", workspace=workspace)
        .select("consumer_id", "action")
        .filter(pl.col("action") != "none")
    )
    spared = expected.join(had, had.columns, "semi").join(
        sends.filter(action="none"), "consumer_id", "semi"
    )
    assert_unchanged(
        *(
            each.filter(on_a_calendar).join(spared, "consumer_id", "anti", maintain_order="left")
            for each in (sends, expected)
        )
    )
    assert REFUNDED in sends["consumer_id"]

    mailed = sends.filter(pl.col("action") != "none")
    assert set(mailed["group"]) == {"learner", "random", "current"}
    left = released("days").filter(outcome="unsubscribe")["consumer_id"]
    barred = [SUPPRESSED, NO_CONSENT, OPTED_OUT]
    assert not {*barred, *left} & set(mailed["consumer_id"])
    # One of them is in the holdout, so only the reason shows that the opt-out is remembered.
    assert result.barred["opted out or suppressed, going by the logs"] == 2
    assert ERASED not in result.sends["consumer_id"]

    assert_decisions_are_whole(workspace)
    days = cfo.table("days", workspace=workspace).filter(pl.col("date") < DECIDED[-1])
    assert_unchanged(days, released("days").filter(pl.col("date") < DECIDED[-1]))
    assert_unchanged(cfo.table("rejects", workspace=workspace), released("rejects"))


def test_the_erased_stay_erased_under_either_name(workspace):
    Path("next/signups-again.csv").write_text(
        "user_id,email,created_at,plan,seats,marketing_consent\n"
        f"u-new,{ERASED},{NEXT_DAY}T05:00:00Z,team,1,yes\n"
        f"{ERASED_ID},moved@example.com,{NEXT_DAY}T05:00:00Z,team,1,yes\n"
        f"u-stranger,stranger@example.com,{NEXT_DAY}T05:00:00Z,team,1,yes\n"
    )
    cfo.ingest("next", workspace=workspace)
    due = set(cfo.decide(NEXT_DAY, algo="drip", workspace=workspace).sends["consumer_id"])
    assert due & {ERASED, "moved@example.com", "stranger@example.com"} == {"stranger@example.com"}
    content = content_of(workspace)
    assert [name for name in (ERASED, ERASED_ID, REFUNDED) if name.encode() in content] == [
        REFUNDED
    ]
