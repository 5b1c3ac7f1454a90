"""Keep the outbox: the stored record of each email that `cfo run` has decided to send.

An email starts as `waiting`. Just before its call it becomes `unknown`, so that a run which is
killed leaves it so, and the mailer's answer then makes it `accepted` or `failed`. It is `withdrawn`
if it may no longer go, as when its recipient opts out first. An email is pending for as long as it
may still be tried.

An email's `action` is its type, and its `turn` says which time this is that the person gets that type.
A type may have a *series* of templates, one for each turn.
"""

import datetime
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cfo.base.settings.campaign import Delivery
from cfo.campaign.campaign import Campaign
from cfo.campaign.constraints import SPARED, is_now_spared, still_holds
from cfo.campaign.delivery.timing import LEAST_GAP, Clock
from cfo.etl.days.suppression import REASONS
from cfo.mailers.messages import Answer, Email, Outcome
from cfo.store.database import Store

DAY_HAS_PASSED = "its day has passed"
_REPEAT = "a repeat"  # sql/outbox/withdraw.sql looks for this text.
STATE_OF = {
    Outcome.ACCEPTED: "accepted",
    Outcome.REFUSED: "failed",
    Outcome.NOT_TAKEN: "failed",
    Outcome.LOST: "unknown",
}


class StateCount(NamedTuple):
    emails: int
    commonest_reason: str | None


def add(store: Store, emails: pl.DataFrame, clock: Clock) -> None:
    """Add these emails to the outbox, in the state `waiting`."""
    columns = "consumer_id", "day", "action", "turn", "own_id", "spelling", "address", "zone"
    rows = emails.select(*columns, "is_at_once")
    store.sql.run("outbox/add", new_emails=rows, date=clock.date, now=clock.now)


def destination(delivery: Delivery) -> str:
    """Return a name for the mailer with its URL and templates, which is stored with each call.

    A call whose answer was lost is repeated only to the same destination, since no other would
    recognise the repeat. The URL is hashed, as it may hold a secret.
    """
    # Up to workspace format 3, an email's id had another form, which a mailer would not match with its
    # present one. The last text makes those calls count as having had another destination.
    place = repr((delivery.url, sorted(delivery.templates.items()), "ids without dates"))
    return f"{delivery.mailer} {hashlib.sha256(place.encode()).hexdigest()[:12]}"


def sendable(
    campaign: Campaign, clock: Clock, drops_repeats: bool
) -> tuple[list[Email], dict[str, str | None]]:
    """Check every pending email against the logs and settings as they are now, and end those that fail.

    Return the emails that may go now, and the ids of those that this call has ended, each with the
    reason. That is None for an email that a killed run left unknown, and that cannot safely be repeated.
    `drops_repeats` says whether the mailer ignores a second call for the same email.
    """
    given_up = campaign.sql.run(
        "outbox/give_up", drops_repeats=drops_repeats, mailer=destination(clock.delivery)
    )
    # The others that are given up were reported by the run that lost their answer.
    ended = dict.fromkeys(email_id for email_id, was_cut_off in given_up if was_cut_off)
    if is_done(campaign.store):
        return [], ended
    pending = _with_reason_to_withdraw(campaign, clock, campaign.sql.frame("outbox/pending"))
    stopped = pending.drop_nulls("why").select("id", "why")
    if stopped.height:
        campaign.sql.run("outbox/withdraw", stopped=stopped, now=clock.now)
    standing = pending.filter(pl.col("why").is_null(), date=clock.date)
    # Emails that keep failing go last, so that they do not hold up the others.
    ready = _may_go_at_this_time(campaign, clock, standing).sort("attempts", maintain_order=True)
    return as_emails(ready), ended | dict(stopped.iter_rows())


