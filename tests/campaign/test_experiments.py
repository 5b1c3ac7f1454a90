"""These tests run `cfo evaluate` on tests that a firm randomised itself, under [experiments]."""

import datetime
import json
import re
import tomllib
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


def evaluation(rows, settings):
    write_log("logs/a.csv", rows, COLUMNS)
    write("logs/cfo.toml", settings)
    cfo.ingest("logs")
    return cfo.evaluate()


def evaluated(rows, settings=SETTINGS):
    """Return the result of the first experiment."""
    return evaluation(rows, settings).experiments[0]


def signups(arm, count, day=1, plan="solo"):
    return [
        [f"{arm}{plan}{day}-{n}", at(day, 5), "signup", "", "", arm, plan] for n in range(count)
    ]


def test_a_person_counts_from_the_first_send_that_gives_them_an_arm():
    rows = [["early", at(1, 5), "signup"], ["early", at(3, 8), "convert", "", 100]]
    rows += [["early", at(3, 9), "sent", "x", "", "B"], ["early", at(4, 9), "sent", "x", "", "A"]]
    rows += [["early", at(day), "convert", "", paid] for day, paid in ((3, 1), (8, 2), (9, 50))]
    rows += [["stranger", at(2, 9), "sent", "x", "", "A"], ["opener", at(2), "open", "x", "", "A"]]
    experiment = evaluated(rows)
    assert [(each.arm, each.consumers) for each in experiment.arms] == [("A", 1), ("B", 1)]
    assert [each.reward.value for each in experiment.lifts[0].curve] == [1, 1, 1, 1, 1, 3]


def test_a_gain_that_was_only_borrowed_is_no_verdict_and_is_said_without_a_window_too():
    rows = signups("A", 400) + signups("B", 400)
    rows += [[who, at(1 if arm == "B" else 5), "convert", "", 10] for who, *_, arm, _ in rows[::4]]
    experiment = evaluated([*rows, ["last", at(9), "signup"]])
    lift = experiment.lifts[0]
    assert lift.curve[1].reward.low > 0 and lift.persistence.kind == "is gone"
    assert experiment.describe(lift).startswith("B against A: no clear difference")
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


def block(name, more=""):
    return f'[experiments.{name}]\narm = "variation"\n{more}\n'


def test_each_block_is_checked_and_a_faulty_one_stops_no_other():
    rows = signups("A", 560) + signups("B", 440) + signups("E", 200) + signups("F", 100)
    rows += signups("F", 100, plan="team") + signups("G", 150) + signups("H", 50)
    rows += signups("G", 50, 9) + signups("H", 150, 9)
    blocks = {
        "uneven": ('control = "A"\narms = ["A", "B"]', "differ from an even split"),
        "planned": ('control = "a"\narms = ["A", "b"]\nshares = { A = 55, B = 45 }', None),
        "unplanned": (
            'control = "A"\narms = ["A", "B"]\nshares = { A = 1, B = 1 }',
            "differ from its shares",
        ),
        "unbalanced": ('control = "E"\narms = ["E", "F"]', "beforehand in plan."),
        "moved": ('control = "G"\narms = ["G", "H"]', "over time"),
    }
    faulty = {
        "wrong": ('control = "Z"', "The log has 'A', 'B'"),
        "lacking": ("", "has no control"),
        "outside": ('control = "A"\narms = ["E", "F"]', "lacks the control"),
        "absent": ('control = "X"\narms = ["X", "Y"]', "Check the names under arms"),
        "unsent": ("per_label = true", "remove per_label"),
        "measured": ('control = "A"\nmetric = "clickd"', "Did you mean 'clicked'"),
    }
    settings = (
        SETTINGS.removesuffix(BLOCK) + '[experiments.misspelt]\narm = "variaton"\ncontrol = "A"\n'
    )
    settings += "".join(block(name, lines) for name, (lines, _) in (faulty | blocks).items())
    result = evaluation(rows, settings)
    assert [each.name for each in result.experiments] == list(blocks)
    for experiment, (_, expected_words) in zip(result.experiments, blocks.values(), strict=True):
        assert [expected_words in each for each in experiment.warnings] == (
            [True] if expected_words else []
        ), experiment.name
    assert [each.name for each in result.experiments if each.is_sound] == ["planned", "moved"]
    for name, (_, expected_words) in (
        faulty | {"misspelt": ("", "Did you mean 'variation'")}
    ).items():
        assert any(
            f"{name} is left out" in each and expected_words in each for each in result.warnings
        ), name
    with pytest.raises(cfo.CfoError, match="The log has 'A', 'B'"):
        cfo.evaluate(test="wrong")


