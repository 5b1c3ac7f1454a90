"""Print the result of `cfo run`: whom it decided for, and what became of their emails."""

from typing import TYPE_CHECKING

from cfo.base.names import group_name
from cfo.base.plurals import plural
from cfo.report.terminal import programme
from cfo.report.terminal.screen import counts, say, table

if TYPE_CHECKING:
    from cfo.campaign.delivery.request import RunResult

_MOST_SHOWN = 10  # emails in the table
_STATES = ("accepted", "failed", "unknown", "withdrawn", "waiting")  # of emails in the outbox


def ran(result: "RunResult") -> None:
    time = f"{result.now:%Y-%m-%d %H:%M} UTC"
    states = {name: getattr(result, name) for name in _STATES}
    if result.decided:
        verb = "would decide" if result.dry_run else "decided"
        people = plural(result.decided, "person", "people")
        say(f"{time}: {verb} for {people}: {counts(result.actions)}")
    elif result.actions:  # Only a trial of the mailer has emails without decisions.
        say(f"{time}: tried one email of each type: {', '.join(result.actions)}")
    else:
        say(f"{time}: nobody is due.")
    if result.why_none:
        say(result.why_none)
    if result.holdouts:
        say(f"Holdouts: {programme.counts_of(result.holdouts)}.")
    if any(states.values()):
        say(f"Emails: {counts({name: count for name, count in states.items() if count})}")
    if result.emails:
        keys = "consumer_id", "email", "day", "action"
        rows = [
            [*(each[key] or "" for key in keys), group_name(each["group"], result.algo)]
            for each in result.emails[:_MOST_SHOWN]
        ]
        table(["Consumer", "Address", "Day", "Email", "Group"], rows, left=(0, 1, 3, 4))
        if len(result.emails) > _MOST_SHOWN:
            say(f"... and {len(result.emails) - _MOST_SHOWN:,} more, which --json lists.")
    if result.request:
        say(f"\nThe first request would be:\n{result.request}")
    if result.dry_run:
        say("\nThis was a dry run: nothing was sent, and no decision was stored.")
