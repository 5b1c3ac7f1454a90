"""Decide for the people whose time has come in this run.

A send list decides for everyone at once, but `cfo run` decides for each person at their own hour.
`ByTheClock` is the `Occasion` (a request for decisions) that picks those people, by the rules in
`timing.py`. `decide_due` has their actions drawn, and returns their emails with the run's warnings.

A *path* is one person's days in the drip. A `Morning` holds the people whose path is open on the date, and
its `answers` are the rows of further queries, by the name of their SQL file.
"""

import datetime
from dataclasses import dataclass, replace

import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.decide import heavy_mailing
from cfo.campaign.deciding.draft import Draft, draft
from cfo.campaign.deciding.draw import own_calendars
from cfo.campaign.deciding.morning import Morning, read_morning
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.opt_outs import check_opt_outs_are_known
from cfo.campaign.deciding.policies import default_algo
from cfo.campaign.deciding.policies.policy import Policy
from cfo.campaign.deciding.repeats import repeated_templates
from cfo.campaign.delivery import notices
from cfo.campaign.delivery.nobody import why_nobody
from cfo.campaign.delivery.request import Request
from cfo.campaign.delivery.timing import LEAST_GAP, Clock, due_at_once, is_due
from cfo.campaign.delivery.unconfirmed import unconfirmed
from cfo.campaign.delivery.unfinished import unfinished_rows
from cfo.campaign.recipients import addressed, check_names, with_addresses
from cfo.mailers.mailer import Mailer
from cfo.mdp.funnel import NO_EMAIL


class ByTheClock(Occasion):
    """On this occasion, each person is due at their own hour."""

    def __init__(self, campaign: Campaign, clock: Clock, algo: str, seed: int) -> None:
        super().__init__(campaign, clock.date, algo, seed)
        self.clock = clock
        # `due` leaves a notice here for each file whose half-written last row makes someone wait.
        self.unfinished_notices: list[str] = []

    def read(self, force: bool) -> Morning:
        """Read the people in the drip, with their addresses and what the time is for each."""
        campaign, date, clock = self.campaign, self.date, self.clock
        check_opt_outs_are_known(campaign, date, force)
        zone_column = clock.delivery.zone or ""
        queries = {
            **self.kind.queries_of_open(campaign, date),
            "outbox/clocks": {"date": date, "run_at": clock.now, "zone_column": zone_column},
            "outbox/logged": {"date": date},
        }
        morning = read_morning(campaign, date, self.seed, queries, whole=False, now=clock.now)
        people = morning.people.join(morning.answers["outbox/clocks"].drop("part"), "consumer_id")
        people = clock.in_zones(with_addresses(campaign, people.sort("consumer_id")))
        # A path that starts soon after the person acted finds them awake, whatever the hour.
        journey = campaign.logs.config.journey
        starts_at_once = not journey or journey.delay < LEAST_GAP
        return replace(morning, people=people.with_columns(starts_at_once=starts_at_once))

    def waiting(self, morning: Morning) -> pl.DataFrame:
        """Return the people who have no decision for today yet, with `not_before` and `is_late` set."""
        # No day of a path is decided twice, even if a sign-up's date or the timezone is changed.
        people = super().waiting(morning).filter(pl.col("day") > pl.col("last_decided_day"))
        people = _with_not_before(self.campaign, self.clock, people)
        return _with_is_late(self.campaign, self.date, people)

    def due(self, morning: Morning, waiting: pl.DataFrame) -> tuple[pl.DataFrame, Policy | None]:
        """Return those of the waiting people whose time has come, and the policy that decides for them."""
        is_due_now = is_due(self.clock.now)
        due = waiting.filter(is_due_now)
        due, self.unfinished_notices = _without_unfinished(self.campaign, self.clock, due)
        due, policy = super().due(morning, due)
        if policy:
            # A person is late only if a calendar had an email for their day 1. Those who are not
            # late after all may have to wait for their hour.
            has_first_email = pl.Series(own_calendars(policy, due)[:, 0] > 0)
            due = due.with_columns(pl.col("is_late") & has_first_email).filter(is_due_now)
        return due, policy


@dataclass(frozen=True)
class Decided:
    """This holds one run's decisions, which are not stored yet, and what the run has to say of them."""

    draft: Draft
    # These are the draft's people who get an email, under the names that the mailer knows.
    emails: pl.DataFrame
    next_at: datetime.datetime  # Until then, nobody else who is in the log becomes due.
    unknown_zones: int  # the decided people whose timezone is missing or unknown
    standing_warnings: list[str]  # These stay true until the logs change, so idle runs repeat them.
    mostly_unconfirmed: bool  # The log lacks most emails that the mailer accepted days ago.
    daily_notices: list[str]  # These need to be logged only once a day.
    why_none: str | None  # why there is no email, if there is none


