"""Read from the log what the streams sent, and what the people of the list did."""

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
from cfo.campaign.programme.people import Split, in_seconds, instant_of
from cfo.etl.days.rules import Result
from cfo.etl.read.meaning.event_names import SENDS
from cfo.evidence.streams.timeline import Events, Timeline

_SENDING = (*SENDS, "failed")
Answers = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class Reading:
    timeline: Timeline
    # The orders and unsubscribes of the last quarter that are credited to an email, with its `label`.
    claims: pl.DataFrame
    volumes: pl.DataFrame  # sql/programme/volumes.sql
    flow_sends: pl.DataFrame  # those rows of listed_sends.sql that are of a stream with a trigger
    exposures: dict[Split, Exposure]
    first_opens: dict[Split, np.ndarray]  # each person's, from when they count


class _Mail(NamedTuple):
    """What is kept of one part of the log's sends and opens, which are too many to keep whole."""

    claims: pl.DataFrame
    volumes: pl.DataFrame
    flow_sends: pl.DataFrame
    costs: pl.DataFrame
    exposures: list[Exposure]
    first_opens: list[Events]


def recent_date(campaign: Campaign) -> datetime.date:
    """Return the first date of the log's last quarter."""
    last_date = campaign.logs.context.last_date or datetime.date(1971, 1, 1)
    return last_date - datetime.timedelta(tuning.RECENT_DAYS - 1)


