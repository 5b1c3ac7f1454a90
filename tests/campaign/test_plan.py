"""`cfo plan` from the log to the playbook, on logs whose truth is known."""

import re
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest

import cfo
from benchmarks.firms.staged import STAGED, staged_firm
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import as_sql, both_sides, meets
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.truth import playbook_reward
from cfo.report.wording.plan import calendar
from cfo.store.plans import Condition, Segment
from tests.campaign.test_personal import ALL_LEARN, one_day_shop
from tests.helpers import write, write_log

pytestmark = pytest.mark.xdist_group("people")


def planned(how, works, top="", live="", days=30):
    firm = staged_firm(600, days, 7, how, works)
    settings = re.sub("randomised = .*", top, firm.settings())
    write("logs/cfo.toml", f"{settings}[live]\n{live}")
    history(firm).write_parquet("logs/past.parquet")
    cfo.ingest("logs")
    return cfo.plan()


def test_the_playbook_splits_where_it_pays_and_decide_follows_it():
    with pytest.raises(cfo.CfoError, match="no workspace"):
        cfo.plan()
    fresh = one_day_shop(
        f'[reward]\nconversion = "amount"\nemail = -3\n[schedules.cheap]\n1 = "sale"\n{ALL_LEARN}'
    )
    # Today's sign-ups have had no chance to buy yet.
    write("logs/cfo.toml", "until = 2025-03-09\n" + (settings := Path("logs/cfo.toml").read_text()))
    cfo.ingest("logs")
    with pytest.raises(cfo.CfoError, match="Run `cfo plan` first"):
        cfo.decide("2025-03-10", algo="playbook")
    plan = cfo.plan()
    assert (plan.basis, [each.pattern for each in plan.sending]) == ("randomised", ["random"] * 2)
    truth = {"none": 11.33, "cheap": 0.16 * 56.7 - 3, "playbook": (11.33 + 0.25 * 113.3 - 3) / 2}
    for name, value in truth.items():
        reward = plan.value_of(name).reward
        assert reward.low < value < reward.high < reward.low + 6
    assert plan.value_of("playbook").gain.low > 0
    book, people = cfo.table("playbook"), fresh.to_arrow()
    got = {
        kind: action
        for _, rule, _, action in book.rows()
        for (kind,) in duckdb.from_arrow(people).filter(rule).select("plan").distinct().fetchall()
    }
    assert (book.height, got) == (2, {"team": "help", "solo": "none"})
    write("logs/cfo.toml", settings)
    cfo.ingest("logs")
    sends = cfo.decide("2025-03-10", algo="playbook").sends.join(fresh, "consumer_id")
    assert set(sends.select("plan", "action", "probability").rows()) == {
        ("team", "help", 1),
        ("solo", "none", 1),
    }
    assert len(cfo.plan(segments=1).playbook) == 1


def test_the_playbook_keeps_to_the_caps_and_its_interval_covers_the_truth():
    plan = planned("random", True, "randomised = true", "max_per_week = 3\nmin_gap_days = 2", 100)
    for segment in plan.playbook:
        mailed = np.array(segment.actions) != "none"
        assert 0 < np.convolve(mailed, np.ones(7)).max() <= 3
        assert not (mailed[1:] & mailed[:-1]).any()
    reward = plan.value_of("playbook").reward
    assert reward.low < playbook_reward(STAGED, plan.playbook) < reward.high
    assert plan.test.days == -(-plan.test.signups // 600) + 13


def test_where_email_does_nothing_the_playbook_sends_nothing():
    plan = planned("random", False, "randomised = true")
    assert [each.calendar() for each in plan.playbook] == ["send nothing"]
    assert all(each.gain is None or each.gain.low <= 0 for each in plan.values)


def test_a_targeted_drip_is_named_and_gets_no_forecast_whatever_the_settings_claim():
    plan = planned("targeted", False, "randomised = true")
    assert [(each.pattern, each.by) for each in plan.sending] == [
        *[("fixed", None)] * 3,
        ("targeted", "pricing"),
    ]
    assert (plan.basis, plan.value_of("none").reward) == ("observational", None)
    assert plan.value_of("none").why_not == "hardly anyone went without an email on day 1"
    assert all(each.gain is None for each in plan.values)
    assert "went to chosen people" in plan.warnings[0]


def test_each_person_meets_exactly_one_rule_in_sql_as_in_cfo():
    table = pl.DataFrame(
        {"group": ["it's", "b", None, "b", "b"], "No. of seats": ["1", "9", "3", None, "x"]}
    )
    paths = Paths.blank(table, np.zeros(5), 1, 0)
    quoted, others = both_sides([], Condition("group", "it's"))
    few, many = both_sides(others, Condition("No. of seats", below=4))
    leaves = [quoted, *both_sides(few, Condition("group", None)), many]
    found = [
        duckdb.from_arrow(table.to_arrow()).select(as_sql(each)).pl().to_series().to_list()
        for each in leaves
    ]
    assert np.sum(found, axis=0).tolist() == [1] * 5
    assert np.argmax(found, axis=0).tolist() == [0, 3, 1, 3, 3]
    assert found == [meets(each, paths).tolist() for each in leaves]


def test_a_handful_of_conversions_gives_no_forecast_and_no_auc_and_doubts_reach_them():
    rows = [[f"u{n}", "2025-01-01 09:00", "sent", "ab"[n % 2]] for n in range(400)]
    rows += [[f"u{n}", "2025-01-02 09:00", "convert"] for n in range(8)]
    rows += [[f"buyer{n}", "2025-01-01 09:00", "convert"] for n in range(100)]
    write_log("logs/a.csv", rows)
    write("logs/cfo.toml", "horizon = 2")
    assert cfo.ingest("logs").consumers == 400  # A purchase starts no path.
    plan, lab = cfo.plan(), cfo.calibrate(12)
    assert [each.reward is None for each in plan.values] == [False, True, True, True]
    assert (lab.models[0].auc, lab.conversion.best, lab.conversion.best_held_out) == (None,) * 3
    for warnings in (plan.warnings, lab.warnings, cfo.write_report().answer.values()):
        assert "The logs have no sign-ups" in " ".join(warnings)


def test_a_campaign_to_existing_customers_starts_at_the_first_send():
    rows = [[f"u{n}", "2020-01-01", "signup"] for n in range(9)] + [["new", "2025-01-01", "signup"]]
    rows += [["u0", "2024-05-01 10:00", "convert"], ["u1", "2025-01-03 10:00", "convert"]]
    rows += [[f"u{n}", "2025-01-02 09:00", "sent", "a"] for n in range(3)]
    write_log("logs/a.csv", rows)
    assert "Only 1 of 10 consumers are kept" in " ".join(cfo.ingest("logs").doubts)
    write("logs/cfo.toml", 'start = "send"\n[live]\nholdout = 0\nrandom = 1')
    assert cfo.ingest("logs").consumers == 3
    assert cfo.table("days").filter(consumer_id="u1")["action", "outcome"].rows() == [
        ("a", "ignore"),
        ("none", "convert"),
    ]
    assert cfo.decide("2025-01-04").sends["consumer_id", "probability"].rows() == [
        ("u0", 0.5),
        ("u2", 0.5),
    ]


def test_a_calendar_joins_the_days_of_a_run():
    actions = ["a", "a", "a", "none", "none", "b", "a"]
    assert calendar(Segment(1, "true", 1.0, actions, [], "everyone")) == "1-3 a, 6 b, 7 a"