def test_each_further_arm_widens_the_interval():
    rows = [row for arm in "ABCD" for row in signups(arm, 100)]
    rows += [[row[0], at(1), "convert", "", 10] for row in rows[::2]] + [["last", at(9), "signup"]]
    four, two = evaluation(
        rows, SETTINGS + block("two", 'control = "A"\narms = ["A", "B"]')
    ).experiments
    # The second is 3.57% over three, by a table.
    assert four.lifts[0].reward.high / two.lifts[0].reward.high == pytest.approx(
        2.515 / 2.1, rel=0.002
    )


def test_a_past_test_is_adjusted_for_years_of_orders():
    rng, people = np.random.default_rng(0), 3000
    rate, rows = rng.gamma(0.5, 1, people), []
    for first, days, times in ((-700, 700, 8), (2, 5, 2)):
        buyers = np.arange(people).repeat(rng.poisson(times * rate))
        minutes = rng.uniform(0, days * 1440, len(buyers))
        rows += [
            [f"u{n}", at(first, m / 60), "convert", "", 30]
            for n, m in zip(buyers, minutes, strict=True)
        ]
    rows += [[f"u{n}", at(1), "sent", "x", "", "AB"[n % 2]] for n in range(people)]
    lift = evaluated(rows).lifts[0]
    adjusted = lift.curve[-1].reward
    # Of a variance of 3, the rate explains 2, and the past knows 8/9 of that.
    assert (adjusted.high - adjusted.low) / (lift.plain.high - lift.plain.low) == pytest.approx(
        (1 - 16 / 27) ** 0.5, abs=0.04
    )
    spent = pl.DataFrame(
        [
            (int(who[1:]) % 2, paid)
            for who, time, _, _, paid, *_ in rows
            if paid and time > at(1, 24)
        ],
        orient="row",
    )
    totals = dict(spent.group_by("column_0").sum().rows())
    assert lift.plain.value == pytest.approx((totals[1] - totals[0]) / 1500)


def test_each_label_is_a_test_of_its_own_clicks_and_background_mail_counts():
    """The same people get three campaigns in one window. B wins the first, and loses the second."""
    rng, rows = np.random.default_rng(0), [["last", at(20), "signup"]]
    clicking = {"Weekly 1": (10, 30), "Weekly 2": (30, 10), "Weekly 3": (20, 20)}
    for day, (label, shares) in enumerate(clicking.items(), 1):
        for position, n in enumerate(rng.permutation(1000)):
            rows.append([n + 1, at(day, 9), "sent", label, "", "AB"[position % 2]])
            if position // 2 % 100 < shares[position % 2]:
                rows.append([n + 1, at(day, 10), "click", label])
    rows += [[n + 1, at(4, 9), "sent", "Weekly 4", "", "A"] for n in range(1000)]
    settings = 'horizon = 7\nbackground = "Weekly *"\n' + BLOCK
    result = evaluation(rows, settings + block("subjects", 'per_label = true\nmetric = "clicked"'))
    pooled, *by_label = result.experiments
    assert (
        "several tests: 'Weekly 1', 'Weekly 2'" in " ".join(pooled.warnings) and not pooled.is_sound
    )
    assert [each.name for each in by_label] == [f"subjects/{label}" for label in clicking]
    assert [each.lifts[0].verdict for each in by_label] == ["better", "worse", "too early to tell"]
    clicks = [
        next(m.plain.value for m in each.lifts[0].metrics if m.name == "clicked")
        for each in by_label
    ]
    assert clicks == pytest.approx([0.2, -0.2, 0]) and not any(each.warnings for each in by_label)
    assert cfo.evaluate(test="subjects/Weekly 2").experiments == [by_label[1]]
    assert "subjects/Weekly 3" in Path(cfo.write_report().file).read_text()


