"""Attributes that give away the outcome, as one does that is overwritten after the purchase."""

from collections.abc import Iterator

import numpy as np

from cfo.base.errors import quoted, suggest
from cfo.etl.checks.registry import Log, check
from cfo.etl.read.storing.loads import events

_LEAKING_AUC, _LEAST_CONVERSIONS = 0.9, 20
# A value leaks if nearly all who have it convert, few others do, and chance cannot explain it.
_NEARLY_ALL, _FEW, _UNLIKELY = 0.85, 0.5, 1e-6


@check
def leaking_attributes(log: Log) -> Iterator[str]:
    catalog, context, headers = log.catalog, log.context, log.headers
    store = catalog.store
    consumers, converted = (log.tallies[f"attribute_{n}"] for n in ("consumers", "converted"))
    for name in context.config.attributes:
        buckets = [key for key in consumers if key.partition(" ")[2] == name]
        if not set(buckets) - {f"missing {name}"}:
            yield (
                f"No sign-up has a value of the attribute {quoted(name)}, so it is not used. "
                + suggest(name, headers)
            )
            continue
        people, buyers = np.array([(consumers[key], converted.get(key, 0)) for key in buckets]).T
        at = leaking_bucket(people, buyers)
        if at is not None:
            wanted = {"name": name, "bucket": buckets[at].split()[0]}
            found = store.sql.frame(
                "days/value_of_bucket", **wanted, **events(store, catalog.active)
            )
            value = f"the value {quoted(found.item())}" if found.height else "no value"
            yield (
                f"The attribute {quoted(name)} all but gives away who converts: {buyers[at]:,} of the "
                f"{people[at]:,} with {value} do, and {buyers.sum() - buyers[at]:,} of the other "
                f"{people.sum() - people[at]:,}. If it is overwritten on purchase, that is a leak, and "
                "every forecast is wrong: export it as it was at sign-up, or remove it from attributes."
            )


def leaking_bucket(people: np.ndarray, buyers: np.ndarray) -> int | None:
    """The one that tells most, if any one or all together tell too much."""
    rates, others = buyers / people, (buyers.sum() - buyers + 1) / (people.sum() - people + 2)
    suspects = (rates >= _NEARLY_ALL) & (others <= _FEW)
    if suspects.any():
        from scipy.special import bdtrc  # slow to load, and seldom needed

        suspects &= bdtrc(buyers - 1, people, others) < _UNLIKELY
    if not suspects.any() and held_out_auc(people, buyers) <= _LEAKING_AUC:
        return None
    excess = buyers - people * others
    return int(np.where(suspects | ~suspects.any(), excess, -np.inf).argmax())


def held_out_auc(consumers: np.ndarray, converted: np.ndarray) -> float:
    """Of ranking each person by the conversion rate of the others in their bucket."""
    others, total = consumers - converted, converted.sum()
    if min(total, others.sum()) < _LEAST_CONVERSIONS:
        return 0.5
    usual = total / consumers.sum()
    of_buyers, of_others = (converted - 1 + usual) / consumers, (converted + usual) / consumers
    ahead = (of_buyers[:, None] > of_others) | np.eye(len(consumers), dtype=np.bool_)
    wins = ahead - np.eye(len(consumers)) / 2  # within a bucket, nothing tells them apart
    return float(converted @ wins @ others / (total * others.sum()))
