"""What decide, explain and evaluate print."""

import math
from functools import partial
from typing import TYPE_CHECKING

from cfo.base.formatting import money, number, percent
from cfo.base.names import GROUP_NAMES, NO_SUCH_GROUP
from cfo.report.terminal.screen import counts, say, table
from cfo.report.wording import evidence as words
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:
    from cfo.campaign.deciding.decide import DecideResult
    from cfo.campaign.deciding.explain import Explanation, Option
    from cfo.campaign.measuring.evaluate import Evaluation, Lift
    from cfo.campaign.measuring.experiments import ArmLift, ExperimentResult
    from cfo.evidence.estimators.estimate import Estimate
    from cfo.store.results import ForgetResult


def decided(result: "DecideResult") -> None:
    algo = f" ({result.algo})" if result.new == result.consumers else ""
    places = filter(None, [result.file, result.table and f"the table {result.table}"])
    say(
        f"Wrote {result.consumers:,} decisions for {result.date}{algo} to {' and '.join(map(str, places))}"
    )
    groups = {GROUP_NAMES[name]: count for name, count in result.groups.items()}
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
        group = GROUP_NAMES[result.group or "learner"]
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
        from cfo.etl.days.barring import REASONS

        place = f"{bar.file}, line {bar.line:,}" if bar.line else bar.file
        time = f" at {bar.time:%Y-%m-%d %H:%M:%S} UTC" if bar.time else ""
        say(f"They must not be mailed: {REASONS[bar.reason]}.\nSource: {place}: {bar.event}{time}")


def _allowed(option: "Option") -> str:
    return f"no: {option.barred_by}" if option.barred_by else "yes"


def _rate(estimate: "Estimate | None") -> str:
    if estimate is None:
        return "-"
    return f"{percent(estimate.value)} ({percent(estimate.low)} to {percent(estimate.high)})"


def evaluated(result: "Evaluation") -> None:
    if result.waiting or any(group.consumers for group in result.groups):
        _groups(result)
    for experiment in result.experiments:
        _experiment(experiment, result)
    if result.experiments and not any(each.sends for each in result.emails):
        return
    say("What sending each email on a day adds to the reward, against sending nothing then")
    table(
        ["Email", "Randomised sends", "Effect (95%)", ""],
        [
            (
                each.type,
                f"{each.sends:,}",
                with_interval(each.effect, True, result.currency),
                words.email(each),
            )
            for each in result.emails
        ],
        (0, 3),
    )


def _span(result: "Evaluation") -> str:
    return f"{result.window}-day window" if result.window else "horizon"


def _curve(lift: "Lift | ArmLift", currency: str | None) -> None:
    if len(lift.curve) > 1:
        say(f"  So far, per person: {words.curve(lift.curve, currency)}")
    if lift.persistence:
        say(f"  {lift.persistence.describe(currency)}")


def _experiment(experiment: "ExperimentResult", result: "Evaluation") -> None:
    say(
        f"Your experiment {experiment.name}: people whose {_span(result)} has passed, with 95% intervals"
    )
    rows = [
        (
            arm.arm,
            f"{arm.consumers:,}",
            with_interval(arm.reward, currency=result.currency),
            f"{arm.waiting:,}",
        )
        for arm in experiment.arms
    ]
    table(["Arm", "People", "Earned each", "Not finished"], rows)
    for lift in experiment.lifts:
        say(experiment.describe(lift, result.currency))
        _curve(lift, result.currency)
    say("")


def _groups(result: "Evaluation") -> None:
    say(f"People whose {_span(result)} had passed by {result.last_date}, with 95% intervals")
    table(
        ["Group", "People", "Earned each", "Bought", "Unsubscribed", "Emails each"],
        [
            (
                GROUP_NAMES[g.group],
                f"{g.consumers:,}",
                with_interval(g.reward, currency=result.currency),
                _rate(g.conversion),
                percent(g.unsubscribe.value if g.unsubscribe else None),
                number(g.emails, 1),
            )
            for g in result.groups
            if g.consumers
        ],
    )
    if result.in_other_test:
        say(words.other_test(result))
    say(f"Still within their {_span(result)}: {result.waiting:,}\n")
    for lift in result.lifts:
        if lift.verdict != NO_SUCH_GROUP:
            say(lift.describe(result.currency))
            _curve(lift, result.currency)
    say("These verdicts and their intervals hold however often you look.")
    if result.progress:
        say(result.progress.describe())
    if result.sent_share is None:
        say("The log does not yet cover any email that was decided.\n")
        return
    kept = (
        ""
        if result.rest_share is None
        else f", and {percent(result.rest_share)} of the rests were kept"
    )
    say(
        f"Really sent: {percent(result.sent_share)} of the {result.emails_decided:,} emails decided{kept}.\n"
    )
