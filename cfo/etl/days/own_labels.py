"""Klaviyo and Customer.io report cfo's emails under names of their own. The outbox tells their types."""

import datetime
from collections.abc import Sequence

import polars as pl

from cfo.base.settings.config import Config
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import type_of
from cfo.etl.read.storing.identity import stored_names
from cfo.etl.read.storing.loads import Load, events, narrowed
from cfo.store import notes
from cfo.store.database import Store

_RECENT = datetime.timedelta(14)  # A label that has not been sent since keeps its type.
_NEARLY_ALL = 0.9  # of a label's sends. The rest may be trials, or went to people who were erased.


def learn_own_labels(
    store: Store, config: Config, loads: Sequence[Load], vocabulary: pl.DataFrame
) -> None:
    """A label is a type's if its sends are the first that people get after cfo hands that type over."""
    if not store.has("outbox") or not (handed := store.sql.frame("outbox/types")).height:
        return
    first, last = handed.select(pl.min("first_at"), pl.max("last_at")).row(0)
    since = max(first, last - _RECENT)
    sends = vocabulary.filter(
        pl.col("event").is_in(SENDS), pl.col("date") >= since.date() - datetime.timedelta(1)
    )
    # Without [types], a label is its own type until more is known.
    known = {*config.types, *handed["action"]}
    unknown = [each for each in sends["label"].unique() if type_of(each, config, {}) not in known]
    if not any(map(str.strip, unknown)):
        return
    having = set(sends["load_id"])
    found = store.sql.frame(
        "outbox/labels",
        send_words=sends.select("word_id").unique(),
        linked_names=stored_names(store),
        since=since,
        **narrowed(events(store, [load for load in loads if load.id in having]), sends),
    ).filter(pl.col("label").is_in([label for label in unknown if label.strip()]))
    earlier = notes.OWN_LABELS.read(store) or {}
    kept = {label: name for label, name in earlier.items() if label not in found["label"]}
    matched = found.filter(pl.col("share") >= _NEARLY_ALL).drop_nulls("action").sort("label")
    notes.OWN_LABELS.write(store, kept | dict(matched.select("label", "action").iter_rows()))
