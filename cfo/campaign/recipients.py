"""Find the names by which a mailer knows each person.

One person may have several names in the logs. `consumer_id` is the normalised one that cfo goes by,
and `spelling` is that name as their sign-up writes it. `address` is where their mail goes, and
`own_id` is the id that the firm's own system gave them at sign-up.
"""

import polars as pl

from cfo.base.errors import CfoError
from cfo.campaign.campaign import Campaign
from cfo.etl.read.storing.loads import events
from cfo.mailers.mailer import Mailer


def with_addresses(campaign: Campaign, people: pl.DataFrame) -> pl.DataFrame:
    """Add the column `address`, at which each person is mailed. It is null if the logs have none."""
    names = campaign.logs.context.names.select(consumer_id="name", address="address")
    # If the person's id is itself the address that gets the mail, the sign-up's spelling is kept.
    id_is_address = pl.col("consumer_id").str.contains("@", literal=True) & (
        pl.col("address").is_null() | (pl.col("address") == pl.col("consumer_id"))
    )
    linked = people.join(names, "consumer_id", "left", maintain_order="left")
    return linked.with_columns(address=pl.when(id_is_address).then("spelling").otherwise("address"))


def addressed(campaign: Campaign, mailer: Mailer, emails: pl.DataFrame) -> pl.DataFrame:
    """Add the column `own_id`: the sign-up's name for each person, whatever the other files call them.

    For a mailer that goes by ids, `spelling` is set to it too.
    """
    logs, context = campaign.logs, campaign.logs.context
    names = context.names.filter(~pl.col("is_shared")).join(
        emails, left_on="person", right_on="consumer_id", how="semi"
    )
    own_ids = pl.Schema({"consumer_id": pl.String, "own_id": pl.String}).to_frame()
    if names.height:
        # The id comes from the rows that start a path. A journey starts at some other event, so there
        # the sign-ups are read in their place, if the logs have any.
        has_signed_up = context.config.journey and context.has_signups
        words = context.meanings.filter(event="signup") if has_signed_up else context.starting_words
        starting_loads = set(words["load_id"])
        own_ids = campaign.store.sql.frame(
            "outbox/own_ids",
            starting_words=words.select("word_id"),
            their_names=names.select("name", "person"),
            **events(campaign.store, [load for load in logs.loads if load.id in starting_loads]),
        )
    own_id = pl.coalesce("own_id", "spelling")
    return emails.join(own_ids, "consumer_id", "left", maintain_order="left").with_columns(
        own_id=own_id, spelling=own_id if mailer.goes_by_id else "spelling"
    )


def check_names(
    campaign: Campaign, mailer: Mailer, emails: pl.DataFrame, everyone: pl.DataFrame
) -> None:
    """Raise `CfoError` if the mailer can mail none of `emails`, and none of `everyone` either.

    One person may lack the name that the mailer needs. If all do, a column is missing from the
    logs.
    """

    def objections(people: pl.DataFrame) -> list[str | None]:
        return [mailer.objection(*row) for row in people.select("spelling", "address").iter_rows()]

    reasons = objections(emails)
    if reasons and all(reasons) and all(objections(addressed(campaign, mailer, everyone))):
        raise CfoError(
            f"{mailer.settings.mailer} can mail nobody who is in the drip: {reasons[0]}. Nothing was "
            "sent or decided. Add that column to the sign-ups, and run again."
        )
