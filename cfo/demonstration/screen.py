"""Print the demo's result, for someone who has never seen cfo, in lines of at most 80 characters.

Each step is shown as the command that a user would type. Every figure and all advice come from the
result, so nothing here assumes how a test ended.
"""

from typing import TYPE_CHECKING

from cfo.base.formatting import money, roughly
from cfo.base.names import GROUP_NAMES
from cfo.report.terminal.screen import say, table
from cfo.report.wording import evidence, stream_advice, streams
from cfo.report.wording.names import joined, with_interval

if TYPE_CHECKING:
    from cfo.demonstration.result import DemoResult, ProgrammeDemo


def ran(result: "DemoResult") -> None:
    """Print the campaigns and flows, then the sign-up drip, and last where to read on."""
    say("1. What do campaigns and flows really earn?", style="bold underline")
    _print_streams(result.programme)
    _print_advice(result.programme)
    say()
    say("2. Which emails should a new sign-up get?", style="bold underline")
    _print_audit(result)
    _print_live_test(result)
    _print_lab(result)
    say()
    say(f"Open {result.reported.file} for both parts, with charts.", style="bold")
    say(f"The first shop's logs and settings are in {result.programme.workspace / 'logs'},")
    say(f"and the second's in {result.generated.file.parent}.")


def _print_streams(programme: "ProgrammeDemo") -> None:
    currency = programme.evaluated.currency
    _step("cfo ingest", f"a made-up shop that mails {programme.subscribers:,} subscribers")
    _step(
        "cfo holdouts", f"for {programme.test_days} days, a random group goes without each stream"
    )
    _step("cfo evaluate", "revenue a month, with 95% intervals")
    rows = [
        (
            stream.name,
            roughly(stream.monthly_attributed, currency),
            streams.or_dash(stream.monthly, currency),
            roughly(programme.truth[stream.name], currency, signed=True),
        )
        for stream in programme.evaluated.streams
    ]
    table(["Stream", "Mailer claims", "Holdout shows it adds", "Truth"], rows, left=(0, 2))
    say("  A mailer claims every order that follows an open or a click, though many")
    say("  would have come anyway. Only in a made-up shop can we check the truth.")
    say("  About one interval in twenty misses it.")


def _print_advice(programme: "ProgrammeDemo") -> None:
    """Print the report's advice in short. The report gives the reasons."""
    currency = programme.evaluated.currency
    single = {each.name: each for each in programme.evaluated.streams if not each.is_all_mail}
    prices = stream_advice.Prices(currency, programme.subscriber_worth)
    advice = stream_advice.advice(list(single.values()), prices)
    _step("cfo report", "what to do about it")
    for name in advice.stop:
        gain = single[name].monthly
        assert gain is not None  # A verdict needs an estimate.
        say(f"  Stop {name}: it loses about {roughly(-gain.value, currency)} a month.")
    for name in advice.rethink:
        say(f"  Consider stopping {name}: it shows no gain, and it drives subscribers away.")
    if advice.keep:
        say(f"  Keep {joined(list(advice.keep))}: the gain is clear.")
    if advice.open:
        say(f"  Test {joined(list(advice.open))} for longer: the effect is not clear yet.")


def _print_audit(result: "DemoResult") -> None:
    currency, window = result.planned.currency, result.planned.window
    signups = result.ingested.consumers
    _step("cfo ingest", f"another made-up shop: {signups:,} sign-ups, each sent a fixed drip")
    _step("cfo run --algo audit", f"for {result.audit_days} days, each email goes to a random half")
    _step("cfo evaluate", f"what each email adds per person in {window} days")
    rows = [
        (email.type, with_interval(email.effect, signed=True, currency=currency), email.verdict)
        for email in result.audited.emails
    ]
    table(["", "", ""], rows, left=(0, 1, 2))
    [own_test] = result.audited.experiments
    say(f"  The shop's own A/B test of its {own_test.name}, as the gain so far per person:")
    say(f"  {evidence.curve(own_test.lifts[0].curve, currency)}")


def _print_live_test(result: "DemoResult") -> None:
    from cfo.report.wording.plan import calendar  # It loads NumPy, which must wait for the warm-up.

    plan, currency = result.planned, result.planned.currency
    _step("cfo plan", "a better drip, the playbook: the day since sign-up, and its email")
    table(["", ""], [(segment.title, calendar(segment)) for segment in plan.playbook], left=(0, 1))
    _step("cfo run --algo playbook", f"a live test of {result.campaign_days} days")
    say(f"  The last day's {result.delivered.accepted:,} emails went to a pretend mailer.")
    _step("cfo evaluate", "what the playbook gained per sign-up")
    true_reward_of = {"current": result.truth["drip"], "holdout": result.truth["none"]}
    rows = []
    for lift in reversed(result.evaluated.lifts):
        if lift.reward:
            true_gain = result.truth["playbook"] - true_reward_of[lift.over]
            measured = with_interval(lift.reward, signed=True, currency=currency)
            truly = f"truly {money(true_gain, signed=True, currency=currency)}"
            rows.append((f"Over {GROUP_NAMES[lift.over]}", measured, lift.verdict, truly))
    table(["", "", "", ""], rows, left=(0, 1, 2, 3))


def _print_lab(result: "DemoResult") -> None:
    ratios = {learner.algo: learner.pr for learner in result.simulated.results}
    _step("cfo calibrate --model 12; cfo simulate --algo pmfabl", "for data scientists")
    say(
        f"  The learner pMFABL gets {ratios['pmfabl']:.0%} of the best conversion, "
        f"and random sending {ratios['random']:.0%}."
    )


def _step(command: str, what: str) -> None:
    say(f"$ {command}  # {what}", style="bold")
