"""Print the result of `cfo evaluate`.

It has up to four parts, in this order: the streams, cfo's live test, the firm's own A/B tests, and the
effect of each email of the drip.
"""

from typing import TYPE_CHECKING

from cfo.base.formatting import number, percent
from cfo.base.names import CONVERTED, NO_SUCH_GROUP, REWARD
from cfo.base.plurals import plural
from cfo.evidence.metrics import effect_on
from cfo.report.terminal import programme
from cfo.report.terminal.screen import say, table
from cfo.report.wording import evidence as words
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:  # They load Polars, which --help does without.
    from cfo.evidence.estimators.estimate import Estimate
    from cfo.evidence.results import ArmLift, Evaluation, ExperimentResult, Lift


def evaluated(result: "Evaluation") -> None:
    if result.streams:
        programme.evaluated(result)
    if result.test:
        _print_live_test(result)
    # Tests of single emails share one table, unless there is only one of them.
    single_email_tests = [each for each in result.experiments if each.label]
    if len(single_email_tests) == 1:
        single_email_tests = []
    for experiment in result.experiments:
        if experiment not in single_email_tests:
            _print_experiment(experiment, result)
    if single_email_tests:
        _print_single_email_tests(single_email_tests, result)
    if not (result.experiments or result.streams) or any(each.sends for each in result.emails):
        _print_emails(result)


def _span(result: "Evaluation") -> str:
    """Return the name of the days for which each person is followed."""
    return f"{result.window}-day window" if result.window else "horizon"


def _rate(estimate: "Estimate | None") -> str:
    if estimate is None:
        return "-"
    return f"{percent(estimate.value)} ({percent(estimate.low)} to {percent(estimate.high)})"


def _print_details(lift: "Lift | ArmLift", metric: str, currency: str | None) -> None:
    from cfo.campaign.measuring.phrases import persistence_in_words

    if plain := words.unadjusted(lift, currency):
        say(f"  {plain}")
    if others := words.other_metrics(lift, metric, currency):
        say(f"  Other metrics: {others}")
    if len(lift.curve) > 1:
        say(f"  So far, per person: {words.curve(lift.curve, currency)}")
    if lift.persistence:
        say(f"  {persistence_in_words(lift.persistence, currency)}")


def _print_groups(result: "Evaluation") -> None:
    passed = f"{_span(result)} had passed by {result.last_date}"
    rows = [
        (
            result.name_of(group.group),
            f"{group.consumers:,}",
            with_interval(group.reward, currency=result.currency),
            _rate(group.conversion),
            percent(group.unsubscribe.value if group.unsubscribe else None),
            number(group.emails, 1),
        )
        for group in result.groups
        if group.consumers
    ]
    if not rows:
        say(f"The test {result.test} has nobody yet whose {passed}.")
        return
    say(f"The test {result.test}: people whose {passed}, with 95% intervals")
    bought = "Bought in the horizon" if result.window else "Bought"
    table(["Group", "People", "Earned each", bought, "Unsubscribed", "Emails each"], rows)


def _print_live_test(result: "Evaluation") -> None:
    if len(result.tests) > 1:
        rows = [
            (
                each.name,
                each.first_date,
                each.last_date,
                "judged below" if each.name == result.test else "",
            )
            for each in result.tests
        ]
        say("Live tests, of which `cfo evaluate --test NAME` judges any")
        table(["Test", "From", "To", ""], rows, left=(0, 3))
        say("")
    _print_groups(result)
    if result.in_other_test:
        say(words.other_tests(result))
    say(f"Still within their {_span(result)}: {result.waiting:,}\n")
    for lift in result.lifts:
        if lift.verdict != NO_SUCH_GROUP:
            say(words.lift(lift, result.currency, result.name_of("learner")))
            _print_details(lift, lift.metric, result.currency)
    say("These verdicts and their intervals hold however often you look.")
    if result.progress:
        say(words.progress(result.progress))
    if result.sent_share is None:
        say("The log does not yet cover any email that was decided.\n")
        return
    sent = f"{percent(result.sent_share)} of the {plural(result.emails_decided, 'email')} decided"
    if result.rest_share is not None:
        sent += (
            f", and no email went on {percent(result.rest_share)} of the days meant to have none"
        )
    say(f"Really sent: {sent}.\n")


def _print_experiment(experiment: "ExperimentResult", result: "Evaluation") -> None:
    say(
        f"Your experiment {experiment.name}: people whose {_span(result)} has passed, with 95% intervals"
    )
    metric, currency = experiment.metric, result.currency
    columns = {
        "Arm": [arm.arm for arm in experiment.arms],
        "People": [f"{arm.consumers:,}" for arm in experiment.arms],
        "Earned each": [with_interval(arm.reward, currency=currency) for arm in experiment.arms],
    }
    if metric != REWARD:
        columns[metric] = [words.mean(arm.mean, metric, currency) for arm in experiment.arms]
    columns["Not finished"] = [f"{arm.waiting:,}" for arm in experiment.arms]
    table(list(columns), zip(*columns.values(), strict=True))
    for lift in experiment.lifts:
        say(words.arm(experiment, lift, currency))
        _print_details(lift, metric, currency)
    say("")


def _print_single_email_tests(experiments: list["ExperimentResult"], result: "Evaluation") -> None:
    say(f"Your {len(experiments)} tests of single emails, of which `--test NAME` shows any in full")
    rows = words.label_rows(experiments, result.currency)
    table(["Test", "People", "Arms", "Metric", "Effect", ""], rows, left=(0, 2, 3, 5))
    say(
        "The intervals allow for the number of tests: under one verdict in twenty is expected to be false.\n"
    )


def _print_emails(result: "Evaluation") -> None:
    say("What sending each email on a day adds, against sending nothing then, with 95% intervals")
    emails = result.emails
    metric = result.metric
    columns = {
        "Email": [each.type for each in emails],
        "Randomised sends": [f"{each.sends:,}" for each in emails],
        "Reward": [with_interval(each.effect, True, result.currency) for each in emails],
    }
    # Without prices a reward is a conversion, so that metric would only repeat the column before it.
    repeats_reward = metric == REWARD or (metric == CONVERTED and result.currency is None)
    if not repeats_reward:
        effects = (effect_on(each.metrics, metric) for each in emails)
        columns[metric] = [words.effect(each, metric, None) or "-" for each in effects]
    columns["Verdict"] = [words.email_verdict(each) for each in emails]
    if any(map(words.unsubscribes, emails)):
        columns["Unsubscribes"] = [words.unsubscribes(each) or "too few to say" for each in emails]
    table(list(columns), zip(*columns.values(), strict=True), (0, list(columns).index("Verdict")))
