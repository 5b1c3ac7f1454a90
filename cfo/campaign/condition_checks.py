"""A misspelt value makes a `when` true or false for everyone, and is no error. These checks name it."""

import datetime
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from cfo.base import tuning
from cfo.base.errors import listing, quoted, suggest
from cfo.campaign.campaign import Campaign
from cfo.campaign.conditions import Condition
from cfo.campaign.constraints import facts_of
from cfo.campaign.people.rules.facts import Facts


def condition_warnings(campaign: Campaign, some: Facts, date: datetime.date) -> list[str]:
    """Check each condition on the facts of some people. Only a suspicion takes a pass over the whole log."""
    conditions = [each for each in campaign.rules.when.values() if isinstance(each, Condition)]
    horizon = campaign.logs.funnel.horizon
    found = [text for each in conditions for text in _unreadable(each, some)]
    if suspects := [each for each in conditions if any(_unmet(each, some, horizon))]:
        everyone = facts_of(campaign, None, date)
        found += [text for each in suspects for text in _unmet(each, everyone, horizon)]
    return found


def _unreadable(condition: Condition, facts: Facts) -> Iterator[str]:
    for what, values in condition.unreadable(facts.attributes):
        yield (
            f"{condition.place} uses {values.name} as {what}, and cannot read it for {len(values):,} "
            f"people ({listing(map(quoted, values.unique().sort()), 3)}). For them it counts as "
            "missing. Correct that column."
        )


def _unmet(condition: Condition, facts: Facts, horizon: int) -> Iterator[str]:
    unseen = list(_unseen_values(condition, facts.attributes))
    # It may hold on any day, before they had done anything or after all that they did.
    at_first = replace(facts, signals=facts.signals & False, counts=0 * facts.counts)
    moments = (
        replace(each, day=0 * each.day + day)
        for day in range(horizon)
        for each in (at_first, facts)
    )
    if len(facts.day) and not any(condition(each).any() for each in moments):
        cause = " ".join(unseen) or "Check its values."
        yield f"{condition.place} holds for nobody in the logs, so that email never goes. {cause}"
    elif unseen:
        yield f"{condition.place} may not mean what it says. {' '.join(unseen)}"


def _unseen_values(condition: Condition, attributes: pl.DataFrame) -> Iterator[str]:
    for word, text in condition.compared:
        column = attributes.to_series(word.at)
        counts = column.drop_nulls().str.strip_chars().rename("text").value_counts().sort("text")
        if text and len(column) and text.lower() not in counts["text"].str.to_lowercase():
            # A rare value may be someone's name.
            common = counts.filter(pl.col("count") >= tuning.LEAST_OF_A_LEVEL)["text"]
            mend = suggest(text, common) if len(common) else "Check its spelling."
            yield f"Nobody's {column.name} is {quoted(text)}. {mend}"
