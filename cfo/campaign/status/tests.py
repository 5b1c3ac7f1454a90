"""Report the experiments that are running, and their problems, for `cfo status`.

They are the drip's latest live test or audit, and the streams' holdouts. One needs attention if it
has reached its planned end, if people in a holdout still get its mail (it leaks), or if the mailer
has not been told who is in a holdout.
"""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from cfo.base.errors import CfoError, listing
from cfo.base.plurals import plural
from cfo.campaign import holdout_ledger, ledger
from cfo.campaign.campaign import Campaign
from cfo.campaign.delivery import history
from cfo.campaign.measuring.frames import days_followed_until
from cfo.campaign.measuring.progress import progress_of
from cfo.campaign.status.result import Code, OngoingTest, Problem
from cfo.campaign.status.runs import latest
from cfo.mailers import mailer_for
from cfo.store.ledger import StoredTest

_HOLDOUT = "holdout"
_LONGEST_UNDRAWN = datetime.timedelta(days=2)  # A daily job draws every subscriber sooner.


def as_ongoing(test: StoredTest) -> OngoingTest:
    return OngoingTest(test.name, "audit" if test.algo == "audit" else "live test", test.first_date)


def live_test(campaign: Campaign) -> Iterator[OngoingTest]:
    """Yield the latest live test, whose finished people are counted as `evaluate` counts them."""
    tests = campaign.tests
    if not tests:
        return
    test = tests[-1]
    size = campaign.live.test_size
    if not size:
        yield as_ongoing(test)
        return
    people = campaign.sql.frame("ledger/starts", test=test.name)
    members = people.filter(
        ~holdout_ledger.ever_spared(campaign, people),
        ledger.starts_within(test, tests, campaign.logs.funnel.horizon),
    ).with_columns(days_followed=days_followed_until(campaign.logs.context.complete_until))
    finished = progress_of(members, size, campaign.reward_days).finished
    yield replace(as_ongoing(test), size=size, finished=finished, has_ended=finished >= size)


def holdouts(campaign: Campaign, today: datetime.date) -> Iterator[OngoingTest]:
    """Yield the holdouts that have been drawn, and that cfo.toml still has."""
    streams = campaign.config.streams
    for each in holdout_ledger.stored_holdouts(campaign):
        if each.name in streams and streams[each.name].holdout:
            until = each.stream.until
            yield OngoingTest(
                name=each.name,
                kind=_HOLDOUT,
                first_date=each.stream.first_date,
                until=until,
                has_ended=bool(until and until < today),
            )


def of_endings(tests: Sequence[OngoingTest]) -> Iterator[Problem]:
    """Yield a problem for each test that has reached its planned end, so that someone reads its verdict."""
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
    """Yield a problem for each holdout that leaks, and for each way in which they are out of date."""
    if not holdout_ledger.has_holdouts(campaign):
        return
    from cfo.campaign.programme import keeping  # It loads SciPy.

    campaign.store.create("programme/tables")
    for warning in keeping.exposure_warnings(campaign):
        if warning.is_a_leak:
            yield Problem(Code.HOLDOUT_LEAKS, warning.text)
    # A command that is bringing the holdouts up to date right now is given time to finish.
    is_being_updated = (
        bool(records) and records[0].outcome == history.RUNNING and records[0].command != "decide"
    )
    if not is_being_updated:
        for message in _overdue_work(
            campaign, now.replace(tzinfo=None), latest(records, "run", "holdouts")
        ):
            yield Problem(Code.HOLDOUT_OUT_OF_SYNC, message)


def _overdue_work(
    campaign: Campaign, now: datetime.datetime, last: history.RunRecord | None
) -> Iterator[str]:
    """Yield a message for each thing that `cfo holdouts` should have done by now.

    `last` is the record of the latest `cfo run` or `cfo holdouts`.

    To count the people who are not yet drawn, it draws them. The workspace is open only for
    reading, so those draws go into a copy and are not kept.
    """
    from cfo.campaign.programme import keeping
    from cfo.campaign.programme.people import subscribers

    today = campaign.date_of(now)
    wanted = holdout_ledger.open_streams(campaign, today)
    begun = {each.name for each in holdout_ledger.stored_holdouts(campaign) if not each.released_at}
    if undrawn := sorted(wanted.keys() - begun):
        yield f"Nobody is held from {listing(undrawn)} yet. Run `cfo holdouts`."
    if overdue := sorted(begun - wanted.keys()):
        yield f"The people held from {listing(overdue)} are due to be released. Run `cfo holdouts`."
    delivery = campaign.config.delivery
    unconfirmed = 0
    if delivery:
        try:
            unconfirmed = keeping.changes_due(
                campaign, mailer_for(delivery, needs_key=False), today
            )
        except CfoError as fault:
            yield str(fault)
            return
    # Every run tries again for the people whom the mailer does not know. They are no problem, unless
    # they are so many that the last run was incomplete.
    excused = last.counts.get("not_found", 0) if last and last.outcome != history.INCOMPLETE else 0
    if unconfirmed > excused:
        yield (
            f"The mailer has not confirmed {plural(unconfirmed, 'change')} to the holdouts. Run "
            "`cfo holdouts`, and read what it says."
        )
    running = {name: stream for name, stream in wanted.items() if name in begun}
    if running:
        people = subscribers(campaign, now - _LONGEST_UNDRAWN).filter(
            pl.col("suppressed_at").is_null()
        )
        if late := holdout_ledger.draw(campaign, people, running, now):
            yield (
                f"{plural(late, 'person has', 'people have')} been subscribed for over two days, and "
                f"{'is' if late == 1 else 'are'} not drawn for the holdouts. "
                "Run `cfo holdouts` every day."
            )
