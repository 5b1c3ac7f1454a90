"""Print the result of `cfo status`: any problems, and then the feeds, the runs, the tests and the outbox."""

from typing import TYPE_CHECKING

from cfo.base.plurals import plural
from cfo.report.terminal.screen import counts, say, table

if TYPE_CHECKING:
    from cfo.campaign.status.result import OngoingTest, Status

_MOST_RUNS = 5


def shown(result: "Status") -> None:
    verdict = "Nothing needs you"
    if not result.ok:
        verdict = f"{plural(len(result.problems), 'thing needs', 'things need')} you"
    say(f"{verdict}, as of {result.now:%F %R} UTC.", style="bold")
    for problem in result.problems:
        say(f"  [{problem.code}] {problem.message}")
    if result.feeds:
        say()
        rows = [
            (each.kind, each.last_date, "has stopped" if each.has_stopped else "")
            for each in result.feeds
        ]
        table(["Feed", "Last event", ""], rows, left=(0, 1, 2))
    if result.runs:
        say()
        runs = [
            (
                each.began[: len("YYYY-MM-DDTHH:MM")].replace("T", " "),
                each.command,
                each.outcome,
                counts(each.counts).replace("_", " "),
            )
            for each in result.runs[:_MOST_RUNS]
        ]
        table(["Began (UTC)", "Command", "Outcome", ""], runs, left=(0, 1, 2, 3))
    if result.tests:
        say()
        table(
            ["Test", "Kind", "Stands"],
            [(test.name, test.kind, _standing(test)) for test in result.tests],
            left=(0, 1, 2),
        )
    if any(result.outbox.values()):
        say(f"\nEmails: {counts(result.outbox)}")


def _standing(test: "OngoingTest") -> str:
    """Return how far the test has got."""
    if test.size:
        return f"{test.finished:,} of the planned {test.size:,} people have finished"
    if test.until:
        return f"ended on {test.until}" if test.has_ended else f"runs until {test.until}"
    return "has no planned end"
