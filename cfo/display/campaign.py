"""What decide, explain and evaluate print."""

from typing import TYPE_CHECKING

from cfo.base.formatting import money, percent
from cfo.display.terminal import counts, say, table

if TYPE_CHECKING:
    from cfo.api.campaign import ForgetResult
    from cfo.live.decide import DecideResult
    from cfo.live.evaluate import Evaluation
    from cfo.live.explain import Explanation
    from cfo.live.intervals import Estimate


def decided(result: "DecideResult") -> None:
    algo = f" ({result.algo})" if result.new == result.consumers else ""
    say(f"Wrote {result.consumers:,} decisions for {result.date}{algo} to {result.file}")
    lines = [("actions", counts(result.actions)), ("groups", counts(result.groups))]
    lines += [("no email", f"{count:,}: {reason}") for reason, count in result.barred.items()]
    if result.new < result.consumers or result.dropped:
        kept = result.consumers - result.new
        lines.append(
            ("rerun", f"{kept:,} as before, {result.new:,} new, {result.dropped:,} dropped")
        )
    table(["", ""], lines, (0, 1))


def forgot(result: "ForgetResult") -> None:
    say(f"Discarded the {result.decisions:,} decisions for {result.date}.")


def explained(result: "Explanation") -> None:
    say(f"Consumer {result.consumer_id} on {result.date}")
    if result.history.height:
        table(["Date", "Day", "Sent", "Outcome"], result.history.rows(), (0, 2, 3))
    if result.options:
        say(f"\nState when the day began: {result.state}. Group: {result.group}.")
        meanings = {"ts": "Converts today", "personal": "Expected reward"}
        meaning = meanings.get(result.algo or "", "Converts in the end")
        shown = money if result.algo == "personal" else percent
        table(
            ["Action", meaning, "95% interval", "Is best", "Drawn with", "Allowed"],
            [
                (
                    each.action,
                    shown(each.mean),
                    f"{shown(each.low)} to {shown(each.high)}",
                    f"{each.p_best:.0%}",
                    f"{each.chance:.0%}",
                    f"no: {each.barred_by}" if each.barred_by else "yes",
                )
                for each in result.options
            ],
            (0, 5),
        )
        say(f"The beliefs are {result.algo}'s, from all that the log now has before that date.")
        caps = "the caps" if result.algo == "personal" else "no later cap"
        say(f"They allow for {caps}, and its draws need not match how often each is best.\n")
        if result.reasons:
            say("What mattered most:\n" + "".join(f"  {each}\n" for each in result.reasons))
        verb = (
            "Decided"
            if result.stored
            else "Nothing is stored for this date. Deciding now would give"
        )
        say(f"{verb}: {result.action}.")
    say(result.why)


def _rate(estimate: "Estimate | None") -> str:
    if estimate is None:
        return "-"
    return f"{percent(estimate.value)} ({percent(estimate.low)} to {percent(estimate.high)})"


def evaluated(result: "Evaluation") -> None:
    say(f"Consumers whose horizon had passed by {result.last_date}, with 95% intervals")
    table(
        ["Group", "Consumers", "Converted", "Unsubscribed"],
        [
            (g.group, f"{g.consumers:,}", _rate(g.conversion), _rate(g.unsubscribe))
            for g in result.groups
        ],
    )
    say(f"Still within their horizon: {result.waiting:,}\n")
    for lift in result.lifts:
        say(lift.describe())
    if result.sent_share is None:
        say("\nThe log does not yet cover any email that was decided.")
        return
    say(
        f"\nReally sent: {percent(result.sent_share)} of the {result.emails_decided:,} emails decided."
    )
    if result.rest_share is not None:
        say(f"Of the decisions to send nothing, {percent(result.rest_share)} were kept to.")
