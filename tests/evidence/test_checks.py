"""Each way in which a randomisation can mislead is tested beside a sound one that looks like it."""

import numpy as np
import polars as pl
import pytest

from .frames import compared, faults, members_of, outcomes_of

EVEN = np.tile(["A", "B"], 500)
IS_B = EVEN == "B"
STEADILY = np.arange(1000) * 1.3  # These hours of entry make each person a batch of their own.


def arms(*sizes):
    """Return runs of these sizes, of A and B in turn."""
    return np.repeat(np.resize(["A", "B"], len(sizes)), sizes)


@pytest.mark.parametrize(
    ("sizes", "shares", "expected"),
    [
        ((100, 900), {}, []),
        ((560, 440), {}, ["SIZES"]),
        ((560, 440), {"A": 55, "B": 45}, []),
        ((100, 900), {"A": 1, "B": 1}, ["SIZES"]),
    ],
    ids=["holdout", "uneven", "planned", "not as planned"],
)
def test_sizes(sizes, shares, expected):
    assert faults(members_of(arms(*sizes)), shares=shares) == expected


def test_balance_names_the_covariate_and_allows_for_shares_that_moved():
    plan = np.repeat(["solo", "team"], [300, 100])
    spend = np.tile([0.0, 30.0], 200)
    [finding] = compared(members_of(arms(200, 200)), None, {"plan": plan, "spend": spend}).findings
    assert (finding.fault.name, finding.names) == ("IMBALANCE", ["plan"])
    late = np.repeat([0, 1], 200)
    moved = members_of(arms(150, 50, 50, 150), 8 * 24 * late)
    assert faults(moved, None, {"season": late}) == ["SHARES_MOVED"]


def test_shares_that_go_back_and_forth_have_moved():
    week = np.arange(4000) // 100
    is_a = np.arange(4000) % 100 < np.where(week % 2, 65, 35)
    assert faults(members_of(np.where(is_a, "A", "B"), 7 * 24 * week)) == ["SHARES_MOVED"]


@pytest.mark.parametrize("later", [1, 8, 72])
def test_a_winner_that_went_to_the_rest_is_left_out(later):
    arm = arms(300, 2700)
    is_rest = np.arange(3000) >= 600
    bought = np.arange(3000) % np.where(is_rest, 10, 5) == 0
    comparison = compared(members_of(arm, later * is_rest), outcomes_of(reward=bought))
    [finding] = comparison.findings
    assert (finding.fault.name, finding.names, finding.people) == ("ONE_ARM_ONLY", ["B"], [2400])
    assert comparison.sizes == {"A": 300, "B": 300}
    assert comparison.contrasts["B", "A"].effect("reward").value == pytest.approx(0)


def test_a_flow_whose_winner_took_over_is_judged_up_to_then():
    comparison = compared(members_of([*EVEN, *["B"] * 500], np.arange(1500) * 1.3))
    assert [finding.fault.name for finding in comparison.findings] == ["ONE_ARM_ONLY"]
    assert comparison.sizes == pytest.approx({"A": 500, "B": 500}, abs=2)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"hour": IS_B / 6, "waited": 3600 + 600 * IS_B}, None),
        ({"hour": 8 * IS_B}, "NEVER_TOGETHER"),
        ({"hour": STEADILY, "waited": np.where(IS_B, 86_400, 3600)}, "LATER_ENTRY"),
        ({"hour": STEADILY, "entered_by": np.where(IS_B, "send", "held")}, None),
        ({"entered_by": np.where(IS_B, "send", "held"), "waited": 1e8}, None),
        (
            {"hour": STEADILY, "entered_by": np.where(IS_B, "send", "held"), "waited": 1e8},
            "OTHER_ROWS",
        ),
        (
            {
                "hour": STEADILY,
                "entered_by": np.where(IS_B, "send", "sign-up"),
                "waited": 300 * IS_B,
            },
            "OTHER_ROWS",
        ),
    ],
    ids=[
        "one batch, arm by arm",
        "a morning and an evening",
        "a flow with two delays",
        "a holdout logged at the send",
        "a holdout logged with a campaign",
        "a holdout of a flow whose trigger is not logged",
        "a holdout on the sign-ups",
    ],
)
def test_arms_that_start_apart_get_no_lift(columns, expected):
    comparison = compared(members_of(EVEN, **columns), outcomes_of(reward=IS_B))
    lift = comparison.contrasts["B", "A"]
    assert [finding.fault.name for finding in comparison.findings] == (
        [expected] if expected else []
    )
    assert (lift.verdict, bool(lift.curve)) == (
        ("not comparable", False) if expected else ("better", True)
    )
    assert comparison.sizes == {"A": 500, "B": 500}


