"""Whose time has come, and what a run has to say of them."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from cfo.base.errors import listing, quoted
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
from cfo.campaign.delivery.nobody import why_nobody
from cfo.campaign.delivery.request import Request
from cfo.campaign.delivery.timing import LEAST_GAP, Clock, due_at_once, is_due
from cfo.campaign.delivery.unconfirmed import unconfirmed
from cfo.campaign.delivery.unfinished import unfinished_cells
from cfo.campaign.recipients import addressed, check_names, with_addresses
from cfo.mailers.mailer import Mailer
from cfo.mdp.funnel import NO_EMAIL


class ByTheClock(Occasion):
    """Each person is due at their own hour."""

    def __init__(self, campaign: Campaign, clock: Clock, algo: str, seed: int) -> None:
        super().__init__(campaign, clock.date, algo, seed)
        self.clock, self.cut_off = clock, list[str]()

    def read(self, force: bool) -> Morning:
        campaign, date, clock = self.campaign, self.date, self.clock
        check_opt_outs_are_known(campaign, date, force)
        zone = clock.delivery.zone or ""
        queries = {
            **self.kind.queries_of_open(campaign, date),
            "outbox/clocks": {"date": date, "run_at": clock.now, "zone_column": zone},
            "outbox/logged": {"date": date},
        }
        morning = read_morning(campaign, date, self.seed, queries, whole=False, now=clock.now)
        people = morning.people.join(morning.answers["outbox/clocks"].drop("part"), "consumer_id")
        people = clock.in_zones(with_addresses(campaign, people.sort("consumer_id")))
        journey = campaign.logs.config.journey
        is_prompt = not journey or journey.delay < LEAST_GAP
        return replace(morning, people=people.with_columns(starts_at_once=is_prompt))

    def waiting(self, morning: Morning) -> pl.DataFrame:
        # No day of a path comes twice, though a sign-up's date or the clock may be moved.
        people = super().waiting(morning).filter(pl.col("day") > pl.col("last_decided_day"))
        people = _with_gaps(self.campaign, self.clock, people)
        return _with_lateness(self.campaign, self.date, people)

    def due(self, morning: Morning, waiting: pl.DataFrame) -> tuple[pl.DataFrame, Policy | None]:
        has_come = is_due(self.clock.now)
        due, self.cut_off = _without_unfinished(self.campaign, self.clock, waiting.filter(has_come))
        due, policy = super().due(morning, due)
        if policy:  # Only a calendar has a first email to make up for.
            has_first_email = pl.Series(own_calendars(policy, due)[:, 0] > 0)
            due = due.with_columns(pl.col("is_late") & has_first_email).filter(has_come)
        return due, policy


@dataclass(frozen=True)
class Decided:
    draft: Draft
    emails: pl.DataFrame  # those of its people who get one, as the mailer knows them
    next_at: datetime.datetime  # until then, nobody else whom the log knows becomes due
    unknown_zones: int
    standing_warnings: list[str]  # that hold until the logs change
    mostly_unconfirmed: bool
    daily_notices: list[str]  # that need saying only once a day
    why_none: str | None  # if there is no email


def decide_due(campaign: Campaign, clock: Clock, mailer: Mailer, request: Request) -> Decided:
    """It stores no decision."""
    occasion = ByTheClock(campaign, clock, request.algo or default_algo(campaign), request.seed)
    drawn = draft(occasion, request.force, request.dismiss)
    morning, known, later = drawn.morning, drawn.morning.people, drawn.later
    # A late first email that is tried again keeps to waking hours, if it was decided in them.
    is_at_once = due_at_once() & ((pl.col("day") == 1) | ~pl.col("is_awake"))
    due = drawn.people.with_columns(is_at_once=is_at_once)
    emails = addressed(campaign, mailer, due.filter(pl.col("action") != NO_EMAIL))
    check_names(campaign, mailer, emails, known)
    changes = pl.concat(
        [known["changes_at"], later["not_before"].filter(later["not_before"] > clock.now)]
    )
    strangers = due.filter(~pl.col("is_known")) if clock.delivery.zone else due.clear()
    unseen = unconfirmed(campaign, morning)
    why_none, is_odd = (None, False) if emails.height else why_nobody(drawn)
    return Decided(
        drawn,
        emails,
        next_at=clock.now
        if occasion.cut_off
        else min([clock.midnight(1), *changes.sort().head(1)]),
        unknown_zones=strangers.height,
        standing_warnings=[
            *_other_senders(known),
            *_on_a_list(known, clock.date),
            *unseen.warnings,
        ],
        mostly_unconfirmed=unseen.are_most,
        daily_notices=[
            *occasion.cut_off,
            *[f"Nobody is mailed. {why_none}"] * is_odd,
            *_warnings(known, strangers, clock),
            *heavy_mailing(campaign, occasion.algo, due),
            *repeated_templates(campaign, morning, emails),
        ],
        why_none=why_none,
    )


def _without_unfinished(
    campaign: Campaign, clock: Clock, due: pl.DataFrame
) -> tuple[pl.DataFrame, list[str]]:
    """With a notice for each file whose last row makes someone wait."""
    notices = []
    for file, (cells, was_read) in unfinished_cells(campaign, clock.now).items():
        names = pl.col("consumer_id", "spelling", "address").str.to_lowercase()
        rest = due.filter(~pl.any_horizontal(names.is_in(list(cells)).fill_null(False)))
        if rest.height < due.height or not was_read:
            notices.append(
                f"The last row of {file} has no line break yet, so its person waits until the file "
                "has stood still for two minutes."
            )
        due = rest
    return due, notices


def _on_a_list(known: pl.DataFrame, date: datetime.date) -> Iterator[str]:
    if listed := int(known["is_on_a_list"].sum()):
        yield (
            f"`cfo decide` has put {listed:,} people's emails of {date} on a send list, so `cfo run` "
            f"does not send them. If that list was never mailed, `cfo forget --date {date}` frees "
            "them for the next run."
        )


def _with_gaps(campaign: Campaign, clock: Clock, people: pl.DataFrame) -> pl.DataFrame:
    """With `not_before`: their sign-up, or else a while after their last email from anyone."""
    recent = campaign.sql.frame("outbox/recent", date=clock.date)
    people = people.with_columns(mailbox=pl.col("address").str.to_lowercase())
    # Whoever shares an inbox that has today's email gets none, and need not wait to be told so.
    earlier = recent.filter(pl.col("date") < clock.date)
    for key, theirs, emails in (
        ("consumer_id", "consumer_id", recent),
        ("mailbox", "address", earlier),
    ):
        latest = emails.group_by(pl.col(theirs).alias(key)).agg(pl.max("at").alias(f"by_{key}"))
        people = people.join(latest, key, "left", maintain_order="left")
    last = pl.max_horizontal("last_sent_at", "by_consumer_id", "by_mailbox")
    return people.with_columns(not_before=pl.max_horizontal(last + LEAST_GAP, "started_at"))


def _with_lateness(campaign: Campaign, date: datetime.date, people: pl.DataFrame) -> pl.DataFrame:
    """`is_late` are those past day 1 with no email so far, and no decision but withdrawn ones."""
    horizon = campaign.logs.funnel.horizon
    withdrawn = campaign.sql.frame("outbox/withdrawn", date=date, horizon=horizon)
    # Those who came before the campaign were the old sending's to welcome.
    since = campaign.first_date(date) - datetime.timedelta(1)
    return people.join(withdrawn, "consumer_id", "left", maintain_order="left").with_columns(
        is_late=(pl.col("day") > 1)
        & (pl.col("start_date") >= since)
        & (pl.col("decided_days") == pl.col("withdrawn_days").fill_null(0))
        & (pl.col("last_sent_at") < pl.col("started_at")).fill_null(True)
    )


def _other_senders(known: pl.DataFrame) -> Iterator[str]:
    if strays := int(known["has_stray_sends"].sum()):
        yield (
            f"Something else is still mailing the people whom cfo decides for: {strays:,} of them got "
            "emails in the last days that cfo did not ask for. Turn the old drip off for them, or "
            "list its labels in cfo.toml: under background if it is a newsletter or triggered "
            "mail, and under transactional if it is not marketing."
        )


def _warnings(known: pl.DataFrame, strangers: pl.DataFrame, clock: Clock) -> Iterator[str]:
    if strangers.height:
        names = strangers["zone"].drop_nulls().unique().sort()
        yield (
            f"People whose time zone is missing or unknown go by {clock.timezone}: {strangers.height:,}"
            f"{f' ({listing(map(quoted, names), 4)})' * bool(len(names))}. Give the column "
            f"{quoted(clock.delivery.zone)} names like Europe/Paris."
        )
    if clock.last_run and clock.last_run - clock.now > datetime.timedelta(hours=1):
        yield (
            f"An earlier run had the later time {clock.last_run:%F %R} UTC. Nobody whom it decided for "
            "gets an email before then. Keep replays in a workspace of their own."
        )
    closes = clock.delivery.hours[1]
    is_daily = clock.last_run and clock.now - clock.last_run > datetime.timedelta(hours=20)
    asleep = known.filter(pl.col("day") > 1, ~(pl.col("is_awake") & pl.col("is_time"))).height
    if is_daily and asleep:
        yield (
            f"It is not between {clock.delivery.own_hour:%H:%M} and {closes:%H:%M} for {asleep:,} people. "
            "If cfo runs only once a day at this time, they get no email after day 1: run it every hour."
        )
