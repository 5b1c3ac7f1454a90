"""Check that the sign-ups are really new people, and that their paths are of the right length.

A *path* is a person's run of days from their start to their conversion, their unsubscribe or the
horizon, and a *journey* is a path that starts after a purchase or a signal. Each check yields its
warnings at the end of an ingest (see registry.py), from the topics of sql/totals/tallies.sql.
"""

import re
from collections.abc import Iterator

from cfo.base.errors import listing
from cfo.etl.checks.registry import Log, check_of_paths
from cfo.etl.days.late_buying import is_mostly_old_subscribers, late_buying
from cfo.etl.days.starts import import_dates
from cfo.mdp.funnel import CONVERT

_MANY, _SEVERAL = 20, 5  # people
_FAR_MORE_OFTEN = 5  # times, that people with no sign-up unsubscribe
_NOTICEABLE = 0.1  # as a share of the buyers
_CHECKOUT = re.compile("cart|basket|checkout", re.IGNORECASE)


@check_of_paths
def starts_of_paths(log: Log) -> Iterator[str]:
    """Warn if most people's paths end before the first send, or most convert on their first day."""
    context, consumers = log.context, log.tallies["consumers"]
    too_early, used = consumers["ended_before_first_send"], consumers["used"]
    converted_on_day_1 = log.tallies["last_days"][f"1 {CONVERT}"]  # The key is a day and an ending.
    if too_early > used and not context.config.streams:  # A whole list is mostly old subscribers.
        yield (
            f"Only {used:,} of {used + too_early:,} consumers are kept: the horizon of the others ended "
            f"before the first send, on {context.first_send}. If the emails went to existing "
            'customers, set start = "send" in cfo.toml.'
        )
    if context.config.horizon > 1 and converted_on_day_1 > max(used / 2, _MANY):
        yield (
            f"{converted_on_day_1:,} of {used:,} consumers convert on their day 1. "
            "If the log knows people only from their first purchase on, no figure means much: add "
            'the real sign-ups, or set start = "send" in cfo.toml.'
        )


@check_of_paths
def start_of_a_journey(log: Log) -> Iterator[str]:
    context, journey = log.context, log.context.config.journey
    if journey is None:
        return
    if not journey.earliest and not context.first_send:
        yield (
            "The logs have no send of this journey, so each person's start is the first that they "
            "could ever have had. To begin it now, add from = YYYY-MM-DD to start in cfo.toml."
        )
    elif not log.tallies["consumers"]["used"]:
        signed_up = ", among people who had signed up" if context.has_signups else ""
        yield (
            f"Nobody has started the journey: no {journey.after} has been followed by "
            f"{journey.delay_in_words()} from {journey.earliest or context.first_send} on{signed_up}. "
            "Check start in cfo.toml."
        )
    if not journey.delay:
        names = [journey.after, *context.config.signals.get(journey.after, ())]
        if _CHECKOUT.search(" ".join(names)):
            yield (
                f"The journey starts at the moment of {journey.after}, so people who are still paying "
                "would be reminded. Add hours = 1 to start in cfo.toml."
            )


@check_of_paths
def missing_leavers(log: Log) -> Iterator[str]:
    """Warn if the sign-ups seem to be an export of today's list, which lacks those who left.

    The sign is that people with no sign-up unsubscribe far more often than people with one.
    """
    leavers = log.tallies["leavers"]
    lost = leavers["no_signup"]
    if lost < _SEVERAL:
        return
    rate_without_signup = lost / (lost + leavers["no_signup_stayed"])
    signed_up = log.tallies["consumers"]["used"]
    # One more leaver is assumed among the sign-ups, so that their rate is never 0.
    if rate_without_signup > _FAR_MORE_OFTEN * (leavers["signed_up"] + 1) / (signed_up + 1):
        yield (
            f"{lost:,} people who were mailed and unsubscribed have no sign-up, while "
            f"{leavers['signed_up']:,} who have one did so. If the sign-ups are an export of today's list, "
            "its leavers are missing, and every email looks more harmless than it is. Add them, "
            "with the times of their sign-ups."
        )


@check_of_paths
def imported_contacts(log: Log) -> Iterator[str]:
    if log.context.config.journey:
        return
    starts, mailed = log.tallies["start_dates"], log.tallies["mailed_before"]
    if dates := import_dates(starts, mailed):
        counts = listing(f"{mailed[date]:,} of the {starts[date]:,} of {date}" for date in dates)
        yield (
            f"Some sign-ups look like an import of old contacts, since they had mail before they signed up: "
            f"{counts}. They are not new people. Give them their real dates, or leave them out with a query."
        )


@check_of_paths
def earlier_customers(log: Log) -> Iterator[str]:
    """Warn of orders that came before their sign-up, and of renewals that may be first payments."""
    buyers = log.outcomes["convert"]
    returning = log.tallies["bought_before"].total()
    if log.context.starts_with == ["signup"] and returning > _NOTICEABLE * buyers:
        yield (
            f"{returning:,} of the {buyers:,} people who convert had ordered before they signed up. If those "
            "orders are automatic renewals, name the column that says so as kind under [[sources]]. "
            "For a win-back, use start.after."
        )
    ordered_first = log.tallies["ordered_first"].total()
    if ordered_first > max(_NOTICEABLE * buyers, _SEVERAL):
        yield (
            f"{ordered_first:,} people ordered on the date of their sign-up but before its time, as when a "
            "box is ticked at checkout. No email earned those orders, so no reward counts them. If they "
            "only seem earlier, give each file's timezone under [[sources]]."
        )
    if renewals := log.left_out["renewal"]:
        yield (
            f"Renewals within the horizon of people who had not converted: {renewals:,}. They are no "
            "conversions. If they are first payments after a trial, set kind = [] under [[sources]]."
        )


@check_of_paths
def buying_past_the_horizon(log: Log) -> Iterator[str]:
    context, config, horizon = log.context, log.context.config, log.context.config.horizon
    starts = log.tallies["start_dates"]
    # A window counts later purchases already, and a journey's customers go on ordering for ever.
    if config.reward.window or config.journey or not starts or not context.last_date:
        return
    is_whole_list = bool(config.streams) and is_mostly_old_subscribers(
        log.tallies, context.first_send
    )
    late = late_buying(
        log.tallies["convert_days"], starts, context.last_date, horizon, spike_only=is_whole_list
    )
    if late:
        yield (
            f"{late.share:.0%} of the first purchases up to day {late.horizon} come after the horizon "
            f"of {horizon}, so no figure counts them. Set horizon = {late.horizon} in cfo.toml, and "
            "ingest again."
        )
