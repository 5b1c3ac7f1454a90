"""A firm's own past tests."""

import datetime
import json
import statistics
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cfo
from tests.helpers import SHARED, needs_shared, run_cfo, write, write_log

COLUMNS = ["consumer_id", "timestamp", "event", "email_type", "amount", "variation", "plan"]
FIRST = datetime.datetime(2025, 1, 6)
BLOCK = '[experiments.test]\narm = "variation"\ncontrol = "A"\n'
SETTINGS = (
    f'horizon = 2\nattributes = ["plan"]\n[reward]\nconversion = "amount"\nwindow = 6\n{BLOCK}'
)


def at(day, hour=12):
    return FIRST + datetime.timedelta(days=day - 1, hours=hour)


def evaluated(rows, settings=SETTINGS):
    write_log("logs/a.csv", rows, COLUMNS)
    write("logs/cfo.toml", settings)
    cfo.ingest("logs")
    return cfo.evaluate().experiments[0]


def signups(arm, count, day=1, plan="solo"):
    return [
        [f"{arm}{plan}{day}-{n}", at(day, 5), "signup", "", "", arm, plan] for n in range(count)
    ]


def test_a_curve_is_the_difference_of_plain_means_among_those_who_reached_each_day():
    rng, rows, people = np.random.default_rng(0), [["last", at(8), "signup"]], []
    for n in range(120):
        arm, start = "AB"[rng.integers(2)], int(rng.integers(1, 7))
        orders = {
            day: int(rng.integers(1, 50)) for day in range(1, 10 - start) if rng.random() < 0.3
        }
        people.append((arm, 9 - start, orders))
        rows.append([n + 1, at(start, 5), "signup", "", "", arm])
        rows += [[n + 1, at(start + day - 1), "convert", "", paid] for day, paid in orders.items()]

    def totals(arm, day):
        return [
            sum(p for d, p in own.items() if d <= day)
            for a, reached, own in people
            if a == arm and reached >= day
        ]

    found = evaluated(rows)
    expected = [
        statistics.mean(totals("B", day)) - statistics.mean(totals("A", day)) for day in range(1, 7)
    ]
    lift = found.lifts[0]
    assert [each.reward.value for each in lift.curve] == pytest.approx(expected)
    assert lift.reward.value == pytest.approx(expected[-1]) and found.warnings == []
    assert [(each.arm, each.consumers) for each in found.arms] == [
        (a, len(totals(a, 6))) for a in "AB"
    ]
    error = sum(statistics.variance(totals(arm, 3)) / len(totals(arm, 3)) for arm in "AB") ** 0.5
    assert lift.curve[2].reward.high - expected[2] == pytest.approx(1.96 * error, rel=0.05)


def test_a_person_counts_from_the_first_send_that_gives_them_an_arm():
    rows = [["early", at(1, 5), "signup"], ["early", at(3, 8), "convert", "", 100]]
    rows += [["early", at(3, 9), "sent", "x", "", "B"], ["early", at(4, 9), "sent", "x", "", "A"]]
    rows += [["early", at(day), "convert", "", paid] for day, paid in ((3, 1), (8, 2), (9, 50))]
    rows += [["stranger", at(2, 9), "sent", "x", "", "A"], ["opener", at(2), "open", "x", "", "A"]]
    found = evaluated(rows)
    assert [(each.arm, each.consumers) for each in found.arms] == [("A", 1), ("B", 1)]
    assert [each.reward.value for each in found.lifts[0].curve] == [1, 1, 1, 1, 1, 3]


def test_a_gain_that_was_only_borrowed_is_no_verdict_and_is_said_without_a_window_too():
    rows = signups("A", 400) + signups("B", 400)
    rows += [[who, at(1 if arm == "B" else 5), "convert", "", 10] for who, *_, arm, _ in rows[::4]]
    found = evaluated([*rows, ["last", at(9), "signup"]])
    lift = found.lifts[0]
    assert lift.curve[1].reward.low > 0 and lift.persistence.kind == "is gone"
    assert found.describe(lift).startswith("B against A: no clear difference")
    page = Path(cfo.write_report().file).read_text()
    assert "B against A, day by day" in page and "The gain is gone" in page
    write("logs/cfo.toml", SETTINGS.replace("window = 6", ""))
    shown = json.loads(run_cfo("evaluate", "--json").stdout)
    assert shown["experiments"][0]["lifts"][0]["verdict"] == "better"
    assert shown["experiments"][0]["lifts"][0]["curve"][1]["reward"]["value"] == 2.5
    assert "The gain is gone" in shown["warnings"][0]
    assert not cfo.write_report().answer["Next"].startswith("Use B")
    write("logs/cfo.toml", SETTINGS.replace("window = 6", "").replace('"A"', '"B"'))
    mirrored = cfo.evaluate()
    assert mirrored.experiments[0].lifts[0].persistence.kind == "recovers"
    assert "The early loss is won back" in mirrored.warnings[0]


