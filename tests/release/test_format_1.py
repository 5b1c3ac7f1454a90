"""A workspace of format 1 goes on working, though its logs are gone."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import cfo

from .checks import (
    assert_decisions_are_whole,
    assert_goes_on_as_released,
    assert_is_of_its_format_and_names_no_machine,
    assert_unchanged,
)
from .fixture import (
    BUILT_IN,
    CAPITALS,
    DECIDED,
    FORMAT_1,
    NEXT_DAY,
    SUPPRESSED,
    released,
    released_results,
)

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture
def workspace(tmp_path):
    assert not BUILT_IN.exists(), "the workspace would read the settings that lie there"
    return FORMAT_1.unpack(tmp_path)


def test_the_fixture_is_of_format_1_and_names_no_machine(workspace):
    assert_is_of_its_format_and_names_no_machine(FORMAT_1, workspace)


@pytest.mark.parametrize("name", FORMAT_1.tables)
def test_an_exported_table_is_unchanged(workspace, name):
    cfo.export(name, "table.parquet", workspace=workspace)
    assert_unchanged(pl.read_parquet("table.parquet"), released(name))


def test_deciding_the_last_date_again_repeats_its_list(workspace):
    result = cfo.decide(DECIDED[-1], workspace=workspace)
    assert (result.new, result.dropped) == (0, 0)
    assert_unchanged(result.sends, released(f"sends-{DECIDED[-1]}"))
    assert CAPITALS in result.sends["consumer_id"]
    assert_decisions_are_whole(workspace)


def test_deciding_an_earlier_date_again_repeats_it_for_those_who_have_not_left(workspace):
    date = DECIDED[2]
    left = released("days").filter(pl.col("outcome").is_in(["convert", "unsubscribe"]))
    result = cfo.decide(date, workspace=workspace)
    assert result.new == 0
    assert_unchanged(result.sends, released(f"sends-{date}").join(left, "consumer_id", "anti"))


def test_everyone_has_the_group_and_the_outcome_that_the_release_gave_them(workspace):
    """That release judged two tests as one, so the table of people is held against its groups."""
    result, expected = (
        cfo.evaluate(workspace=workspace, test="pooled-2025-03-10"),
        released_results(),
    )
    assert [each.algo for each in result.tests] == ["pooled", "pmfabl"]
    assert (result.sent_share, result.rest_share) == (1, 1)
    drawn = cfo.table("people", workspace=workspace).drop_nulls("group")
    assert drawn["reward"].null_count() == expected["waiting"]
    groups = (
        drawn.drop_nulls("reward")
        .group_by("group")
        .agg(pl.len(), pl.sum("converted", "unsubscribed"))
    )
    assert sorted(map(list, groups.rows())) == sorted(expected["groups"])


@pytest.mark.parametrize(("date", "algo"), [(DECIDED[0], "pooled"), (DECIDED[-1], "pmfabl")])
def test_explain_shows_a_stored_decision(workspace, date, algo):
    sends = released(f"sends-{date}").filter(pl.col("action") != "none", group="learner")
    row = sends.row(0, named=True)
    result = cfo.explain(row["consumer_id"], date, workspace=workspace)
    assert result.stored
    assert (result.algo, result.group, result.action) == (algo, "learner", row["action"])
    chances = {option.action: option.chance for option in result.options}
    assert [result.probability, chances[result.action]] == pytest.approx([row["probability"]] * 2)
    assert_decisions_are_whole(workspace)


def test_the_report_draws_what_the_workspace_holds(workspace):
    result = cfo.write_report("report.html", workspace=workspace)
    page = Path("report.html").read_text(encoding="utf-8")
    assert result.charts >= released_results()["charts"]
    assert "pmfabl" in page
    assert "@example.com" not in page.lower()


@pytest.mark.parametrize("settings", ["remembered", "beside the new log"])
def test_the_campaign_goes_on_from_a_new_folder(workspace, settings):
    if settings != "remembered":
        shutil.copy("cfo.toml", "next")
    assert cfo.ingest("next", workspace=workspace).files_read == 1
    sends = cfo.decide(NEXT_DAY, workspace=workspace).sends
    assert_goes_on_as_released(sends)

    both = sends.join(released(f"sends-{DECIDED[-1]}"), "consumer_id", suffix="_before")
    assert set(both["group"]) == {"learner", "random", "holdout"}
    assert both["group"].to_list() == both["group_before"].to_list()

    mailed = sends.filter(pl.col("action") != "none")
    assert set(mailed["group"]) == {"learner", "random"}
    # The leaver unsubscribes in the new log, and the others did so in those that are gone.
    earlier = released("days").filter(outcome="unsubscribe")["consumer_id"]
    assert not {released_results()["leaver"], SUPPRESSED, *earlier} & set(mailed["consumer_id"])

    assert_decisions_are_whole(workspace)
    assert cfo.table("decisions", workspace=workspace).filter(date=NEXT_DAY).height == sends.height
    days = cfo.table("days", workspace=workspace).filter(pl.col("date") < DECIDED[-1])
    assert_unchanged(days, released("days").filter(pl.col("date") < DECIDED[-1]))
    assert_unchanged(cfo.table("rejects", workspace=workspace), released("rejects"))
