"""What decide, forget and explain print."""

import math
from functools import partial
from typing import TYPE_CHECKING

from cfo.base.formatting import money, percent
from cfo.base.names import group_name
from cfo.report.terminal.screen import counts, say, table

if TYPE_CHECKING:
    from cfo.campaign.deciding.decide import DecideResult
    from cfo.campaign.deciding.explain import Explanation, Option
    from cfo.store.results import ForgetResult


def decided(result: "DecideResult") -> None:
    algo = f" ({result.algo})" if result.new == result.consumers else ""
    places = filter(None, [result.file, result.table and f"the table {result.table}"])
    say(
        f"Wrote {result.consumers:,} decisions for {result.date}{algo} to {' and '.join(map(str, places))}"
    )
    groups = {group_name(name, result.algo): count for name, count in result.groups.items()}
    lines = [("actions", counts(result.actions)), ("groups", counts(groups))]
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
        group = group_name(result.group or "learner", result.algo)
        say(f"\nState when the day began: {result.state}. Group: {group}.")
    if result.options and not math.isnan(result.options[0].mean):  # a calendar has no beliefs
        meanings = {"ts": "Converts today", "personal": "Expected reward"}
        meaning = meanings.get(result.algo or "", "Converts in the end")
        means = [each.mean for each in result.options]
        shown = partial(money, beside=means) if result.algo == "personal" else percent
        table(
            ["Action", meaning, "95% interval", "Is best", "Drawn with", "Allowed"],
            [
                (
                    each.action,
                    shown(each.mean),
                    f"{shown(each.low)} to {shown(each.high)}",
                    f"{each.p_best:.0%}",
                    f"{each.chance:.0%}",
                    _allowed(each),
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
    elif result.options:
        rows = [(each.action, f"{each.chance:.0%}", _allowed(each)) for each in result.options]
        table(["Action", "Drawn with", "Allowed"], rows, (0, 2))
    if result.options:
        verb = (
            "Decided"
            if result.stored
            else "Nothing is stored for this date. Deciding now would give"
        )
        say(f"{verb}: {result.action}.")
    say(result.why)
    if bar := result.bar:
        from cfo.etl.days.suppression import REASONS

        place = f"{bar.file}, line {bar.line:,}" if bar.line else bar.file
        time = f" at {bar.time:%Y-%m-%d %H:%M:%S} UTC" if bar.time else ""
        say(f"They must not be mailed: {REASONS[bar.reason]}.\nSource: {place}: {bar.event}{time}")


def _allowed(option: "Option") -> str:
    return f"no: {option.barred_by}" if option.barred_by else "yes"
