"""Why one consumer got the action that they got."""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cfo.base.errors import quoted, require
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.draw import draw_actions
from cfo.campaign.deciding.morning import read_morning
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.policies import default_algo
from cfo.campaign.deciding.policies.fixed import Audit
from cfo.campaign.deciding.policies.personal import ON_BASELINE
from cfo.etl.read.source_lines import line_of
from cfo.etl.read.storing.vocabulary import words_in
from cfo.mdp.funnel import NO_EMAIL


@dataclass(frozen=True)
class Option:
    action: str
    barred_by: str | None  # None if it was allowed
    chance: float  # of being drawn
    mean: float  # personal's expected reward; ts's chance of conversion today; else, in the end
    low: float
    high: float
    p_best: float


@dataclass(frozen=True)
class Bar:
    """Why a person must not be mailed, and the row that says so."""

    reason: str  # a key of `suppression.REASONS`
    file: str
    line: int | None  # None if the file has no lines, has changed or is gone
    time: datetime.datetime | None  # in UTC
    event: str  # in the file's own words; or the entry of a block list


@dataclass(frozen=True)
class Explanation:
    consumer_id: str
    date: datetime.date
    history: pl.DataFrame  # their rows of the days table
    why: str
    state: str | None = None  # from here on, None if their path is not open on the date
    group: str | None = None
    algo: str | None = None
    action: str | None = None
    probability: float | None = None
    stored: bool = False  # else this is what decide would draw now
    options: tuple[Option, ...] = ()
    reasons: tuple[str, ...] = ()  # of personal: the facts about them that mattered most
    bar: Bar | None = None  # as the logs are now, whatever the date


def explain_consumer(campaign: Campaign, spelled: str, date: datetime.date | None) -> Explanation:
    logs = campaign.logs
    wanted = campaign.sql.frame("live/find_consumer", consumer=spelled)
    consumer, history = wanted.item(), pl.concat(logs.days(only=wanted))
    require(
        history.height,
        f"The logs have no path for {quoted(spelled)}. Check the spelling, and that they signed up.",
    )
    barred = _bar(campaign, consumer, history["date"][0])
    date = date or campaign.sql.run("live/last_decided", consumer=consumer)[0][0]
    date = date or history["date"][-1]
    shown = history.filter(pl.col("date") <= date).select("date", "day", "action", "outcome")
    menu = campaign.sql.frame("live/decision", consumer=consumer, date=date)
    stored = bool(menu.height)
    algo = menu["algo"][0] if menu.height else campaign.latest_algo or default_algo(campaign)
    occasion = Occasion(campaign, date, algo, seed=0)
    kind = occasion.kind
    morning = occasion.with_draws(read_morning(campaign, date, 0, kind.queries(campaign, date)))
    person = morning.people.filter(consumer_id=consumer)
    if person.is_empty() or (not stored and (person["left_on"] <= date).any()):
        first, last = history["date"][0], history.row(-1, named=True)
        ending = {"convert": "with a conversion", "unsubscribe": "with an unsubscribe"}.get(
            last["outcome"], "at the horizon"
        )
        why = f"It starts on {first}." if date < first else f"It ended {ending}."
        return Explanation(
            consumer, date, shown, f"Their path is not open on {date}. {why}", bar=barred
        )
    policy = kind(algo, campaign, morning)
    if not stored:
        decided, options = draw_actions(policy, person)
        options = options.rename({"action": "option"})
        menu = decided.drop("barred_by").join(options, "menu", maintain_order="right")
    actions, state = logs.funnel.actions, policy.states(person)
    allowed = menu.filter(pl.col("barred_by").is_null())["option"]
    beliefs = policy.beliefs(state, np.array([[name in allowed for name in actions]]))
    found = tuple(
        Option(
            name,
            bar,
            chance,
            **{key: float(each[0, actions.index(name)]) for key, each in beliefs.items()},
        )
        for name, bar, chance in menu.select("option", "barred_by", "chance").iter_rows()
        if name in actions
    )
    decision = menu.row(0, named=True)
    why = _why(decision, found, algo, kind)
    details = {key: decision[key] for key in ("state", "group", "action", "probability")}
    taken = actions.index(decision["action"]) if decision["action"] in actions else 0
    details["reasons"] = tuple(policy.reasons(int(state[0]), taken))
    return Explanation(
        consumer, date, shown, why, algo=algo, stored=stored, options=found, bar=barred, **details
    )


def _bar(campaign: Campaign, consumer: str, start: datetime.date) -> Bar | None:
    bars = campaign.suppressions(pl.DataFrame({"consumer_id": [consumer], "start_date": [start]}))
    if bars.is_empty():
        return None
    row, logs = bars.row(0, named=True), campaign.logs
    if row["word_id"] is None:
        return Bar(row["reason"], row["file"], row["line"], None, row["written"])
    found = logs.vocabulary.filter(pl.col("word_id") == pl.lit(row["word_id"], pl.UInt64))
    load = next(load for load in logs.loads if load.id == found["load_id"][0])
    word = words_in(found)[0]
    names = [row["written"], *logs.context.names.filter(person=row["written"])["name"]]
    names += logs.context.names.filter(person=consumer)["name"].to_list()
    event = (word, found["label"][0], row["occurred_at"])
    line = line_of(campaign.store, logs.config, load, names, event)
    return Bar(row["reason"], load.path, line, row["occurred_at"], str(word))


def _why(decision: dict[str, Any], options: tuple[Option, ...], algo: str, kind: type) -> str:
    allowed = [option.action for option in options if option.barred_by is None]
    if allowed == [NO_EMAIL]:
        bars = dict.fromkeys(option.barred_by for option in options if option.barred_by)
        why = f"No email was allowed: {'; '.join(bars)}."
    elif len(allowed) == 1:
        why = f"'{allowed[0]}' goes to everyone on this day, by always under [live]."
    elif decision["group"] == "random" and kind is not Audit:
        why = f"The random group gets each of the {len(allowed)} allowed actions equally often."
    elif decision["group"] == "current":
        why = "The group current gets the firm's own schedule, where that is allowed."
    elif kind is Audit:
        why = "The audit follows your schedule, and sends each allowed email with a chance of one half."
    elif math.isnan(options[0].mean):
        why = f"{algo} is a fixed calendar, which is followed where that is allowed."
    elif decision["state"].endswith(ON_BASELINE):
        why = (
            "personal keeps a share of the people on your own schedule, until its plans clearly "
            "earn more. This person is one of them."
        )
    elif algo == "optimal":
        why = "It has the highest value of the allowed actions in the calibrated world."
    else:
        why = (
            f"{algo} draws among the allowed actions, favouring those likely to be best. "
            f"'{decision['action']}' had {decision['probability']:.0%}, and this consumer's "
            f"random number for the date ({decision['draw']:.3f}) fell in its share."
        )
    return why + (" It was later taken off the list." if decision.get("withdrawn") else "")
