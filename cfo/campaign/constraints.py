"""Work out which actions are blocked for each person today, and why.

An action is an email type, by its position in the funnel's actions; action 0 is to send nothing.
Every email is blocked for a person who is suppressed (they opted out, bounced or bought) or in the
holdout group. Single types are blocked by the rules under [live], such as caps and `when` conditions,
by having been sent already, and by a stream's holdout. `deciding/draw.py` draws among what is left.
"""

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

# In a frame of people, this column says why a person must not be mailed, and is null if they may be.
# Its values are the keys of `etl.days.suppression.REASONS`, and `DISMISSED`.
SUPPRESSION = "suppression"
DISMISSED = "dismissed"  # The user ran --dismiss on the import that the person came in.
IS_UNSUPPRESSED = pl.col(SUPPRESSION).is_null()

# These reasons block every email to a person. The first that applies is given.
_REASONS_OF_PERSON = {
    "has converted or unsubscribed": pl.col(SUPPRESSION).is_in(["converted", "unsubscribed"]),
    "has an order that awaits payment": pl.col(SUPPRESSION) == "awaiting_payment",
    "hard-bounced": pl.col(SUPPRESSION) == "bounced",
    "dismissed as an import": pl.col(SUPPRESSION) == DISMISSED,
    "opted out or suppressed, going by the logs": pl.col(SUPPRESSION) != "block_list",
    "on the suppression list": pl.col(SUPPRESSION).is_not_null(),
    "in the holdout group": pl.col("group") == "holdout",
}
_REPEAT = "they have had it already"
SPARED = "in a stream's holdout"
_SHARED_INBOX = "another sign-up at their address has today's email"
# These are all the reasons why an action is blocked, the most decisive first. A block code is a
# position in this tuple.
BLOCK_REASONS = ("", *_REASONS_OF_PERSON, *REASONS[1:], _REPEAT, SPARED, _SHARED_INBOX)
ALLOWED = 0  # the code of an action that is not blocked
_SEND_NOTHING = 0  # the action
_DOMAIN = r"^([\w\-]+\.)+\pL{2,}$"


def block_codes(
    campaign: Campaign,
    people: pl.DataFrame,
    emails: pl.DataFrame,
    date: datetime.date,
    now: datetime.datetime | None,
    is_repeat: np.ndarray,
) -> np.ndarray:
    """Return the block code of each person and action. Everyone keeps at least one allowed action.

    `emails` has the rows of sql/live/emails_before.sql. `is_repeat` marks the emails that a person
    has had already. It and the result have the shape (person, action).
    """
    rules = campaign.rules
    rule_codes = rules.blocking_rule(rules.actions, _situation(campaign, people, emails, date, now))
    reasons = enumerate(_REASONS_OF_PERSON.values(), 1)
    first_reason = pl.coalesce(*(pl.when(applies).then(code) for code, applies in reasons), ALLOWED)
    person_codes = people.select(first_reason).to_numpy()

    # In BLOCK_REASONS, the rules' reasons come after those of the person.
    codes = np.where(
        person_codes != ALLOWED,
        np.where(rules.actions != _SEND_NOTHING, person_codes, ALLOWED),
        np.where(rule_codes != ALLOWED, rule_codes + len(_REASONS_OF_PERSON), ALLOWED),
    )
    codes = np.where((codes == ALLOWED) & is_repeat, BLOCK_REASONS.index(_REPEAT), codes)
    is_spared = spared(campaign, people["consumer_id"], date)
    codes = np.where((codes == ALLOWED) & is_spared, BLOCK_REASONS.index(SPARED), codes)
    # `always` under [live] demands an email on its day, and so blocks even sending nothing. If that
    # email is blocked too, nothing is sent after all.
    codes[(codes != ALLOWED).all(axis=1), _SEND_NOTHING] = ALLOWED
    return codes.astype(np.int8)


def _situation(
    campaign: Campaign,
    people: pl.DataFrame,
    emails: pl.DataFrame,
    date: datetime.date,
    now: datetime.datetime | None,
) -> Situation:
    """Return what the rules under [live] need to know of each person: their day and recent emails."""
    rules = campaign.rules
    days_ago, sends, action = pl.col("days_ago"), pl.col("sends"), pl.col("action")
    # An email counts toward the cap of its type only if it went on this path, that is, since day 1.
    sent_of_type = {
        f"of_{name}": sends.filter(action == name, days_ago < pl.col("day")).sum()
        for name in campaign.logs.funnel.actions
    }
    totals = (
        emails.join(people.select("consumer_id", "day"), "consumer_id")
        .group_by("consumer_id")
        .agg(
            **sent_of_type,
            since=days_ago.filter(action.is_not_null()).min(),  # Background mail has no action.
            this_week=sends.filter(days_ago < WEEK).sum(),
        )
    )
    people = people.join(totals, "consumer_id", "left", maintain_order="left")
    day = people["day"].to_numpy().astype(np.int64) - 1
    holds = conditions_hold(campaign, people, date, now)

    # Someone who missed day 1 gets its `always` email now, unless today has one of its own.
    due_today = rules.due(day, holds)
    due_on_first_day = rules.due(np.zeros_like(day), holds)
    catches_up = people["is_late"].to_numpy() & (due_today == _SEND_NOTHING)
    due = np.where(catches_up, due_on_first_day, due_today)

    # `cfo run` knows each person's own weekday. A send list goes by that of its date.
    weekday = people["weekday"].to_numpy()[:, None] if "weekday" in people else date.weekday()
    return Situation(
        day=day[:, None],
        is_quiet=rules.is_quiet[weekday],
        holds=holds,
        due=due[:, None],
        since=people.select(pl.col("since").fill_null(NO_CAP)).to_numpy(),
        this_week=people.select(pl.col("this_week").fill_null(0)).to_numpy(),
        of_type=people.select(pl.col(list(sent_of_type)).fill_null(0)).to_numpy(),
    )


