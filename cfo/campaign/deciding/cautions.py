"""Warn of settings that may not do what the user expects, before the day's emails go.

None of these stops a run; the checks that do are in `brake.py`.
"""

from collections.abc import Iterator

from cfo.base.errors import listing
from cfo.campaign.condition_checks import condition_warnings
from cfo.campaign.constraints import facts_of
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.policies.fixed import Scheduled
from cfo.campaign.deciding.policies.policy import Policy
from cfo.campaign.later_entries import of_later_entries


def cautions(policy: Policy, morning: Morning) -> Iterator[str]:
    """Yield the warnings about `when` conditions, the random group, and repeated entries into a journey."""
    campaign = policy.campaign
    if campaign.rules.when:
        facts = facts_of(campaign, morning.people, morning.date, morning.now)
        yield from condition_warnings(campaign, facts, morning.date)
    yield from _random_beside_a_calendar(policy)
    yield from of_later_entries(morning.answers, f"of the last {campaign.logs.funnel.horizon} days")


def _random_beside_a_calendar(policy: Policy) -> Iterator[str]:
    """Warn that the group `random` does not follow the calendar that --algo names.

    Someone who chose a calendar expects its emails on its days. If they set the group's share
    themselves, they are told only once.
    """
    campaign = policy.campaign
    live = campaign.live
    if not isinstance(policy, Scheduled) or "random" in policy.groups or not live.random:
        return
    if "random" in live.model_fields_set and campaign.latest_algo == policy.name:
        return
    names = campaign.logs.funnel.actions
    unscheduled = [
        names[action]
        for action in range(1, len(names))
        if campaign.rules.is_sendable[action]
        and action not in policy.calendars
        and action not in campaign.rules.always
    ]
    also = f", and also those that it never sends ({listing(unscheduled)})" if unscheduled else ""
    yield (
        f"{live.random:.0%} of the people are in the group random. They get the emails of {policy.name} "
        f"on any day and in any order{also}. To follow the calendar alone, set random = 0 under [live] "
        "in cfo.toml."
    )
