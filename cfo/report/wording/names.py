"""What people read for a policy or an amount."""

from typing import TYPE_CHECKING

from cfo.base.formatting import money_range, roughly

if TYPE_CHECKING:
    from cfo.evidence.estimators.estimate import Estimate

_POLICY_NAMES = {
    "logged": "What you sent",
    "none": "No email",
    "playbook": "The playbook",
    "personal": "A choice for each person",
}


def policy_name(policy: str) -> str:
    return _POLICY_NAMES.get(policy, f"Your schedule '{policy}'")


def joined(words: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def with_interval(
    estimate: "Estimate | None", signed: bool = False, currency: str | None = None
) -> str:
    if estimate is None:
        return "-"
    return money_range(estimate.value, estimate.low, estimate.high, signed, currency)


def total(amount: float, currency: str | None) -> str:
    """A large sum, roughly. With no currency, a reward is a conversion."""
    return roughly(amount, currency) + " conversions" * (currency is None)


def period(signups_per_day: float | None) -> tuple[float, str]:
    """The people over whom a gain is added up, and what that is called. None is an unknown pace."""
    return (30 * signups_per_day, "a month") if signups_per_day else (10_000, "per 10,000 people")


def added_up(
    gain: "Estimate", signups_per_day: float | None, rival: str, currency: str | None
) -> str:
    """A gain per sign-up, as a sentence about a month."""
    people, per = period(signups_per_day)
    ends = [people * each for each in (gain.value, gain.low, gain.high)]
    value, low, high = (roughly(each, currency, ends, signed=True) for each in ends)
    unit = " conversions" * (currency is None)
    return f"About {value}{unit} {per} over {rival}, and likely between {low} and {high}."
