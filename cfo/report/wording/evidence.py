"""What a test has shown, in words."""

import math
from typing import TYPE_CHECKING

from cfo.base.formatting import money, percent, points_range
from cfo.base.names import (
    BETTER,
    CONVERTED,
    GROUP_NAMES,
    ORDERS,
    REWARD,
    TOO_EARLY,
    UNSUBSCRIBED,
    WORSE,
)
from cfo.evidence.metrics import effect_on, is_a_share
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:  # They load Polars, which --help does without.
    from cfo.evidence.curves import Point
    from cfo.evidence.emails import EmailEffect
    from cfo.evidence.estimators.estimate import Estimate
    from cfo.evidence.metrics import MetricEffect
    from cfo.evidence.results import (
        ArmLift,
        Evaluation,
        ExperimentResult,
        Lift,
        Progress,
        StreamResult,
    )

_SHOWN_DAYS = (7, 14, 30, 60, 90, 180, 365)


def effect(found: "Estimate | None", metric: str, currency: str | None) -> str | None:
    """Return an effect with its interval, in its metric's unit, or None while it has no interval."""
    if found is None or not math.isfinite(found.high):
        return None
    if is_a_share(metric):
        return points_range(found.value, found.low, found.high)
    return with_interval(found, True, currency if metric == REWARD else None)


def mean(found: "Estimate | None", metric: str, currency: str | None) -> str:
    if found and is_a_share(metric):
        return percent(found.value)
    return with_interval(found, currency=currency if metric == REWARD else None)


def _gain(metrics: list["MetricEffect"], metric: str, currency: str | None, per: str) -> str:
    """Return a sentence on the judged metric, and one on the reward if that is another."""
    units = {REWARD: f" per {per}", ORDERS: f" orders per {per}", CONVERTED: " in conversion"}
    sentences = [
        f" {text}{units.get(name, f' in {name}')}."
        for name in dict.fromkeys([metric, REWARD] if currency is not None else [metric])
        if (text := effect(effect_on(metrics, name), name, currency))
    ]
    return "".join(sentences)


def lift(found: "Lift", currency: str | None, ours: str = GROUP_NAMES["learner"]) -> str:
    text = f"{ours} against {GROUP_NAMES[found.over]}: {found.verdict}."
    return text + _gain(found.metrics, found.metric, currency, "sign-up")


def arm_verdict(experiment: "ExperimentResult", found: "ArmLift") -> str:
    is_over = found.verdict == TOO_EARLY and not any(each.waiting for each in experiment.arms)
    return "no clear difference" if is_over else found.verdict


def arm(experiment: "ExperimentResult", found: "ArmLift", currency: str | None) -> str:
    text = f"{found.arm} against {experiment.control}: {arm_verdict(experiment, found)}."
    return text + _gain(found.metrics, experiment.metric, currency, "person")


def other_metrics(found: "Lift | ArmLift | StreamResult", metric: str, currency: str | None) -> str:
    """Return the effects on the metrics that have no verdict, as far as they have intervals."""
    return ", ".join(
        f"{each.name} {text}"
        for each in found.metrics
        if each.name not in (metric, REWARD) and (text := effect(each.effect, each.name, currency))
    )


def unadjusted(found: "Lift | ArmLift", currency: str | None) -> str | None:
    """Return the plain difference, where the adjustment has moved the reward's figure.

    Its interval is for one look, so beside a verdict for daily looks it would only mislead.
    """
    if not found.plain or not found.reward or math.isclose(found.plain.value, found.reward.value):
        return None
    difference = money(found.plain.value, True, currency=currency)
    return f"With no adjustment, the mean rewards differ by {difference}."


def label_rows(
    experiments: list["ExperimentResult"], currency: str | None
) -> list[tuple[str, ...]]:
    """Return a row for each lift: the test, its people, the arms, the metric, the effect and the verdict."""
    return [
        (
            test.name,
            f"{sum(each.consumers + each.waiting for each in test.arms):,}",
            f"{found.arm} against {test.control}",
            test.metric,
            effect(effect_on(found.metrics, test.metric), test.metric, currency) or "-",
            arm_verdict(test, found),
        )
        for test in experiments
        for found in test.lifts
    ]


def curve(points: list["Point"], currency: str | None) -> str:
    """Return a few of its days in one line, each with its band."""
    shown = [each for each in points if each.day in _SHOWN_DAYS or each is points[-1]]
    ends = [each.reward.high for each in shown]
    return ", ".join(
        f"day {p.day} {money(p.reward.value, True, ends, currency)} "
        f"± {money(p.reward.high - p.reward.value, False, ends, currency)}"
        for p in shown
    )


def email_verdict(email: "EmailEffect") -> str:
    """Return its verdict, and what the money says if that is clearly the opposite."""
    if email.effect and email.verdict == BETTER and email.effect.high < 0:
        return f"{BETTER}, but loses money"
    if email.effect and email.verdict == WORSE and email.effect.low > 0:
        return f"{WORSE}, but earns money"
    return email.verdict


def unsubscribes(email: "EmailEffect") -> str | None:
    return effect(effect_on(email.metrics, UNSUBSCRIBED), UNSUBSCRIBED, None)


def progress(test: "Progress") -> str:
    if test.has_ended:
        return (
            f"The planned test of {test.size:,} sign-ups ended on {test.date}. Its verdict stands, "
            "and a later one needs much stronger evidence."
        )
    due = f" The verdict is due by about {test.date}." if test.date else ""
    return (
        f"{test.finished:,} of the {test.size:,} sign-ups of the planned test have finished "
        f"({test.finished / test.size:.0%}).{due}"
    )


def other_tests(found: "Evaluation") -> str:
    """Return a sentence on those whom cfo decided for, and who are in none of these groups."""
    return (
        f"{found.in_other_test:,} people are in none of these groups, as they are of another test or were "
        "on their way at a change. Their draws count in each email's effect."
    )
