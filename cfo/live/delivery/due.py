"""Decide for those whose time has come, by the same draws as `decide`."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.live.campaign import Campaign
from cfo.live.deciding.decide import check_freshness, heavy_mailing, with_addresses
from cfo.live.deciding.draw import draw_actions, has_first_email
from cfo.live.deciding.morning import read_morning
from cfo.live.deciding.policies import policy_named
from cfo.live.delivery.outbox import is_first_at_address
from cfo.live.delivery.timing import LEAST_GAP, Clock, due_at_once, is_due
from cfo.live.delivery.unconfirmed import LOGGED, unconfirmed
from cfo.mdp.funnel import NO_EMAIL


@dataclass(frozen=True)
class Decided:
    people: pl.DataFrame  # with an action each
    menus: pl.DataFrame
    next_at: datetime.datetime  # until then, nobody else whom the log knows becomes due
    unknown_zones: int
    standing_warnings: list[str]  # that hold until the logs change
    daily_notices: list[str]  # that need saying only once a day

    @property
    def emails(self) -> pl.DataFrame:
        return self.people.filter(pl.col("action") != NO_EMAIL)


def decide_due(campaign: Campaign, clock: Clock, algo: str, seed: int, force: bool) -> Decided:
    """It stores nothing."""
    kind, date = policy_named(algo, campaign), clock.date
    check_freshness(campaign, date, force)
    clocks = {"outbox/clocks": {"run_at": clock.now, "zone_column": clock.delivery.zone or ""}}
    queries = {**kind.queries_of_open(campaign, date), **clocks, **LOGGED}
    morning = read_morning(campaign, date, seed, queries, whole=False, now=clock.now)
    known = morning.people.join(morning.answers["outbox/clocks"].drop("part"), "consumer_id")
    known = clock.in_zones(with_addresses(campaign, known.sort("consumer_id")))
    is_open = pl.col("left_on").is_null() | (pl.col("left_on") > date)
    # No day of a path comes twice, though a sign-up's date or the clock may be moved.
    is_new_day = pl.col("action").is_null() & (pl.col("day") > pl.col("last_decided_day"))
    waiting = _with_gaps(campaign, clock, known.filter(is_open, is_new_day))
    waiting = _with_lateness(campaign, date, waiting)
    due, menus = waiting.filter(is_due(clock.now)), pl.DataFrame()
    if due.height:
        policy = kind(algo, campaign, morning)
        due = due.with_columns(pl.col("is_late") & pl.Series(has_first_email(policy, due)))
        due = due.filter(is_due(clock.now)).filter(is_first_at_address())
    if due.height:
        due, menus = draw_actions(policy, due)
    later = waiting.join(due, "consumer_id", "anti")
    changes = pl.concat(
        [known["changes_at"], later["not_before"].filter(later["not_before"] > clock.now)]
    )
    strangers = due.filter(~pl.col("is_known")) if clock.delivery.zone else due.clear()
    standing = [*_other_senders(known), *unconfirmed(campaign, morning)]
    return Decided(
        # A late first email that is tried again keeps to waking hours, if it was decided in them.
        due.with_columns(is_at_once=due_at_once() & ((pl.col("day") == 1) | ~pl.col("is_awake"))),
        menus,
        next_at=min([clock.midnight(1), *changes.sort().head(1)])
        if not _is_held(later, clock)
        else clock.now,
        unknown_zones=strangers.height,
        standing_warnings=standing,
        daily_notices=[
            *_warnings(known, strangers, clock),
            *heavy_mailing(campaign, algo, due),
        ],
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
