"""Test when a live test ends, and who counts in it."""

import datetime
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.base.settings.campaign import Live
from cfo.campaign.ledger import in_force, starts_within
from cfo.campaign.measuring.progress import progress_of
from tests.helpers import write, write_log

DRIP, OTHER = {1: "hello"}, {2: "hello"}


def march(day):
    return datetime.date(2025, 3, day)


def ledger_after(*turns, journey="signup"):
    """Return the stored tests after these decisions.

    Each has a day of March, an algo, the learner's calendar and perhaps that of the group
    `current`.
    """
    tests = {}
    for day, algo, *calendars in turns:
        sending = dict(zip(("learner", "current"), calendars, strict=False))
        test = in_force([*tests.values()], algo, sending, march(day), journey, Live())
        tests[test.name] = test
    return [*tests.values()]


@pytest.mark.parametrize(
    ("later", "tests"),
    [
        ([(2, "a", OTHER, DRIP)], 1),
        ([(2, "a", OTHER)], 1),
        ([(2, "b", OTHER, DRIP)], 2),
        ([(2, "a", DRIP, DRIP)], 2),
        ([(2, "a", OTHER, OTHER)], 2),
        ([(2, "a", OTHER), (3, "a", OTHER, OTHER)], 2),
        ([(1, "b", OTHER), (1, "a", OTHER, DRIP)], 3),
    ],
    ids=["as before", "a share of 0", "algo", "calendar", "drip", "drip after a pause", "and back"],
)
def test_a_test_begins_when_what_either_side_gets_changes(later, tests):
    found = ledger_after((1, "a", OTHER, DRIP), *later)
    assert len(found) == len({each.salt for each in found}) == tests
    assert (found[0].name, found[-1].last_date) == ("a-2025-03-01", march(later[-1][0]))


def test_a_salt_outlives_its_workspace_and_is_no_other_journeys():
    [first], [again] = (ledger_after((day, "a", DRIP)) for day in (1, 9))
    [other] = ledger_after((1, "a", DRIP), journey="cart")
    assert first.salt == again.salt != other.salt


def test_whoever_spans_a_change_counts_in_neither_test():
    tests = ledger_after((3, "a", DRIP), (7, "a", DRIP), (8, "b", DRIP), (12, "b", DRIP))
    people = pl.DataFrame({"start_date": [march(day) for day in range(1, 13)]})
    days = [
        people.filter(starts_within(each, tests, 3))["start_date"].dt.day().to_list()
        for each in tests
    ]
    assert days == [[1, 2, 3, 4, 5], [8, 9, 10, 11, 12]]


def test_progress_goes_by_the_recent_pace():
    members = pl.DataFrame({"start_date": [march(10), march(11)] * 2000, "days_followed": 1})
    progress = progress_of(members, 9000, 1)
    assert (progress.finished, progress.date) == (4000, march(14))  # 5,000 more take three days.


SETTINGS = """horizon = 1
[types]
hello = "hello"
good = "good"
poor = "poor"
[schedules]
drip.1 = "hello"
quiet.1 = "none"
[live]
schedule = "drip"
random = 0
"""


def day(number, people, algo, settings, buying):
    """Return the groups' sizes. `buying` has the share who buy after each email, in twentieths."""
    date = march(number)
    write("logs/cfo.toml", settings)
    write_log(
        f"logs/{number}.csv", [[f"{number}-{n}", f"{date} 05:00", "signup"] for n in range(people)]
    )
    cfo.ingest("logs")
    sends, rows = cfo.decide(date, algo=algo).sends, []
    for action, share in buying.items():
        mailed = sends.filter(action=action)["consumer_id"]
        rows += [[who, f"{date} 09:00", "sent", action] for who in mailed]
        rows += [
            [who, f"{date} 15:00", "convert"] for at, who in enumerate(mailed) if at % 20 < share
        ]
    write_log(f"logs/{number}-sends.csv", rows)
    return dict(sends["group"].value_counts().rows())


