"""Total what each stream sends, and the revenue that a mailer would claim for it.

A claim is an order or an unsubscribe that is credited to an email, by the last-touch rule of
sql/programme/claims.sql. Claimed revenue is what the results call attributed, and it is not what the mail
caused. These figures need no holdout, so every stream has them.
"""

import datetime
from collections.abc import Sequence

import numpy as np
import polars as pl

from cfo.base.names import TOO_EARLY
from cfo.base.periods import MONTH
from cfo.campaign.campaign import Campaign
from cfo.campaign.programme import warnings
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import Assignment, times_of
from cfo.campaign.programme.reading import Reading, first_recent_date
from cfo.evidence.metrics import MetricEffect
from cfo.evidence.results import StreamResult


def claims_of(
    campaign: Campaign,
    labels: Labels,
    ids: pl.Series,
    assignments: Sequence[Assignment],
    reading: Reading,
) -> dict[str, StreamResult]:
    """Return each stream's result by its name, with its totals and without any effects.

    `assignments` are the holdouts that have drawn anyone, and `ids` are the ids of their people.
    """
    claims = reading.claims.with_columns(
        weight=_weights_without_holdouts(reading.claims, ids, assignments)
    )
    last_date = campaign.logs.context.last_date
    first_date = max(first_recent_date(campaign), labels.first_send or datetime.date.min)
    days = max((last_date - first_date).days + 1, 1) if last_date else 1
    drawn_streams = {assignment.name for assignment in assignments}

    results = {}
    for name, stream in campaign.config.streams.items():
        stream_labels = labels.of(stream)
        is_of_stream = pl.col("label").is_in(list(stream_labels))
        orders = claims.filter(is_of_stream, kind="order")
        amounts = orders["amount"].to_numpy()
        weighted_total = float(amounts @ orders["weight"].to_numpy())
        stream_warnings = list(warnings.of_labels(name, has_mail=bool(stream_labels)))
        if name not in drawn_streams:
            stream_warnings += warnings.of_undrawn(name, stream, last_date)
        results[name] = StreamResult(
            name=name,
            emails=int(reading.volumes.filter(is_of_stream)["emails"].sum()),
            unsubscribes=claims.filter(is_of_stream, kind="unsubscribe").height,
            attributed=round(float(amounts.sum()), 6),
            monthly_attributed=max(weighted_total, 0) * MONTH / days,
            verdict=TOO_EARLY if stream.holdout else None,
            metrics=[MetricEffect(metric, None) for metric in campaign.metrics],
            is_all_mail=stream.is_all_mail,
            days=days,
            warnings=stream_warnings,
        )
    return results


def _weights_without_holdouts(
    claims: pl.DataFrame, ids: pl.Series, assignments: Sequence[Assignment]
) -> np.ndarray:
    """Return a weight for each claim, with which they add up to what would be claimed with nobody held.

    This is inverse probability weighting, in which the mailed people stand for the held ones too. Under
    one running holdout, a claim has the weight w = 0 if its person is held, and else 1 / (1 - share).
    A holdout of other mail matters as well, since it passes that mail's credit on to this email.

        weight = (product of w over the holdouts of this email) x (1 + sum of (w - 1) over the others)

    The others are added up, and not multiplied, because their product would leave only a few people.
    """
    numbers = ids.to_frame("consumer_id").with_row_index("person")
    number_or_null = claims.join(numbers, "consumer_id", "left", maintain_order="left")["person"]
    is_drawn = number_or_null.is_not_null().to_numpy()
    person = number_or_null.fill_null(0).to_numpy()
    time = times_of(claims, "occurred_at")

    of_this_email = np.ones(claims.height)
    of_other_mail = np.ones(claims.height)
    for assignment in assignments:
        is_running = is_drawn & (assignment.since[person] <= time) & (time < assignment.end)
        is_mailed = ~assignment.is_held[person]
        weight = np.where(is_running, is_mailed / (1 - assignment.share[person]), 1)
        is_its_mail = claims["label"].is_in(list(assignment.labels)).to_numpy()
        of_this_email *= np.where(is_its_mail, weight, 1)
        of_other_mail += np.where(is_its_mail, 0, weight - 1)
    return np.asarray(of_this_email * of_other_mail)
