"""Provide `cfo status`, which tells a monitor whether anything needs a person."""

import datetime

from cfo.api.replay import parse_time
from cfo.campaign.status.result import Status
from cfo.campaign.status.status import status_of
from cfo.store.workspace import Place, Workspace


def status(*, now: str | datetime.datetime | None = None, workspace: Place | None = None) -> Status:
    """Say how the feeds, the runs, the outbox and the tests stand, and what needs a person.

    It changes nothing. `now` is for tests and replays; without an offset it is in the funnel's timezone.
    """
    return status_of(Workspace(workspace), parse_time(now))