def _with_reason_to_withdraw(
    campaign: Campaign, clock: Clock, pending: pl.DataFrame
) -> pl.DataFrame:
    """Add the column `why`: the first reason why the email must never go, or null if there is none."""
    people = pending.unique("consumer_id", keep="first")
    suppressed = campaign.suppressions(people).select("consumer_id", suppression="reason")
    condition_holds = still_holds(campaign, pending, clock.date, clock.now)
    # A person, and an inbox, get one email a date. `has_twin` says that another may have gone already.
    inbox = pl.coalesce(pl.col("address").str.to_lowercase(), "consumer_id")
    is_repeat = pl.any_horizontal(
        "has_twin",
        ~pl.struct("consumer_id", "date").is_first_distinct(),
        ~pl.struct(inbox, "date").is_first_distinct(),
    )
    lengths = clock.delivery.series_lengths
    series_length = pl.col("action").replace_strict(lengths, default=None, return_dtype=pl.Int64)
    return pending.join(suppressed, "consumer_id", "left", maintain_order="left").with_columns(
        why=pl.coalesce(
            pl.col("suppression").replace(REASONS),
            pl.when(is_repeat).then(pl.lit(_REPEAT)),
            pl.when(pl.col("date") < clock.date).then(pl.lit(DAY_HAS_PASSED)),
            pl.when(pl.col("turn") > series_length).then(pl.lit("its series has been shortened")),
            pl.when(~pl.lit(condition_holds)).then(
                pl.lit("its condition under when has stopped holding")
            ),
            pl.when(pl.lit(is_now_spared(campaign, pending, clock.date))).then(pl.lit(SPARED)),
        ),
    )


def _may_go_at_this_time(campaign: Campaign, clock: Clock, emails: pl.DataFrame) -> pl.DataFrame:
    """Return the emails whose recipients may be mailed at this time. The others go on waiting."""
    # `is_awake` says that the sending hours have come where the person lives. An email that
    # `is_at_once`, such as a welcome just after the sign-up, need not wait for them.
    is_within_hours = pl.col("is_at_once") | pl.col("is_awake")
    # By the time of a retry, a quiet weekday may have begun where the person lives.
    is_quiet_day = pl.col("weekday").is_in(np.flatnonzero(campaign.rules.is_quiet).tolist())
    always_goes = pl.col("action").is_in(list(campaign.live.always.values()))
    # `last_other_at` is the time of the latest other email that may have gone to that person or address.
    gap_has_passed = (pl.col("last_other_at") + LEAST_GAP <= clock.now).fill_null(True)
    return clock.in_zones(emails).filter(
        is_within_hours, ~is_quiet_day | always_goes, gap_has_passed
    )


def withdraw_repeats(campaign: Campaign, logged: pl.DataFrame, clock: Clock) -> list[str]:
    """Withdraw the emails that something else has sent while they waited, and return their ids.

    `logged` has the rows of sql/outbox/logged_sends.sql, which count each person's logged emails of each
    type. An email whose state is unknown is left alone, since the logged one may be that very email.
    """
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
    # These are in the order of the fields of `Email`.
    columns = "id", "spelling", "address", "date", "day", "action", "turn"
    return [Email(*row) for row in rows.select(columns).iter_rows()]


def mark_calling(store: Store, ids: Sequence[str], clock: Clock) -> set[str]:
    """Store these emails as `unknown` before their call, and return the ids of those still pending."""
    called = pl.DataFrame({"id": ids}, {"id": pl.String})
    marked = store.sql.run(
        "outbox/calling", called=called, now=clock.now, mailer=destination(clock.delivery)
    )
    return {row[0] for row in marked}


def record(store: Store, answers: Sequence[Answer], now: datetime.datetime) -> None:
    """Store each email's state after the mailer's answer."""
    rows = [(each.id, each.outcome.value, each.reason) for each in answers]
    table = pl.DataFrame(rows, dict.fromkeys(("id", "outcome", "why"), pl.String), orient="row")
    store.sql.run("outbox/answered", answers=table, now=now)


def states(store: Store, ids: Sequence[str], since: datetime.datetime) -> dict[str, StateCount]:
    """Count these emails by state, leaving out any that were withdrawn before `since`."""
    wanted = pl.DataFrame({"id": ids}, {"id": pl.String})
    counts = store.sql.frame("outbox/states", wanted=wanted, since=since)
    return {state: StateCount(emails, reason) for state, emails, reason in counts.iter_rows()}


def has_accepted(store: Store, clock: Clock) -> bool:
    """Return whether this kind of mailer has ever taken an email."""
    return bool(store.sql.run("outbox/has_accepted", mailer=clock.delivery.mailer)[0][0])


def is_done(store: Store) -> bool:
    """Return whether the outbox has no pending email."""
    return bool(store.sql.run("outbox/is_done")[0][0])
