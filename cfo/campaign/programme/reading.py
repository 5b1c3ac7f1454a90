"""Read from the log what the streams sent, and what the people of the list did.

The log is read in two passes, each part by part. The first takes what people did themselves: their
sign-ups, orders, clicks, signals and unsubscribes. The second takes the sends and opens, which are most of
the log and too many to keep, so each part is cut down to the counts and rows that are needed.
measuring.py and placebo.py work from the result, a `Reading`. A label is an email's name, as a number.

A *part* of the log has all the rows of some people. A *word* is one distinct way in which the log's rows
name an event and its email, so choosing words chooses the rows to read. An `Assignment` says who is in
which arm of one holdout, and an `Exposure` counts the mail that reached each arm.
"""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from cfo import sql
from cfo.base import tuning
from cfo.base.names import CLICKED
from cfo.campaign.campaign import Campaign
from cfo.campaign.measuring.frames import attribute_covariates, signal_names
from cfo.campaign.programme.exposure import DAYS_BEFORE, Exposure
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import Assignment, in_seconds, instant_of
from cfo.etl.days.rules import Result
from cfo.etl.read.meaning.event_names import SENDS
from cfo.evidence.streams.timeline import Events, Timeline

_SEND_EVENTS = (*SENDS, "failed")
_MAIL_EVENTS = (*_SEND_EVENTS, "aside", "open", "click")  # "aside" is a transactional send.
_END_OF_EMPTY_LOG = datetime.date(1971, 1, 1)  # Any date will do, since such a log has no rows.


@dataclass(frozen=True)
class Reading:
    """This holds all that the streams' figures need from the log."""

    timeline: Timeline
    # These are the recent orders and unsubscribes that a mailer would credit to an email, with its `label`.
    claims: pl.DataFrame
    volumes: pl.DataFrame  # the recent `emails` of each `label`, from sql/programme/volumes.sql
    flow_sends: pl.DataFrame  # the rows of listed_sends.sql that are of a stream with a trigger
    exposures: dict[Assignment, Exposure]
    first_opens: dict[Assignment, np.ndarray]  # the time of each person's first open that counts


class _PersonalRows(NamedTuple):
    """This is the result of the first pass."""

    events: pl.DataFrame  # the rows of sql/programme/own_events.sql
    attributes: pl.DataFrame | None  # those of signup_attributes.sql, if any are needed


class _MailOfPart(NamedTuple):
    """This is what the second pass keeps of one part of the log. Each list has an item per holdout."""

    claims: pl.DataFrame
    volumes: pl.DataFrame
    flow_sends: pl.DataFrame
    costs: pl.DataFrame  # the sends that have a price
    exposures: list[Exposure]
    first_opens: list[Events]


def first_recent_date(campaign: Campaign) -> datetime.date:
    """Return the first date of the log's last quarter, over which volumes and claims are totalled."""
    last_date = campaign.logs.context.last_date or _END_OF_EMPTY_LOG
    return last_date - datetime.timedelta(tuning.RECENT_DAYS - 1)


