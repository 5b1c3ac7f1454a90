"""Small pieces of wording that several sentences share: the names of policies, lists and amounts.

A `currency` of None means that cfo.toml has no prices, so that amounts count conversions.
"""

from typing import TYPE_CHECKING

from cfo.base.formatting import money_range, roughly

if TYPE_CHECKING:
    from cfo.evidence.estimators.estimate import Estimate

MONTH = 30  # days
_PEOPLE_WITHOUT_PACE = 10_000
_POLICY_NAMES = {
    "logged": "What you sent",
    "none": "No email",
    "playbook": "The playbook",
    "personal": "A choice for each person",
}


def policy_name(policy: str) -> str:
    return _POLICY_NAMES.get(policy, f"Your schedule '{policy}'")


def joined(words: list[str]) -> str:
    """Return the words in the form "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def with_interval(
    estimate: "Estimate | None", signed: bool = False, currency: str | None = None
) -> str:
    """Return an amount in the form "$3.00 ($0.27 to $5.73)", or a dash if there is none."""
    if estimate is None:
        return "-"
    return money_range(estimate.value, estimate.low, estimate.high, signed, currency)


def unit_of(currency: str | None) -> str:
    """Return what follows an amount: " conversions" if there are no prices, and otherwise nothing."""
    return " conversions" if currency is None else ""


def total(amount: float, currency: str | None) -> str:
    """Return a large sum, rounded to two digits that matter."""
    return roughly(amount, currency) + unit_of(currency)


def period(signups_per_day: float | None) -> tuple[float, str]:
    """Return the number of people over whom a gain is added up, and the words for that.

    These are a month's sign-ups, or a round number of people if the pace of sign-ups is not known.
    """
    if signups_per_day:
        return MONTH * signups_per_day, "a month"
    return _PEOPLE_WITHOUT_PACE, f"per {_PEOPLE_WITHOUT_PACE:,} people"


def added_up(
    gain: "Estimate", signups_per_day: float | None, rival: str, currency: str | None
) -> str:
    """Return a sentence on what a gain per sign-up over `rival` adds up to in a `period`."""
    people, per = period(signups_per_day)
    ends = [people * each for each in (gain.value, gain.low, gain.high)]
    value, low, high = (roughly(each, currency, ends, signed=True) for each in ends)
    unit = unit_of(currency)
    return f"About {value}{unit} {per} over {rival}, and likely between {low} and {high}."
