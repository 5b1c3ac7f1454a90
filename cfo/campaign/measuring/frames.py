"""Read the covariates and the outcomes of a test's people, as the frames that `compare` takes.

A caller adds `frame_queries` to its own queries, has `Campaign.ask` answer them all in one pass over the
log, and gives the answers to `Frames.of`. The log is read in parts. Within a part, the SQL numbers each
subject of the test as a `path`: one person, counted from one day 1.
"""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cfo import sql
from cfo.base import tuning
from cfo.base.names import METRICS
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.measuring.rewards import reward_inputs
from cfo.campaign.measuring.words import mail_words
from cfo.campaign.people.features.attributes import (
    UNSEEN,
    as_numbers,
    learn_attributes,
    one_spelling,
)

Answers = Mapping[str, pl.DataFrame]  # the rows of each query, by the name of its file
_PATHS_PER_PART = 1 << 32  # A path's number is a 32-bit integer.
# This keeps an attribute that is called `person` apart from that column.
_ATTRIBUTE_PREFIX = "attribute "


def signal_names(campaign: Campaign) -> pl.DataFrame:
    """Return the number (`type`) and the `name` of each of the firm's own events that is a metric.

    A signal with the name of a built-in metric is not one.
    """
    signals = [
        (number, name)
        for number, name in enumerate(campaign.logs.config.signals)
        if name not in METRICS
    ]
    return pl.DataFrame(signals, {"type": pl.Int8, "name": pl.String}, orient="row")


def metric_inputs(campaign: Campaign) -> dict[str, Any]:
    """Return all that sql/measuring/outcomes.sql and past.sql need, except the table `subjects`."""
    words = mail_words(campaign.logs)
    return {
        **reward_inputs(campaign),
        "followed_days": campaign.followed_days,
        "past_days": list(tuning.PAST_DAYS),
        "mail_words": words,
        "sent_labels": words.filter(pl.col("label") != "", event="sent").select("label").unique(),
        "tested_labels": sql.empty("tested_labels"),
        "signal_names": signal_names(campaign),
    }


def frame_queries(campaign: Campaign, inputs: Mapping[str, Any]) -> Queries:
    """Return the queries that `Frames` is made from. `inputs` are `metric_inputs`, with `subjects`."""
    queries = {"measuring/outcomes": inputs, "measuring/past": inputs}
    if campaign.logs.config.attributes:
        queries["measuring/attributes"] = inputs
    return queries


def with_person_number(rows: pl.DataFrame) -> pl.DataFrame:
    """Replace the columns `part` and `path` with `person`, a number that is unique in the whole log."""
    person = pl.col("part").cast(pl.Int64) * _PATHS_PER_PART + pl.col("path")
    return rows.with_columns(person=person).drop("part", "path")


def days_followed_until(last_date: datetime.date | None) -> pl.Expr:
    """Return the column `days_followed`: the days from `start_date` to that date, both included."""
    days = (pl.lit(last_date, pl.Date) - pl.col("start_date")).dt.total_days() + 1
    return days.fill_null(0).alias("days_followed")


@dataclass(frozen=True)
class Frames:
    """This holds the outcomes of a test's people, and what was known of them beforehand."""

    outcomes: pl.DataFrame  # the rows of sql/measuring/outcomes.sql
    past: pl.DataFrame  # the rows of sql/measuring/past.sql
    attributes: pl.DataFrame | None  # It has `person`, and a column of text for each attribute.

    @classmethod
    def of(cls, campaign: Campaign, answers: Answers, unused: Collection[str] = ()) -> "Frames":
        """Take the answers to `frame_queries`, and leave out the attributes that `unused` names."""
        attributes = None
        if "measuring/attributes" in answers:
            columns = [
                pl.col("attributes").list.get(position).alias(_ATTRIBUTE_PREFIX + name)
                for position, name in enumerate(campaign.logs.config.attributes)
                if name not in unused
            ]
            rows = with_person_number(answers["measuring/attributes"])
            attributes = rows.select("person", *columns)
        return cls(
            outcomes=with_person_number(answers["measuring/outcomes"]),
            past=with_person_number(answers["measuring/past"]),
            attributes=attributes,
        )

    def covariates(self, people: pl.DataFrame) -> pl.DataFrame:
        """Return `person` and the covariates, with a row for each row of `people`.

        A column's name is what a warning calls it, then a colon, and then what tells it from its
        siblings, as in "earlier spend: month".
        """
        people = people.select("person")

        def in_order_of_people(rows: pl.DataFrame) -> pl.DataFrame:
            return people.join(rows, "person", "left", maintain_order="left").drop("person")

        columns = [people["person"]]
        if self.attributes is not None:
            columns += _attribute_columns(in_order_of_people(self.attributes))
        past = self.past.join(people, "person", "semi").sort("covariate")
        for (covariate,), rows in past.partition_by("covariate", as_dict=True).items():
            sums = in_order_of_people(rows).drop("covariate")
            columns += [column.alias(f"earlier {covariate}: {column.name}") for column in sums]
        return pl.DataFrame(columns)


def attribute_covariates(campaign: Campaign, attributes: pl.Series) -> pl.DataFrame:
    """Return covariates made from each person's list of values, in the order of `attributes` in cfo.toml."""
    columns = {
        _ATTRIBUTE_PREFIX + name: attributes.list.get(position)
        for position, name in enumerate(campaign.logs.config.attributes)
    }
    return pl.DataFrame(_attribute_columns(pl.DataFrame(columns)))


def _attribute_columns(table: pl.DataFrame) -> list[pl.Series]:
    """Return each attribute as a category. A number is cut into bands, and also gives its own value."""
    table = pl.DataFrame([one_spelling(column) for column in table])
    columns = []
    for attribute in learn_attributes(table):
        name = attribute.name.removeprefix(_ATTRIBUTE_PREFIX)
        text = table[attribute.name]
        columns.append(pl.Series(f"{name}: level", attribute.codes(text)).replace(UNSEEN, None))
        if attribute.quantiles is not None:
            values = as_numbers(text)
            centred = np.nan_to_num(values - np.nanmedian(values))  # A missing value is the median.
            columns.append(pl.Series(f"{name}: value", centred))
    return columns
