"""What each stream sends, and what a mailer would claim for it. None of this needs a holdout."""

import datetime
from collections.abc import Sequence

import numpy as np
import polars as pl

from cfo.base.names import TOO_EARLY
from cfo.campaign.campaign import Campaign
from cfo.campaign.programme import doubts
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import Split, times_of
from cfo.campaign.programme.reading import Reading, recent_date
from cfo.evidence.metrics import MetricEffect
from cfo.evidence.results import StreamResult

MONTH = 30  # days


def claims_of(
    campaign: Campaign, labels: Labels, ids: pl.Series, splits: Sequence[Split], reading: Reading
) -> dict[str, StreamResult]:
    """Return each stream's result without its effects. `ids` are those of the splits' people."""
    claims = reading.claims.with_columns(weight=_usual_weights(reading.claims, ids, splits))
    last_date = campaign.logs.context.last_date
    first_date = max(recent_date(campaign), labels.first_send or datetime.date.min)
    days = max((last_date - first_date).days + 1, 1) if last_date else 1
    drawn, results = {split.name for split in splits}, {}
    for name, stream in campaign.config.streams.items():
        own_labels = labels.of(stream)
        is_own = pl.col("label").is_in(list(own_labels))
        orders = claims.filter(is_own, kind="order")
        amounts, weights = orders["amount"].to_numpy(), orders["weight"].to_numpy()
        results[name] = StreamResult(
            name,
            emails=int(reading.volumes.filter(is_own)["emails"].sum()),
            unsubscribes=claims.filter(is_own, kind="unsubscribe").height,
            attributed=round(float(amounts.sum()), 6),
            monthly_attributed=max(float(amounts @ weights), 0) * MONTH / days,
            verdict=TOO_EARLY if stream.holdout else None,
            metrics=[MetricEffect(each, None) for each in campaign.metrics],
            is_all_mail=stream.is_all_mail,
            days=days,
            warnings=[
                *doubts.of_labels(name, bool(own_labels)),
                *(() if name in drawn else doubts.of_undrawn(name, stream, last_date)),
            ],
        )
    return results


def _usual_weights(claims: pl.DataFrame, ids: pl.Series, splits: Sequence[Split]) -> np.ndarray:
    """Return a weight for each claim, with which they add up to what would be claimed with nobody spared.

    The mailed people stand for the held ones too (inverse probability weighting). A holdout of other
    mail matters as well, since it passes that mail's credit on to this. Those corrections are added up,
    as the effects are, because their product would leave only a handful of people.
    """
    numbers = ids.to_frame("consumer_id").with_row_index("person")
    person = claims.join(numbers, "consumer_id", "left", maintain_order="left")["person"]
    who, is_listed = person.fill_null(0).to_numpy(), person.is_not_null().to_numpy()
    at, own, others = times_of(claims, "occurred_at"), *np.ones((2, claims.height))
    for split in splits:
        is_on = is_listed & (split.since[who] <= at) & (at < split.end)
        weight = np.where(is_on, ~split.is_held[who] / (1 - split.share[who]), 1)
        is_its_mail = claims["label"].is_in(list(split.labels)).to_numpy()
        own *= np.where(is_its_mail, weight, 1)
        others += np.where(is_its_mail, 0, weight - 1)
    return np.asarray(own * others)
