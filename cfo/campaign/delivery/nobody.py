"""Say why a run has no email to send.

That is usually harmless: people have had today's email, or wait for their hour. But it also happens
when a mistake in the settings suppresses everyone, so the explanation accounts for each person.
"""

from typing import NamedTuple

from cfo.base.plurals import plural
from cfo.campaign.campaign import Campaign
from cfo.campaign.constraints import IS_UNSUPPRESSED, SUPPRESSION
from cfo.campaign.deciding.draft import Draft

# For each reason of a suppression, this has the words for one person and those for several.
_SUPPRESSIONS = {
    "converted": ("has bought", "have bought"),
    "awaiting_payment": ("has an order that awaits payment", "have an order that awaits payment"),
    "unsubscribed": ("has unsubscribed", "have unsubscribed"),
    "bounced": ("has bounced", "have bounced"),
    "opted_out": ("has not agreed to mail", "have not agreed to mail"),
    "block_list": ("is on a block list", "are on a block list"),
    "dismissed": ("was dismissed as an import", "were dismissed as an import"),
}


class WhyNobody(NamedTuple):
    text: str
    looks_wrong: bool  # It points to a fault in the settings or the logs.


def why_nobody(drawn: Draft) -> WhyNobody:
    """Explain why these decisions, which are drawn and not yet stored, include no email."""
    campaign = drawn.occasion.campaign
    everyone = drawn.morning.people
    if everyone.is_empty():
        text = f"Nobody is in the drip on {drawn.morning.date}. {_latest_start(campaign)}"
        return WhyNobody(text, looks_wrong=True)
    people = plural(everyone.height, "person", "people")
    text = f"Of the {people} in the drip, {', '.join(_causes(drawn))}."

    # `left_on` is the date of a purchase or an unsubscribe since their path began. So someone who is
    # suppressed as a buyer, and has none, bought before it.
    has_not_left = everyone["left_on"].is_null()
    bought_before_signup = (everyone[SUPPRESSION] == "converted") & has_not_left
    if not campaign.logs.config.journey and bought_before_signup.sum() > everyone.height / 2:
        return WhyNobody(
            f"{text} An order before the sign-up also suppresses a person. For a win-back, set "
            "start.after in cfo.toml.",
            looks_wrong=True,
        )
    # That everyone is suppressed is no surprise if they have all just bought or unsubscribed.
    all_are_suppressed = everyone[SUPPRESSION].is_not_null().all()
    return WhyNobody(text, looks_wrong=all_are_suppressed and has_not_left.any())


def _causes(drawn: Draft) -> list[str]:
    """Return phrases such as "3 have bought", which count each person in the drip once."""
    everyone = drawn.morning.people
    suppressions = everyone[SUPPRESSION].drop_nulls().value_counts()
    causes = [
        plural(count, *_SUPPRESSIONS[reason])
        for reason, count in suppressions.sort("count", SUPPRESSION, descending=True).iter_rows()
    ]
    decided = drawn.people.filter(IS_UNSUPPRESSED)
    if decided.height:
        for reason, count in decided["blocked_by"].value_counts().sort("blocked_by").iter_rows():
            if reason:
                causes.append(f"{plural(count, 'is', 'are')} kept from mail ({reason})")
            else:
                causes.append(f"{plural(count, 'was', 'were')} drawn no email today")
    waiting = drawn.not_yet_due.filter(IS_UNSUPPRESSED).height
    if waiting:
        causes.append(
            f"{plural(waiting, 'waits', 'wait')} for their hour, or for eight hours to pass"
        )
    decided_earlier = everyone.filter(IS_UNSUPPRESSED).height - waiting - decided.height
    if decided_earlier:
        causes.append(f"{plural(decided_earlier, 'has', 'have')} had today's decision")
    return causes


def _latest_start(campaign: Campaign) -> str:
    if starts := campaign.logs.tallies["start_dates"]:
        return f"The latest began on {max(starts)}, and has ended."
    return "Nobody has begun the drip. Check the sign-ups, or start in cfo.toml."
