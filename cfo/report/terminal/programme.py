"""Print the result of `cfo holdouts`, and the streams' part of `cfo plan` and of `cfo evaluate`.

A stream is a group of the firm's own campaigns or flows. Its holdout is a random share of the list who do
not get it, and those people are said to be held.
"""

from typing import TYPE_CHECKING

from cfo.base.formatting import roughly
from cfo.base.names import REWARD
from cfo.base.plurals import plural
from cfo.report.terminal.screen import say, table
from cfo.report.wording import evidence
from cfo.report.wording import streams as words
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:
    from cfo.campaign.programme.result import HoldoutsResult
    from cfo.evidence.results import Evaluation, StreamResult
    from cfo.store.plans import Plan


def counts_of(result: "HoldoutsResult") -> str:
    """Return how many people were drawn and how many changes were made, as part of a sentence."""
    drew = "would draw" if result.dry_run else "drew"
    drawn = f"{drew} {plural(result.drawn, 'new person', 'new people')}"
    if not result.mailer:
        return drawn
    left = f", and {plural(result.waiting, 'is', 'are')} left" if result.waiting else ""
    made = "would make" if result.dry_run else "made"
    return f"{drawn}, and {made} {plural(result.synced, 'change')} in {result.mailer}{left}"


def kept(result: "HoldoutsResult") -> None:
    """Print the state of each holdout, and the filter that it needs in the mailer."""
    say(f"{result.now:%Y-%m-%d %H:%M} UTC: {counts_of(result)}.")
    rows = [
        (each.stream, each.name, each.state, f"{each.consumers:,}", f"{each.held:,}")
        for each in result.holdouts
    ]
    table(["Stream", "In the mailer", "State", "Drawn", "Held"], rows, left=(0, 1, 2))
    unreleased = [each for each in result.holdouts if each.state != "released"]
    if unreleased:
        say("\nA holdout spares nobody until every flow and campaign of its stream has its filter.")
    for each in unreleased:
        say(f"  {each.stream}: {each.filter}")
    if result.calls:
        say("\nThe calls would be like these, with more people in each:")
        for call in result.calls:
            say(f"  {call}")
    if result.dry_run:
        say("\nThis was a dry run: no call was made, and no draw was stored.")


def planned(result: "Plan") -> None:
    """Print the holdouts that are worth running, and the streams that are too small to test."""
    currency = result.currency
    if result.holdouts:
        say("Holdouts worth running, best first, if all run at once")
        rows = [
            (
                each.stream,
                f"{each.share:.0%}",
                each.days,
                roughly(each.monthly_attributed, currency),
                roughly(each.monthly_smallest_gain, currency),
                roughly(each.cost, currency),
            )
            for each in result.holdouts
        ]
        table(
            ["Stream", "Held", "Days", "Claimed a month", "Would show a month", "May cost in all"],
            rows,
        )
        say(
            "A test shows an effect of that size four times in five. It costs that much only if the stream "
            "causes all that is claimed for it. The lengths are for your log's average season: in a busier "
            "one, the same sum of money takes longer to show."
        )
        first = next((each for each in result.holdouts if not each.is_set), None)
        if first:
            say(
                f"To start one, add holdout = {first.share:g} under [streams.{first.stream}] in cfo.toml, "
                f"with until = its last date, {first.days} days on. Then run `cfo holdouts`."
            )
        if running := [each.stream for each in result.holdouts if each.is_set]:
            say(
                f"These are in cfo.toml already, and `cfo evaluate` judges them: {', '.join(running)}."
            )
    elif not result.too_small:
        say("No holdout can be sized, since no stream has been sent for long enough.")
    if currency is None:
        say(words.IN_CONVERSIONS)
    for each in result.too_small:
        say(f"{each.stream}: {words.too_small(each, currency)}")


def evaluated(result: "Evaluation") -> None:
    """Print what each stream is credited with and, where it has a holdout, what it causes."""
    streams, currency = result.streams, result.currency
    say(f"Your streams in the log's last {plural(streams[0].days, 'day')}")
    rows = [
        (
            each.name,
            f"{each.emails:,}",
            f"{each.unsubscribes:,}",
            roughly(each.attributed, currency),
        )
        for each in streams
    ]
    table(["Stream", "Emails", "Unsubscribes", "Attributed"], rows)
    say(words.of_attribution(streams, currency))
    tested = [each for each in streams if each.verdict]
    if not tested:
        say("Only a holdout shows what a stream causes. `cfo plan` says which are worth running.\n")
        return
    say(
        "\nWhat each adds in a month, for the whole list, with 95% intervals that hold however often you look"
    )
    table(
        ["Stream", "Held", "Attributed", "Caused", "Unsubscribes caused", "Verdict"],
        [
            (
                each.name,
                f"{each.held:,} of {each.consumers:,}",
                roughly(each.monthly_attributed, currency),
                words.or_dash(each.monthly, currency),
                words.or_dash(each.monthly_unsubscribes, ""),
                f"{each.verdict}{'' if each.is_sound else ' (in doubt)'}",
            )
            for each in tested
        ],
        left=(0, 5),
    )
    if len(streams) == 1:
        _print_details(streams[0], currency)
    else:
        say(
            "`cfo evaluate --test STREAM` has each one's details, and `cfo report` says what to do."
        )
    say("")


def _print_details(stream: "StreamResult", currency: str | None) -> None:
    if not words.known(stream.reward):
        return
    dates = f"From {stream.first_date} to {stream.last_date}"
    say(f"{dates}, it added {with_interval(stream.reward, True, currency)} for each person drawn.")
    for each in stream.segments:
        gain = with_interval(words.known(each.reward), True, currency)
        people = plural(each.consumers, f"{each.name} person", f"{each.name} people")
        say(f"  {people}: {gain} each")
    if others := evidence.other_metrics(stream, REWARD, currency):
        say(f"  Other metrics: {others}")
    if len(stream.curve) > 1:
        curve = evidence.curve(stream.curve, currency)
        say(f"  Per person, with intervals for one look that give no verdict: {curve}")
