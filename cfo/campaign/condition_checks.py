"""Warn of `when` conditions that are valid SQL, but probably not what the user meant.

A misspelt value, as in `plan = 'fre'`, raises no error: it just makes the condition false for
everyone. These checks compare each condition with the people in the logs, before a plan or a day's
emails.
"""

import datetime
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.errors import listing, quoted, suggest
from cfo.base.plurals import plural
from cfo.campaign.campaign import Campaign
from cfo.campaign.conditions import Condition
from cfo.campaign.constraints import facts_of
from cfo.campaign.people.rules.facts import Facts


def condition_warnings(campaign: Campaign, some: Facts, date: datetime.date) -> list[str]:
    """Return the warnings about all conditions.

    Each is first tried on `some` people. Only if it looks wrong there is it tried on the whole log.
    """
    conditions = [each for each in campaign.rules.when.values() if isinstance(each, Condition)]
    horizon = campaign.logs.funnel.horizon
    warnings = [text for each in conditions for text in _unreadable(each, some)]
    suspects = [each for each in conditions if any(_never_true_or_misspelt(each, some, horizon))]
    if suspects:
        everyone = facts_of(campaign, None, date)
        for condition in suspects:
            warnings += _never_true_or_misspelt(condition, everyone, horizon)
    return warnings


def _unreadable(condition: Condition, facts: Facts) -> Iterator[str]:
    for what, values in condition.unreadable(facts.attributes):
        people = plural(len(values), "person", "people")
        yield (
            f"{condition.place} uses {values.name} as {what}, and cannot read it for {people} "
            f"({listing(map(quoted, values.unique().sort()), 3)}). For them it counts as "
            "missing. Correct that column."
        )


def _never_true_or_misspelt(condition: Condition, facts: Facts, horizon: int) -> Iterator[str]:
    """Yield a warning if the condition holds for nobody, or names a value that nobody has."""
    unseen = list(_unseen_values(condition, facts.attributes))
    # It may hold on any day, before they had done anything or after all that they did.
    at_first = replace(
        facts, signals=np.zeros_like(facts.signals), counts=np.zeros_like(facts.counts)
    )
    moments = (
        replace(each, day=np.full_like(each.day, day))
        for day in range(horizon)
        for each in (at_first, facts)
    )
    if len(facts.day) and not any(condition(each).any() for each in moments):
        cause = " ".join(unseen) or "Check its values."
        yield f"{condition.place} holds for nobody in the logs, so that email never goes. {cause}"
    elif unseen:
        yield f"{condition.place} may not mean what it says. {' '.join(unseen)}"


def _unseen_values(condition: Condition, attributes: pl.DataFrame) -> Iterator[str]:
    """Yield a sentence for each text that the condition compares an attribute with, and nobody has."""
    for word, text in condition.compared:
        column = attributes.to_series(word.at)
        counts = column.drop_nulls().str.strip_chars().rename("text").value_counts().sort("text")
        if text and len(column) and text.lower() not in counts["text"].str.to_lowercase():
            # Only common values are suggested, since a rare one may be someone's name.
            common = counts.filter(pl.col("count") >= tuning.LEAST_OF_A_LEVEL)["text"]
            mend = suggest(text, common) if len(common) else "Check its spelling."
            yield f"Nobody's {column.name} is {quoted(text)}. {mend}"
