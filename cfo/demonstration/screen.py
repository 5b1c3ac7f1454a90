"""What the demo prints: one screen."""

from typing import TYPE_CHECKING

from cfo.base.formatting import number, percent
from cfo.display.campaign import with_interval
from cfo.display.terminal import say, table

if TYPE_CHECKING:
    from cfo.demonstration.result import DemoResult


def ran(result: "DemoResult") -> None:
    past, plan = result.ingested, result.planned
    _step(
        "cfo ingest",
        f"{past.consumers:,} synthetic trials: SendGrid events, users, orders",
    )
    _step("cfo plan", "earnings per sign-up, with 95% intervals")
    values = (each for each in plan.values if each.policy in ("none", "drip", "playbook"))
    table(["", ""], [(each.policy, with_interval(each.reward)) for each in values], (0, 1))
    table(
        ["", ""],
        [(f"Days and emails, {each.description}:", each.calendar()) for each in plan.playbook],
        (0, 1),
    )
    _step("cfo decide", f"the playbook, for {result.campaign_days} mornings")
    _step("cfo evaluate", "against the drip (current) and no email (holdout)")
    table(
        ["Group", "Sign-ups", "Earned each", "Emails", "Unsubscribed"],
        [
            (
                each.group,
                f"{each.consumers:,}",
                with_interval(each.reward),
                number(each.emails, 1),
                percent(each.unsubscribed / each.consumers),
            )
            for each in result.evaluated.groups
            if each.consumers
        ],
    )
    lifts = [each for each in result.evaluated.lifts if each.reward]
    table(
        ["", "", ""],
        [(f"Over {e.over}:", with_interval(e.reward, True), e.verdict) for e in lifts[::-1]],
        (0, 1, 2),
    )
    ratios = {each.algo: each.pr for each in result.simulated.results}
    _step(
        "cfo calibrate --model 12",
        f"the paper's lab, with an AUC of {number(result.calibrated.models[0].auc, 2)}",
    )
    _step(
        "cfo simulate --algo pmfabl",
        f"{ratios['pmfabl']:.2f} of the best; random sending gets {ratios['random']:.2f}",
    )
    files = {
        "Report": result.reported.file,
        "Today's send list": result.decided.file,
        "Settings to copy, and the logs": result.generated.file,
    }
    say()
    table(["", ""], files.items(), (0, 1))


def _step(command: str, what: str) -> None:
    say(f"$ {command}  # {what}", style="bold")
