"""Learn from a sample of the consumers when emails go, and whether the log shows that well enough."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cfo import sql
from cfo.base.formatting import percent
from cfo.etl.days import send_patterns
from cfo.etl.days.rules import person_events
from cfo.etl.days.whole_log import Context, clocks_of
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.storing.loads import SHARDS, Load
from cfo.store.database import Store
from cfo.store.send_times import FEATURES, SendTimes

_MOST_SENDS, _MOST_ROWS = 60_000, 1_000_000  # in the sample, unless one shard has more
_ENOUGH_SENDS, _LEAST_SENDS, _LEAST_PURCHASES = 100, 10, 20
_MOST_MISPLACED = 0.12  # reached by sends spread over about half of the hours in which people buy


def sampled_shards(context: Context) -> range:
    usable = context.usable
    sends, rows = usable.filter(pl.col("event").is_in(SENDS))["rows"].sum(), usable["rows"].sum()
    shards = SHARDS
    while shards > 1 and max(sends / _MOST_SENDS, rows / _MOST_ROWS) * shards > SHARDS:
        shards //= 2
    return range(shards)


def from_a_sample(
    store: Store, context: Context, loads: Sequence[Load], shards: range
) -> SendTimes:
    with store.beside() as side:
        return learn(side.sql.given(**person_events(store, context, loads, shards)), context)


def learn(sample: sql.Runner, context: Context) -> SendTimes:
    if context.first_send is None:
        return SendTimes()
    sends, times = sample.frame("days/sample_sends"), SendTimes()
    # Late sends are thinned by earlier purchases, but not among those who stay the whole day.
    if sends["stayed"].sum() >= _ENOUGH_SENDS:
        sends = sends.filter("stayed")
    if sends.height:
        days, features = sample.frame("days/sample_days"), _features(sends)
        sent, started, previous = sends.select("sent", "started", "previous").to_numpy().T
        offsets = np.array([sent, sent - started, sent - previous])
        ahead = (sent < started)[features[:, FEATURES.index("day")] == 1]
        times = SendTimes(
            send_patterns.timings(features, offsets),
            send_patterns.propensities(
                _features(days), days["is_sent"].to_numpy(), days["days"].to_numpy()
            ),
            waits_for_signup=bool(ahead.sum() < 0.01 * len(ahead)),
        )
    if not context.meanings["event"].is_in(["convert", "unsubscribe"]).any():
        return times
    endings = sample.frame("days/chances", **clocks_of(times))
    purchases, unsubscribes = (endings.filter(kind=kind) for kind in (0, 1))
    still_sent = [_still_sent(purchases), _still_sent(unsubscribes)]
    came_first = purchases["draw"].to_numpy() < _chance_before(purchases, still_sent[0])
    return replace(
        times,
        still_sent=still_sent,
        doubt=_doubt(sends, purchases, still_sent[0]),
        before_send_share=int(came_first.sum()) / max(purchases.height, 1),
    )


def _features(rows: pl.DataFrame) -> np.ndarray:
    return rows["features"].list.to_array(len(FEATURES)).to_numpy().astype(np.int64)


def _chance_before(endings: pl.DataFrame, still_sent: float) -> np.ndarray:
    """Of coming before the send time, as `came_first` in clocks.sql draws it."""
    passed, propensity = endings["passed"].to_numpy(), endings["propensity"].to_numpy()
    early = (1 - passed) * (1 - propensity * still_sent)
    seen = endings["is_before"].cast(pl.Float64).to_numpy()
    return np.where(np.isnan(seen), early / (early + passed * (1 - propensity)), seen)


def _still_sent(endings: pl.DataFrame) -> float:
    """Sends that followed the event, over those that were due after it, by fixed-point iteration."""
    went, share = float(endings["is_before"].sum()), 0.0
    for _ in range(20 if went else 0):
        due = float(_chance_before(endings, share) @ endings["propensity"].to_numpy())
        share = went / max(due, went)
    return round(share, 2)


def _misplaced(purchases: pl.DataFrame, still_sent: float) -> float:
    """The share of purchases that even the best guess puts on the wrong side of the send time.

    After day 1 it is judged by those who were mailed before, if there are enough: where people
    keep to their own hours, the others are only a draw from the same few hours.
    """
    chance = _chance_before(purchases, still_sent)
    error = np.minimum(chance, 1 - chance)
    on_first_day, mailed_before = (
        (purchases["day"] == 1).to_numpy(),
        (purchases["previous_day"] > 1).to_numpy(),
    )
    if mailed_before.sum() < _LEAST_PURCHASES:
        return float(error.mean())
    return float(max(error[mailed_before].mean(), (error * on_first_day).mean()))


def _doubt(sends: pl.DataFrame, purchases: pl.DataFrame, still_sent: float) -> str | None:
    if purchases.height < _LEAST_PURCHASES:
        return None
    undated = purchases.filter(happened=0).height / purchases.height
    misplaced = _misplaced(purchases, still_sent)
    if undated > 0.5 and (sends["sent"] > 0).sum() > sends.height / 2:
        cause = f"{percent(undated)} of purchases have a date but no time, while sends have times"
        mend = "Export the purchases with their times"
    elif sends.height < _LEAST_SENDS and undated <= 0.5:
        cause = f"fewer than {_LEAST_SENDS} sends show when emails go"
        mend = "Ingest more sends"
    elif misplaced > _MOST_MISPLACED:
        cause = (
            "sends are spread over the day, and follow neither the clock, the sign-up nor the "
            f"person's earlier sends, so about {percent(misplaced)} of purchases may be misplaced"
        )
        mend = "Send at set times, or run a test with a holdout group"
    else:
        return None
    return (
        f"The log cannot show whether a purchase came before the day's email was due: {cause}. "
        f"Comparisons of an email with no email may be biased either way. {mend}."
    )
