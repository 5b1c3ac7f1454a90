"""Test the settings `background`, `when` and `always` through ingest, decide, explain and run."""

import pytest
from polars.testing import assert_frame_equal

import cfo
from tests.helpers import HEADER, days_of, write, write_log
from tests.mailers.fakes import LIMITED, FakeWebhook

TYPES = '[types]\nwelcome = "welcome"\nconnect = "connect"\nends = "ends"\n'
DRIP = '[schedules.drip]\n1 = "welcome"\n2 = "connect"\n3 = "connect"\n'
TOP = 'horizon = 5\nbackground = ["Weekly *", "*cart*"]\nattributes = ["plan"]\nsignals.connected = "link"\n'


def start(rows, live, more=""):
    write_log("logs/a.csv", rows, [*HEADER, "plan"])
    write("logs/cfo.toml", f"{TOP}{TYPES}{DRIP}[live]\n{live}\n{more}")
    return cfo.ingest("logs")


def signup(name, date, plan="team"):
    return [name, f"2025-03-{date} 01:00", "signup", "", "", plan]


def actions(date="2025-03-10", algo="drip"):
    return dict(cfo.decide(date, algo=algo).sends.select("consumer_id", "action").rows())


def block_reasons(name):
    return {each.action: each.barred_by for each in cfo.explain(name, "2025-03-10").options}


def test_background_mail_hides_no_action_keeps_its_responses_and_its_unsubscribes_count():
    own = [
        ["a", "2025-03-01 05:00", "signup"],
        ["a", "2025-03-01 09:00", "sent", "welcome"],
        ["a", "2025-03-03 10:00", "unsubscribe", "Weekly 2"],
    ]
    beside = [
        ["a", "2025-03-01 08:00", "sent", "Weekly 1"],
        ["a", "2025-03-01 10:00", "open", "Weekly 1"],
        ["a", "2025-03-02 08:00", "sent", "Left in your cart", "m"],
        ["a", "2025-03-02 08:01", "delivered", "", "m"],
        ["a", "2025-03-02 09:00", "click"],
    ]
    days, result = days_of(own + beside, 'background = ["weekly *", "*cart*"]')
    assert_frame_equal(days, days_of(own, name="two")[0])
    assert days["action", "outcome"].rows() == [
        ("welcome", "ignore"),
        ("none", "ignore"),
        ("none", "unsubscribe"),
    ]
    assert result.left_out == {"background": 4, "same_message": 1}


def test_background_counts_toward_the_week_but_not_the_gap_and_is_never_sent():
    rows = [signup(name, "09") for name in ("two", "one", "old")]
    rows += [[name, "2025-03-09 08:00", "sent", "Weekly 1"] for name in ("two", "one")]
    rows += [["one", "2025-03-09 08:01", "delivered", "Weekly 1"]]
    rows += [["two", "2025-03-10 06:00", "sent", "cart"]]
    rows += [["old", f"2025-03-0{day} 08:00", "sent", "Weekly 0"] for day in (2, 3, 4)]
    limits = "holdout = 0\nrandom = 0\nmax_per_week = 2\nmin_gap_days = 3\nmax_per_type.cart = 1"
    start(rows, limits)
    settings = f'{TOP}{TYPES}cart = "*cart*"\n{DRIP}[live]\n{limits}'
    write("logs/cfo.toml", settings)
    assert cfo.ingest("logs").funnel.types == ("welcome", "connect", "ends")
    assert actions() == {"two": "none", "one": "connect", "old": "connect"}
    assert block_reasons("two")["connect"] == "the weekly cap is reached"
    write("logs/cfo.toml", settings.replace('3 = "connect"', '3 = "cart"'))
    with pytest.raises(cfo.CfoError, match="'cart', which is background mail"):
        actions("2025-03-11")