class Reader:
    """A person is a position in `ids`."""

    def __init__(
        self, campaign: Campaign, labels: Labels, ids: pl.Series, splits: Sequence[Split]
    ) -> None:
        self.campaign, self.labels, self.splits = campaign, labels, splits
        self.people = (
            ids.to_frame("consumer_id").with_row_index("person").cast({"person": pl.Int32})
        )

    def exposures(self) -> dict[Split, Exposure]:
        """Read only who got the mail of each holdout."""

        def answer(part: sql.Runner) -> list[Exposure]:
            sends = part.frame("programme/listed_sends")
            return Exposure.of_each(self.splits, sends, len(self.labels.names))

        return self._by_split(self._map_mail(answer, self._first_draw(), _SENDING))

    def everything(self) -> Reading:
        recent, own = recent_date(self.campaign), self._own_events()
        claimable = _claimable(own["own_events"], recent)
        work = partial(self._mail_of, claimable=claimable, recent=recent, prices=self._prices())
        events = (*_SENDING, "aside", "open", "click")
        parts = self._map_mail(work, min(recent, self._first_draw()), events)
        credited = pl.concat(part.claims for part in parts).unique()
        first_opens = {split: np.full(self.people.height, np.inf) for split in self.splits}
        for part in parts:
            for split, opens in zip(self.splits, part.first_opens, strict=True):
                first_opens[split][opens.person] = opens.at
        return Reading(
            timeline=self._timeline(own, pl.concat(part.costs for part in parts)),
            claims=claimable.drop("label", "message").join(credited, "id").sort("id"),
            volumes=pl.concat(part.volumes for part in parts),
            flow_sends=pl.concat(part.flow_sends for part in parts),
            exposures=self._by_split([part.exposures for part in parts]),
            first_opens=first_opens,
        )

    def _by_split(self, parts: Sequence[list[Exposure]]) -> dict[Split, Exposure]:
        return {
            split: Exposure.joined([part[at] for part in parts])
            for at, split in enumerate(self.splits)
        }

    def _mail_of(
        self, part: sql.Runner, claimable: pl.DataFrame, recent: datetime.date, prices: pl.DataFrame
    ) -> _Mail:
        sends, opens = (
            part.frame("programme/listed_sends"),
            Events.of(part.frame("programme/listed_opens")),
        )
        flows = [label for split in self.splits if split.stream.trigger for label in split.labels]
        first_start = min((split.since.min() for split in self.splits), default=np.inf)
        return _Mail(
            claims=part.frame(
                "programme/claims", claimable=claimable, attribution_days=tuning.ATTRIBUTION_DAYS
            ),
            volumes=part.frame("programme/volumes", recent=recent),
            flow_sends=sends.filter(pl.col("label").is_in(flows)),
            costs=sends.join(prices, "label").filter(pl.col("at") >= first_start).drop("label"),
            exposures=Exposure.of_each(self.splits, sends, len(self.labels.names)),
            first_opens=[opens.firsts(split.since) for split in self.splits],
        )

    def _first_draw(self) -> datetime.date:
        times = [split.drawn_at.min() for split in self.splits if split.is_drawn.any()]
        return instant_of(min(times)).date() if times else datetime.date.max

    def _own_events(self) -> Answers:
        """Read what people did themselves, passing over the sends and opens that are most of the log."""
        campaign, config = self.campaign, self.campaign.logs.config
        # Whether a click was a scanner's shows only beside its send.
        mail = ["click", "aside", *(["sent"] if config.scanner_seconds is not None else [])]
        given = {
            **campaign.order_values,
            "events": sql.select("own_rows"),
            "mail_words": self.labels.words(*mail),
            "labelled_words": self.labels.words("unsubscribe").drop_nulls("label"),
            "signal_names": signal_names(campaign),
        }
        names = [
            "own_events",
            *(["signup_attributes"] if config.attributes and self.splits else []),
        ]
        is_unread = pl.col("event").is_in([*SENDS, "open"]) & ~pl.col("event").is_in(mail)
        words = self.labels.vocabulary.filter(~is_unread.fill_null(False))

        def answers(part: sql.Runner) -> Answers:
            own = part.given(**given)
            return {name: own.frame(f"programme/{name}") for name in names}

        parts = list(campaign.logs.map_words(answers, words))
        return {name: pl.concat(part[name] for part in parts) for name in names}

    def _map_mail(
        self, work: Callable[[sql.Runner], Result], since: datetime.date, events: Sequence[str]
    ) -> list[Result]:
        """Return what `work` makes of each part of these events, from some days before that date."""
        logs, words = self.campaign.logs, self.labels.words(*events)
        since = max(
            since - datetime.timedelta(DAYS_BEFORE + 1), logs.config.since or datetime.date.min
        )
        given = {
            "since": since,
            "mail_words": words,
            "has_receipts": {*SENDS} <= set(words["event"]),
            "listed_people": self.people,
        }
        rows = self.labels.rows(*events).filter(pl.col("date") >= since)
        return list(logs.map_words(lambda part: work(part.given(**given)), rows))

    def _prices(self) -> pl.DataFrame:
        """Under a table of prices, mail that has no type is free."""
        sends = self.campaign.logs.context.meanings.filter(pl.col("event").is_in(SENDS))
        types = dict(sends.select("label", "type_name").iter_rows())
        prices = [self.campaign.reward.of_email(types.get(name, "")) for name in self.labels.names]
        table = pl.DataFrame({"amount": prices}, {"amount": pl.Float64}).with_row_index("label")
        return table.filter(pl.col("amount") != 0).cast({"label": pl.Int32})

    def _timeline(self, own: Answers, costs: pl.DataFrame) -> Timeline:
        campaign = self.campaign
        rows = (
            own["own_events"]
            .join(self.people, "consumer_id")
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
        if (known := own.get("signup_attributes")) is not None:
            known = self.people.join(known, "consumer_id", "left", maintain_order="left")
            attributes = attribute_covariates(campaign, known["attributes"])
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


def _claimable(own_events: pl.DataFrame, since: datetime.date) -> pl.DataFrame:
    """Return the orders from that date on, and each person's first unsubscribe."""
    rows = own_events.filter(
        pl.col("date") >= since, pl.col("kind").is_in(["order", "unsubscribe"])
    )
    rows = rows.sort("consumer_id", "occurred_at", "kind", "amount")
    is_first = pl.struct("consumer_id", "kind").is_first_distinct()
    return rows.filter((pl.col("kind") == "order") | is_first).with_row_index("id")
