"""The name by which a mailer knows each person."""

import polars as pl

from cfo.base.errors import CfoError
from cfo.campaign.campaign import Campaign
from cfo.etl.read.storing.loads import events
from cfo.mailers.mailer import Mailer


def with_addresses(campaign: Campaign, people: pl.DataFrame) -> pl.DataFrame:
    """`people`, with the `address` at which each is mailed."""
    names = campaign.logs.context.names.select(consumer_id="name", address="address")
    # The sign-up's own spelling, where that is the address that gets the mail.
    is_own = pl.col("consumer_id").str.contains("@", literal=True) & (
        pl.col("address").is_null() | (pl.col("address") == pl.col("consumer_id"))
    )
    found = people.join(names, "consumer_id", "left", maintain_order="left")
    return found.with_columns(address=pl.when(is_own).then("spelling").otherwise("address"))


def addressed(campaign: Campaign, mailer: Mailer, emails: pl.DataFrame) -> pl.DataFrame:
    """With `own_id`: the sign-up's name for them, whichever kind of name the other files go by."""
    logs, context = campaign.logs, campaign.logs.context
    names = context.names.filter(~pl.col("is_shared")).join(
        emails, left_on="person", right_on="consumer_id", how="semi"
    )
    own_ids = pl.Schema({"consumer_id": pl.String, "own_id": pl.String}).to_frame()
    if names.height:
        has_signed_up = context.config.journey and context.has_signups
        words = context.meanings.filter(event="signup") if has_signed_up else context.starting_words
        starting = set(words["load_id"])
        own_ids = campaign.store.sql.frame(
            "outbox/own_ids",
            starting_words=words.select("word_id"),
            their_names=names.select("name", "person"),
            **events(campaign.store, [load for load in logs.loads if load.id in starting]),
        )
    own_id = pl.coalesce("own_id", "spelling")
    return emails.join(own_ids, "consumer_id", "left", maintain_order="left").with_columns(
        own_id=own_id, spelling=own_id if mailer.goes_by_id else "spelling"
    )


def check_names(
    campaign: Campaign, mailer: Mailer, emails: pl.DataFrame, everyone: pl.DataFrame
) -> None:
    """One person may lack the name that the mailer needs. If all do, the logs are at fault."""

    def objections(people: pl.DataFrame) -> list[str | None]:
        return [mailer.objection(*row) for row in people.select("spelling", "address").iter_rows()]

    found = objections(emails)
    if found and all(found) and all(objections(addressed(campaign, mailer, everyone))):
        raise CfoError(
            f"{mailer.settings.mailer} can mail nobody whose path is open: {found[0]}. Nothing was "
            "sent or decided. Add that column to the sign-ups, and run again."
        )
