"""An effect on one metric, and what sets the metrics apart. A signal's is the share who gave it."""

from dataclasses import dataclass

from cfo.base.names import BETTER, CONVERTED, ORDERS, REWARD, TOO_EARLY, UNSUBSCRIBED, WORSE
from cfo.evidence.estimators.estimate import Estimate


@dataclass(frozen=True)
class MetricEffect:
    name: str
    effect: Estimate | None  # per person, adjusted for what was known of them beforehand
    plain: Estimate | None = None  # with no adjustment, for one look


def effect_on(metrics: list[MetricEffect], name: str) -> Estimate | None:
    return next((each.effect for each in metrics if each.name == name), None)


def is_a_share(metric: str) -> bool:
    """Return whether the metric is a share of people, and not an amount for each."""
    return metric not in (REWARD, ORDERS)


def counted_event(metric: str) -> str:
    """Return the share whose people carry nearly all that is known of the metric."""
    return metric if is_a_share(metric) else CONVERTED


def verdict_on(effect: Estimate | None, metric: str) -> str:
    """Return whether the effect is clearly good or bad. Of unsubscribes alone, fewer are better."""
    if effect is None or effect.low <= 0 <= effect.high:
        return TOO_EARLY
    return BETTER if (effect.value > 0) != (metric == UNSUBSCRIBED) else WORSE
