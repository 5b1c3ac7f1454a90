"""Decide which email types a log has, and which type each send and response is of.

A *label* is what the mailer calls an email, and a *type* is a group of labels that cfo treats as
one action. [types] in cfo.toml gives each type's patterns. Without it, each label is a type of its
own, and only the most sent are kept (rule 9 in docs/logs.md). whole_log.py calls these functions
with rows of the vocabulary, which counts a log's events by their name, label and date.
"""

import datetime
from collections.abc import Callable, Sequence

import polars as pl

from cfo.base.errors import require, suggest
from cfo.base.progress import log
from cfo.base.settings.config import Config
from cfo.etl.days.context import date_range
from cfo.etl.read.meaning import type_names
from cfo.etl.read.meaning.event_names import SENDS, signal_of
from cfo.etl.read.storing.loads import Load, events
from cfo.mdp.funnel import OTHER
from cfo.mdp.history import MOST_TYPES
from cfo.store.database import Store

TypeOf = Callable[[str], str | None]  # gives a label's type, or None if it has none
_ABOUT_A_SEND = ["open", "click", "bounce", "dropped", "undelivered"]


def configured_types(config: Config, usable: pl.DataFrame, sent_labels: list[str]) -> list[str]:
    """Return the names under [types], without 'other' and those that are background mail."""
    names = [name for name in config.types if name != OTHER]
    if not config.background:
        return names
    labels = sent_labels + usable.filter(event="background")["label"].unique().to_list()
    return [name for name in names if not type_names.is_background(name, config, labels)]


def types_from_labels(
    store: Store,
    config: Config,
    loads: Sequence[Load],
    sends: pl.DataFrame,
    type_of: TypeOf,
    now: datetime.datetime,
) -> Sequence[str]:
    """Return the types of a log with no [types]. `sends` has the vocabulary's rows of sends."""
    labels = sends["label"].unique().sort().to_list()
    type_by_label = {label: type_of(label) or OTHER for label in labels}

    # This reads the events, so it is called only if there are too many types to keep them all.
    def count_sends() -> dict[str, int]:
        type_name = pl.col("label").replace(type_by_label)
        words = sends.select("word_id", "label", type_name=type_name).unique()
        values = {"named_labels": words, "now": now, **date_range(config)}
        return dict(store.sql.run("days/sends_per_label", **values, **events(store, loads)))

    return type_names.choose_types(type_by_label, count_sends)


def check_types(config: Config, types: Sequence[str]) -> None:
    """Refuse too many types, and a name under track_clicks that is no type.

    Without [types] such a name draws only a warning, since its first send may be yet to come.
    """
    require(
        len(types) <= MOST_TYPES,
        f"cfo.toml has {len(types)} types, and the limit is {MOST_TYPES}. Merge some.",
    )
    for name in config.track_clicks or []:
        if name not in (*types, *config.types, OTHER):
            fault = f"track_clicks in cfo.toml names '{name}', which is not an email type"
            require(not config.types, f"{fault}. {suggest(name, types)}")
            log.warning(f"{fault} in the logs so far.")


def with_types(
    words: pl.DataFrame,
    config: Config,
    types: Sequence[str],
    sent_labels: Sequence[str],
    type_of: TypeOf,
) -> pl.DataFrame:
    """Add to each word its email's `type_name`, and for a signal its number as `signal`.

    A send whose label has no type is of the type 'other'. A response whose label has none gets no
    type, so that it can belong to any send.
    """
    labels = words["label"].unique().to_list()
    if config.types:
        label_types = list(map(type_of, labels))
    else:
        sent_types = set(map(type_of, sent_labels))
        # Some exports write None for a missing label, but an email may also really have that name.
        blank = ("",) if "None" in sent_labels else ("", "None")
        label_types = [None if label.strip() in blank else type_of(label) for label in labels]
        # The types that were sent too seldom to be kept become 'other'.
        rare_types = sent_types - set(types)
        label_types = [OTHER if name in rare_types else name for name in label_types]
    label_type = pl.col("label").replace_strict(labels, label_types, return_dtype=pl.String)
    send_type = pl.when(label_type.is_in(list(types))).then(label_type).otherwise(pl.lit(OTHER))
    # Where one column is both event and type, 'email_open' is not the name of a type.
    label_is_event = (pl.col("label") == pl.col("name")) & (not config.types)
    signal_names = words.filter(event="signal")["name"].unique().to_list()
    signal_numbers = {name: signal_of(name, config) for name in signal_names}
    return words.with_columns(
        signal=pl.when(event="signal").then(
            pl.col("name").replace_strict(signal_numbers, default=None, return_dtype=pl.Int64)
        ),
        type_name=pl.when(pl.col("event").is_in(SENDS))
        .then(send_type)
        .when(pl.col("event").is_in(_ABOUT_A_SEND) & ~label_is_event)
        .then(label_type),
    )
