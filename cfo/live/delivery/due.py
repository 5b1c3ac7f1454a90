"""Decide for those whose time has come, by the same draws as `decide`."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.live.campaign import Campaign, Queries
from cfo.live.deciding.decide import heavy_mailing, with_addresses
from cfo.live.deciding.draw import draw_actions, own_calendars
from cfo.live.deciding.morning import read_morning
from cfo.live.deciding.opt_outs import check_opt_outs_are_known
from cfo.live.deciding.policies import policy_named
from cfo.live.delivery.outbox import is_first_at_address
from cfo.live.delivery.recipients import addressed, check_names
from cfo.live.delivery.repeats import emails_had, repeated_templates, repeats, with_turns
from cfo.live.delivery.timing import LEAST_GAP, Clock, due_at_once, is_due
from cfo.live.delivery.unconfirmed import LOGGED, unconfirmed
from cfo.live.delivery.unfinished import unfinished_cells
from cfo.mailers.mailer import Mailer
from cfo.mdp.funnel import NO_EMAIL


@dataclass(frozen=True)
class Decided:
    people: pl.DataFrame  # with an action each
    emails: pl.DataFrame  # those of them who get one, as the mailer knows them
    menus: pl.DataFrame
    outlook: pl.DataFrame  # every open path, with its `started_at` and the date's `expected` emails
    logged_ids: pl.DataFrame  # sql/outbox/logged_ids.sql
    next_at: datetime.datetime  # until then, nobody else whom the log knows becomes due
    unknown_zones: int
    standing_warnings: list[str]  # that hold until the logs change
    mostly_unconfirmed: bool
    daily_notices: list[str]  # that need saying only once a day


def decide_due(
    campaign: Campaign, clock: Clock, mailer: Mailer, algo: str, seed: int, force: bool
) -> Decided:
    """It stores no decision."""
    kind, date = policy_named(algo, campaign), clock.date
    check_opt_outs_are_known(campaign, date, force)
    clocks = {"outbox/clocks": {"run_at": clock.now, "zone_column": clock.delivery.zone or ""}}
    sends: Queries = {"outbox/logged_sends": {}, "outbox/logged_ids": {}}
    queries = {**kind.queries_of_open(campaign, date), **clocks, **sends, **LOGGED}
    morning = read_morning(campaign, date, seed, queries, whole=False, now=clock.now)
    known = morning.people.join(morning.answers["outbox/clocks"].drop("part"), "consumer_id")
    known = clock.in_zones(with_addresses(campaign, known.sort("consumer_id")))
    is_open = pl.col("left_on").is_null() | (pl.col("left_on") > date)
    # No day of a path comes twice, though a sign-up's date or the clock may be moved.
    is_new_day = pl.col("action").is_null() & (pl.col("day") > pl.col("last_decided_day"))
    waiting = _with_gaps(campaign, clock, known.filter(is_open, is_new_day))
    waiting = _with_lateness(campaign, date, waiting)
    due, cut_off = _without_unfinished(campaign, clock, waiting.filter(is_due(clock.now)))
    menus = pl.DataFrame()
    had = emails_had(campaign, due, morning.answers["outbox/logged_sends"].drop("part"))
    if due.height:
        policy = kind(algo, campaign, morning)
        calendars = own_calendars(policy, due)
        due = due.with_columns(pl.col("is_late") & pl.Series(calendars[:, 0] > 0)).with_row_index()
        due = due.filter(is_due(clock.now)).filter(is_first_at_address())
        calendars, due = calendars[due["index"].to_numpy()], due.drop("index")
    if due.height:
        marks = repeats(campaign, clock.delivery, due, calendars, had)
        due, menus = draw_actions(policy, due, marks)
    # A late first email that is tried again keeps to waking hours, if it was decided in them.
    due = due.with_columns(is_at_once=due_at_once() & ((pl.col("day") == 1) | ~pl.col("is_awake")))
    emails = addressed(campaign, mailer, with_turns(due.filter(pl.col("action") != NO_EMAIL), had))
    check_names(campaign, mailer, emails, known)
    later = waiting.join(due, "consumer_id", "anti")
    changes = pl.concat(
        [known["changes_at"], later["not_before"].filter(later["not_before"] > clock.now)]
    )
    strangers = due.filter(~pl.col("is_known")) if clock.delivery.zone else due.clear()
    unseen = unconfirmed(campaign, morning)
    standing = [*_other_senders(known), *_on_a_list(known, date), *unseen.warnings]
    return Decided(
        due,
        emails,
        menus,
        outlook=_outlook(known, due, later),
        logged_ids=morning.answers["outbox/logged_ids"].drop("part"),
        next_at=min([clock.midnight(1), *changes.sort().head(1)])
        if not (cut_off or _is_held(later, clock))
        else clock.now,
        unknown_zones=strangers.height,
        standing_warnings=standing,
        mostly_unconfirmed=unseen.are_most,
        daily_notices=[
            *cut_off,
            *_warnings(known, strangers, clock),
            *heavy_mailing(campaign, algo, due),
            *repeated_templates(campaign, clock.delivery, emails, had),
        ],
    )


def _without_unfinished(
    campaign: Campaign, clock: Clock, due: pl.DataFrame
) -> tuple[pl.DataFrame, list[str]]:
    """With a notice for each file whose last row makes someone wait."""
    notices = []
    for file, cells in unfinished_cells(campaign, clock.now).items() if due.height else ():
        names = pl.col("consumer_id", "spelling", "address").str.to_lowercase()
        rest = due.filter(~pl.any_horizontal(names.is_in(list(cells)).fill_null(False)))
        if rest.height < due.height:
            notices.append(
                f"The last row of {file} has no line break yet, so its person waits until the file "
                "has stood still for two minutes."
            )
        due = rest
    return due, notices


def _outlook(known: pl.DataFrame, due: pl.DataFrame, later: pl.DataFrame) -> pl.DataFrame:
    """Whose hour is still to come will be mailed as often as others on their day of the path."""
    columns = "consumer_id", "started_at", "day", "action", "bar"
    rest = known.join(due, "consumer_id", "anti")
    people = pl.concat([due.select(columns), rest.select(columns)], how="vertical_relaxed")
    is_mailed = (pl.col("action") != NO_EMAIL).cast(pl.Float64)
    is_to_come = pl.col("consumer_id").is_in(later["consumer_id"].implode())
    likely = pl.when(is_to_come).then(is_mailed.filter(pl.col("bar").is_null()).mean().over("day"))
    expected = pl.when(pl.col("bar").is_null()).then(pl.coalesce(is_mailed, likely))
    return people.select("started_at", expected=expected.fill_null(0))


def _on_a_list(known: pl.DataFrame, date: datetime.date) -> Iterator[str]:
    if listed := int(known["is_on_a_list"].sum()):
        yield (
            f"`cfo decide` has put {listed:,} people's emails of {date} on a send list, so `cfo run` "
            f"does not send them. If that list was never mailed, `cfo forget --date {date}` frees "
            "them for the next run."
        )


def _is_held(later: pl.DataFrame, clock: Clock) -> bool:
    """Whether someone who is due waits only for their turn at a shared address."""
    return bool(later.with_columns(is_late=False).filter(is_due(clock.now)).height)


def _with_gaps(campaign: Campaign, clock: Clock, people: pl.DataFrame) -> pl.DataFrame:
    """With `not_before`: their sign-up, or else a while after their last email from anyone."""
    recent = campaign.sql.frame("outbox/recent", date=clock.date)
    people = people.with_columns(mailbox=pl.col("address").str.to_lowercase())
    for key, theirs in (("consumer_id", "consumer_id"), ("mailbox", "address")):
        latest = recent.group_by(pl.col(theirs).alias(key)).agg(pl.max("at").alias(f"by_{key}"))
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
