"""These tests call `compare` on small frames, and hold it against hand calculation and tea-tasting."""

import statistics

import numpy as np
import polars as pl
import pytest
import tea_tasting

from cfo.evidence.comparison import with_false_discovery_rate

from .frames import compared, members_of, outcomes_of


def shoppers(rng, people):
    """Return what each person spent before the test and during it, at a skewed rate of their own."""
    rate = rng.gamma(0.6, 1.5, people)
    return (rng.gamma(rng.poisson(length * rate), 40) for length in (4, 1))


def test_the_adjusted_and_the_plain_difference_are_those_of_tea_tasting():
    rng = np.random.default_rng(0)
    before, after = shoppers(rng, 40_000)
    arm = rng.choice(["A", "B"], 40_000)
    after = after + 3 * (arm == "B")
    oracle = tea_tasting.Experiment(
        adjusted=tea_tasting.Mean("after", "before"), plain=tea_tasting.Mean("after")
    ).analyze(pl.DataFrame({"variant": arm, "before": before, "after": after}), control="A")
    comparison = compared(members_of(arm), outcomes_of(reward=after), {"spend": before})
    lift = comparison.contrasts["B", "A"]
    # The verdict's interval has a critical value of 2.1, and the curve's is for one look.
    for ours, theirs in ((lift.curve[-1].reward, "adjusted"), (lift.plain["reward"], "plain")):
        ends = oracle[theirs].effect_size_ci_lower, oracle[theirs].effect_size_ci_upper
        assert (ours.low, ours.high) == pytest.approx(ends, abs=0.02)
    assert abs(oracle["adjusted"].effect_size - oracle["plain"].effect_size) > 0.1
    assert lift.effect("reward").value == lift.curve[-1].reward.value


@pytest.mark.parametrize("ratio", [1, 3])
def test_the_check_of_sizes_is_tea_tastings(ratio):
    oracle = tea_tasting.SampleRatio(ratio, method="norm", correction=False)
    outcomes_seen = set()
    for size in range(1000 * ratio, 1500 * ratio, 25 * ratio):
        arm = ["A"] * 1000 + ["B"] * size
        p_value = oracle.analyze(pl.DataFrame({"variant": arm}), "A", "B", "variant").pvalue
        findings = compared(members_of(arm), shares={"A": 1, "B": ratio}).findings
        assert bool(findings) == (p_value < 0.001), size
        outcomes_seen.add(bool(findings))
    assert outcomes_seen == {True, False}


def test_intervals_cover_a_large_effect_in_small_tests_with_many_covariates():
    rng = np.random.default_rng(1)
    covered = []
    for _ in range(300):
        arm, noise = rng.choice(["A", "B"], 200), rng.normal(size=(12, 200))
        reward = 10 + 5 * (arm == "B") + noise[0] + rng.normal(size=200)
        covariates = {str(at): each for at, each in enumerate(noise)}
        comparison = compared(
            members_of(arm),
            outcomes_of(reward=reward),
            covariates,
            outcome_days=1,
            metrics=["reward", "converted"],
        )
        gain = comparison.contrasts["B", "A"].curve[0].reward
        covered.append(gain.low < 5 < gain.high)
    assert np.mean(covered) >= 0.93


def test_one_absurd_order_in_the_past_does_not_widen_the_interval():
    rng = np.random.default_rng(2)
    before, after = shoppers(rng, 4000)
    arm = rng.choice(["A", "B"], 4000)
    before[0] = 1e9
    lift = compared(members_of(arm), outcomes_of(reward=after), {"spend": before}).contrasts[
        "B", "A"
    ]
    adjusted, plain = lift.curve[-1].reward, lift.plain["reward"]
    assert adjusted.high - adjusted.low < 1.02 * (plain.high - plain.low)


def test_a_curve_is_the_difference_of_plain_means_among_those_who_reached_each_day():
    rng = np.random.default_rng(0)
    arm, reached = rng.choice(["A", "B"], 120), rng.integers(3, 9, 120)
    paid = rng.integers(1, 50, (8, 120)) * (rng.random((8, 120)) < 0.3)
    orders = pl.concat(
        outcomes_of(day, reward=each, converted=[0]) for day, each in enumerate(paid, 1)
    )
    outcomes = pl.concat([orders, outcomes_of(converted=paid[:6].any(axis=0))])

    def totals(name, day):
        return paid[:day, (arm == name) & (reached >= day)].sum(axis=0).tolist()

    comparison = compared(
        members_of(arm, days_followed=reached), outcomes, outcome_days=6, persistence_days=6
    )
    expected = [
        statistics.mean(totals("B", d)) - statistics.mean(totals("A", d)) for d in range(1, 7)
    ]
    lift = comparison.contrasts["B", "A"]
    assert [each.reward.value for each in lift.curve] == pytest.approx(expected)
    assert lift.effect("reward").value == pytest.approx(expected[-1]) and comparison.findings == []
    assert [each.consumers for each in comparison.sums["reward"].values()] == [
        len(totals(a, 6)) for a in "AB"
    ]
    standard_error = (
        sum(statistics.variance(totals(name, 3)) / len(totals(name, 3)) for name in "AB") ** 0.5
    )
    assert lift.curve[2].reward.high - expected[2] == pytest.approx(1.96 * standard_error, rel=0.05)


