"""Hold an effect on one metric, and say how the kinds of metric differ.

The reward and the number of orders are amounts for each person. Every other metric is a share: the
share of people who converted, unsubscribed, opened, clicked or gave one of the firm's own signals.
"""

from dataclasses import dataclass

from cfo.base.names import BETTER, CONVERTED, ORDERS, REWARD, TOO_EARLY, UNSUBSCRIBED, WORSE
from cfo.evidence.estimators.estimate import Estimate


@dataclass(frozen=True)
class MetricEffect:
    """This is the effect on one metric, per person. It is None where there is too little evidence."""

    name: str
    effect: Estimate | None  # adjusted for what was known of the people beforehand
    plain: Estimate | None = None  # with no adjustment, and an interval for a single look


def effect_on(metrics: list[MetricEffect], name: str) -> Estimate | None:
    """Return the adjusted effect on the metric of that name, or None if there is none."""
    return next((metric.effect for metric in metrics if metric.name == name), None)


def is_a_share(metric: str) -> bool:
    """Return whether the metric is a share of people, and not an amount for each."""
    return metric not in (REWARD, ORDERS)


def counted_event(metric: str) -> str:
    """Return the yes-or-no metric whose count says how much evidence there is on this metric.

    A share counts its own events. Nearly all that is known of an amount comes from the buyers.
    """
    return metric if is_a_share(metric) else CONVERTED


def verdict_on(effect: Estimate | None, metric: str) -> str:
    """Return "better" or "worse" if the interval leaves out 0, and otherwise "too early to tell"."""
    if effect is None or effect.low <= 0 <= effect.high:
        return TOO_EARLY
    rises = effect.value > 0
    if metric == UNSUBSCRIBED:
        return WORSE if rises else BETTER
    return BETTER if rises else WORSE
