"""Gather the status of a workspace. It reads the stored events only if a test is on."""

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
    workspace.require_existing()
    records = last_runs(workspace.storage)
    with workspace.open(with_events=False) as store:
        config, ingested, live_tests = (
            current_config(store),
            notes.LOGS.read(store),
            stored_tests(store),
        )
        now = _now(as_of, records, ingested.last_date if ingested else None, config.timezone)
        today = now.astimezone(ZoneInfo(config.timezone)).date()
        has_holdouts = store.has("holdouts") or any(
            each.holdout for each in config.streams.values()
        )
        # A log that is only studied may be as old as it likes.
        is_live = bool(config.delivery or live_tests or has_holdouts)
        found_feeds = feeds.feeds_of(store, ingested) if ingested else []
        problems = list(feeds.problems_of(ingested, config, today, is_live)) if ingested else []
        outbox = emails.Outbox.of(store, now)
    problems += runs.problems_of(records, config, now)
    problems += outbox.problems(records)
    ongoing = [tests.listed(live_tests[-1])] if live_tests else []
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
        feeds=found_feeds,
        runs=records,
        outbox={"waiting": outbox.waiting, "unknown": outbox.unknown},
        tests=ongoing,
    )


def _now(
    given: datetime.datetime | None, records: list[RunRecord], last_date: str | None, timezone: str
) -> datetime.datetime:
    """Return the time to judge by. After a replay, that is the replay's own, with what has passed since."""
    real, zone = datetime.datetime.now(datetime.UTC), ZoneInfo(timezone)
    if given is None and records and records[0].replayed:
        passed = real - datetime.datetime.fromisoformat(records[0].began)
        given = runs.time_of(records[0], timezone) + passed
        if last_date and last_date > str(
            given.astimezone(zone).date()
        ):  # The log has gone on since.
            last_began = datetime.datetime.fromisoformat(last_date).replace(tzinfo=zone)
            given = min(last_began + datetime.timedelta(1), real)
    return in_utc(given, timezone).replace(tzinfo=datetime.UTC, microsecond=0)
