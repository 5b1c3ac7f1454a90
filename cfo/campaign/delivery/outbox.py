"""The emails that were decided, from waiting to their mailer's answer."""

import datetime
import hashlib
from collections.abc import Sequence

import polars as pl

from cfo.base.settings.campaign import Delivery
from cfo.campaign.campaign import Campaign
from cfo.campaign.constraints import SPARED, is_now_spared, still_holds
from cfo.campaign.delivery.timing import LEAST_GAP, Clock
from cfo.etl.days.suppression import REASONS
from cfo.mailers.messages import Answer, Email, Outcome
from cfo.store.database import Store

DAY_HAS_PASSED = "its day has passed"
STATE_OF = dict.fromkeys(Outcome, "failed") | {
    Outcome.ACCEPTED: "accepted",
    Outcome.LOST: "unknown",
}


def add(store: Store, emails: pl.DataFrame, clock: Clock) -> None:
    """As waiting."""
    columns = "consumer_id", "day", "action", "turn", "own_id", "spelling", "address", "zone"
    rows = emails.select(*columns, "is_at_once")
    store.sql.run("outbox/add", new_emails=rows, date=clock.date, now=clock.now)


def destination(delivery: Delivery) -> str:
    """Only the same receiver, asked for the same template, knows a repeat. A url may hold a secret."""
    # Up to format 3 a call's id had another form, so its repeat would not be known.
    place = repr((delivery.url, sorted(delivery.templates.items()), "ids without dates"))
    return f"{delivery.mailer} {hashlib.sha256(place.encode()).hexdigest()[:12]}"


def sendable(
    campaign: Campaign, clock: Clock, drops_repeats: bool
) -> tuple[list[Email], dict[str, str | None]]:
    """The emails that may go now; and by id, why others have ended, if no run has reported that."""
    given_up = campaign.sql.run(
        "outbox/give_up",
        drops_repeats=drops_repeats,
        mailer=destination(clock.delivery),
    )
    ended = dict.fromkeys(email for email, was_cut_off in given_up if was_cut_off)
    if is_done(campaign.store):
        return [], ended
    pending = campaign.sql.frame("outbox/pending")
    people = pending.unique("consumer_id", keep="first")
    bars = campaign.suppressions(people).select("consumer_id", bar="reason")
    holds = still_holds(campaign, pending, clock.date, clock.now)
    inbox = pl.coalesce(pl.col("address").str.to_lowercase(), "consumer_id")
    is_repeat = pl.any_horizontal(
        "has_twin", *(~pl.struct(who, "date").is_first_distinct() for who in ("consumer_id", inbox))
    )
    lengths = clock.delivery.series_lengths
    length = pl.col("action").replace_strict(lengths, default=None, return_dtype=pl.Int64)
    judged = pending.join(bars, "consumer_id", "left", maintain_order="left").with_columns(
        why=pl.coalesce(
            pl.col("bar").replace(REASONS),
            pl.when(is_repeat).then(pl.lit("a repeat")),
            pl.when(pl.col("date") < clock.date).then(pl.lit(DAY_HAS_PASSED)),
            pl.when(pl.col("turn") > length).then(pl.lit("its series has been shortened")),
            pl.when(~pl.lit(holds)).then(pl.lit("its condition under when has stopped holding")),
            pl.when(pl.lit(is_now_spared(campaign, pending, clock.date))).then(pl.lit(SPARED)),
        ),
    )
    stopped = judged.drop_nulls("why").select("id", "why")
    if stopped.height:
        campaign.sql.run("outbox/withdraw", stopped=stopped, now=clock.now)
    standing = clock.in_zones(judged.filter(pl.col("why").is_null(), date=clock.date)).filter(
        pl.col("is_at_once") | pl.col("is_awake"),
        # An email that is tried again may have run into a quiet day of the person's own.
        ~pl.col("weekday").is_in(campaign.rules.is_quiet.nonzero()[0].tolist())
        | pl.col("action").is_in(list(campaign.live.always.values())),
        (pl.col("last_other_at") + LEAST_GAP <= clock.now).fill_null(True),
    )
    # Those that keep failing must not stand in the way of the others.
    ready = standing.sort("attempts", maintain_order=True)
    return as_emails(ready), ended | dict(stopped.iter_rows())


def withdraw_repeats(campaign: Campaign, logged: pl.DataFrame, clock: Clock) -> list[str]:
    """Emails that something else has sent while they waited. `logged` is sql/outbox/logged_sends.sql."""
    if logged.is_empty() or is_done(campaign.store):
        return []
    pending = campaign.sql.frame("outbox/pending").filter(pl.col("state") != "unknown")
    stopped = (
        pending.join(logged, ["consumer_id", "action"])
        .filter(pl.col("logged") >= pl.col("turn"))
        .select("id", why=pl.lit("the log shows that they have had it"))
    )
    if stopped.height:
        campaign.sql.run("outbox/withdraw", stopped=stopped, now=clock.now)
    return stopped["id"].to_list()


def as_emails(rows: pl.DataFrame) -> list[Email]:
    columns = "id", "spelling", "address", "date", "day", "action", "turn"
    return [Email(*row) for row in rows.select(columns).iter_rows()]


def mark_calling(store: Store, ids: Sequence[str], clock: Clock) -> set[str]:
    """Note an attempt before it is made, in case the run is killed. Returns the ids that may go."""
    called = pl.DataFrame({"id": ids}, {"id": pl.String})
    marked = store.sql.run(
        "outbox/calling", called=called, now=clock.now, mailer=destination(clock.delivery)
    )
    return {row[0] for row in marked}


def record(store: Store, answers: Sequence[Answer], now: datetime.datetime) -> None:
    """Each email's state after the mailer's answer."""
    rows = [(each.id, each.outcome.value, each.reason) for each in answers]
    table = pl.DataFrame(rows, dict.fromkeys(("id", "outcome", "why"), pl.String), orient="row")
    store.sql.run("outbox/answered", answers=table, now=now)


def states(
    store: Store, ids: Sequence[str], since: datetime.datetime
) -> dict[str, tuple[int, str | None]]:
    """How many of these emails are in each state, and the commonest reason."""
    wanted = pl.DataFrame({"id": ids}, {"id": pl.String})
    found = store.sql.frame("outbox/states", wanted=wanted, since=since)
    return {state: (count, reason) for state, count, reason in found.iter_rows()}


def has_accepted(store: Store, clock: Clock) -> bool:
    """Return whether this kind of mailer has ever taken an email."""
    return bool(store.sql.run("outbox/has_accepted", mailer=clock.delivery.mailer)[0][0])


def is_done(store: Store) -> bool:
    """Whether no email may yet be handed over."""
    return bool(store.sql.run("outbox/is_done")[0][0])
