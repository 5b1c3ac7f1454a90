"""What plan prints."""

from typing import TYPE_CHECKING

from cfo.display.campaign import with_interval
from cfo.display.terminal import say, table

if TYPE_CHECKING:
    from cfo.store.plans import Plan


def planned(result: "Plan") -> None:
    say(
        f"Reward per sign-up with 95% intervals, from {result.consumers:,} consumers ({result.basis})"
    )
    table(
        ["Policy", "Reward", "Over no email"],
        [
            (
                each.policy,
                with_interval(each.reward) if each.reward else f"no forecast: {each.why_not}",
                with_interval(each.gain, True) if each.gain else "",
            )
            for each in result.values
        ],
        (0, 1, 2),
    )
    is_guess = result.value_of("playbook").reward is None
    say(
        f"\nPlaybook{', a guess that the log cannot bear out' * is_guess} (`cfo export playbook FILE`)"
    )
    table(
        ["Who", "Share", "Day and email"],
        [(each.description, f"{each.share:.0%}", each.calendar()) for each in result.playbook],
        (0, 2),
    )
    say(f"\nHow the past was sent. {result.belief()}")
    if capacity := result.capacity:
        say(f"\nYour size. {capacity.describe()}")
        if capacity.changes:
            rows = [(each.describe(), with_interval(each.gain, True)) for each in capacity.changes]
            table(["The changes most worth a test", "The model's guess, per sign-up"], rows, (0, 1))
    if result.test:
        say(f"\nNext. {result.test.describe()}")
