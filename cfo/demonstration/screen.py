"""What the demo prints: one screen. Every figure on it comes from the result."""

from typing import TYPE_CHECKING

from cfo.base.formatting import money
from cfo.base.names import GROUP_NAMES
from cfo.report.terminal.screen import say, table
from cfo.report.wording import evidence
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:
    from cfo.demonstration.result import DemoResult


def ran(result: "DemoResult") -> None:
    from cfo.report.wording.plan import calendar  # It loads NumPy, which must wait for the warm-up.

    plan, currency = result.planned, result.planned.currency
    _step(
        "cfo ingest",
        f"a synthetic shop: {result.ingested.consumers:,} sign-ups, a drip, repeat orders",
    )
    _step("cfo run --algo audit", f"{result.audit_days} days, in which each email goes to half")
    _step("cfo evaluate", f"what each email adds in {plan.window} days, with 95% intervals")
    rows = [
        (each.type, with_interval(each.effect, True, currency), each.verdict)
        for each in result.audited.emails
    ]
    table(["", "", ""], rows, (0, 1, 2))
    [own_test] = result.audited.experiments
    say(f"  The shop's own test of its {own_test.name}, as the gain so far per person:")
    say(f"  {evidence.curve(own_test.lifts[0].curve, currency)}")
    _step("cfo plan", "the playbook, by day from the sign-up")
    table(["", ""], [(each.title, calendar(each)) for each in plan.playbook], (0, 1))
    _step("cfo run --algo playbook", f"a live test of {result.campaign_days} days")
    say(f"  The last day's {result.delivered.accepted:,} emails went to a mailer on this machine.")
    say("  The other days were rehearsed without one.")
    _step("cfo evaluate", "what the playbook gained per sign-up")
    truth = {"current": result.truth["drip"], "holdout": result.truth["none"]}
    lifts = [
        (
            f"Over {GROUP_NAMES[each.over]}",
            with_interval(each.reward, True, currency),
            each.verdict,
            f"truly {money(result.truth['playbook'] - truth[each.over], True, currency=currency)}",
        )
        for each in result.evaluated.lifts[::-1]
        if each.reward
    ]
    table(["", "", "", ""], lifts, (0, 1, 2, 3))
    _step("cfo report", str(result.reported.file))
    say(f"  The settings and logs are in {result.generated.file.parent}")
    ratios = {each.algo: each.pr for each in result.simulated.results}
    _step("cfo calibrate --model 12; cfo simulate --algo pmfabl", "the paper's lab")
    say(
        f"  pMFABL gets {ratios['pmfabl']:.2f} of the best conversion, "
        f"and random sending {ratios['random']:.2f}."
    )


def _step(command: str, what: str) -> None:
    say(f"$ {command}  # {what}", style="bold")
