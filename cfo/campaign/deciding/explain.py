"""Say why one person got the action that they got on a date, for `cfo explain`.

If a decision is stored, its own propensities (the probability of each action) and reasons are
shown. If none is, the action is drawn as `cfo decide` would draw it now, and is not stored. In both
cases the policy is fitted again, to show what it believed each action was worth.

A *path* is one person's days in the drip, and is open until they buy, leave or reach the horizon.
"""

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
from cfo.campaign.deciding.policies.policy import Policy
from cfo.etl.read.source_lines import line_of
from cfo.etl.read.storing.vocabulary import words_in
from cfo.mdp.funnel import NO_EMAIL


@dataclass(frozen=True)
class Option:
    """This holds one action's probability in a decision, and what the policy believed it was worth."""

    action: str
    barred_by: str | None  # why the action was blocked, or None if it was allowed
    chance: float  # its propensity: the probability that it was drawn
    # This is the action's estimated value. For `personal` it is the expected reward, for `ts` the
    # probability of converting today, and for other learners that of ever converting. A calendar has NaN.
    mean: float
    low: float  # These two bound its 95% interval.
    high: float
    p_best: float  # the probability that it is the best action


@dataclass(frozen=True)
class Bar:
    """This holds a suppression: why a person must not be mailed, and the row of the logs that says so."""

    reason: str  # a key of `suppression.REASONS`
    file: str
    line: int | None  # None if the file has no lines, has changed or is gone
    time: datetime.datetime | None  # in UTC
    event: str  # in the file's own words; or the entry of a block list


@dataclass(frozen=True)
class Explanation:
    """This holds one person's history up to a date, that date's decision, and the reasons for it."""

    consumer_id: str
    date: datetime.date
    history: pl.DataFrame  # their rows of the days table
    why: str
    # The next five are None if the person is not in the drip on the date.
    state: str | None = None
    group: str | None = None
    algo: str | None = None
    action: str | None = None
    probability: float | None = None
    stored: bool = False  # If false, this is what `cfo decide` would draw now.
    options: tuple[Option, ...] = ()
    # These say what mattered most about the person, if the policy is `personal`.
    reasons: tuple[str, ...] = ()
    bar: Bar | None = None  # their suppression, as the logs are now and whatever the date


def explain_consumer(campaign: Campaign, spelled: str, date: datetime.date | None) -> Explanation:
    """Explain the decision for the person whom `spelled` names, by any of their ids or addresses.

    The date is by default that of their latest decision, or else the last of their path.
    """
    wanted = campaign.sql.frame("live/find_consumer", consumer=spelled)
    consumer = wanted.item()
    days = pl.concat(campaign.logs.days(only=wanted))
    require(
        days.height,
        f"The logs have no day 1 for {quoted(spelled)}. Check the spelling, and that they signed up.",
    )
    suppression = _suppression(campaign, consumer, start=days["date"][0])
    date = date or campaign.sql.run("live/last_decided", consumer=consumer)[0][0]
    date = date or days["date"][-1]
    history = days.filter(pl.col("date") <= date).select("date", "day", "action", "outcome")

    # There is a row for each action that could be chosen, and every row repeats the decision.
    choices = campaign.sql.frame("live/decision", consumer=consumer, date=date)
    is_stored = not choices.is_empty()
    algo = choices["algo"][0] if is_stored else campaign.latest_algo or default_algo(campaign)
    occasion = Occasion(campaign, date, algo, seed=0)
    policy_class = occasion.kind
    morning = read_morning(campaign, date, seed=0, queries=policy_class.queries(campaign, date))
    morning = occasion.with_draws(morning)
    person = morning.people.filter(consumer_id=consumer)
    # `left_on` is the date on which they bought or unsubscribed. A stored decision is explained even so.
    if person.is_empty() or (not is_stored and (person["left_on"] <= date).any()):
        why = _why_not_open(days, date)
        return Explanation(consumer, date, history=history, why=why, bar=suppression)

    policy = policy_class(algo, campaign, morning)
    if not is_stored:
        decided, propensities = draw_actions(policy, person)
        choices = decided.drop("blocked_by").join(
            propensities.rename({"action": "option"}), "propensity_set", maintain_order="right"
        )
    state = policy.states(person)
    options = _options(policy, state, choices)
    decision = choices.row(0, named=True)
    actions = campaign.logs.funnel.actions
    taken = actions.index(decision["action"]) if decision["action"] in actions else 0
    return Explanation(
        consumer_id=consumer,
        date=date,
        history=history,
        why=_why(decision, options, algo, policy_class),
        state=decision["state"],
        group=decision["group"],
        algo=algo,
        action=decision["action"],
        probability=decision["probability"],
        stored=is_stored,
        options=options,
        reasons=tuple(policy.reasons(int(state[0]), taken)),
        bar=suppression,
    )


