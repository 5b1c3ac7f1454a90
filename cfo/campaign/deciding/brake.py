"""Stop decisions that look like an accident, until a person has looked at them.

A brake is a check that runs after the day's actions are drawn, and before they are stored. There are
three: the log shows emails from cfo that this workspace does not know (here), far more emails would go
than usual (`surge.py`), and opt-outs have spiked (`opt_out_spike.py`). A brake that finds trouble
"holds", and the run ends. --force releases it, and it then looks only at what has come since.
"""

import datetime
from dataclasses import dataclass

import polars as pl

from cfo.base.plurals import plural
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.opt_out_spike import find_opt_out_spike
from cfo.campaign.deciding.surge import find_surge
from cfo.store import notes
from cfo.store.database import Store

# The workspace stores the time of each brake's last release under these names.
_UNKNOWN_EMAILS, _SURGE, _OPT_OUTS = "unknown_emails", "surge", "opt_outs"
_NEVER_RELEASED = datetime.datetime(1970, 1, 1)


@dataclass(frozen=True)
class Brakes:
    """This holds what the brakes found in one set of decisions."""

    holding: dict[str, str]  # the message of each brake that holds, by the brake's name
    warnings: list[str]  # of a surge that is not clear enough to stop a send list
    # These are the bursts of sign-ups behind a surge that holds. --dismiss suppresses their people.
    bursts: pl.DataFrame
    checked_at: datetime.datetime  # in UTC

    @property
    def message(self) -> str:
        """Return the error that ends the run, if any brake holds."""
        causes = " ".join(self.holding.values())
        text = f"The brake stopped this run, and nothing was sent or decided. {causes}"
        if len(self.holding) > 1 and self.bursts.height:
            text += (
                " --force releases all of these, so give --dismiss with it to suppress an import."
            )
        return text

    def release(self, store: Store) -> None:
        """Let all that has come so far pass the brakes that hold, in this run and in later ones."""
        if self.holding:
            earlier = notes.FORCED.read(store) or {}
            notes.FORCED.write(store, earlier | dict.fromkeys(self.holding, self.checked_at))


def check_brakes(
    campaign: Campaign, morning: Morning, outlook: pl.DataFrame, has_new_emails: bool
) -> Brakes:
    """Run the three checks.

    `outlook` has a row for each person in the drip, as `find_surge` describes. `has_new_emails` says
    whether the actions that were just drawn include any email.
    """
    next_midnight = campaign.midnight(morning.date + datetime.timedelta(1))
    end_of_date = next_midnight - datetime.timedelta.resolution
    now = morning.now or min(end_of_date, campaign.logs.context.now)
    released_at = dict.fromkeys((_UNKNOWN_EMAILS, _SURGE, _OPT_OUTS), _NEVER_RELEASED)
    released_at |= notes.FORCED.read(campaign.store) or {}
    holding: dict[str, str] = {}
    warnings: list[str] = []
    bursts = pl.DataFrame()

    if unknown := _unknown_emails(campaign, morning, after=released_at[_UNKNOWN_EMAILS]):
        holding[_UNKNOWN_EMAILS] = unknown

    surge = find_surge(campaign, morning, outlook, released_at[_SURGE]) if has_new_emails else None
    if surge and surge.stops_the_run:
        holding[_SURGE] = surge.message
        bursts = surge.bursts
    elif surge:
        warnings.append(surge.message)

    spike = find_opt_out_spike(campaign, morning.date, now, released_at[_OPT_OUTS], has_new_emails)
    if spike:
        holding[_OPT_OUTS] = spike
    return Brakes(holding=holding, warnings=warnings, bursts=bursts, checked_at=now)


def _unknown_emails(campaign: Campaign, morning: Morning, after: datetime.datetime) -> str | None:
    """Return a message if the log has emails with cfo's ids that the outbox lacks.

    The workspace was then lost, or restored from an old copy, or is not the one that sent them.
    """
    # `answers` has the rows of the queries that were run with the date's people, by their files' names.
    logged = morning.answers["outbox/logged_ids"].filter(pl.col("sent_at") > after)
    if logged.is_empty():
        return None
    unknown = len(campaign.sql.run("outbox/unknown_ids", logged_ids=logged))
    if not unknown:
        return None
    them = "it" if unknown == 1 else "them"
    return (
        f"The log shows {plural(unknown, 'email')} that cfo sent, and {campaign.store.name} does not "
        f"know {them}. So it may also lack opt-outs and erasures. Restore the latest workspace, or name "
        "it with --workspace. If it is lost, export all opt-outs again, repeat the erasures, and run "
        "once with --force."
    )
