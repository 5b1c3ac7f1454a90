"""Put into words what the streams earn, and what a holdout of one would show.

A stream is a group of the firm's own campaigns or flows. Its attributed revenue is what a mailer would
credit it with. Its holdout is a random share of the list who do not get it, and shows what it causes.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cfo.base.formatting import roughly
from cfo.base.plurals import plural
from cfo.report.wording.names import MONTH, total, unit_of

if TYPE_CHECKING:
    from cfo.evidence.estimators.estimate import Estimate
    from cfo.evidence.results import StreamResult
    from cfo.store.plans import PlannedHoldout

_NOT_CAUSED = (
    "Attributed revenue is what a mailer claims: each order goes to the email last opened or clicked in "
    "the five days before it. It is not what the mail caused, since many of those people would have "
    "bought anyway."
)
IN_CONVERSIONS = "cfo.toml has no [reward], so these sums count orders, and not money."


def of_attribution(streams: Sequence["StreamResult"], currency: str | None) -> str:
    """Return the note that goes with every table of attributed revenue."""
    text = f"{_NOT_CAUSED} {IN_CONVERSIONS}" if currency is None else _NOT_CAUSED
    if any(each.attributed for each in streams):
        return text
    return (
        f"{text} Nothing is attributed here, so check that the logs have orders, opens and clicks."
    )


def known(estimate: "Estimate | None") -> "Estimate | None":
    """Return the estimate unless it has too few purchases behind it for an interval."""
    return estimate if estimate and math.isfinite(estimate.high) else None


def amount(estimate: "Estimate", currency: str | None) -> str:
    """Return a monthly sum and its interval, roughly."""
    ends = estimate.value, estimate.low, estimate.high
    value, low, high = (roughly(each, currency, ends, signed=True) for each in ends)
    return f"{value}{unit_of(currency)} ({low} to {high})"


def or_dash(estimate: "Estimate | None", currency: str | None) -> str:
    """Return `amount`, or a dash if the estimate has no interval yet."""
    shown = known(estimate)
    return amount(shown, currency) if shown else "-"


def whole(streams: Sequence["StreamResult"], currency: str | None) -> str:
    """Return what all mail earns, as far as that is known."""
    everything = next((each for each in streams if each.is_all_mail), None)
    if not everything:
        return (
            'No stream has all your mail, so its total is not known. One with labels = "*" would.'
        )
    attributed = total(everything.monthly_attributed, currency)
    basis = ""
    if everything.days < MONTH:
        basis = f", going by only {plural(everything.days, 'day')} of mail"
    claimed = f"A mailer would credit your email with {attributed} a month{basis}."
    caused = known(everything.monthly)
    if not caused:
        return f"{claimed} How much of that it causes is not known until a holdout shows it."
    text = f"{claimed} Its holdout shows that it adds {amount(caused, currency)}."
    return text if everything.is_sound else f"{text} That figure is in doubt."


def holdout(planned: "PlannedHoldout", currency: str | None) -> str:
    """Return what a planned holdout would show, and what it may cost."""
    claim = total(planned.monthly_attributed, currency)
    return (
        f"Sparing {planned.share:.0%} of the list for {planned.days} days would show an effect of "
        f"{total(planned.monthly_smallest_gain, currency)} a month, where a mailer claims {claim}. The test "
        f"may cost up to {total(planned.cost, currency)}."
    )


def too_small(planned: "PlannedHoldout", currency: str | None) -> str:
    """Return why a holdout of this stream is not worth running."""
    limit = "would see too few purchases"
    if planned.monthly_smallest_gain > planned.monthly_attributed:
        limit = (
            f"would show no effect under {total(planned.monthly_smallest_gain, currency)} a month"
        )
    claim = total(planned.monthly_attributed, currency)
    credit = f" A mailer credits it with {claim} a month." if planned.monthly_attributed else ""
    return (
        f"It is too small to test for revenue: sparing {planned.share:.0%} of the list for {planned.days} "
        f"days {limit}.{credit}"
    )