class Reader:
    """This reads the log for some holdouts. A person's number is their position in `ids`."""

    def __init__(
        self, campaign: Campaign, labels: Labels, ids: pl.Series, assignments: Sequence[Assignment]
    ) -> None:
        self.campaign = campaign
        self.labels = labels
        self.assignments = assignments
        self.people = (
            ids.to_frame("consumer_id").with_row_index("person").cast({"person": pl.Int32})
        )

    def exposures(self) -> dict[Assignment, Exposure]:
        """Read only which mail reached each arm of each holdout, which is quicker than `everything`."""

        def exposures_in(part: sql.Runner) -> list[Exposure]:
            sends = part.frame("programme/listed_sends")
            return Exposure.of_each(self.assignments, sends, len(self.labels.names))

        parts = self._map_mail(exposures_in, self._first_draw_date(), _SEND_EVENTS)
        return self._joined_exposures(parts)

    def everything(self) -> Reading:
        """Make both passes over the log, and join what their parts give."""
        recent = first_recent_date(self.campaign)
        personal = self._personal_rows()
        claimable = _claimable(personal.events, recent)
        mail_of_part = partial(
            self._mail_of_part, claimable=claimable, recent=recent, prices=self._prices()
        )
        parts = self._map_mail(mail_of_part, min(recent, self._first_draw_date()), _MAIL_EVENTS)

        credited_labels = pl.concat(part.claims for part in parts).unique()
        first_opens = {
            assignment: np.full(self.people.height, np.inf) for assignment in self.assignments
        }
        for part in parts:
            for assignment, opens in zip(self.assignments, part.first_opens, strict=True):
                first_opens[assignment][opens.person] = opens.at
        return Reading(
            timeline=self._timeline(personal, costs=pl.concat(part.costs for part in parts)),
            claims=claimable.drop("label", "message").join(credited_labels, "id").sort("id"),
            volumes=pl.concat(part.volumes for part in parts),
            flow_sends=pl.concat(part.flow_sends for part in parts),
            exposures=self._joined_exposures([part.exposures for part in parts]),
            first_opens=first_opens,
        )

    def _joined_exposures(self, parts: Sequence[list[Exposure]]) -> dict[Assignment, Exposure]:
        return {
            assignment: Exposure.joined([part[position] for part in parts])
            for position, assignment in enumerate(self.assignments)
        }

    def _mail_of_part(
        self, part: sql.Runner, claimable: pl.DataFrame, recent: datetime.date, prices: pl.DataFrame
    ) -> _MailOfPart:
        assignments = self.assignments
        sends = part.frame("programme/listed_sends")
        opens = Events.of(part.frame("programme/listed_opens"))
        flow_labels = [
            label
            for assignment in assignments
            if assignment.stream.trigger
            for label in assignment.labels
        ]
        first_start = min((assignment.since.min() for assignment in assignments), default=np.inf)
        return _MailOfPart(
            claims=part.frame(
                "programme/claims", claimable=claimable, attribution_days=tuning.ATTRIBUTION_DAYS
            ),
            volumes=part.frame("programme/volumes", recent=recent),
            flow_sends=sends.filter(pl.col("label").is_in(flow_labels)),
            costs=sends.join(prices, "label").filter(pl.col("at") >= first_start).drop("label"),
            exposures=Exposure.of_each(assignments, sends, len(self.labels.names)),
            first_opens=[opens.first_events(assignment.since) for assignment in assignments],
        )

    def _first_draw_date(self) -> datetime.date:
        """Return the date of the earliest draw of any holdout, or the largest date if there is none."""
        times = [
            assignment.drawn_at.min()
            for assignment in self.assignments
            if assignment.is_drawn.any()
        ]
        return instant_of(min(times)).date() if times else datetime.date.max

    def _personal_rows(self) -> _PersonalRows:
        """Read what people did themselves, passing over the sends and opens that are most of the log."""
        campaign = self.campaign
        config = campaign.logs.config
        mail_events = ["click", "aside"]
        if config.scanner_seconds is not None:
            # A scanner's click shows only by how soon it follows its send.
            mail_events.append("sent")
        given = {
            **campaign.order_values,
            "events": sql.select("own_rows"),
            "mail_words": self.labels.words(*mail_events),
            "labelled_words": self.labels.words("unsubscribe").drop_nulls("label"),
            "signal_names": signal_names(campaign),
        }
        queries = ["programme/own_events"]
        needs_attributes = bool(config.attributes and self.assignments)
        if needs_attributes:
            queries.append("programme/signup_attributes")
        event = pl.col("event")
        # Sends and opens are not read, except for any sends that are needed to tell scanners' clicks.
        is_passed_over = event.is_in([*SENDS, "open"]) & ~event.is_in(mail_events)
        words = self.labels.vocabulary.filter(~is_passed_over.fill_null(False))

        def answers_of(part: sql.Runner) -> dict[str, pl.DataFrame]:
            runner = part.given(**given)
            return {query: runner.frame(query) for query in queries}

        parts = list(campaign.logs.map_words(answers_of, words))
        answers = {query: pl.concat(part[query] for part in parts) for query in queries}
        return _PersonalRows(
            events=answers["programme/own_events"],
            attributes=answers.get("programme/signup_attributes"),
        )

    def _map_mail(
        self, work: Callable[[sql.Runner], Result], since: datetime.date, events: Sequence[str]
    ) -> list[Result]:
        """Call `work` on each part of the log's rows of these events, and return its results.

        The rows begin some days before `since`, since the mail just before a draw or an order matters too.
        """
        logs = self.campaign.logs
        words = self.labels.words(*events)
        since = max(
            since - datetime.timedelta(DAYS_BEFORE + 1), logs.config.since or datetime.date.min
        )
        given = {
            "since": since,
            "mail_words": words,
            # If the log has both "sent" and "delivered", one email may have a row of each.
            "has_receipts": {*SENDS} <= set(words["event"]),
            "listed_people": self.people,
        }
        vocabulary = self.labels.vocabulary_of(*events).filter(pl.col("date") >= since)
        return list(logs.map_words(lambda part: work(part.given(**given)), vocabulary))

    def _prices(self) -> pl.DataFrame:
        """Return each `label` that has a price, with that price as its `amount`.

        If [reward] gives a price for each type of email, a label that has no type is free.
        """
        sends = self.campaign.logs.context.meanings.filter(pl.col("event").is_in(SENDS))
        types = dict(sends.select("label", "type_name").iter_rows())
        prices = [self.campaign.reward.of_email(types.get(name, "")) for name in self.labels.names]
        table = pl.DataFrame({"amount": prices}, {"amount": pl.Float64}).with_row_index("label")
        return table.filter(pl.col("amount") != 0).cast({"label": pl.Int32})

    def _timeline(self, personal: _PersonalRows, costs: pl.DataFrame) -> Timeline:
        """Number the people in these rows, and sort the rows so that sums are the same on every run."""
        campaign = self.campaign
        rows = (
            personal.events.join(self.people, "consumer_id")
            .select(
                "person",
                "kind",
                pl.col("amount").fill_null(1),
                at=in_seconds(pl.col("occurred_at")),
            )
            .sort("person", "at", "amount")
        )
        by_kind = rows.partition_by("kind", as_dict=True)

        def events(kind: str) -> Events:
            return Events.of(by_kind.get((kind,), rows.clear()))

        attributes = pl.DataFrame()
        if personal.attributes is not None:
            by_person = self.people.join(
                personal.attributes, "consumer_id", "left", maintain_order="left"
            )
            attributes = attribute_covariates(campaign, by_person["attributes"])
        return Timeline(
            signups=events("signup"),
            orders=events("order"),
            unsubscribes=events("unsubscribe"),
            clicks=events(f"metric {CLICKED}"),
            costs=Events.of(costs.sort("person", "at", "amount")),
            signals={name: events(f"metric {name}") for name in signal_names(campaign)["name"]},
            unsubscribe_price=campaign.reward.unsubscribe,
            attributes=attributes,
        )


def _claimable(personal_events: pl.DataFrame, since: datetime.date) -> pl.DataFrame:
    """Return what may be credited to an email from that date on, each with an `id`.

    That is every order, and each person's first unsubscribe.
    """
    rows = personal_events.filter(
        pl.col("date") >= since, pl.col("kind").is_in(["order", "unsubscribe"])
    )
    rows = rows.sort("consumer_id", "occurred_at", "kind", "amount")
    is_first = pl.struct("consumer_id", "kind").is_first_distinct()
    return rows.filter((pl.col("kind") == "order") | is_first).with_row_index("id")