def _why_not_open(days: pl.DataFrame, date: datetime.date) -> str:
    """Say why the person with these days is not in the drip on this date."""
    start = days["date"][0]
    if date < start:
        return f"They are not in the drip on {date}. Theirs starts on {start}."
    endings = {"convert": "with a conversion", "unsubscribe": "with an unsubscribe"}
    ending = endings.get(days["outcome"][-1], "at the horizon")
    return f"They are not in the drip on {date}. Theirs ended {ending}."


def _options(policy: Policy, state: np.ndarray, choices: pl.DataFrame) -> tuple[Option, ...]:
    """Return the choices whose email type still exists, each with the policy's belief in this state."""
    actions = policy.campaign.logs.funnel.actions
    allowed = choices.filter(pl.col("blocked_by").is_null())["option"]
    beliefs = policy.beliefs(state, np.array([[name in allowed for name in actions]]))
    options = []
    for name, blocked_by, propensity in choices.select("option", "blocked_by", "propensity").rows():
        if name in actions:
            belief = {key: float(values[0, actions.index(name)]) for key, values in beliefs.items()}
            options.append(Option(action=name, barred_by=blocked_by, chance=propensity, **belief))
    return tuple(options)


def _suppression(campaign: Campaign, consumer: str, start: datetime.date) -> Bar | None:
    """Return why the person must not be mailed, with the file and line that say so, or None."""
    person = pl.DataFrame({"consumer_id": [consumer], "start_date": [start]})
    suppressions = campaign.suppressions(person)
    if suppressions.is_empty():
        return None
    row = suppressions.row(0, named=True)
    if row["word_id"] is None:  # It is an entry of a block list, and not an event.
        return Bar(
            row["reason"], file=row["file"], line=row["line"], time=None, event=row["written"]
        )

    # Stored events keep no line number, so the file is searched for it, under all the person's names.
    # A word is the log's own name for a kind of event, and a load is one reading of one file.
    logs = campaign.logs
    entry = logs.vocabulary.filter(pl.col("word_id") == pl.lit(row["word_id"], pl.UInt64))
    load = next(load for load in logs.loads if load.id == entry["load_id"][0])
    word = words_in(entry)[0]
    names = [row["written"], *logs.context.names.filter(person=row["written"])["name"]]
    names += logs.context.names.filter(person=consumer)["name"].to_list()
    event = (word, entry["label"][0], row["occurred_at"])
    line = line_of(campaign.store, logs.config, load, names, event)
    return Bar(row["reason"], file=load.path, line=line, time=row["occurred_at"], event=str(word))


def _why(
    decision: dict[str, Any], options: tuple[Option, ...], algo: str, policy_class: type[Policy]
) -> str:
    """Return a sentence or two on how the action was chosen."""
    allowed = [option.action for option in options if option.barred_by is None]
    if allowed == [NO_EMAIL]:
        reasons = dict.fromkeys(option.barred_by for option in options if option.barred_by)
        why = f"No email was allowed: {'; '.join(reasons)}."
    elif len(allowed) == 1:
        why = f"'{allowed[0]}' goes to everyone on this day, by always under [live]."
    elif decision["group"] == "random" and policy_class is not Audit:
        why = f"The random group gets each of the {len(allowed)} allowed actions equally often."
    elif decision["group"] == "current":
        why = "The group current gets the firm's own schedule, where that is allowed."
    elif policy_class is Audit:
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
    if decision.get("withdrawn"):
        why += " It was later taken off the list."
    return why
