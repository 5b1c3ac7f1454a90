"""Who is due on a date, from the log as it was known when that date began."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from cfo import sql
from cfo.etl.days.whole_log import Context
from cfo.live import constraints
from cfo.live.campaign import Campaign
from cfo.store.database import Store

Queries = Mapping[str, Mapping[str, Any]]  # files of cfo.sql, each with its parameters


@dataclass(frozen=True)
class Morning:
    date: datetime.date
    seed: int
    people: pl.DataFrame  # sql/live/due.sql, by consumer
    emails: pl.DataFrame  # sql/live/emails_before.sql
    answers: dict[str, pl.DataFrame]  # to the policy's queries, with the `part` that each row is of


def ask(
    campaign: Campaign, context: Context, queries: Queries, **shared: Any
) -> dict[str, pl.DataFrame]:
    """Each query's rows from every part of the log, in one pass, with a column `part`."""
    common, suppressed = context.parameters() | shared, campaign.suppressed.to_arrow()

    def answer(part: Store) -> dict[str, pl.DataFrame]:
        part.db.register("suppressed_ids", suppressed)
        sql.run(part.db, "read/ids")
        return {
            name: sql.frame(part.db, name, **common | dict(own)) for name, own in queries.items()
        }

    parts = list(campaign.logs.map_parts(answer, context, sharing=["decisions"]))
    return {
        name: pl.concat(each[name].with_columns(part=at) for at, each in enumerate(parts))
        for name in queries
    }


def read_morning(campaign: Campaign, date: datetime.date, seed: int, queries: Queries) -> Morning:
    """One pass over the log. Sign-ups of the date itself are known."""
    logs, live = campaign.logs, campaign.live
    constraints.check_types(campaign.config, logs.funnel)
    midnight = datetime.datetime.combine(date, datetime.time(), ZoneInfo(logs.config.timezone))
    context = logs.context.as_of(midnight.astimezone(datetime.UTC).replace(tzinfo=None), date)
    asked: Queries = {
        "live/due": {"holdout": live.holdout, "random": live.random},
        "live/emails_before": {"capped": constraints.has_caps(live)},
        **queries,
    }

    found = ask(campaign, context, asked, date=date, seed=seed)
    people, emails = (
        found.pop("live/due").drop("part"),
        found.pop("live/emails_before").drop("part"),
    )
    constraints.check_kind_of_ids(campaign.suppressed["id"], people["consumer_id"])
    return Morning(date, seed, people.sort("consumer_id"), emails, found)
