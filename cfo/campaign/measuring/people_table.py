"""A row for each sign-up, to hold against the shop's and the mailer's own figures."""

from dataclasses import replace

import polars as pl

from cfo.base.errors import listing
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign
from cfo.campaign.measuring.rewards import reward_inputs


def people_table(campaign: Campaign) -> pl.DataFrame:
    context, inputs = campaign.logs.context, reward_inputs(campaign)
    if context.has_orders:
        found = campaign.ask({"measuring/people": inputs, "measuring/amounts": inputs})
    else:  # The rewards need no orders, and must stay those of `plan`.
        found = campaign.ask({"measuring/people": inputs})
        found |= campaign.ask({"measuring/amounts": inputs}, replace(context, has_orders=True))
    people = found["measuring/people"]
    currencies = found["measuring/amounts"]["currency"].drop_nulls().unique().sort()
    if len(currencies) > 1:
        log.warning(
            f"Each amount is in its order's own currency ({listing(currencies)}), so do not add "
            "them up. The rewards are all in one unit."
        )
    amounts = (
        found["measuring/amounts"]
        .group_by("consumer_id")
        .agg(pl.col("amount").sort().sum().round(6))
    )
    bars = campaign.suppressions(people).filter(
        ~pl.col("reason").is_in(["converted", "awaiting_payment"])
    )
    return (
        people.join(amounts, "consumer_id", "left")
        .join(bars.select("consumer_id", barred_by="reason"), "consumer_id", "left")
        .select(
            "consumer_id",
            pl.col("start_date").alias("start"),
            "group",
            "emails",
            pl.col("converted").cast(pl.Int8),
            "amount",
            pl.col("unsubscribed").cast(pl.Int8),
            "reward",
            "barred_by",
        )
        .sort("consumer_id")
    )
