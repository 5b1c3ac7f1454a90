"""Print the results of `cfo decide`, `cfo forget` and `cfo explain`."""

import math
from functools import partial
from typing import TYPE_CHECKING

from cfo.base.formatting import money, percent
from cfo.base.names import group_name
from cfo.base.plurals import plural
from cfo.report.terminal.screen import counts, say, table

if TYPE_CHECKING:
    from cfo.campaign.deciding.decide import DecideResult
    from cfo.campaign.deciding.explain import Explanation, Option
    from cfo.store.results import ForgetResult


def decided(result: "DecideResult") -> None:
    algo = f" ({result.algo})" if result.new == result.consumers else ""
    places = [str(result.file)] if result.file else []
    if result.table:
        places.append(f"the table {result.table}")
    decisions = plural(result.consumers, "decision")
    say(f"Wrote {decisions} for {result.date}{algo} to {' and '.join(places)}")
    groups = {group_name(name, result.algo): count for name, count in result.groups.items()}
    lines = [("actions", counts(result.actions)), ("groups", counts(groups))]
    lines += [("no email", f"{count:,}: {reason}") for reason, count in result.barred.items()]
    if result.new < result.consumers or result.dropped:
        kept = result.consumers - result.new
        lines.append(
            ("rerun", f"{kept:,} as before, {result.new:,} new, {result.dropped:,} dropped")
        )
    table(["", ""], lines, left=(0, 1))


def forgot(result: "ForgetResult") -> None:
    say(f"Discarded the {plural(result.decisions, 'decision')} for {result.date}.")


def explained(result: "Explanation") -> None:
    say(f"Consumer {result.consumer_id} on {result.date}")
    if result.history.height:
        table(["Date", "Day", "Sent", "Outcome"], result.history.rows(), left=(0, 2, 3))
    if result.options:
        _print_decision(result)
    say(result.why)
    _print_suppression(result)


def _print_decision(result: "Explanation") -> None:
    """Print the person's state, each action that they could have got, and the one that was drawn."""
    group = group_name(result.group or "learner", result.algo)
    say(f"\nState when the day began: {result.state}. Group: {group}.")
    follows_calendar = math.isnan(result.options[0].mean)  # A calendar has no beliefs.
    if follows_calendar:
        rows = [(each.action, f"{each.chance:.0%}", _allowed(each)) for each in result.options]
        table(["Action", "Drawn with", "Allowed"], rows, left=(0, 2))
    else:
        _print_beliefs(result)
    if result.stored:
        say(f"Decided: {result.action}.")
    else:
        say(f"Nothing is stored for this date. Deciding now would give: {result.action}.")


def _print_beliefs(result: "Explanation") -> None:
    """Print what a learning policy expects of each action."""
    meanings = {"ts": "Converts today", "personal": "Expected reward"}
    meaning = meanings.get(result.algo or "", "Converts in the end")
    means = [option.mean for option in result.options]
    formatted = partial(money, beside=means) if result.algo == "personal" else percent
    rows = [
        (
            option.action,
            formatted(option.mean),
            f"{formatted(option.low)} to {formatted(option.high)}",
            f"{option.p_best:.0%}",
            f"{option.chance:.0%}",
            _allowed(option),
        )
        for option in result.options
    ]
    headers = ["Action", meaning, "95% interval", "Is best", "Drawn with", "Allowed"]
    table(headers, rows, left=(0, 5))
    say(f"The beliefs are {result.algo}'s, from all that the log now has before that date.")
    caps = "the caps" if result.algo == "personal" else "no later cap"
    say(f"They allow for {caps}, and its draws need not match how often each is best.\n")
    if result.reasons:
        say("What mattered most:\n" + "".join(f"  {reason}\n" for reason in result.reasons))


def _print_suppression(result: "Explanation") -> None:
    """If the person must not be mailed, print why, and the row of the logs that says so."""
    suppression = result.bar
    if not suppression:
        return
    from cfo.etl.days.suppression import REASONS  # It loads Polars, which --help does without.

    place = (
        f"{suppression.file}, line {suppression.line:,}" if suppression.line else suppression.file
    )
    time = f" at {suppression.time:%Y-%m-%d %H:%M:%S} UTC" if suppression.time else ""
    say(f"They must not be mailed: {REASONS[suppression.reason]}.")
    say(f"Source: {place}: {suppression.event}{time}")


def _allowed(option: "Option") -> str:
    return f"no: {option.barred_by}" if option.barred_by else "yes"
