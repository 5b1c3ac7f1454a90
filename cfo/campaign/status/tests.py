"""The tests that are on, and whether one has ended, leaks or is out of step with the mailer."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from cfo.base.errors import CfoError, listing
from cfo.campaign import holdout_ledger, ledger
from cfo.campaign.campaign import Campaign
from cfo.campaign.delivery import history
from cfo.campaign.measuring.frames import days_followed_until
from cfo.campaign.status.result import Code, OngoingTest, Problem
from cfo.campaign.status.runs import latest
from cfo.mailers import mailer_for
from cfo.store.ledger import StoredTest

_HOLDOUT = "holdout"
_LONGEST_UNDRAWN = datetime.timedelta(days=2)  # A daily job draws each subscriber sooner.


def listed(test: StoredTest) -> OngoingTest:
    return OngoingTest(test.name, "audit" if test.algo == "audit" else "live test", test.first_date)


def live_test(campaign: Campaign) -> Iterator[OngoingTest]:
    """Yield the latest live test, whose finished people are counted as `evaluate` counts them."""
    if not (tests := campaign.tests):
        return
    test, size = tests[-1], campaign.live.test_size
    if not size:
        yield listed(test)
        return
    people = campaign.sql.frame("ledger/starts", test=test.name)
    finished = people.filter(
        ~holdout_ledger.ever_spared(campaign, people),
        ledger.starts_within(test, tests, campaign.logs.funnel.horizon),
        days_followed_until(campaign.logs.context.complete_until) >= campaign.reward_days,
    ).height
    yield replace(listed(test), size=size, finished=finished, has_ended=finished >= size)


def holdouts(campaign: Campaign, today: datetime.date) -> Iterator[OngoingTest]:
    """Yield the holdouts that have been drawn, and that cfo.toml still has."""
    streams = campaign.config.streams
    for each in holdout_ledger.stored_holdouts(campaign):
        if each.name in streams and streams[each.name].holdout:
            until = each.stream.until
            yield OngoingTest(
                each.name,
                _HOLDOUT,
                each.stream.first_date,
                until,
                has_ended=bool(until and until < today),
            )


def of_endings(tests: Sequence[OngoingTest]) -> Iterator[Problem]:
    for test in (each for each in tests if each.has_ended):
        if test.kind == _HOLDOUT:
            what = f"The holdout of the stream {test.name} ended on {test.until}."
            then = f"take holdout out of [streams.{test.name}]"
        else:
            what = f"The {test.kind} {test.name} has reached its planned {test.size:,} people."
            then = "begin the next test, or take test_size out of [live]"
        yield Problem(
            Code.TEST_ENDED, f"{what} Read its verdict with `cfo evaluate`, and then {then}."
        )


def of_holdouts(
    campaign: Campaign, now: datetime.datetime, records: Sequence[history.RunRecord]
) -> Iterator[Problem]:
    if not holdout_ledger.has_holdouts(campaign):
        return
    from cfo.campaign.programme import keeping  # It loads SciPy.

    campaign.store.create("programme/tables")
    for doubt in keeping.exposure_doubts(campaign):
        if doubt.is_a_leak:
            yield Problem(Code.HOLDOUT_LEAKS, doubt.text)
    if not any(
        each.outcome == history.RUNNING and each.command != "decide" for each in records[:1]
    ):
        for lag in _lags(campaign, now.replace(tzinfo=None), latest(records, "run", "holdouts")):
            yield Problem(Code.HOLDOUT_OUT_OF_SYNC, lag)


def _lags(
    campaign: Campaign, now: datetime.datetime, last: history.RunRecord | None
) -> Iterator[str]:
    """Yield what `cfo holdouts` should have done by now. The draws are made in a reader's copy."""
    from cfo.campaign.programme import keeping
    from cfo.campaign.programme.people import subscribers

    today, stored = campaign.date_of(now), holdout_ledger.stored_holdouts(campaign)
    wanted, kept = (
        holdout_ledger.open_streams(campaign, today),
        {e.name for e in stored if not e.released_at},
    )
    if undrawn := sorted(wanted.keys() - kept):
        yield f"Nobody is held from {listing(undrawn)} yet. Run `cfo holdouts`."
    if overdue := sorted(kept - wanted.keys()):
        yield f"The people held from {listing(overdue)} are due to be released. Run `cfo holdouts`."
    delivery = campaign.config.delivery
    try:
        untold = (
            keeping.changes_due(campaign, mailer_for(delivery, needs_key=False), today)
            if delivery
            else 0
        )
    except CfoError as fault:
        yield str(fault)
        return
    # People whom the mailer does not know are tried again by every run, and need nobody unless they are many.
    excused = last.counts.get("not_found", 0) if last and last.outcome != history.INCOMPLETE else 0
    if untold > excused:
        yield (
            f"The mailer has not confirmed {untold:,} changes to the holdouts. Run `cfo holdouts`, and "
            "read what it says."
        )
    if running := {name: stream for name, stream in wanted.items() if name in kept}:
        people = subscribers(campaign, now - _LONGEST_UNDRAWN).filter(pl.col("barred_at").is_null())
        if late := holdout_ledger.draw(campaign, people, running, now):
            yield (
                f"{late:,} people have been subscribed for over two days, and are not drawn for the "
                "holdouts. Run `cfo holdouts` every day."
            )
