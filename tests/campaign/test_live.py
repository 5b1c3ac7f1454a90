import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cfo
from benchmarks.outside_world import OutsideWorld
from cfo.base.names import TOO_EARLY
from cfo.base.settings.campaign import Live
from cfo.etl.read.formats.block_list import suppressed_ids
from cfo.evidence.estimators.intervals import difference, rate, relative
from tests.helpers import SHARED, needs_shared, two_step_world, write, write_log

pytestmark = pytest.mark.xdist_group("live")
TYPES = '[types]\na = "a"\nb = "b"\n'


def start(rows, live="holdout = 0\nrandom = 0", top=""):
    write_log("logs/events.csv", rows)
    write("logs/cfo.toml", f"{top}\n{TYPES}[live]\n{live}")
    cfo.ingest("logs")


def signups(count, date="2025-03-10", name="u"):
    return [[f"{name}{number}", f"{date} 01:00", "signup"] for number in range(count)]


def test_a_campaign_through_files_learns_and_proves_its_lift():
    outside = OutsideWorld(two_step_world(unsubscribe=0.02), Path(), "holdout = 0.1\nrandom = 0.1")
    lists = [outside.day(500)]
    assert [each.verdict for each in cfo.evaluate(workspace="work").lifts] == [TOO_EARLY] * 2
    lists += [outside.day(500) for _ in range(4)]
    outside.ingest()
    assert (lists[-1].filter(day=1, group="learner")["action"] == "teach").mean() > 0.9
    everything = pl.concat(lists)
    assert set(everything.filter(group="holdout")["action"]) == {"none"}
    assert everything.group_by("consumer_id").agg(pl.col("group").n_unique())["group"].max() == 1
    result = cfo.evaluate(workspace="work")
    assert [each.verdict for each in result.lifts] == ["better", "better"]
    assert (sum(g.consumers for g in result.groups), result.waiting, result.sent_share) == (
        2000,
        500,
        1,
    )
    assert result.groups[2].converted == 0
    consumer, _, _, action, probability, _ = lists[-1].filter(day=1, group="learner").row(0)
    told = cfo.explain(consumer, workspace="work")
    assert (told.stored, told.action, told.probability) == (True, action, probability)
    assert told.options[2].low < 0.475 < told.options[2].high < told.options[2].low + 0.15


@needs_shared
def test_a_shared_worlds_consumers_follow_the_send_list():
    outside = OutsideWorld(cfo.read_world(SHARED / "worlds/late.parquet"), Path(), "", late=0.3)
    lists = [outside.day(200, algo) for algo in ("pooled", "pmfabl", "ts")]
    outside.ingest()
    logged = cfo.table("days", workspace="work").with_columns(pl.col("date").cast(pl.String))
    both = pl.concat(lists).join(logged, ["consumer_id", "date"])
    assert both.height == sum(map(len, lists))
    assert both["action"].equals(both["action_right"], check_names=False)


@pytest.mark.parametrize("algo", ["pooled", "pmfabl"])
def test_probabilities_are_the_true_ones_after_constraints(algo):
    start(signups(20_000), "random = 0.3\ndays.b = [2]")
    sends = cfo.decide("2025-03-10", algo=algo).sends
    assert (sends["group"] == "holdout").mean() == pytest.approx(0.05, abs=0.006)
    assert "b" not in sends["action"]
    shares = sends.group_by("group", "action", "probability").len()
    shares = shares.with_columns(share=pl.col("len") / pl.col("len").sum().over("group"))
    assert shares["share"].to_list() == pytest.approx(shares["probability"].to_list(), abs=0.02)
    assert shares.filter(group="random")["probability"].to_list() == [0.5, 0.5]