def decide_due(campaign: Campaign, clock: Clock, mailer: Mailer, request: Request) -> Decided:
    """Draw an action for everyone who is due now. The decisions are not stored."""
    occasion = ByTheClock(campaign, clock, request.algo or default_algo(campaign), request.seed)
    drawn = draft(occasion, request.force, request.dismiss)
    morning = drawn.morning
    everyone = morning.people
    # `is_at_once` lets an email go outside the sending hours. A late first email that is decided within
    # those hours does not get it, so that its retries keep to them too.
    is_at_once = due_at_once() & ((pl.col("day") == 1) | ~pl.col("is_awake"))
    decided = drawn.people.with_columns(is_at_once=is_at_once)
    emails = addressed(campaign, mailer, decided.filter(pl.col("action") != NO_EMAIL))
    check_names(campaign, mailer, emails, everyone)
    without_zone = (
        decided.filter(~pl.col("is_zone_known")) if clock.delivery.zone else decided.clear()
    )
    not_in_log = unconfirmed(campaign, morning)

    daily_notices = list(occasion.unfinished_notices)
    why_none = None
    if emails.is_empty():
        why_none, looks_wrong = why_nobody(drawn)
        if looks_wrong:
            daily_notices.append(f"Nobody is mailed. {why_none}")
    daily_notices += notices.of_unknown_zones(without_zone, clock)
    daily_notices += notices.of_run_times(everyone, clock)
    daily_notices += heavy_mailing(campaign, occasion.algo, decided)
    daily_notices += repeated_templates(campaign, morning, emails)
    return Decided(
        draft=drawn,
        emails=emails,
        # A half-written row may be finished at any moment.
        next_at=clock.now if occasion.unfinished_notices else _next_due_time(drawn, clock),
        unknown_zones=without_zone.height,
        standing_warnings=[
            *notices.of_other_senders(everyone),
            *notices.of_send_lists(everyone, clock.date),
            *not_in_log.warnings,
        ],
        mostly_unconfirmed=not_in_log.are_most,
        daily_notices=daily_notices,
        why_none=why_none,
    )


def _next_due_time(drawn: Draft, clock: Clock) -> datetime.datetime:
    """Return the earliest time at which someone may become due. It is at the latest next midnight."""
    not_before = drawn.not_yet_due["not_before"]
    times = pl.concat(
        [drawn.morning.people["changes_at"], not_before.filter(not_before > clock.now)]
    )
    earliest: datetime.datetime = min([clock.midnight(1), *times.sort().head(1)])
    return earliest


def _without_unfinished(
    campaign: Campaign, clock: Clock, due: pl.DataFrame
) -> tuple[pl.DataFrame, list[str]]:
    """Leave out the people whom a file's half-written last row names, and return notices of that."""
    messages = []
    for file, row in unfinished_rows(campaign, clock.now).items():
        names = pl.col("consumer_id", "spelling", "address").str.to_lowercase()
        rest = due.filter(~pl.any_horizontal(names.is_in(list(row.cells)).fill_null(False)))
        if rest.height < due.height or not row.was_ingested:
            messages.append(
                f"The last row of {file} has no line break yet, so its person waits until the file "
                "has stood still for two minutes."
            )
        due = rest
    return due, messages


def _with_not_before(campaign: Campaign, clock: Clock, people: pl.DataFrame) -> pl.DataFrame:
    """Add `not_before`: the start of the path or, if later, `LEAST_GAP` after the person's last email.

    That email may be in the log, or in the outbox under their id or their address.
    """
    recent = campaign.sql.frame("outbox/recent", date=clock.date)
    by_id = recent.group_by("consumer_id").agg(last_to_id=pl.max("at"))
    # Today's email to a shared inbox makes nobody wait, as the others there get none today anyway.
    before_today = recent.filter(pl.col("date") < clock.date)
    by_inbox = before_today.group_by(inbox="address").agg(last_to_inbox=pl.max("at"))
    people = (
        people.with_columns(inbox=pl.col("address").str.to_lowercase())
        .join(by_id, "consumer_id", "left", maintain_order="left")
        .join(by_inbox, "inbox", "left", maintain_order="left")
    )
    last_email = pl.max_horizontal("last_sent_at", "last_to_id", "last_to_inbox")
    return people.with_columns(not_before=pl.max_horizontal(last_email + LEAST_GAP, "started_at"))


def _with_is_late(campaign: Campaign, date: datetime.date, people: pl.DataFrame) -> pl.DataFrame:
    """Set `is_late` for the people who missed their first email, and should get it now.

    They are past day 1, have had no email since they started, and have only withdrawn decisions, if any.
    """
    horizon = campaign.logs.funnel.horizon
    withdrawn = campaign.sql.frame("outbox/withdrawn", date=date, horizon=horizon)
    # Those who signed up before cfo took over were for the firm's old drip to welcome.
    earliest_start = campaign.first_date(date) - datetime.timedelta(1)
    return people.join(withdrawn, "consumer_id", "left", maintain_order="left").with_columns(
        is_late=(pl.col("day") > 1)
        & (pl.col("start_date") >= earliest_start)
        & (pl.col("decided_days") == pl.col("withdrawn_days").fill_null(0))
        & (pl.col("last_sent_at") < pl.col("started_at")).fill_null(True)
    )
