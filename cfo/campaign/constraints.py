"""What bars each action today: what the logs say of the person, their group, and then the rules."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from cfo.base.progress import log
from cfo.campaign.campaign import Campaign
from cfo.campaign.conditions import COUNTS
from cfo.campaign.holdout_ledger import spared
from cfo.campaign.people.rules.caps import NO_CAP, WEEK
from cfo.campaign.people.rules.facts import Facts
from cfo.campaign.people.rules.rules import REASONS, Situation

DISMISSED = "dismissed"  # as a person's `bar`
_OF_PERSON = {
    "has converted or unsubscribed": pl.col("bar").is_in(["converted", "unsubscribed"]),
    "has an order that awaits payment": pl.col("bar") == "awaiting_payment",
    "hard-bounced": pl.col("bar") == "bounced",
    "dismissed as an import": pl.col("bar") == DISMISSED,
    "opted out or suppressed, going by the logs": pl.col("bar") != "block_list",
    "on the suppression list": pl.col("bar").is_not_null(),
    "in the holdout group": pl.col("group") == "holdout",
}
# Why an action is barred, most decisive first. The position is its code; 0 is allowed.
SPARED, _REPEAT = "in a stream's holdout", "they have had it already"
_SHARED_INBOX = "another sign-up at their address has today's email"
BARS = ("", *_OF_PERSON, *REASONS[1:], _REPEAT, SPARED, _SHARED_INBOX)


def barred(
    campaign: Campaign,
    people: pl.DataFrame,
    emails: pl.DataFrame,
    date: datetime.date,
    now: datetime.datetime | None,
    repeats: np.ndarray,
) -> np.ndarray:
    """[consumer, action]: a position in `BARS`. `emails` is sql/live/emails_before.sql."""
    rules, names = campaign.rules, campaign.logs.funnel.actions
    ago, sends, action = pl.col("days_ago"), pl.col("sends"), pl.col("action")
    of_type = [f"of_{name}" for name in names]
    totals = (
        emails.join(people.select("consumer_id", "day"), "consumer_id")
        .group_by("consumer_id")
        .agg(
            *(sends.filter(action == n, ago < pl.col("day")).sum().alias(f"of_{n}") for n in names),
            since=ago.filter(action.is_not_null()).min(),
            this_week=sends.filter(ago < WEEK).sum(),
        )
    )
    people = people.join(totals, "consumer_id", "left", maintain_order="left")
    day = people["day"].to_numpy().astype(np.int64) - 1
    holds = conditions_hold(campaign, people, date, now)
    due = rules.due(day, holds)
    # Whoever missed day 1 gets its email now, unless today has one of its own.
    due = np.where(people["is_late"].to_numpy() & (due == 0), rules.due(0 * day, holds), due)
    # Where cfo itself hands the emails over, it knows what day it is for each person.
    weekday = people["weekday"].to_numpy()[:, None] if "weekday" in people else date.weekday()
    situation = Situation(
        day[:, None],
        rules.is_quiet[weekday],
        holds,
        due[:, None],
        people.select(pl.col("since").fill_null(NO_CAP)).to_numpy(),
        people.select(pl.col("this_week").fill_null(0)).to_numpy(),
        people.select(pl.col(of_type).fill_null(0)).to_numpy(),
    )
    by_rule = rules.blocking_rule(rules.actions, situation)
    first = pl.coalesce(
        *(pl.when(applies).then(code) for code, applies in enumerate(_OF_PERSON.values(), 1)), 0
    )
    own = people.select(first).to_numpy()
    codes = np.where(
        own > 0, own * (rules.actions > 0), (by_rule + len(_OF_PERSON)) * (by_rule > 0)
    )
    codes = np.where((codes == 0) & repeats, BARS.index(_REPEAT), codes)
    is_spared = spared(campaign, people["consumer_id"], date)
    codes = np.where((codes == 0) & is_spared, BARS.index(SPARED), codes)
    codes[codes.all(axis=1), 0] = 0  # The day was kept for an email that they cannot get.
    return codes.astype(np.int8)


def with_inbox_taken(codes: np.ndarray, is_taken: np.ndarray) -> np.ndarray:
    """Return the result of `barred`, with no email left for those whose inbox has one today."""
    taken = np.where(codes == 0, BARS.index(_SHARED_INBOX), codes).astype(np.int8)
    taken[:, 0] = 0
    return np.where(is_taken[:, None], taken, codes)


def conditions_hold(
    campaign: Campaign, people: pl.DataFrame, date: datetime.date, now: datetime.datetime | None
) -> np.ndarray:
    """[row, action]: each `when`, by all that the logs hold up to `now`, or else the date's end."""
    rules = campaign.rules
    if not rules.when or people.is_empty():
        return np.ones((people.height, len(rules.actions)), np.bool_)
    return rules.holds(facts_of(campaign, people, date, now))


