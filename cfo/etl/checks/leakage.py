"""Warn of attributes that give away who converts, such as a plan that is overwritten on purchase.

This is target leakage: a model that uses such an attribute forecasts well on the past and badly on
new people. The check runs at the end of an ingest (see registry.py). It reads only the counts of
people and buyers in a few *buckets* of each attribute's values (sql/totals/attribute_tallies.sql).
"""

from collections.abc import Iterator

import numpy as np

from cfo.base.errors import quoted, suggest
from cfo.etl.checks.registry import Log, check
from cfo.etl.read.storing.loads import events

_LEAKING_AUC = 0.9  # An attribute leaks if it ranks people better than this.
_LEAST_CONVERSIONS = 20  # With fewer buyers, or fewer others, the AUC says nothing.
# One bucket leaks if nearly all in it convert, few others do, and chance cannot explain that.
_NEARLY_ALL = 0.85
_FEW = 0.5
_LARGEST_P_VALUE = 1e-6


@check
def leaking_attributes(log: Log) -> Iterator[str]:
    catalog, store = log.catalog, log.catalog.store
    consumers = log.tallies["attribute_consumers"]
    converted = log.tallies["attribute_converted"]
    for name in log.context.config.attributes:
        # A key is a bucket, a space and the attribute's name.
        buckets = [key for key in consumers if key.partition(" ")[2] == name]
        if not set(buckets) - {f"missing {name}"}:
            yield (
                f"No sign-up has a value of the attribute {quoted(name)}, so it is not used. "
                + suggest(name, log.headers)
            )
            continue
        people, buyers = np.array([(consumers[key], converted.get(key, 0)) for key in buckets]).T
        worst = leaking_bucket(people, buyers)
        if worst is not None:
            commonest = store.sql.frame(
                "days/value_of_bucket",
                name=name,
                bucket=buckets[worst].split()[0],
                **events(store, catalog.active),
            )
            value = f"the value {quoted(commonest.item())}" if commonest.height else "no value"
            yield (
                f"The attribute {quoted(name)} all but gives away who converts: {buyers[worst]:,} of the "
                f"{people[worst]:,} with {value} do, and {buyers.sum() - buyers[worst]:,} of the other "
                f"{people.sum() - people[worst]:,}. If it is overwritten on purchase, that is a leak, and "
                "every forecast is wrong: export it as it was at sign-up, or remove it from attributes."
            )


def leaking_bucket(people: np.ndarray, buyers: np.ndarray) -> int | None:
    """Return the index of the bucket that gives most away, or None if the attribute does not leak.

    It leaks if any one bucket does, or if all together rank people too well.
    """
    rates = buyers / people
    # The rate outside each bucket is smoothed by Laplace's rule, so that it is never 0.
    rates_outside = (buyers.sum() - buyers + 1) / (people.sum() - people + 2)
    leaks = (rates >= _NEARLY_ALL) & (rates_outside <= _FEW)
    if leaks.any():
        from scipy.special import bdtrc  # slow to load, and seldom needed

        # This is the binomial chance of at least so many buyers, at the rate outside the bucket.
        leaks &= bdtrc(buyers - 1, people, rates_outside) < _LARGEST_P_VALUE
    excess_buyers = buyers - people * rates_outside
    if leaks.any():
        return int(np.where(leaks, excess_buyers, -np.inf).argmax())
    if held_out_auc(people, buyers) <= _LEAKING_AUC:
        return None
    return int(excess_buyers.argmax())


def held_out_auc(consumers: np.ndarray, converted: np.ndarray) -> float:
    """Return the leave-one-out AUC of scoring each person by the conversion rate of their bucket.

    The AUC is the chance that a buyer scores above a non-buyer. In each person's score, their own
    outcome is replaced by the overall rate, so that small buckets do not seem to predict.
    """
    non_buyers = consumers - converted
    n_buyers = converted.sum()
    if min(n_buyers, non_buyers.sum()) < _LEAST_CONVERSIONS:
        return 0.5
    overall_rate = n_buyers / consumers.sum()
    buyer_scores = (converted - 1 + overall_rate) / consumers
    non_buyer_scores = (converted + overall_rate) / consumers
    # This has the shape (buyer's bucket, non-buyer's bucket). Within one bucket the two are tied.
    wins = (buyer_scores[:, None] > non_buyer_scores).astype(np.float64)
    np.fill_diagonal(wins, 0.5)
    return float(converted @ wins @ non_buyers / (n_buyers * non_buyers.sum()))