def with_inbox_taken(codes: np.ndarray, is_taken: np.ndarray) -> np.ndarray:
    """Return the block codes with every email blocked for the people whose inbox has today's email."""
    if_taken = np.where(codes == ALLOWED, BLOCK_REASONS.index(_SHARED_INBOX), codes).astype(np.int8)
    if_taken[:, _SEND_NOTHING] = ALLOWED
    return np.where(is_taken[:, None], if_taken, codes)


def conditions_hold(
    campaign: Campaign, people: pl.DataFrame, date: datetime.date, now: datetime.datetime | None
) -> np.ndarray:
    """Return whether each action's `when` condition is true, with the shape (person, action).

    It goes by all that the logs hold up to `now`, or else up to the end of the date.
    """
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
    """Return the attributes, signals and email counts that a `when` condition may ask about.

    They are those of `people`, each on their `day`. If `people` is None, they are those of everyone in
    the logs, with the day set to 1.
    """
    logs = campaign.logs
    context = logs.context.as_of(campaign.midnight(date + datetime.timedelta(1)), date)
    context = replace(context, now=min(context.now, now or context.now))
    queries = {"live/facts": {"date": date, "actions": list(logs.funnel.actions)}}
    if people is None:
        answers = campaign.ask({**queries, "live/everyone": {}}, context)
        people = answers["live/everyone"]
    else:
        answers = campaign.ask(queries, context, people.select("consumer_id").unique())
    rows = people.select("consumer_id").with_row_index("row")
    values = answers["live/facts"].join(rows, "consumer_id")

    signals = np.zeros((people.height, len(logs.config.signals)), np.bool_)
    happened = values.filter(kind="signal")
    signals[happened["row"].to_numpy(), happened["position"].to_numpy()] = True

    counts = np.zeros((people.height, len(campaign.rules.actions), len(COUNTS)), np.int64)
    for event, kind in enumerate(COUNTS):
        counted = values.filter(kind=kind)
        row, action = counted["row"].to_numpy(), counted["position"].to_numpy()
        counts[row, action, event] = counted["emails"].to_numpy()

    attributes = {}
    for position, name in enumerate(logs.config.attributes):
        texts = values.filter(kind="attribute", position=position)
        attributes[name] = rows.join(texts, "row", "left", maintain_order="left")["text"]

    return Facts(
        attributes=pl.DataFrame(attributes),
        person=np.arange(people.height),
        day=people["day"].to_numpy().astype(np.int64) - 1,
        signals=signals,
        counts=counts,
    )


def still_holds(
    campaign: Campaign, decided: pl.DataFrame, date: datetime.date, now: datetime.datetime | None
) -> pl.Series:
    """Return whether the `when` condition of each row's `action`, decided earlier, is still true."""
    if not campaign.live.when:
        return pl.repeat(True, decided.height, eager=True)
    holds = conditions_hold(campaign, decided, date, now)
    return pl.Series(holds[np.arange(decided.height), _numbered_actions(campaign, decided)])


def is_now_spared(campaign: Campaign, decided: pl.DataFrame, date: datetime.date) -> pl.Series:
    """Return whether a stream's holdout now spares each row's person their `action`."""
    is_spared = spared(campaign, decided["consumer_id"], date)
    return pl.Series(is_spared[np.arange(decided.height), _numbered_actions(campaign, decided)])


def _numbered_actions(campaign: Campaign, decided: pl.DataFrame) -> np.ndarray:
    """Return each row's action as a number. A type that the funnel no longer has counts as none."""
    names = campaign.logs.funnel.actions
    numbers = decided["action"].replace_strict(names, range(len(names)), default=_SEND_NOTHING)
    return numbers.to_numpy().astype(np.int64)


def check_kind_of_ids(suppressed: pl.Series, consumers: pl.Series) -> None:
    """Warn if the suppression list has only ids and the logs only addresses, or the other way round."""

    def kinds_in(names: pl.Series) -> set[str]:
        is_address = names.filter(names != "").str.contains("@", literal=True)
        return {"addresses" if each else "ids" for each in is_address.unique()}

    # An entry may be a whole domain, which is neither an id nor an address.
    listed_kinds = kinds_in(suppressed.filter(~suppressed.str.contains(_DOMAIN)))
    logged_kinds = kinds_in(consumers)
    if listed_kinds and logged_kinds and not listed_kinds & logged_kinds:
        (listed,), (logged,) = listed_kinds, logged_kinds
        log.warning(
            f"The suppression list holds only {listed}, and the logs know consumers by {logged}, so "
            f"nobody was suppressed. List their {logged}, and run decide again before you send."
        )