def test_sound_randomisations_seldom_draw_a_finding():
    rng = np.random.default_rng(0)
    false_alarms = []
    for share in np.tile([0.5, 0.05], 50):
        arm = np.where(rng.random(2000) < share, "A", "B")
        members = members_of(arm, rng.uniform(0, 2000, 2000), waited=rng.exponential(1e5, 2000))
        false_alarms += faults(
            members,
            None,
            {"spend": rng.lognormal(0, 2, 2000)},
            metrics=["converted"],
            outcome_days=1,
        )
    assert len(false_alarms) <= 2


HALF = np.arange(1000) % 4 < 2
TWO_LABELS = np.where(HALF, "coupon", "shipping")


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"has_other_arm": HALF, "other_arms_label": "sale"}, ["CROSSOVER"]),
        ({"has_other_arm": np.arange(1000) < 3, "other_arms_label": "sale"}, []),
        ({"label": TWO_LABELS}, ["SEVERAL_TESTS"]),
        (
            {"has_other_label": True, "has_other_arm": HALF, "other_arms_label": "next"},
            ["SEVERAL_TESTS", "CROSSOVER"],
        ),
        ({"label": TWO_LABELS, "has_other_label": HALF}, []),
        ({"label": np.where(IS_B, "long", "short")}, []),
    ],
    ids=[
        "both versions",
        "a few strays",
        "two tests",
        "two tests on one list",
        "one test over two emails",
        "a label for each arm",
    ],
)
def test_people_and_labels_with_several_arms(columns, expected):
    assert faults(members_of(EVEN, **columns)) == expected


@pytest.mark.parametrize(
    ("control", "got", "leaked"),
    [
        ("holdout", {"sale": (400, 500)}, ["sale"]),
        ("holdout", {"sale": (500, 500)}, ["sale"]),
        ("holdout", {"sale": (0, 500), "weekly": (480, 490)}, None),
        ("A", {"sale": (250, 500)}, ["sale"]),
        ("A", {"sale": (480, 490), "extra": (0, 500)}, None),
        ("A", {"old": (500, 0), "new": (0, 500)}, None),
    ],
    ids=["most", "all", "only other mail", "under any name", "one email fewer", "another email"],
)
def test_a_control_that_was_mailed(control, got, leaked):
    members = members_of(np.where(IS_B, "treated", control), entered_by="sign-up")
    rows = [
        (arm, label, n)
        for label, counts in got.items()
        for arm, n in zip((control, "treated"), counts, strict=True)
    ]
    received = pl.DataFrame(rows, ["arm", "label", "people"], orient="row")
    findings = compared(members, received=received).findings
    assert [finding.names for finding in findings] == ([[control, *leaked]] if leaked else [])


def test_a_holdout_is_checked_though_another_arm_is_the_control():
    received = pl.DataFrame({"arm": ["A", "no email"], "label": "sale", "people": [500, 60]})
    members = members_of(np.where(IS_B, "no email", "A"), entered_by="sign-up")
    [finding] = compared(members, received=received).findings
    assert (finding.names, finding.people) == (["no email", "sale"], [60, 500])
