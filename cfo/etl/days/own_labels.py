"""Learn the labels under which the mailer reports cfo's own emails.

Klaviyo and Customer.io log an email that cfo triggered under a name of their own, which matches no
type. The outbox records which type cfo handed over to whom, and when, so the two can be matched.
The result is stored, and gives those labels their types in this and every later ingest.
"""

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
# This share of a label's sends must match one type. The rest may be trials, or went to people who
# were erased.
_NEARLY_ALL = 0.9


def learn_own_labels(
    store: Store, config: Config, loads: Sequence[Load], vocabulary: pl.DataFrame
) -> None:
    """Store a type for each unknown label whose sends closely follow cfo's emails of that type.

    A send matches if it is the first that its recipient got after cfo handed an email over.
    """
    if not store.has("outbox"):
        return
    handed_over = store.sql.frame("outbox/types")
    if handed_over.is_empty():
        return
    first, last = handed_over.select(pl.min("first_at"), pl.max("last_at")).row(0)
    since = max(first, last - _RECENT)
    sends = vocabulary.filter(
        pl.col("event").is_in(SENDS), pl.col("date") >= since.date() - datetime.timedelta(1)
    )
    # Without [types], each label is taken for a type of its own, so that is no sign that it is known.
    known_types = {*config.types, *handed_over["action"]}
    unknown_labels = [
        label
        for label in sends["label"].unique()
        if type_of(label, config, {}) not in known_types and label.strip()
    ]
    if not unknown_labels:
        return
    load_ids = set(sends["load_id"])
    matches = store.sql.frame(
        "outbox/labels",
        send_words=sends.select("word_id").unique(),
        linked_names=stored_names(store),
        since=since,
        **narrowed(events(store, [load for load in loads if load.id in load_ids]), sends),
    ).filter(pl.col("label").is_in(unknown_labels))
    earlier = notes.OWN_LABELS.read(store) or {}
    kept = {label: name for label, name in earlier.items() if label not in matches["label"]}
    matched = matches.filter(pl.col("share") >= _NEARLY_ALL).drop_nulls("action").sort("label")
    notes.OWN_LABELS.write(store, kept | dict(matched.select("label", "action").iter_rows()))
