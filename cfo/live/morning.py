"""Who is due on a date, from the log as it was known when that date began."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from cfo import sql
from cfo.live import constraints
from cfo.live.campaign import Campaign
from cfo.store.database import Store

Queries = Mapping[str, Mapping[str, Any]]  # files of sql/live, each with its parameters


@dataclass(frozen=True)
class Morning:
    date: datetime.date
    seed: int
    people: pl.DataFrame  # sql/live/due.sql, by consumer
    emails: pl.DataFrame  # sql/live/emails_before.sql
    answers: dict[str, pl.DataFrame]  # to the policy's queries, with the `part` that each row is of


def read_morning(campaign: Campaign, date: datetime.date, seed: int, queries: Queries) -> Morning:
    """One pass over the log. Sign-ups of the date itself are known."""
    logs, live, suppressed = campaign.logs, campaign.live, campaign.suppressed
    constraints.check_types(live, logs.funnel)
    midnight = datetime.datetime.combine(date, datetime.time(), ZoneInfo(logs.config.timezone))
    context = logs.context.as_of(midnight.astimezone(datetime.UTC).replace(tzinfo=None), date)
    shared = context.parameters() | {"date": date, "seed": seed}
    asked: Queries = {
        "due": {"holdout": live.holdout, "random": live.random},
        "emails_before": {"capped": constraints.has_caps(live)},
        **queries,
    }

    def answer(part: Store) -> dict[str, pl.DataFrame]:
        part.db.register("suppressed_ids", suppressed.to_arrow())
        sql.run(part.db, "read/ids")
        sql.run(part.db, "live/open_paths", date=date)
        return {
            name: sql.frame(part.db, f"live/{name}", **shared | dict(given))
            for name, given in asked.items()
        }

    parts = list(logs.map_parts(answer, context, sharing=["decisions"]))
    found = {
        name: pl.concat(each[name].with_columns(part=at) for at, each in enumerate(parts))
        for name in asked
    }
    people, emails = found.pop("due").drop("part"), found.pop("emails_before").drop("part")
    constraints.check_kind_of_ids(suppressed["id"], people["consumer_id"])
    return Morning(date, seed, people.sort("consumer_id"), emails, found)