def test_a_test_after_an_audit_has_its_own_groups_and_its_own_size():
    day(1, 300, "audit", SETTINGS + "test_size = 200\nholdout = 0.2", {"hello": 20})
    cfo.ingest("logs")
    audit = cfo.evaluate()
    assert (audit.is_audit, audit.progress.finished, audit.in_other_test) == (True, 300, 0)
    sizes = day(
        2, 100, "quiet", SETTINGS + "test_size = 90\nholdout = 0\ncurrent = 0.5", {"hello": 20}
    )
    cfo.ingest("logs")
    found = cfo.evaluate()
    assert (found.is_audit, found.progress.finished, found.in_other_test) == (False, 100, 300)
    counts = {
        each.group: (each.consumers, each.converted) for each in found.groups if each.consumers
    }
    assert counts == {"learner": (sizes["learner"], 0), "current": (sizes["current"],) * 2}
    assert found.emails == audit.emails and not any("sizes" in each for each in found.warnings)
    assert cfo.table("people")["group"].null_count() == 0
    answer = cfo.write_report().answer
    assert answer["Next"] == "Go back to your drip."
    assert answer["Worth"].startswith(
        "About +10,000 conversions per 10,000 people over cfo's choice"
    )
    earlier = cfo.evaluate(test="audit-2025-03-01")
    assert (earlier.progress, earlier.groups[:3]) == (audit.progress, audit.groups)
    assert earlier.lifts[0].metrics == audit.lifts[0].metrics

    cfo.forget(march(2))
    assert [each.name for each in cfo.evaluate().tests] == ["audit-2025-03-01"]
    with pytest.raises(cfo.CfoError, match="Did you mean 'audit-2025-03-01'"):
        cfo.evaluate(test="audit-2025-03-02")


def test_a_second_calendar_under_the_same_name_is_judged_alone(caplog):
    settings = SETTINGS + 'holdout = 0\ncurrent = 0.5\n[schedules.new]\n1 = "{}"'
    day(1, 6000, "new", settings.format("good"), {"hello": 4, "good": 8})
    assert "begin new-" not in caplog.text
    day(2, 2000, "new", settings.format("poor"), {"hello": 4, "poor": 1})
    assert "a calendar has changed, these decisions end the test new-2025-03-01" in caplog.text
    cfo.ingest("logs")
    latest, first = (cfo.evaluate(test=name) for name in (None, "new-2025-03-01"))
    assert [(each.algo, each.first_date, each.last_date) for each in latest.tests] == [
        ("new", march(1), march(1)),
        ("new", march(2), march(2)),
    ]
    assert [(each.main_lift.verdict, each.main_lift.gain.value) for each in (first, latest)] == [
        ("better", pytest.approx(0.2, abs=0.005)),
        ("worse", pytest.approx(-0.15, abs=0.005)),
    ]
    assert cfo.write_report().answer["Next"] == "Go back to your drip."


def test_two_journeys_that_are_audited_at_once_draw_independently():
    rows = [
        [n + 1, f"2025-03-01 0{hour}:00", event]
        for n in range(2000)
        for hour, event in ((5, "signup"), (6, "cart"))
    ]
    lists = []
    for name, start in (("welcome", '"signup"'), ("cart", '{ after = "cart", days = 0 }')):
        write_log(f"{name}/a.csv", rows)
        Path(name, "cfo.toml").write_text(
            f'start = {start}\nsignals.cart = "cart"\n{SETTINGS}holdout = 0.5'
        )
        cfo.ingest(name, workspace=f"{name}-work")
        lists.append(cfo.decide(march(1), algo="audit", workspace=f"{name}-work").sends)
    both = lists[0].join(lists[1], "consumer_id")
    drawn = both.filter(group="learner", group_right="learner")
    assert drawn.height == pytest.approx(500, abs=60)
    assert drawn.group_by("action", "action_right").len()["len"].to_list() == pytest.approx(
        [drawn.height / 4] * 4, abs=35
    )


def test_a_test_that_has_only_people_who_were_on_their_way_is_empty():
    settings = SETTINGS.replace("horizon = 1", "horizon = 3") + "test_size = 50"
    day(1, 40, "drip", settings, {"hello": 5})
    cfo.ingest("logs")
    first, second = cfo.table("decisions"), cfo.decide(march(2), algo="quiet").sends
    assert second.join(first, ["consumer_id", "group"], "anti").is_empty()
    found = cfo.evaluate()
    assert (found.test, found.in_other_test, found.waiting, found.main_lift) == (
        "quiet-2025-03-02",
        40,
        0,
        None,
    )
    assert cfo.write_report().answer["Next"]
