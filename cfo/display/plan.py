"""What plan prints."""

from functools import partial
from typing import TYPE_CHECKING

from cfo.display.terminal import say, table
from cfo.wording.names import DRIP, NEW, NO_ADVICE, with_interval

if TYPE_CHECKING:
    from cfo.store.plans import Plan


def planned(result: "Plan") -> None:
    from cfo.wording.plan import no_change  # It loads NumPy, which --help does without.

    shown = partial(with_interval, currency=result.currency)
    span = f" over {result.window} days," * bool(result.window)
    say(
        f"Reward per sign-up{span} with 95% intervals, from {result.consumers:,} people ({result.basis})"
    )
    values = result.named_values()
    nothing = next(name for name, each in values if each.policy == "none")
    table(
        ["Policy", "Reward", f"Over {nothing.lower()}"],
        [
            (
                name,
                shown(each.reward) + " *" * each.is_levelled
                if each.reward
                else f"no forecast: {each.why_not}",
                shown(each.gain, True) if each.gain else "",
            )
            for name, each in values
        ],
        (0, 1, 2),
    )
    if any(each.is_levelled for each in result.values):
        say(
            "  * It leads the playbook, but chance could explain that, so it is shown level with it."
        )
    if result.advice in (DRIP, NO_ADVICE):
        say(f"\n{no_change(result)}")
    if result.advice != NO_ADVICE:
        say("\nPlaybook (`cfo export playbook FILE`)")
        table(
            ["Who", "Share", "Day and email"],
            [(each.title, f"{each.share:.0%}", each.calendar()) for each in result.playbook],
            (0, 2),
        )
    if result.advice == NEW and (gain := result.monthly_gain()):
        say(f"\nThe gain. {gain}")
    say(f"\nThe past. {result.belief()}")
    if capacity := result.capacity:
        say(f"\nYour size. {capacity.describe(result.currency)}")
        if capacity.changes:
            rows = [(each.describe(), shown(each.gain, True)) for each in capacity.changes]
            table(["The changes most worth a test", "Gain per sign-up"], rows, (0, 1))
    if result.test:
        say(f"\nNext. {result.test.describe(result.currency)}")