def test_a_rerun_keeps_decisions_adds_newcomers_and_drops_leavers():
    rows = [
        *signups(50),
        ["Ana@Example.com", "2025-03-09", "signup"],
        ["ana@example.com", "2025-03-09", "sent", "a"],
    ]
    start(rows, "holdout = 0\nrandom = 1")
    first = cfo.decide("2025-03-10", "sends.csv").sends
    assert pl.read_csv("sends.csv").columns == [
        "consumer_id",
        "date",
        "day",
        "action",
        "probability",
        "group",
    ]
    assert first.row(0)[:3] == ("Ana@Example.com", datetime.date(2025, 3, 10), 2)
    emailed = first.filter(pl.col("action") != "none")["consumer_id"][-3:].to_list()
    gone = [
        [who, "2025-03-10 08:00", how]
        for who, how in zip(emailed, ("convert", "unsubscribe", "bounce"), strict=True)
    ]
    start(rows + gone + signups(2, name="v"), "holdout = 1\nrandom = 0")
    again = cfo.decide("2025-03-10", algo="ts", seed=5)
    assert (again.new, again.dropped) == (2, 3)
    assert again.sends[:-2].equals(first.filter(~pl.col("consumer_id").is_in(emailed)))
    tomorrow = cfo.decide("2025-03-11").sends
    assert tomorrow.filter(pl.col("consumer_id").is_in(emailed)).select(
        "action", "probability"
    ).rows() == [("none", 1)]
    assert tomorrow["group"].to_list() == ["random"] * 49 + ["holdout"] * 2


def test_each_constraint_blocks_what_it_should():
    sent = {
        "weekly": [(4, "a"), (6, "b"), (6, "b")],
        "old": [(3, "b"), (4, "b"), (5, "b")],
        "gap": [(9, "b")],
        "typed": [(8, "a")],
    }
    rows = [[who, "2025-03-03", "signup"] for who in [*sent, "listed", "X@y.z"]] + signups(1)
    rows += [
        [who, f"2025-03-0{day} 0{n}:00", "sent", kind]
        for who, sends in sent.items()
        for n, (day, kind) in enumerate(sends)
    ]
    write("logs/stop.csv", "Email;Why\r\nx@Y.z;asked\r\n".encode("utf-16"))
    limits = 'max_per_week = 3\nmin_gap_days = 2\nmax_per_type = {a = 1}\ndays.b = "2..14"\nquiet_weekdays = ["Tue"]\n'
    start(
        rows,
        f'holdout = 0\nrandom = 1\nsuppress = ["listed"]\nsuppress_file = "stop.csv"\n{limits}',
    )
    allowed = {
        who: round(1 / p)
        for who, p in cfo.decide("2025-03-10").sends["consumer_id", "probability"].rows()
    }
    assert allowed == {
        "weekly": 1,
        "old": 3,
        "gap": 1,
        "typed": 2,
        "listed": 1,
        "X@y.z": 1,
        "u0": 2,
    }
    assert cfo.explain("weekly").why == "No email was allowed: the weekly cap is reached."
    assert set(cfo.decide("2025-03-11").sends["action"]) == {"none"}


def test_open_paths_do_not_make_pmfabl_optimistic():
    """Half of each cohort converts on day 1. Only the first cohort's failures are known."""
    rows = signups(40, "2025-03-01") + signups(400, "2025-03-03", "v")
    rows += [[who, at.replace("01:", "09:"), "convert"] for who, at, _ in rows[::2]]
    start(rows, top="horizon = 3")
    cfo.decide("2025-03-04", algo="pmfabl")
    assert cfo.table("beliefs").row(0)[-3:] == ("none", 1 + 20, 9 + 20)
    assert cfo.table("beliefs", algo="ts").row(0)[-2:] == (1 + 220, 9 + 220)
    write("logs/cfo.toml", f"horizon = 3\n{TYPES}[live]\nwarm_start = false")
    assert cfo.table("beliefs").row(0)[-2:] == (1, 9)


