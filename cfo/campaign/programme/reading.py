"""Read from the log what the streams sent, and what the people of the list did."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo import sql
from cfo.base import tuning
from cfo.base.names import CLICKED
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.measuring.frames import attribute_covariates, signal_names
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import Split, in_seconds
from cfo.etl.read.meaning.event_names import SENDS
from cfo.evidence.streams.timeline import Events, Timeline

DAYS_BEFORE = 7  # people's draws, in which the log shows whether they were already being spared
_SENDING = (*SENDS, "failed")
Answers = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class Reading:
    timeline: Timeline
    # The orders and unsubscribes of the last quarter that are credited to an email, with its `label`.
    claims: pl.DataFrame
    # These are the results of the files of sql/programme that have their names.
    volumes: pl.DataFrame
    exposure: pl.DataFrame
    flow_sends: pl.DataFrame
    first_opens: pl.DataFrame


def recent_date(campaign: Campaign) -> datetime.date:
    """Return the first date of the log's last quarter."""
    last_date = campaign.logs.context.last_date or datetime.date(1971, 1, 1)
    return last_date - datetime.timedelta(tuning.RECENT_DAYS - 1)


class Reader:
    """A person is a position in `ids`, and a holdout one in `splits`."""

    def __init__(
        self, campaign: Campaign, labels: Labels, ids: pl.Series, splits: Sequence[Split]
    ) -> None:
        self.campaign, self.labels, self.splits = campaign, labels, splits
        self.people = (
            ids.to_frame("consumer_id").with_row_index("person").cast({"person": pl.Int32})
        )

    def exposure(self) -> pl.DataFrame:
        """Read only who got the mail of each holdout."""
        return _added_up(self._mail({"exposure": {}}, self._first_draw(), _SENDING)["exposure"])

    def everything(self) -> Reading:
        recent, own = recent_date(self.campaign), self._own_events()
        claimable = _claimable(own["own_events"], recent)
        flows = (split.labels for split in self.splits if split.stream.trigger)
        first_start = min((split.since.min() for split in self.splits), default=np.inf)
        queries: Queries = {
            "claims": {"claimable": claimable, "attribution_days": tuning.ATTRIBUTION_DAYS},
            "volumes": {"recent": recent},
            "exposure": {},
            "first_opens": {},
            "flow_sends": {"flow_labels": sorted(frozenset().union(*flows))},
            "costs": {"label_prices": self._prices(), "first_start": first_start},
        }
        events = (*_SENDING, "aside", "open", "click")
        mail = self._mail(queries, min(recent, self._first_draw()), events)
        return Reading(
            timeline=self._timeline(own, mail.pop("costs")),
            claims=claimable.drop("label", "message").join(mail["claims"], "id").sort("id"),
            volumes=mail["volumes"],
            exposure=_added_up(mail["exposure"]),
            flow_sends=mail["flow_sends"],
            first_opens=mail["first_opens"],
        )

    def _first_draw(self) -> datetime.date:
        times = [split.drawn_at.min() for split in self.splits if split.is_drawn.any()]
        dates = [datetime.datetime.fromtimestamp(each, datetime.UTC).date() for each in times]
        return min(dates, default=datetime.date.max)

    def _own_events(self) -> Answers:
        """Read what people did themselves, passing over the sends and opens that are most of the log."""
        campaign, config = self.campaign, self.campaign.logs.config
        # Whether a click was a scanner's shows only beside its send.
        mail = ["click", "aside", *(["sent"] if config.scanner_seconds is not None else [])]
        given = {
            **campaign.order_values,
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

        return _joined(campaign.logs.map_words(answers, words))

    def _mail(self, queries: Queries, since: datetime.date, events: Sequence[str]) -> Answers:
        """Read these events of marketing mail, from some days before that date."""
        logs, words = self.campaign.logs, self.labels.words(*events)
        since = max(
            since - datetime.timedelta(DAYS_BEFORE + 1), logs.config.since or datetime.date.min
        )
        labels = [(at, label) for at, split in enumerate(self.splits) for label in split.labels]
        given = {
            "since": since,
            "mail_words": words,
            "has_receipts": {*SENDS} <= set(words["event"]),
            "days_before": DAYS_BEFORE,
            "holdout_labels": pl.DataFrame(
                labels, {"holdout": pl.Int32, "label": pl.Int32}, orient="row"
            ),
        }

        def answers(part: sql.Runner) -> Answers:
            mail = part.given(**given)
            people = mail.frame("programme/present_people", listed_people=self.people)
            drawn = self._holdout_people(people["person"].to_numpy())
            starts = drawn.select("person", "since").unique()
            mail = mail.given(listed_people=people, holdout_people=drawn, people_since=starts)
            return {name: mail.frame(f"programme/{name}", **own) for name, own in queries.items()}

        return _joined(
            logs.map_words(answers, self.labels.rows(*events).filter(pl.col("date") >= since))
        )

    def _holdout_people(self, who: np.ndarray) -> pl.DataFrame:
        numbers = dict.fromkeys(("share", "drawn_at", "since", "until"), pl.Float64())
        schema = pl.Schema(
            {"holdout": pl.Int32(), "person": pl.Int32(), "is_held": pl.Boolean(), **numbers}
        )
        frames = [
            pl.DataFrame(
                {
                    "holdout": np.full(len(who), at),
                    "person": who,
                    "is_held": split.draw[who] < split.share[who],
                    "share": split.share[who],
                    "drawn_at": split.drawn_at[who],
                    "since": split.since[who],
                    "until": np.full(len(who), split.end),
                },
                schema,
            )
            for at, split in enumerate(self.splits)
        ]
        return pl.concat([schema.to_frame(), *frames]).filter(pl.col("drawn_at").is_finite())

    def _prices(self) -> pl.DataFrame:
        """Under a table of prices, mail that has no type is free."""
        sends = self.campaign.logs.context.meanings.filter(pl.col("event").is_in(SENDS))
        types = dict(sends.select("label", "type_name").iter_rows())
        prices = [self.campaign.reward.of_email(types.get(name, "")) for name in self.labels.names]
        table = pl.DataFrame({"price": prices}, {"price": pl.Float64}).with_row_index("label")
        return table.filter(pl.col("price") != 0)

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


def _joined(parts: Iterable[Answers]) -> Answers:
    found = list(parts)
    return {name: pl.concat(part[name] for part in found) for name in found[0]}


def _claimable(own_events: pl.DataFrame, since: datetime.date) -> pl.DataFrame:
    """Return the orders from that date on, and each person's first unsubscribe."""
    rows = own_events.filter(
        pl.col("date") >= since, pl.col("kind").is_in(["order", "unsubscribe"])
    )
    rows = rows.sort("consumer_id", "occurred_at", "kind", "amount")
    is_first = pl.struct("consumer_id", "kind").is_first_distinct()
    return rows.filter((pl.col("kind") == "order") | is_first).with_row_index("id")


def _added_up(exposure: pl.DataFrame) -> pl.DataFrame:
    counts = pl.exclude("holdout", "label", "last_date").sum().cast(pl.Float64)
    return (
        exposure.group_by("holdout", "label")
        .agg(counts, pl.max("last_date"))
        .sort("holdout", "label")
    )
