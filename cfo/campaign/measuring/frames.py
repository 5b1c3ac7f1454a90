"""The covariates and outcomes of any test's people, as `compare` takes them."""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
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

Answers = Mapping[str, pl.DataFrame]
_PATHS_PER_PART = 1 << 32


def signal_names(campaign: Campaign) -> pl.DataFrame:
    """Return the number and the name of each signal that is a metric."""
    signals = [
        (at, name) for at, name in enumerate(campaign.logs.config.signals) if name not in METRICS
    ]
    return pl.DataFrame(signals, {"type": pl.Int8, "name": pl.String}, orient="row")


def metric_inputs(campaign: Campaign) -> dict[str, Any]:
    """Return what sql/measuring/outcomes.sql and past.sql need, but for their `subjects`."""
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


def numbered(rows: pl.DataFrame) -> pl.DataFrame:
    """Return an answer's rows with one `person` number in place of their part and path."""
    person = pl.col("part").cast(pl.Int64) * _PATHS_PER_PART + pl.col("path")
    return rows.with_columns(person=person).drop("part", "path")


def days_followed_until(last_date: datetime.date | None) -> pl.Expr:
    days = (pl.lit(last_date, pl.Date) - pl.col("start_date")).dt.total_days() + 1
    return days.fill_null(0).alias("days_followed")


@dataclass(frozen=True)
class Frames:
    outcomes: pl.DataFrame
    past: pl.DataFrame  # sql/measuring/past.sql
    attributes: pl.DataFrame | None  # `person`, and a column for each, as text

    @classmethod
    def of(cls, campaign: Campaign, answers: Answers, unused: Collection[str] = ()) -> "Frames":
        """Take the answers to `frame_queries`, less the `unused` attributes."""
        frames = cls(
            numbered(answers["measuring/outcomes"]), numbered(answers["measuring/past"]), None
        )
        if "measuring/attributes" not in answers:
            return frames
        columns = [
            pl.col("attributes").list.get(at).alias(f"attribute {name}")
            for at, name in enumerate(campaign.logs.config.attributes)
            if name not in unused
        ]
        attributes = numbered(answers["measuring/attributes"]).select("person", *columns)
        return replace(frames, attributes=attributes)

    def covariates(self, people: pl.DataFrame) -> pl.DataFrame:
        """Return a row for each of `people`. A column's name is what a user calls it, and then a colon."""
        people = people.select("person")
        columns = [people["person"]]
        if self.attributes is not None:
            own = people.join(self.attributes, "person", "left", maintain_order="left")
            columns += _attribute_columns(own.drop("person"))
        past = self.past.join(people, "person", "semi").sort("fact")
        for (fact,), rows in past.partition_by("fact", as_dict=True).items():
            own = people.join(rows, "person", "left", maintain_order="left").drop("person", "fact")
            columns += [column.alias(f"earlier {fact}: {column.name}") for column in own]
        return pl.DataFrame(columns)


def attribute_covariates(campaign: Campaign, attributes: pl.Series) -> pl.DataFrame:
    """Return the covariates of people who each have a list of the values of `attributes` in cfo.toml."""
    names = campaign.logs.config.attributes
    columns = {f"attribute {name}": attributes.list.get(at) for at, name in enumerate(names)}
    return pl.DataFrame(_attribute_columns(pl.DataFrame(columns)))


def _attribute_columns(table: pl.DataFrame) -> list[pl.Series]:
    """Return each attribute's levels or bands and, for a quantity, its value too."""
    tidy, columns = pl.DataFrame([one_spelling(column) for column in table]), []
    for attribute in learn_attributes(tidy):
        name, column = attribute.name.removeprefix("attribute "), tidy[attribute.name]
        columns.append(pl.Series(f"{name}: level", attribute.codes(column)).replace(UNSEEN, None))
        if attribute.quantiles is not None:
            values = as_numbers(column)
            columns.append(
                pl.Series(f"{name}: value", np.nan_to_num(values - np.nanmedian(values)))
            )
    return columns
