"""Build the table that `cfo export people` writes, with a row for each sign-up.

It lets a user check cfo's counts and rewards against the figures of their shop and their mailer.
"""

from dataclasses import replace

import polars as pl

from cfo.base.errors import listing
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign
from cfo.campaign.measuring.rewards import reward_inputs

# These only end a person's drip, or pause it. They are no objection to being mailed.
_REASONS_OF_A_BUYER = ["converted", "awaiting_payment"]


def people_table(campaign: Campaign) -> pl.DataFrame:
    context = campaign.logs.context
    inputs = reward_inputs(campaign)
    if context.has_orders:
        answers = campaign.ask({"measuring/people": inputs, "measuring/amounts": inputs})
    else:
        # The rewards are read without the orders, as `cfo plan` reads them. The amounts need the orders.
        answers = campaign.ask({"measuring/people": inputs})
        answers |= campaign.ask({"measuring/amounts": inputs}, replace(context, has_orders=True))
    people = answers["measuring/people"]
    orders = answers["measuring/amounts"]

    currencies = orders["currency"].drop_nulls().unique().sort()
    if len(currencies) > 1:
        log.warning(
            f"Each amount is in its order's own currency ({listing(currencies)}), so do not add "
            "them up. The rewards are all in one unit."
        )
    # Sorted, the amounts add up to the same last digit on every run.
    amounts = orders.group_by("consumer_id").agg(pl.col("amount").sort().sum().round(6))
    # The exported column `barred_by` is the reason why the person is suppressed.
    suppressions = (
        campaign.suppressions(people)
        .filter(~pl.col("reason").is_in(_REASONS_OF_A_BUYER))
        .select("consumer_id", barred_by="reason")
    )
    return (
        people.join(amounts, "consumer_id", "left")
        .join(suppressions, "consumer_id", "left")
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