@pytest.mark.parametrize(
    ("rows", "more", "told"),
    [
        (signups("A", 100) + signups("B", 900), "", None),
        (signups("A", 560) + signups("B", 440), "", "differ from an even split"),
        (signups("A", 560) + signups("B", 440), "shares = { A = 55, B = 45 }", None),
        (
            signups("A", 100) + signups("B", 900),
            "shares = { A = 1, B = 1 }",
            "differ from its shares",
        ),
        (
            signups("A", 200) + signups("B", 100) + signups("B", 100, plan="team"),
            "",
            "beforehand in plan",
        ),
        (
            signups("A", 150) + signups("B", 50) + signups("A", 50, 9) + signups("B", 150, 9),
            "",
            "over time",
        ),
    ],
    ids=["holdout", "uneven", "planned", "not as planned", "unbalanced", "moved"],
)
def test_a_split_is_checked(rows, more, told):
    warnings = evaluated(rows, SETTINGS + more).warnings
    assert [told in each for each in warnings] == [True] * bool(told)


def test_each_further_arm_widens_the_interval():
    rows = [row for arm in "ABCD" for row in signups(arm, 100)]
    rows += [[row[0], at(1), "convert", "", 10] for row in rows[::2]] + [["last", at(9), "signup"]]
    widths = [
        evaluated(rows, SETTINGS + more).lifts[0].reward.high for more in ('arms = ["A", "B"]', "")
    ]
    assert widths[1] / widths[0] == pytest.approx(
        2.515 / 2.1, rel=0.002
    )  # 3.57% over three, by a table


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ('"A"', '"Z"', "The log has 'A', 'B'"),
        ('"variation"', '"variaton"', "Did you mean 'variation'"),
    ],
)
def test_a_wrong_arm_or_control_is_one_message(old, new, told):
    with pytest.raises(cfo.CfoError, match=told):
        evaluated(signups("A", 5) + signups("B", 5), SETTINGS.replace(old, new))


def test_a_new_experiment_reads_the_files_again_and_loses_nothing_where_they_are_gone():
    write_log("logs/a.csv", signups("A", 5) + signups("B", 5), COLUMNS)
    write_log("logs/gone.csv", signups("B", 3, day=2), COLUMNS)
    write("logs/cfo.toml", "horizon = 2\n")
    cfo.ingest("logs")
    Path("logs/gone.csv").unlink()
    write("logs/cfo.toml", f"horizon = 2\n{BLOCK}")
    with pytest.raises(cfo.CfoError, match="Run `cfo ingest` first"):
        cfo.evaluate()
    result = cfo.ingest("logs")
    assert result.consumers == 13 and any("gone.csv" in each for each in result.warnings)
    assert [each.consumers for each in cfo.evaluate().experiments[0].arms] == [5, 5]


def test_init_proposes_klaviyos_variations_and_a_window():
    def event(n, metric, day, **properties):
        own = {"datetime": f"{at(day):%FT%TZ}", "event_properties": properties}
        related = {"metric": {"data": {"id": metric}}, "profile": {"data": {"id": f"P{n}"}}}
        included = [
            {"type": "metric", "id": metric, "attributes": {"name": metric}},
            {"type": "profile", "id": f"P{n}", "attributes": {"email": f"p{n}@example.com"}},
        ]
        data = [
            {
                "type": "event",
                "id": f"{n}{metric}{day}",
                "attributes": own,
                "relationships": related,
            }
        ]
        return json.dumps({"data": data, "included": included, "links": {}})

    lines = [
        event(n, "Received Email", 1, **{"Campaign Name": "hi", "$variation": f"V{n % 2}"})
        for n in range(100)
    ]
    lines += [
        event(n, "Placed Order", day, **{"$value": 5 + n % 2})
        for n in range(100)
        for day in (2, 50, 100)
    ]
    write("logs/klaviyo.jsonl", "\n".join(lines) + "\n")
    cfo.init("logs")
    cfo.ingest("logs")
    result = cfo.evaluate()
    assert result.window == 90 and result.experiments[0].control == "V0"
    assert result.experiments[0].lifts[0].reward.value == pytest.approx(2)


@needs_shared
def test_hillstrom_as_an_experiment():
    people = pl.read_csv(
        SHARED / "data/hillstrom_customers.csv.gz", infer_schema_length=None
    ).with_row_index("consumer_id", 1)
    write(
        "logs/cfo.toml",
        'horizon = 1\n[reward]\nconversion = "spend"\n[experiments.h]\narm = "segment"\ncontrol = "No E-Mail"',
    )
    rows = [
        people.select("consumer_id", "segment", event=pl.lit("signup"), timestamp=at(1, 5)),
        people.filter(conversion=1).select(
            "consumer_id", "spend", event=pl.lit("convert"), timestamp=at(1)
        ),
    ]
    pl.concat(rows, how="diagonal").write_parquet("logs/a.parquet")
    cfo.ingest("logs")
    lifts = cfo.evaluate().experiments[0].lifts
    assert [(round(each.reward.value, 3), each.verdict) for each in lifts] == [
        (0.770, "better"),
        (0.424, "better"),
    ]
