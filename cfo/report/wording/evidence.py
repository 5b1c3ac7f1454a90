"""What a test has shown, in words."""

import math
from typing import TYPE_CHECKING

from cfo.base.formatting import money
from cfo.base.names import FADES, GROUP_NAMES, IS_GONE, LASTS, RECOVERS, TOO_EARLY, UNCLEAR
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:
    from cfo.campaign.measuring.curves import Persistence, Point
    from cfo.campaign.measuring.evaluate import Evaluation, Lift
    from cfo.campaign.measuring.excursions import EmailEffect
    from cfo.campaign.measuring.experiments import ArmLift, ExperimentResult
    from cfo.campaign.measuring.verdicts import Progress

_SHOWN_DAYS = (7, 14, 30, 60, 90, 180, 365)
_FATES = {
    LASTS: "The gain lasts",
    FADES: "The gain fades, as some orders only came sooner",
    IS_GONE: "The gain is gone weeks later, as orders only came sooner",
    RECOVERS: "The early loss is won back, wholly or in part, as orders only came later",
    UNCLEAR: "It is not clear yet whether the gain lasts",
}


def lift(found: "Lift", currency: str | None) -> str:
    text = f"{GROUP_NAMES['learner']} against {GROUP_NAMES[found.over]}: {found.verdict}."
    gain = found.gain
    if gain is None or not math.isfinite(gain.high):
        return text
    by_reward = found.judged_by == "reward"
    value, low, high = (
        money(each, True, (gain.low, gain.high), currency) if by_reward else f"{100 * each:+.2f}"
        for each in (gain.value, gain.low, gain.high)
    )
    return f"{text} {value} {'per sign-up' if by_reward else 'points'} ({low} to {high})."


def arm(experiment: "ExperimentResult", found: "ArmLift", currency: str | None) -> str:
    is_over = found.verdict == TOO_EARLY and not any(each.waiting for each in experiment.arms)
    verdict = "no clear difference" if is_over else found.verdict
    text = f"{found.arm} against {experiment.control}: {verdict}."
    if not found.reward or not math.isfinite(found.reward.high):
        return text
    return f"{text} {with_interval(found.reward, True, currency)} per person."


def persistence(fate: "Persistence", currency: str | None) -> str:
    early, late = (
        f"{with_interval(point.reward, True, currency)} by day {point.day}"
        for point in (fate.early, fate.late)
    )
    comes_late = fate.kind == LASTS and fate.early.reward.low <= 0
    return (
        f"{'The gain comes with time' if comes_late else _FATES[fate.kind]}: {early}, and {late}."
    )


def curve(points: list["Point"], currency: str | None) -> str:
    """A few of its days in one line, each with its band."""
    shown = [each for each in points if each.day in _SHOWN_DAYS or each is points[-1]]
    ends = [each.reward.high for each in shown]
    return ", ".join(
        f"day {p.day} {money(p.reward.value, True, ends, currency)} "
        f"± {money(p.reward.high - p.reward.value, False, ends, currency)}"
        for p in shown
    )


def email(found: "EmailEffect") -> str:
    """Whether it pays."""
    if not found.effect:
        return "too few to say"
    if found.effect.low > 0:
        return "pays"
    return "costs more than it brings" if found.effect.high < 0 else "no clear effect"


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


def other_test(found: "Evaluation") -> str:
    """Of those whom cfo decided for, and who are in none of these groups."""
    which = "campaign" if found.is_audit else "audit"
    return (
        f"The {found.in_other_test:,} people of the earlier {which} are in none of these groups. "
        "Their draws count in each email's effect."
    )
