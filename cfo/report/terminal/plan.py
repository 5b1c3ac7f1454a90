"""What plan prints."""

from functools import partial
from typing import TYPE_CHECKING

from cfo.base.names import DRIP, NEW, NO_ADVICE
from cfo.report.terminal import programme
from cfo.report.terminal.screen import say, table
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:
    from cfo.store.plans import Plan


def planned(result: "Plan") -> None:
    if result.holdouts or result.too_small or not result.has_funnel:
        programme.planned(result)
        if result.has_funnel:
            say("\nThe sign-up drip")
    if result.has_funnel:
        _drip(result)


def _drip(result: "Plan") -> None:
    from cfo.report.wording import plan as words  # It loads NumPy, which --help does without.

    shown = partial(with_interval, currency=result.currency)
    span = f" over {result.window} days," * bool(result.window)
    say(
        f"Reward per sign-up{span} with 95% intervals, from {result.consumers:,} people ({result.basis})"
    )
    values = words.named_values(result)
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
        say(f"\n{words.no_change(result)}")
    if result.advice != NO_ADVICE:
        say("\nPlaybook (`cfo export playbook FILE`)")
        table(
            ["Who", "Share", "Day and email"],
            [(each.title, f"{each.share:.0%}", words.calendar(each)) for each in result.playbook],
            (0, 2),
        )
    if result.from_tests:
        say(f"\n{words.from_tests(result)} Make that change to your drip now.")
    if result.advice == NEW and (gain := words.monthly_gain(result)):
        say(f"\nThe gain. {gain}")
    say(f"\nThe past. {words.belief(result)}")
    if (capacity := result.capacity) and not result.no_test:
        say(f"\nYour size. {words.capacity(capacity, result.currency)}")
        if capacity.changes:
            rows = [(words.change(each), shown(each.gain, True)) for each in capacity.changes]
            table(["The changes most worth a test", "Gain per sign-up"], rows, (0, 1))
    if test := result.test:
        if test.has_pace and test.by_metric:
            say(f"\nHow long a test takes to show a gain of {words.asked_share(test)}")
            table(["Judged by", "Days", ""], words.lengths(test), (0, 2))
        say(f"\nNext. {words.live_test(test, result.currency)}")
    elif result.no_test:
        say(f"\nNext. {result.no_test}")
