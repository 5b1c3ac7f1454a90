"""Gather the status of a workspace, for `cfo status`.

A monitor may ask often, so the stored events are read only if there is a holdout, or a live test
with a planned size. All else comes from the workspace's small tables and the records of past runs.
"""

import datetime
from zoneinfo import ZoneInfo

from cfo.campaign.campaign import Campaign
from cfo.campaign.delivery.history import RunRecord, last_runs
from cfo.campaign.delivery.timing import in_utc
from cfo.campaign.status import emails, feeds, runs, tests
from cfo.campaign.status.result import Status
from cfo.etl.read.finding.discover import current_config
from cfo.store import notes
from cfo.store.ledger import stored_tests
from cfo.store.workspace import Workspace


def status_of(workspace: Workspace, as_of: datetime.datetime | None) -> Status:
    """Return the workspace's status at the time `as_of`, or by default at present."""
    workspace.require_existing()
    records = last_runs(workspace.storage)
    with workspace.open(with_events=False) as store:
        config = current_config(store)
        ingested = notes.LOGS.read(store)
        live_tests = stored_tests(store)
        now = _now(as_of, records, ingested.last_date if ingested else None, config.timezone)
        today = now.astimezone(ZoneInfo(config.timezone)).date()
        has_holdouts = store.has("holdouts") or any(
            each.holdout for each in config.streams.values()
        )
        # An old log is a problem only if cfo is mailing or testing, and not if it is just studied.
        is_live = bool(config.delivery or live_tests or has_holdouts)
        logged_feeds = feeds.feeds_of(store, ingested) if ingested else []
        problems = list(feeds.problems_of(ingested, config, today, is_live)) if ingested else []
        outbox = emails.Outbox.of(store, now)
    problems += runs.problems_of(records, config, now)
    problems += outbox.problems(records)
    ongoing = [tests.as_ongoing(live_tests[-1])] if live_tests else []
    if ingested and (has_holdouts or (live_tests and config.live.test_size)):
        with workspace.open() as store:
            campaign = Campaign(store)
            ongoing = [*tests.live_test(campaign), *tests.holdouts(campaign, today)]
            problems += tests.of_holdouts(campaign, now, records)
    problems += tests.of_endings(ongoing)
    return Status(
        ok=not problems,
        problems=problems,
        now=now,
        feeds=logged_feeds,
        runs=records,
        outbox={"waiting": outbox.waiting, "unknown": outbox.unknown},
        tests=ongoing,
    )


def _now(
    given: datetime.datetime | None, records: list[RunRecord], last_date: str | None, timezone: str
) -> datetime.datetime:
    """Return the time to judge by, in UTC. It is `given`, or by default the present.

    But if the latest command was a replay, which acted as of another time, the default is that time plus
    what has passed since. If the log's `last_date` is later still, it is the end of that date.
    """
    if given is None and records and records[0].replayed:
        real_now = datetime.datetime.now(datetime.UTC)
        zone = ZoneInfo(timezone)
        passed = real_now - datetime.datetime.fromisoformat(records[0].began)
        given = runs.time_of(records[0], timezone) + passed
        if last_date and last_date > str(given.astimezone(zone).date()):
            last_date_began = datetime.datetime.fromisoformat(last_date).replace(tzinfo=zone)
            given = min(last_date_began + datetime.timedelta(1), real_now)
    return in_utc(given, timezone).replace(tzinfo=datetime.UTC, microsecond=0)
