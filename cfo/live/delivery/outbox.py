"""The emails that were decided, from waiting to their mailer's answer."""

import datetime
from collections.abc import Sequence

import polars as pl

from cfo import sql
from cfo.etl.days.barring import REASONS
from cfo.live.campaign import Campaign
from cfo.live.delivery.timing import Clock
from cfo.mailers.messages import Answer, Email, Outcome
from cfo.store.database import Store

MOST_ATTEMPTS = 60  # over all runs
STATE_OF = dict.fromkeys(Outcome, "failed") | {
    Outcome.ACCEPTED: "accepted",
    Outcome.LOST: "unknown",
}


def add(store: Store, emails: pl.DataFrame, clock: Clock) -> None:
    columns = "consumer_id", "day", "action", "spelling", "address", "zone", "is_at_once"
    store.db.register("new_emails", emails.select(columns).to_arrow())
    sql.run(store.db, "outbox/add", date=clock.date, now=clock.now)


def sendable(
    campaign: Campaign, clock: Clock, drops_repeats: bool
) -> tuple[pl.DataFrame, list[str]]:
    """The emails that may go now. Those that may never go are withdrawn, and their ids given."""
    pending = sql.frame(
        campaign.db,
        "outbox/pending",
        most_attempts=MOST_ATTEMPTS,
        drops_repeats=drops_repeats,
        mailer=clock.delivery.mailer,
    )
    if pending.is_empty():
        return pending, []
    bars = campaign.bars(pending.unique("consumer_id")).select("consumer_id", bar="reason")
    is_past = pl.col("date") < clock.date
    judged = pending.join(bars, "consumer_id", "left", maintain_order="left").with_columns(
        is_past=is_past,
        why=pl.coalesce(
            pl.col("bar").replace(REASONS),
            pl.when(is_past).then(pl.lit("its day has passed")),
            # Two consumers can turn out to be one person after each was decided for.
            pl.when(~pl.struct("consumer_id", "date").is_first_distinct()).then(pl.lit("a repeat")),
        ),
    )
    stopped = judged.drop_nulls("why").select("id", "why", "is_past")
    campaign.db.register("stopped", stopped.to_arrow())
    sql.run(campaign.db, "outbox/withdraw", now=clock.now)
    standing = clock.in_zones(judged.filter(pl.col("why").is_null(), date=clock.date))
    return standing.filter(pl.col("is_at_once") | pl.col("is_awake")), stopped["id"].to_list()


def as_emails(rows: pl.DataFrame) -> list[Email]:
    columns = "id", "spelling", "address", "date", "day", "action"
    return [Email(*row) for row in rows.select(columns).iter_rows()]


def mark_calling(store: Store, ids: Sequence[str], clock: Clock) -> set[str]:
    store.db.register("called", pl.DataFrame({"id": ids}, {"id": pl.String}).to_arrow())
    marked = sql.run(store.db, "outbox/calling", now=clock.now, mailer=clock.delivery.mailer)
    return {row[0] for row in marked.fetchall()}


def record(store: Store, answers: Sequence[Answer], now: datetime.datetime) -> None:
    rows = [(each.id, each.outcome.value, each.reason) for each in answers]
    table = pl.DataFrame(rows, dict.fromkeys(("id", "outcome", "why"), pl.String), orient="row")
    store.db.register("answers", table.to_arrow())
    sql.run(store.db, "outbox/answered", now=now)


def states(store: Store, ids: Sequence[str]) -> dict[str, tuple[int, str | None]]:
    """How many of these emails are in each state, and the commonest reason."""
    found = sql.frame(
        store.db, "outbox/states", wanted=pl.DataFrame({"id": ids}, {"id": pl.String})
    )
    return {state: (count, reason) for state, count, reason in found.iter_rows()}


def is_done(store: Store) -> bool:
    return bool(sql.frame(store.db, "outbox/is_done").item())
