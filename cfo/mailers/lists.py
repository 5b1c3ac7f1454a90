"""Tell a mailer who is in a holdout, so that its own campaigns and flows can skip those people.

A holdout is a random share of people who are spared a stream of mail, in order to measure it. Each
mailer keeps one in its own way: as an attribute of the person, as a list, or behind a webhook. No
call here creates a contact or changes anyone's consent.
"""

import json
import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Generic, TypeVar

import polars as pl

from cfo.mailers.braze import Braze
from cfo.mailers.caller import Caller, Limits, Refused
from cfo.mailers.customerio import CustomerIo
from cfo.mailers.mailer import Call, Mailer
from cfo.mailers.webhook import Webhook

OwnMailer = TypeVar("OwnMailer", bound=Mailer)


def list_name(stream: str) -> str:
    """Return what the holdout is called in every mailer."""
    return f"cfo_holdout_{stream}"


class Lists(ABC, Generic[OwnMailer]):
    """A subclass builds the calls that keep holdouts in one kind of mailer.

    A recipient is the text by which the mailer knows a person. A place is where the mailer keeps a
    holdout: an attribute's name or a list's id. `is_held` is true to put people into a holdout, and
    false to release them.
    """

    batch_size: ClassVar[int]  # recipients in one call
    limits: ClassVar[Limits] = ()
    # These instructions tell the user how to make the mailer skip the holdout called {name}.
    filter: ClassVar[str]

    def __init__(self, mailer: OwnMailer) -> None:
        self.mailer = mailer

    def recipient(self) -> pl.Expr:
        """Return the recipient of a row with `spelling`, `own_id` and `address`, or null if it has none.

        `spelling` is the person's id as the log wrote it, and `own_id` is the one on their sign-up.
        """
        return pl.col("own_id")

    def place(self, caller: Caller, name: str, create: bool) -> str | None:
        """Return the place of the named holdout, or None if it has none and `create` is false."""
        return name

    def members(self, caller: Caller, place: str) -> list[str]:
        """Return the recipients whom the mailer holds, if it can say."""
        return []

    @abstractmethod
    def call(self, place: str, recipients: Sequence[str], is_held: bool) -> Call:
        """Build the request that holds or releases these recipients."""

    def change(
        self, caller: Caller, place: str, recipients: Sequence[str], is_held: bool
    ) -> set[str]:
        """Hold or release these recipients. Return those whom the mailer does not know."""
        caller.call(lambda: self.call(place, recipients, is_held), self.limits)
        return set()

    def preview(self, name: str, recipients: Sequence[str], is_held: bool) -> list[Call]:
        """Return the calls that `change` would make, without asking the mailer anything."""
        return [self.call(name, recipients, is_held)]


class CustomerIoAttributes(Lists[CustomerIo]):
    batch_size = 1
    limits = ((1000, 1),)
    filter = (
        "In Customer.io, make a segment of the people whose attribute {name} is equal to true. Add "
        '"not in" that segment to the recipients of each newsletter, and as an action condition to each '
        "email of a campaign."
    )

    def recipient(self) -> pl.Expr:
        # The id becomes part of a URL's path, where one of dots alone would lead to another path.
        return pl.when(pl.col("own_id").str.strip_chars(".") != "").then("own_id")

    def call(self, place: str, recipients: Sequence[str], is_held: bool) -> Call:
        # Without `_update`, an unknown id would become a new person.
        body = {place: is_held, "_update": True}
        return Call(self.mailer.url_of(recipients[0]), body, self.mailer.headers, "PUT")


class BrazeAttributes(Lists[Braze]):
    batch_size = 75
    limits = ((3000, 3),)
    filter = (
        'In Braze, add the filter "custom attribute {name} is false or not set" to the target audience '
        "of each campaign, and to the delivery validations of each message step of a Canvas."
    )

    def recipient(self) -> pl.Expr:
        return pl.when(~pl.col("own_id").str.contains("@", literal=True)).then("own_id")

    def call(self, place: str, recipients: Sequence[str], is_held: bool) -> Call:
        people = [
            {"external_id": each, "_update_existing_only": True, place: is_held}
            for each in recipients
        ]
        root = self.mailer.url.rstrip("/").removesuffix("/campaigns/trigger/send")
        return Call(
            f"{root}/users/track",
            {"attributes": people},
            {"Authorization": f"Bearer {self.mailer.key}"},
        )

    def change(
        self, caller: Caller, place: str, recipients: Sequence[str], is_held: bool
    ) -> set[str]:
        """Hold or release these recipients, and raise `Refused` if a successful response lists errors."""
        reply = caller.call(lambda: self.call(place, recipients, is_held), self.limits)
        try:
            errors = reply.json().get("errors")
        except (ValueError, AttributeError):
            errors = None
        if errors:
            raise Refused(f"Braze reported {json.dumps(errors)[:200]}")
        return set()


class WebhookCalls(Lists[Webhook]):
    batch_size = 1000
    filter = (
        'Have the receiver keep the people of each call whose "holdout" is {name}, until a call releases '
        "them, and have each flow and campaign skip those people."
    )

    def recipient(self) -> pl.Expr:
        """Join the person's id and address with a line break, since the receiver is sent both."""
        return pl.concat_str("spelling", pl.col("address").fill_null(""), separator="\n")

    def call(self, place: str, recipients: Sequence[str], is_held: bool) -> Call:
        names = (each.rpartition("\n") for each in recipients)
        people = [{"consumer_id": own_id, "email": address or None} for own_id, _, address in names]
        # Someone may be held, released and held again. The receiver would drop that last call as a
        # repeat if its id were derived from its content, so every call gets a new id.
        call_id = str(uuid.uuid4())
        body = {"id": call_id, "holdout": place, "is_held": is_held, "people": people}
        return self.mailer.signed(call_id, body)
