"""What holdouts prints, and what plan and evaluate print of the streams."""

from typing import TYPE_CHECKING

from cfo.base.formatting import roughly
from cfo.base.names import REWARD
from cfo.report.terminal.screen import say, table
from cfo.report.wording import evidence
from cfo.report.wording import streams as words
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:
    from cfo.campaign.programme.result import HoldoutsResult
    from cfo.evidence.results import Evaluation, StreamResult
    from cfo.store.plans import Plan


def counts_of(result: "HoldoutsResult") -> str:
    drawn = f"{'would draw' if result.dry_run else 'drew'} {result.drawn:,} new people"
    if not result.mailer:
        return drawn
    left = f", and {result.waiting:,} are left" if result.waiting else ""
    made = "would make" if result.dry_run else "made"
    return f"{drawn}, and {made} {result.synced:,} changes in {result.mailer}{left}"


def kept(result: "HoldoutsResult") -> None:
    say(f"{result.now:%Y-%m-%d %H:%M} UTC: {counts_of(result)}.")
    rows = [(e.stream, e.name, e.state, f"{e.consumers:,}", f"{e.held:,}") for e in result.holdouts]
    table(["Stream", "In the mailer", "State", "Drawn", "Held"], rows, (0, 1, 2))
    if open_ones := [each for each in result.holdouts if each.state != "released"]:
        say("\nA holdout spares nobody until every flow and campaign of its stream has its filter.")
    for each in open_ones:
        say(f"  {each.stream}: {each.filter}")
    if result.calls:
        say("\nThe calls would be like these, with more people in each:")
        for call in result.calls:
            say(f"  {call}")
    if result.dry_run:
        say("\nThis was a dry run: no call was made, and no draw was stored.")


def planned(result: "Plan") -> None:
    currency = result.currency
    if result.holdouts:
        say("Holdouts worth running, best first, if all run at once")
        rows = [
            (
                each.stream,
                f"{each.share:.0%}",
                each.days,
                *(
                    roughly(m, currency)
                    for m in (each.monthly_attributed, each.monthly_smallest_gain, each.cost)
                ),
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
        if first := next((each for each in result.holdouts if not each.is_set), None):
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
    streams, currency = result.streams, result.currency
    say(f"Your streams in the log's last {streams[0].days} days")
    rows = [
        (e.name, f"{e.emails:,}", f"{e.unsubscribes:,}", roughly(e.attributed, currency))
        for e in streams
    ]
    table(["Stream", "Emails", "Unsubscribes", "Attributed"], rows)
    say(words.of_attribution(streams, currency))
    if not (tested := [each for each in streams if each.verdict]):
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
        (0, 5),
    )
    if len(streams) == 1:
        _details(streams[0], currency)
    else:
        say(
            "`cfo evaluate --test STREAM` has each one's details, and `cfo report` says what to do."
        )
    say("")


def _details(stream: "StreamResult", currency: str | None) -> None:
    if not words.known(stream.reward):
        return
    dates = f"From {stream.first_date} to {stream.last_date}"
    say(f"{dates}, it added {with_interval(stream.reward, True, currency)} for each person drawn.")
    for each in stream.segments:
        gain = with_interval(words.known(each.reward), True, currency)
        say(f"  {each.consumers:,} {each.name} people: {gain} each")
    if others := evidence.other_metrics(stream, REWARD, currency):
        say(f"  Other metrics: {others}")
    if len(stream.curve) > 1:
        curve = evidence.curve(stream.curve, currency)
        say(f"  Per person, with intervals for one look that give no verdict: {curve}")
