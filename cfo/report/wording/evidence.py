"""Put the results of tests into words, for the terminal and the report.

A lift is the difference between one group of a test and its control group. Each test gives its verdict by
one metric, which is usually the reward: revenue net of the prices of emails and unsubscribes.
"""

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
from cfo.base.plurals import plural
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

_SHOWN_DAYS = (7, 14, 30, 60, 90, 180, 365)  # of a curve, besides its last day


def effect(estimate: "Estimate | None", metric: str, currency: str | None) -> str | None:
    """Return an effect with its interval, in its metric's unit, or None while it has no interval."""
    if estimate is None or not math.isfinite(estimate.high):
        return None
    if is_a_share(metric):
        return points_range(estimate.value, estimate.low, estimate.high)
    return with_interval(estimate, True, currency if metric == REWARD else None)


def mean(estimate: "Estimate | None", metric: str, currency: str | None) -> str:
    """Return a group's mean in its metric's unit. A share is shown without its interval."""
    if estimate and is_a_share(metric):
        return percent(estimate.value)
    return with_interval(estimate, currency=currency if metric == REWARD else None)


def _gain(metrics: list["MetricEffect"], metric: str, currency: str | None, per: str) -> str:
    """Return a sentence on the judged metric, and one on the reward if that is another."""
    units = {REWARD: f" per {per}", ORDERS: f" orders per {per}", CONVERTED: " in conversion"}
    names = [metric]
    if currency is not None and metric != REWARD:
        names.append(REWARD)
    sentences = ""
    for name in names:
        if text := effect(effect_on(metrics, name), name, currency):
            sentences += f" {text}{units.get(name, f' in {name}')}."
    return sentences


def lift(result: "Lift", currency: str | None, ours: str = GROUP_NAMES["learner"]) -> str:
    """Return the verdict and the gain of cfo's group, called `ours`, against one control group."""
    text = f"{ours} against {GROUP_NAMES[result.over]}: {result.verdict}."
    return text + _gain(result.metrics, result.metric, currency, "sign-up")


def arm_verdict(experiment: "ExperimentResult", result: "ArmLift") -> str:
    """Return the arm's verdict. Once nobody is still being followed, it is no longer too early."""
    is_over = result.verdict == TOO_EARLY and not any(each.waiting for each in experiment.arms)
    return "no clear difference" if is_over else result.verdict


def arm(experiment: "ExperimentResult", result: "ArmLift", currency: str | None) -> str:
    """Return the verdict and the gain of one arm of the firm's own test, against its control."""
    text = f"{result.arm} against {experiment.control}: {arm_verdict(experiment, result)}."
    return text + _gain(result.metrics, experiment.metric, currency, "person")


def other_metrics(
    result: "Lift | ArmLift | StreamResult", metric: str, currency: str | None
) -> str:
    """Return the effects on the metrics that have no verdict, as far as they have intervals."""
    others = [each for each in result.metrics if each.name not in (metric, REWARD)]
    texts = [(each.name, effect(each.effect, each.name, currency)) for each in others]
    return ", ".join(f"{name} {text}" for name, text in texts if text)


def unadjusted(result: "Lift | ArmLift", currency: str | None) -> str | None:
    """Return the plain difference, where the adjustment has moved the reward's figure.

    Its interval is for one look, so beside a verdict for daily looks it would only mislead.
    """
    if (
        not result.plain
        or not result.reward
        or math.isclose(result.plain.value, result.reward.value)
    ):
        return None
    difference = money(result.plain.value, True, currency=currency)
    return f"With no adjustment, the mean rewards differ by {difference}."


def label_rows(
    experiments: list["ExperimentResult"], currency: str | None
) -> list[tuple[str, ...]]:
    """Return a row for each lift: the test, its people, the arms, the metric, the effect and the verdict."""
    return [
        (
            test.name,
            f"{sum(each.consumers + each.waiting for each in test.arms):,}",
            f"{result.arm} against {test.control}",
            test.metric,
            effect(effect_on(result.metrics, test.metric), test.metric, currency) or "-",
            arm_verdict(test, result),
        )
        for test in experiments
        for result in test.lifts
    ]


def curve(points: list["Point"], currency: str | None) -> str:
    """Return the gain up to a few days of the curve, in one line, each with its margin of error."""
    shown = [each for each in points if each.day in _SHOWN_DAYS or each is points[-1]]
    # Before anyone's first order the interval has no width, which would pass for certainty.
    shown = [each for each in shown if each.reward.high > each.reward.value]
    if not shown:
        return "nothing to compare yet"
    ends = [each.reward.high for each in shown]
    return ", ".join(
        f"day {point.day} {money(point.reward.value, True, ends, currency)} "
        f"± {money(point.reward.high - point.reward.value, False, ends, currency)}"
        for point in shown
    )


def email_verdict(email: "EmailEffect") -> str:
    """Return its verdict, and what the money says if that is clearly the opposite."""
    if email.effect and email.verdict == BETTER and email.effect.high < 0:
        return f"{BETTER}, but loses money"
    if email.effect and email.verdict == WORSE and email.effect.low > 0:
        return f"{WORSE}, but earns money"
    return email.verdict


def unsubscribes(email: "EmailEffect") -> str | None:
    """Return the email's effect on unsubscribes, or None while that has no interval."""
    return effect(effect_on(email.metrics, UNSUBSCRIBED), UNSUBSCRIBED, None)


def progress(test: "Progress") -> str:
    """Return how far the planned test has got, and when its verdict is due."""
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


def other_tests(evaluation: "Evaluation") -> str:
    """Return a sentence on those whom cfo decided for, and who are in none of these groups."""
    return (
        f"{plural(evaluation.in_other_test, 'person is', 'people are')} in none of these groups, as they "
        "are of another test, or were part-way through their emails when the test changed. Their "
        "randomised sends count in each email's effect."
    )