def facts_of(
    campaign: Campaign,
    people: pl.DataFrame | None,
    date: datetime.date,
    now: datetime.datetime | None = None,
) -> Facts:
    """Return what a `when` may ask of these people on their `day`, or else of everyone on day 1."""
    logs, rules = campaign.logs, campaign.rules
    context = logs.context.as_of(campaign.midnight(date + datetime.timedelta(1)), date)
    context = replace(context, now=min(context.now, now or context.now))
    asked = {"live/facts": {"date": date, "actions": list(logs.funnel.actions)}}
    if people is None:
        answers = campaign.ask({**asked, "live/everyone": {}}, context)
        people = answers["live/everyone"]
    else:
        answers = campaign.ask(asked, context, people.select("consumer_id").unique())
    ids = people.select("consumer_id").with_row_index("row")
    found = answers["live/facts"].join(ids, "consumer_id")

    def cells(kind: str) -> tuple[np.ndarray, np.ndarray]:
        return found.filter(kind=kind)["row"].to_numpy(), found.filter(kind=kind)[
            "position"
        ].to_numpy()

    signals = np.zeros((people.height, len(logs.config.signals)), np.bool_)
    signals[cells("signal")] = True
    counts = np.zeros((people.height, len(rules.actions), len(COUNTS)), np.int64)
    for event, kind in enumerate(COUNTS):
        counts[*cells(kind), event] = found.filter(kind=kind)["emails"].to_numpy()
    attributes = {
        name: ids.join(
            found.filter(kind="attribute", position=at), "row", "left", maintain_order="left"
        )["text"]
        for at, name in enumerate(logs.config.attributes)
    }
    day = people["day"].to_numpy().astype(np.int64) - 1
    return Facts(pl.DataFrame(attributes), np.arange(len(day)), day, signals, counts)


def still_holds(
    campaign: Campaign, decided: pl.DataFrame, date: datetime.date, now: datetime.datetime | None
) -> pl.Series:
    """Whether the `when` of each row's `action` is true, now that it is to be handed over."""
    if not campaign.live.when:
        return pl.repeat(True, decided.height, eager=True)
    holds = conditions_hold(campaign, decided, date, now)
    return pl.Series(holds[np.arange(decided.height), _numbered_actions(campaign, decided)])


def is_now_spared(campaign: Campaign, decided: pl.DataFrame, date: datetime.date) -> pl.Series:
    """Return whether a stream's holdout now spares each row its `action`."""
    marks = spared(campaign, decided["consumer_id"], date)
    return pl.Series(marks[np.arange(decided.height), _numbered_actions(campaign, decided)])


def _numbered_actions(campaign: Campaign, decided: pl.DataFrame) -> np.ndarray:
    names = campaign.logs.funnel.actions
    numbers = decided["action"].replace_strict(names, range(len(names)), default=0)
    return numbers.to_numpy().astype(np.int64)


def check_kind_of_ids(suppressed: pl.Series, consumers: pl.Series) -> None:
    """A list of ids suppresses nobody who goes by an address, and the other way round."""
    suppressed = suppressed.filter(~suppressed.str.contains(r"^([\w\-]+\.)+\pL{2,}$"))  # domains
    listed, known = (
        set(ids.filter(ids != "").str.contains("@", literal=True))
        for ids in (suppressed, consumers)
    )
    if listed and known and not listed & known:
        theirs, ours = ("addresses", "ids") if True in listed else ("ids", "addresses")
        log.warning(
            f"The suppression list holds only {theirs}, and the logs know consumers by {ours}, so "
            f"nobody was suppressed. List their {ours}, and run decide again before you send."
        )