def test_each_day_is_adjusted_among_its_own_people():
    rng = np.random.default_rng(3)
    before, after = shoppers(rng, 3000)
    arm = rng.choice(["A", "B"], 3000)
    members = members_of(arm, days_followed=rng.integers(1, 4, 3000))
    outcomes = outcomes_of(reward=after)
    curve = compared(members, outcomes, {"spend": before}, outcome_days=3).contrasts["B", "A"].curve
    is_late = members["days_followed"].to_numpy() == 3
    alone = compared(members.filter(is_late), outcomes, {"spend": before[is_late]}, outcome_days=3)
    assert curve[2].reward.value == pytest.approx(
        alone.contrasts["B", "A"].curve[2].reward.value, abs=0.1
    )


def test_only_the_chosen_metric_gets_the_verdict_and_fewer_unsubscribes_are_better():
    arm = np.repeat(["A", "B"], 1000)
    position = np.tile(np.arange(1000), 2)
    outcomes = outcomes_of(
        reward=position < 100,
        clicked=position < np.where(arm == "A", 200, 300),
        unsubscribed=position < np.where(arm == "A", 10, 50),
    )
    lifts = {
        metric: compared(members_of(arm), outcomes, metric=metric).contrasts["B", "A"]
        for metric in ("reward", "clicked", "unsubscribed")
    }
    assert [each.verdict for each in lifts.values()] == ["too early to tell", "better", "worse"]
    effects = {each.name: each.effect.value for each in lifts["reward"].metrics}
    assert effects == pytest.approx(
        {"reward": 0, "converted": 0, "unsubscribed": 0.04, "clicked": 0.1}
    )


def test_a_gain_does_not_last_while_it_is_too_early_to_tell():
    """13% against 10% is 2.3 standard errors, which is clear at one look and not under daily ones."""
    arm = np.repeat(["A", "B"], 1200)
    position = np.tile(np.arange(1200), 2)
    outcomes = outcomes_of(reward=position < np.where(arm == "A", 120, 156))
    lifts = [
        compared(members_of(arm), outcomes, persistence_days=9, has_ended=has_ended).contrasts[
            "B", "A"
        ]
        for has_ended in (True, False)
    ]
    verdicts = [(lift.verdict, lift.persistence.kind) for lift in lifts]
    assert verdicts == [("better", "lasts"), ("too early to tell", "unclear")]


@pytest.mark.parametrize("is_known", [True, False], ids=["by cfo", "by the firm"])
def test_changed_shares_give_no_false_verdict(is_known):
    """A tenth buy on the first date and half on the second, whatever their group."""
    rng = np.random.default_rng(0)
    is_late = np.arange(4000) >= 2000
    lifts = []
    outcomes = outcomes_of(reward=np.arange(4000) % np.where(is_late, 2, 10) == 0)
    for _ in range(10):
        arm = np.where(rng.random(4000) < np.where(is_late, 0.8, 0.05), "A", "B")
        members = members_of(arm, 24 * is_late, **({"period": is_late} if is_known else {}))
        lifts.append(compared(members, outcomes, has_ended=False).contrasts["B", "A"])
    assert all(each.plain["reward"].high < -0.2 for each in lifts)
    assert {each.verdict for each in lifts} == {"too early to tell"}
    assert np.mean([each.effect("reward").value for each in lifts]) == pytest.approx(0, abs=0.02)


def test_thirty_tests_keep_their_false_discovery_rate():
    """With no correction, two in three shops would get a verdict from 30 tests with no effect."""
    rng = np.random.default_rng(0)
    arm = np.tile(["A", "B"], 500)
    members = members_of(arm)

    def tests(count, gain):
        clicks = (rng.random(1000) < 0.2 + gain * (arm == "B") for _ in range(count))
        only = {"metrics": ["clicked"], "metric": "clicked", "outcome_days": 1}
        return [compared(members, outcomes_of(clicked=each), **only) for each in clicks]

    def verdicts(comparisons):
        return np.array(
            [each.contrasts["B", "A"].verdict != "too early to tell" for each in comparisons]
        )

    idle, real = tests(150, 0), tests(6, 0.15)
    assert verdicts(idle).sum() >= 3
    assert sum(verdicts(with_false_discovery_rate(idle[at::5])).any() for at in range(5)) == 0
    mixed = verdicts(with_false_discovery_rate([*real, *idle[:24]]))
    assert mixed[:6].all() and mixed[6:].sum() <= 1
