"""Learn from a sample of the consumers when emails go, and whether the log shows that well enough.

A day's *send time* is when its email went, or would have gone. A purchase before that time is no
outcome of the day's action, so it must be estimated for days with no send too. send_patterns.py
finds the distribution of the times. By Bayes' rule, an unmailed person's purchase came first with
the chance

    (1 - F)(1 - r p) / [(1 - F)(1 - r p) + F (1 - p)]

where F (`passed`) is the chance that the send time had passed, p (`propensity`) that of an email,
and r (`still_sent`) the share of emails that go even after a purchase. docs/methods.md has more.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cfo import sql
from cfo.base.formatting import percent
from cfo.etl.days import send_patterns
from cfo.etl.days.context import Context, send_time_values
from cfo.etl.days.rules import person_events
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.storing.loads import SHARDS, Load
from cfo.store.database import Store
from cfo.store.send_times import FEATURES, SendTimes

_MOST_SENDS, _MOST_ROWS = 60_000, 1_000_000  # in the sample, unless one shard has more
_ENOUGH_SENDS = 100  # to people who stayed all day, for the times to be learned from those alone
_LEAST_SENDS = 10  # With fewer, the times are in doubt.
_LEAST_PURCHASES = 20  # for judging how many of them are misplaced
# A warning is given if a larger share of the purchases may be put on the wrong side of their send
# time. This is reached by sends spread over half of the hours in which people buy.
_MOST_MISPLACED = 0.12
_STRAY_SHARE = 0.01  # of day 1's sends, which may precede the sign-up without being the rule
_FIXED_POINT_STEPS = 20
_PURCHASE, _UNSUBSCRIBE = 0, 1  # the kinds in sql/days/endings.sql


def sampled_shards(context: Context) -> range:
    """Return the first shards of the stored events, as many as keep the sample within its limits.

    Events are split into shards by a hash of the consumer, so each is a random sample of people.
    """
    usable = context.usable
    sends = usable.filter(pl.col("event").is_in(SENDS))["rows"].sum()
    rows = usable["rows"].sum()
    shards = SHARDS
    while shards > 1 and max(sends / _MOST_SENDS, rows / _MOST_ROWS) * shards > SHARDS:
        shards //= 2
    return range(shards)


def from_a_sample(
    store: Store, context: Context, loads: Sequence[Load], shards: range
) -> SendTimes:
    """Return the send times that the consumers in these shards show."""
    with store.beside() as side:
        return learn(side.sql.given(**person_events(store, context, loads, shards)), context)


def learn(sample: sql.Runner, context: Context) -> SendTimes:
    """Learn the send times from the events that the runner `sample` has been given."""
    if context.first_send is None:
        return SendTimes()
    sends = sample.frame("days/sample_sends")
    # Purchases earlier in the day thin out the late sends, but not among those who stay all day.
    if sends["stayed"].sum() >= _ENOUGH_SENDS:
        sends = sends.filter("stayed")
    times = _patterns(sends, sample.frame("days/sample_days")) if sends.height else SendTimes()
    if not context.meanings["event"].is_in(["convert", "unsubscribe"]).any():
        return times
    # This has a row for each purchase or unsubscribe that ends a path. `is_before` says whether it
    # came before that day's send, and is null with no send. `draw` is a uniform random number.
    endings = sample.frame("days/chances", **send_time_values(times))
    purchases = endings.filter(kind=_PURCHASE)
    sent_after_purchase = _still_sent(purchases)
    sent_after_unsubscribe = _still_sent(endings.filter(kind=_UNSUBSCRIBE))
    came_first = purchases["draw"].to_numpy() < _chance_before(purchases, sent_after_purchase)
    return replace(
        times,
        still_sent=[sent_after_purchase, sent_after_unsubscribe],
        doubt=_doubt(sends, purchases, sent_after_purchase),
        before_send_share=int(came_first.sum()) / max(purchases.height, 1),
    )


def _patterns(sends: pl.DataFrame, days: pl.DataFrame) -> SendTimes:
    """Return the times and chances that sql/days/sample_sends.sql and sample_days.sql show."""
    features = _features(sends)
    sent, started, previous = sends.select("sent", "started", "previous").to_numpy().T
    # A send's time is measured in three ways: from midnight, the sign-up and the previous send.
    offsets = np.array([sent, sent - started, sent - previous])
    is_first_day = features[:, FEATURES.index("day")] == 1
    precedes_signup = (sent < started)[is_first_day]
    return SendTimes(
        timings=send_patterns.timings(features, offsets),
        propensities=send_patterns.propensities(
            _features(days), days["is_sent"].to_numpy(), days["days"].to_numpy()
        ),
        waits_for_signup=bool(precedes_signup.sum() < _STRAY_SHARE * len(precedes_signup)),
    )


def _features(rows: pl.DataFrame) -> np.ndarray:
    return rows["features"].list.to_array(len(FEATURES)).to_numpy().astype(np.int64)


def _chance_before(endings: pl.DataFrame, still_sent: float) -> np.ndarray:
    """Return the chance that each purchase or unsubscribe came before its day's send time.

    It is 0 or 1 where a send shows that time. `came_first` in sql/macros/clocks.sql draws by the
    same formula.
    """
    passed, propensity = endings["passed"].to_numpy(), endings["propensity"].to_numpy()
    early = (1 - passed) * (1 - propensity * still_sent)
    observed = endings["is_before"].cast(pl.Float64).to_numpy()
    return np.where(np.isnan(observed), early / (early + passed * (1 - propensity)), observed)


def _still_sent(endings: pl.DataFrame) -> float:
    """Return the share of the emails due later on the day of these events that still went.

    How many were due depends on that share itself, so it is found by fixed-point iteration.
    """
    went = float(endings["is_before"].sum())
    if not went:
        return 0.0
    share = 0.0
    for _ in range(_FIXED_POINT_STEPS):
        due = float(_chance_before(endings, share) @ endings["propensity"].to_numpy())
        share = went / max(due, went)
    return round(share, 2)


def _misplaced(purchases: pl.DataFrame, still_sent: float) -> float:
    """Return the share of purchases that even the best guess puts on the wrong side of the send time.

    After day 1 it is judged by those who were mailed on an earlier day after day 1, if there are
    enough. Where each person keeps to their own hour, only such a send shows which hour that is.
    """
    chance = _chance_before(purchases, still_sent)
    error = np.minimum(chance, 1 - chance)
    on_first_day = (purchases["day"] == 1).to_numpy()
    mailed_before = (purchases["previous_day"] > 1).to_numpy()
    if mailed_before.sum() < _LEAST_PURCHASES:
        return float(error.mean())
    return float(max(error[mailed_before].mean(), (error * on_first_day).mean()))


def _doubt(sends: pl.DataFrame, purchases: pl.DataFrame, still_sent: float) -> str | None:
    """Return a warning if the log cannot show which purchases came before the send time."""
    if purchases.height < _LEAST_PURCHASES:
        return None
    # A purchase at exactly midnight has a date and no time.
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
