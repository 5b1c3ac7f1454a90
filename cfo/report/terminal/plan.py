"""Print the result of `cfo plan`: first the holdouts worth running, and then the plan for the drip."""

from typing import TYPE_CHECKING

from cfo.base.names import DRIP, NEW, NO_ADVICE
from cfo.base.plurals import plural
from cfo.report.terminal import programme
from cfo.report.terminal.screen import say, table
from cfo.report.wording.names import with_interval

if TYPE_CHECKING:
    from cfo.store.plans import Plan, Value


def planned(result: "Plan") -> None:
    if result.holdouts or result.too_small or not result.has_funnel:
        programme.planned(result)
        if result.has_funnel:
            say("\nThe sign-up drip")
    if result.has_funnel:
        _print_drip(result)


def _print_forecasts(result: "Plan") -> None:
    """Print what each policy should earn, and its gain over sending nothing."""
    from cfo.report.wording.plan import named_values  # It loads NumPy, which --help does without.

    def reward(value: "Value") -> str:
        if not value.reward:
            return f"no forecast: {value.why_not}"
        text = with_interval(value.reward, currency=result.currency)
        return f"{text} *" if value.is_levelled else text

    def gain(value: "Value") -> str:
        return (
            with_interval(value.gain, signed=True, currency=result.currency) if value.gain else ""
        )

    span = f" over {plural(result.window, 'day')}," if result.window else ""
    people = plural(result.consumers, "person", "people")
    say(f"Reward per sign-up{span} with 95% intervals, from {people} ({result.basis})")
    values = named_values(result)
    no_email = next(name for name, value in values if value.policy == "none")
    rows = [(name, reward(value), gain(value)) for name, value in values]
    table(["Policy", "Reward", f"Over {no_email.lower()}"], rows, left=(0, 1, 2))
    if any(value.is_levelled for value in result.values):
        say(
            "  * It leads the playbook, but the evidence is too weak to advise it, so it is shown level."
        )


def _print_drip(result: "Plan") -> None:
    from cfo.report.wording import plan as words  # It loads NumPy, which --help does without.

    _print_forecasts(result)
    if result.advice in (DRIP, NO_ADVICE):
        say(f"\n{words.no_change(result)}")
    if result.advice != NO_ADVICE:
        say("\nPlaybook (`cfo export playbook FILE`)")
        table(
            ["Who", "Share", "Day and email"],
            [(each.title, f"{each.share:.0%}", words.calendar(each)) for each in result.playbook],
            left=(0, 2),
        )
    if result.from_tests:
        say(f"\n{words.from_tests(result)} Make that change to your drip now.")
    gain = words.monthly_gain(result) if result.advice == NEW else None
    if gain:
        say(f"\nThe gain. {gain}")
    say(f"\nThe past. {words.belief(result)}")
    capacity = result.capacity
    if capacity and not result.no_test:
        say(f"\nYour size. {words.capacity(capacity, result.currency)}")
        if capacity.changes:
            rows = [
                (
                    words.change(each),
                    with_interval(each.gain, signed=True, currency=result.currency),
                )
                for each in capacity.changes
            ]
            table(["The changes most worth a test", "Gain per sign-up"], rows, left=(0, 1))
    if test := result.test:
        if test.has_pace and test.by_metric:
            say(f"\nHow long a test takes to show a gain of {words.asked_share(test)}")
            table(["Judged by", "Days", ""], words.lengths(test), left=(0, 2))
        say(f"\nNext. {words.live_test(test, result.currency)}")
    elif result.no_test:
        say(f"\nNext. {result.no_test}")