def test_a_warning_that_many_labels_share_is_given_once():
    rows = [
        [
            n + 1,
            at(day, 9 if n < 60 else 15),
            "sent",
            f"news {day}",
            "",
            "B" if n >= 60 else "AB"[n % 2],
        ]
        for day in (1, 2, 3)
        for n in range(200 + day)
    ]
    result = evaluation(rows, block("s", "per_label = true"))
    [warning] = [each for each in result.warnings if "only one arm" in each]
    assert "s/news 1, 141 people" in warning and warning.endswith("holds in s/news 2, s/news 3.")
    assert "143 people" in result.experiments[2].warnings[0]


def test_init_proposes_a_test_for_each_label_where_people_are_drawn_again():
    rows = [[n + 1, at(1, 5), "signup"] for n in range(100)]
    rows += [
        [n + 1, at(day), "sent", f"news {day}", "", "AB"[n // day % 2]]
        for n in range(100)
        for day in (1, 2)
    ]
    write_log("logs/a.csv", rows, COLUMNS)
    assert tomllib.loads(cfo.init("logs").text)["experiments"] == {
        "variation": {"arm": "variation", "per_label": True}
    }


def test_an_arm_may_be_on_an_event_of_its_own_or_in_a_table_of_its_own():
    arms = [(n + 1, ("held", "mailed")[n % 2]) for n in range(60)]
    write_log(
        "logs/draws.csv", [[n, at(1), "entered_test", "", "", arm] for n, arm in arms[:40]], COLUMNS
    )
    write_log(
        "logs/split.csv",
        [[n, at(1), arm] for n, arm in arms[40:]],
        ["user_id", "assigned_at", "variation"],
    )
    rows = [[n + 1, at(1, 5), "signup"] for n in range(60)] + [[2, at(9), "convert", "", 5]]
    experiment = evaluated(rows, SETTINGS.replace('"A"', '"held"'))
    assert [(each.arm, each.consumers) for each in experiment.arms] == [
        ("held", 30),
        ("mailed", 30),
    ]


CASES = [
    *("winner-to-the-rest", "arms-start-apart", "two-arms", "own-holdout-mailed"),
    *("two-tests-one-column", "arm-case", "arm-named-none", "one-off-test"),
]


@needs_shared
@pytest.mark.parametrize("name", CASES)
def test_a_randomisation_that_misleads(name):
    expected = tomllib.loads((SHARED / "cases/expected.toml").read_text())[name]
    cfo.ingest(SHARED / "cases" / name)
    [experiment] = cfo.evaluate().experiments
    sizes = sorted(each.consumers for each in experiment.arms)
    assert sizes == expected.get("arm_sizes", sizes)
    assert not {each.verdict for each in experiment.lifts} & set(expected.get("no_verdict", []))
    expected_words = expected.get("evaluate_warns") or expected.get("or_warns", "")
    assert re.search(expected_words, " ".join(experiment.warnings), re.IGNORECASE)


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
        fields = {"datetime": f"{at(day):%FT%TZ}", "event_properties": properties}
        related = {"metric": {"data": {"id": metric}}, "profile": {"data": {"id": f"P{n}"}}}
        included = [
            {"type": "metric", "id": metric, "attributes": {"name": metric}},
            {"type": "profile", "id": f"P{n}", "attributes": {"email": f"p{n}@example.com"}},
        ]
        data = [
            {
                "type": "event",
                "id": f"{n}{metric}{day}",
                "attributes": fields,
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