@pytest.mark.parametrize("algo", ["drip", "personal", "pooled", "audit"])
def test_when_and_always_bind_every_policy_and_group(algo):
    """10 March is a Monday. The `late` are on day 3, and the others on day 2."""
    kinds = {"free": "09", "linked": "09", "fresh": "09", "late": "08", "latefree": "08"}
    rows = [
        signup(f"{kind}-{n}", date, "free" if "free" in kind else "team")
        for kind, date in kinds.items()
        for n in range(40)
    ]
    rows += [[f"linked-{n}", "2025-03-10 06:00", "link"] for n in range(40)]
    rows += [[f"late-{n}", "2025-03-09 09:00", "sent", "connect"] for n in range(40)]
    start(
        rows,
        """holdout = 0.2\nrandom = 0.3\ncurrent = 0.2\nschedule = "drip"\nmin_gap_days = 2
        always = { 1 = "welcome", 3 = "ends" }
        when = { connect = "not connected and plan <> 'free'", ends = "plan = 'team'" }""",
    )
    got = {}
    for name, _, _, action, probability, group in cfo.decide("2025-03-10", algo=algo).sends.rows():
        got.setdefault("holdout" if group == "holdout" else name.split("-")[0], set()).add(action)
        assert action != "ends" or probability == 1
    assert got.pop("fresh") == {"none", "connect"} or algo == "drip"
    assert got.pop("late") == {"ends"}
    assert got == {kind: {"none"} for kind in ("holdout", "free", "linked", "latefree")}


def test_an_audit_sends_nothing_that_the_caps_would_have_kept_from_the_drip():
    rows = [signup(f"{date}-{n}", date) for date in ("08", "09") for n in range(30)]
    start(rows, 'holdout = 0\nschedule = "drip"\nmax_per_type = 1')
    got = {(name[:2], action) for name, action in actions(algo="audit").items()}
    assert got == {("09", "connect"), ("09", "none"), ("08", "none")}


def test_explain_names_the_rule_before_and_after_a_decision_is_stored():
    rows = [signup("a", "09"), signup("b", "08"), ["a", "2025-03-09 06:00", "link"]]
    live = 'always.3 = "ends"\ndays.welcome = [1]\nwhen.connect = "not connected"'
    start(rows, f'holdout = 0\nrandom = 0\n{live}\nquiet_weekdays = ["sun"]')
    for _ in range(2):
        assert block_reasons("a") == {
            "none": None,
            "welcome": "not a day of the path for this type",
            "connect": "its condition under when does not hold",
            "ends": "not a day of the path for this type",
        }
        assert [name for name, reason in block_reasons("b").items() if not reason] == ["ends"]
        assert "by always" in cfo.explain("b", "2025-03-10").why
        assert actions() == {"a": "none", "b": "ends"}


def test_a_bad_condition_decides_nothing_and_counts_know_what_was_decided():
    rows = [signup("a", "09"), signup("b", "09"), ["b", "2025-03-09 02:00", "sent", "welcome"]]
    rows += [["b", "2025-03-10 06:00", "open", "welcome"]]
    start(rows, 'when.connect = "opened_welcom > 0"')
    with pytest.raises(cfo.CfoError, match=r"when\.connect .* unknown word 'opened_welcom'"):
        actions()
    start(
        rows,
        'holdout = 0\nrandom = 0\nwhen.connect = "opened_welcome = 1 and received_connect = 0"',
    )
    assert actions() == actions() == {"a": "none", "b": "connect"}
    assert actions("2025-03-11") == {"a": "none", "b": "none"}


def test_run_sends_always_late_and_on_quiet_days_and_asks_when_again_before_a_retry(monkeypatch):
    monkeypatch.setattr("cfo.mailers.courier.FIRST_PAUSE", 0.001)
    live = """holdout = 0\nrandom = 0\nquiet_weekdays = ["mon"]\nalways.1 = "ends"
        when.connect = "not connected\""""
    with FakeWebhook() as fake:
        rows = [signup("a", "09"), signup("b", "10"), ["b", "2025-03-10 08:30", "sent", "Weekly 1"]]
        start(rows, live, fake.settings)
        assert cfo.run("logs", now="2025-03-10T09:00Z", algo="personal").warnings == []
        assert sorted(each[:2] for each in fake.sent) == [("a", "ends"), ("b", "ends")]
        fake.script += [LIMITED] * 100
        assert cfo.run("logs", now="2025-03-11T09:00Z", algo="drip").failed
        fake.script.clear()
        write_log("logs/b.csv", [["a", "2025-03-11 09:30", "link"]])
        assert cfo.run("logs", now="2025-03-11T10:00Z", algo="drip").withdrawn == 1
        assert [each[:2] for each in fake.sent[2:]] == [("b", "connect")]