def test_the_state_is_as_known_when_the_day_began():
    rows = [
        ["u", "2025-03-09 01:00", "signup"],
        ["u", "2025-03-09 09:00", "sent", "a"],
        ["u", "2025-03-10 00:30", "open"],
    ]
    start(rows, top='timezone = "Asia/Tokyo"')
    assert cfo.explain("u", "2025-03-10").state == "day=2, received_a=1"
    assert "not in the drip" in cfo.explain("u", "2025-04-10").why
    with pytest.raises(cfo.CfoError, match=r"ends on 2025-03-10, 5 days before.*--force"):
        cfo.decide("2025-03-15", "sends.csv")
    assert not Path("sends.csv").exists()
    assert cfo.decide("2025-03-15", force=True).sends["day"].to_list() == [7]


def test_optimal_follows_the_world_and_a_type_added_later_is_explored():
    cfo.generate("logs", 12_000, world=two_step_world(), send_rate=0.3)
    cfo.ingest("logs")
    cfo.calibrate(12)
    sends = cfo.decide("2025-04-28", algo="optimal").sends.filter(group="learner", day=1)
    sends = sends.join(cfo.table("days").filter(outcome="convert"), "consumer_id", "anti")
    assert set(sends.select("action", "probability").rows()) == {("teach", 1)}
    write("logs/cfo.toml", Path("logs/cfo.toml").read_text() + 'fresh = "fresh"\n')
    cfo.ingest("logs")
    assert cfo.decide("2025-04-30").actions["fresh"] > 0


def test_intervals_match_newcombes_worked_example():
    found = difference(rate(56, 70), rate(48, 80))
    assert (found.low, found.high) == pytest.approx((0.0524, 0.3339), abs=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs", "size"),
    [(0.1, 0.03, 500), (0.05, 0.05, 500), (0.01, 0.01, 1500), (0.2, 0.2, 100)],
)
def test_intervals_cover_95_percent_also_with_no_true_effect(ours, theirs, size):
    generator = np.random.default_rng(0)
    drawn = generator.binomial([18 * size, size], [ours, theirs], (6000, 2)).tolist()
    rates = [(rate(won, 18 * size), rate(control, size)) for won, control in drawn]
    gaps, quotients = ([compared(*each) for each in rates] for compared in (difference, relative))
    covered = np.mean([each.low <= ours - theirs <= each.high for each in gaps])
    ratios = [each.low <= ours / theirs - 1 <= each.high for each in quotients if each]
    assert (covered, np.mean(ratios)) == pytest.approx((0.95, 0.95), abs=0.012)


@pytest.mark.parametrize("content", ["", "email,added\n"])
def test_an_empty_suppression_list_draws_a_warning(content, caplog):
    write("list.csv", content)
    assert set(suppressed_ids(Live(suppress=["a"], suppress_file="list.csv"), Path())["id"]) <= {
        "a",
        "",
    }
    assert "has nobody on it" in caplog.text


def test_a_mistaken_list_is_pointed_out_and_can_be_forgotten(caplog):
    live = 'holdout = 0\nrandom = 1\nquiet_weekdays = "mon"\nsuppress = "u0@example.com"'
    start([*signups(30), ["u0", "2025-03-11 09:00", "sent", "a"]], live)
    monday = cfo.decide("2025-03-10")
    assert (monday.barred, set(monday.sends["probability"])) == ({"a quiet weekday": 30}, {1})
    assert "come too late to be sent" in caplog.text
    assert "holds only addresses, and the logs know consumers by ids" in caplog.text
    with pytest.raises(cfo.CfoError, match="one of the ingested logs"):
        cfo.decide("2025-03-11", "logs/events.csv")
    cfo.decide("2025-03-11")
    assert cfo.forget("2025-03-10").decisions == 30
    assert set(cfo.table("decisions")["date"]) == {datetime.date(2025, 3, 11)}
    with pytest.raises(cfo.CfoError, match="No decisions are stored for 2025-03-10"):
        cfo.forget("2025-03-10")
