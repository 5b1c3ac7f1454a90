"""Whether the sign-ups are the real new people, and their paths the right length.

Many sign-ups at one instant prove no import, since a nightly job stamps them so.
"""

import re
from collections.abc import Iterator

from cfo.base.errors import listing
from cfo.etl.checks.registry import Log, check_of_paths
from cfo.etl.days.late_buying import late_buying
from cfo.etl.days.starts import import_dates

_MANY, _SEVERAL = 20, 5  # people
_FAR_MORE_OFTEN, _NOTICEABLE = 5, 0.1
_CHECKOUT = re.compile("cart|basket|checkout", re.IGNORECASE)


@check_of_paths
def starts_of_paths(log: Log) -> Iterator[str]:
    context, consumers, at_once = (
        log.context,
        log.tallies["consumers"],
        log.tallies["last_days"]["1 3"],
    )
    too_early, used = consumers["ended_before_first_send"], consumers["used"]
    if too_early > used and not context.config.streams:  # A whole list is mostly old subscribers.
        yield (
            f"Only {used:,} of {used + too_early:,} consumers are kept: the horizon of the others ended "
            f"before the first send, on {context.first_send}. If the emails went to existing "
            'customers, set start = "send" in cfo.toml.'
        )
    if context.config.horizon > 1 and at_once > max(used / 2, _MANY):
        yield (
            f"{at_once:,} of {used:,} consumers convert on the first day of their path. "
            "If the log knows people only from their first purchase on, no figure means much: add "
            'the real sign-ups, or set start = "send" in cfo.toml.'
        )


@check_of_paths
def start_of_a_journey(log: Log) -> Iterator[str]:
    context, journey = log.context, log.context.config.journey
    if journey and not journey.earliest and not context.first_send:
        yield (
            "The logs have no send of this journey, so each person's path is the first that they "
            "could ever have had. To begin it now, add from = YYYY-MM-DD to start in cfo.toml."
        )
    elif journey and not log.tallies["consumers"]["used"]:
        signed_up = ", among people who had signed up" * context.has_signups
        yield (
            f"Nobody has started the journey: no {journey.after} has been followed by "
            f"{journey.delay_in_words()} from {journey.earliest or context.first_send} on{signed_up}. "
            "Check start in cfo.toml."
        )
    if journey and not journey.delay:
        names = [journey.after, *context.config.signals.get(journey.after, ())]
        if _CHECKOUT.search(" ".join(names)):
            yield (
                f"The journey starts at the moment of {journey.after}, so people who are still paying "
                "would be reminded. Add hours = 1 to start in cfo.toml."
            )


@check_of_paths
def missing_leavers(log: Log) -> Iterator[str]:
    """A list's export holds only those who are still on it."""
    people, signed_up = log.tallies["leavers"], log.tallies["consumers"]["used"]
    lost, mailed = people["no_signup"], people["no_signup"] + people["no_signup_stayed"]
    if lost >= _SEVERAL and lost / mailed > _FAR_MORE_OFTEN * (people["signed_up"] + 1) / (
        signed_up + 1
    ):
        yield (
            f"{lost:,} people who were mailed and unsubscribed have no sign-up, while "
            f"{people['signed_up']:,} who have one did so. If the sign-ups are an export of today's list, "
            "its leavers are missing, and every email looks more harmless than it is. Add them, "
            "with the times of their sign-ups."
        )


@check_of_paths
def imported_contacts(log: Log) -> Iterator[str]:
    starts, mailed = log.tallies["start_dates"], log.tallies["mailed_before"]
    if not log.context.config.journey and (dates := import_dates(starts, mailed)):
        found = listing(f"{mailed[date]:,} of the {starts[date]:,} of {date}" for date in dates)
        yield (
            f"Some sign-ups look like an import of old contacts, since they had mail before they signed up: "
            f"{found}. They are not new people. Give them their real dates, or leave them out with a query."
        )


@check_of_paths
def earlier_customers(log: Log) -> Iterator[str]:
    returning, buyers = log.tallies["bought_before"].total(), log.outcomes["convert"]
    if log.context.starts_with == ["signup"] and returning > _NOTICEABLE * buyers:
        yield (
            f"{returning:,} of the {buyers:,} people who convert had ordered before they signed up. If those "
            "orders are automatic renewals, name the column that says so as kind under [[sources]]. "
            "For a win-back, use start.after."
        )
    if (first := log.tallies["ordered_first"].total()) > max(_NOTICEABLE * buyers, _SEVERAL):
        yield (
            f"{first:,} people ordered on the date of their sign-up but before its time, as when a box is "
            "ticked at checkout. No email earned those orders, so no reward counts them. If they "
            "only seem earlier, give each file's timezone under [[sources]]."
        )
    if renewals := log.left_out["renewal"]:
        yield (
            f"Renewals within the paths of people who had not converted: {renewals:,}. They are no "
            "conversions. If they are first payments after a trial, set kind = [] under [[sources]]."
        )


@check_of_paths
def buying_past_the_horizon(log: Log) -> Iterator[str]:
    starts, last_date, horizon = (
        log.tallies["start_dates"],
        log.context.last_date,
        log.context.config.horizon,
    )
    if (
        starts
        and not log.context.config.reward.window
        and not log.context.config.journey  # Customers go on ordering, however long the horizon.
        and last_date
        and (late := late_buying(log.tallies["convert_days"], starts, last_date, horizon))
    ):
        yield (
            f"{late.share:.0%} of the first purchases up to day {late.horizon} come after the horizon "
            f"of {horizon}, so no figure counts them. Set horizon = {late.horizon} in cfo.toml, and "
            "ingest again."
        )
