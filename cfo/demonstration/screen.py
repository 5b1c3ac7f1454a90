"""What the demo prints: one screen."""

from functools import partial
from typing import TYPE_CHECKING

from cfo.base.formatting import GROUP_NAMES, money, policy_name
from cfo.display.campaign import with_interval
from cfo.display.terminal import say, table

if TYPE_CHECKING:
    from cfo.demonstration.result import DemoResult

# As measured by `python -m benchmarks.demo_seeds`.
OTHER_SEEDS = "The seed was not picked: all of the next 20 also beat the drip."


def ran(result: "DemoResult") -> None:
    plan = result.planned
    shown = partial(with_interval, currency=plan.currency)
    _step(
        "cfo ingest",
        f"{result.ingested.consumers:,} synthetic sign-ups, with their emails and orders",
    )
    _step("cfo plan", "earnings per sign-up, with 95% intervals")
    rows = [
        (policy_name(name), shown(plan.value_of(name).reward), money(truth, currency=plan.currency))
        for name, truth in result.truth.items()
    ]
    table(["", "Forecast", "Synthetic truth"], rows, (0, 1))
    table(
        ["Who", "Day and email"], [(each.title, each.calendar()) for each in plan.playbook], (0, 1)
    )
    _step("cfo run", f"after {result.campaign_days + 1} days that were played without a mailer")
    say(f"  A mailer on this machine accepted today's {result.delivered.accepted:,} emails.")
    _step("cfo evaluate", "what cfo's choice gained per sign-up in the live test")
    lifts = [each for each in result.evaluated.lifts[::-1] if each.reward]
    rows = [(f"Over {GROUP_NAMES[e.over]}", shown(e.reward, True), e.verdict) for e in lifts]
    table(["", "", ""], rows, (0, 1, 2))
    say(f"  {OTHER_SEEDS}")
    ratios = {each.algo: each.pr for each in result.simulated.results}
    _step("cfo calibrate --model 12; cfo simulate --algo pmfabl", "the paper's lab")
    say(
        f"  pMFABL gets {ratios['pmfabl']:.2f} of the best conversion, "
        f"and random sending {ratios['random']:.2f}."
    )
    say()
    table(
        ["", ""],
        [("Report", result.reported.file), ("Settings and logs", result.generated.file)],
        (0, 1),
    )


def _step(command: str, what: str) -> None:
    say(f"$ {command}  # {what}", style="bold")
