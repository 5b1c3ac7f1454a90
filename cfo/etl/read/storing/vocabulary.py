"""The small table of a log's own words, with what each of them means."""

from collections.abc import Sequence

import polars as pl

from cfo import sql
from cfo.base.files.tables import about
from cfo.base.settings.config import Config
from cfo.etl.read.meaning.consent import billing_columns
from cfo.etl.read.meaning.event_names import MARK, meaning_of, set_aside
from cfo.etl.read.meaning.type_names import aside_kind
from cfo.etl.read.storing.loads import Load, events
from cfo.store.database import Store

_KEYS = pl.Schema({"kin": pl.Int32, "name": pl.String, "aside": pl.String})
_MEANING = pl.Schema({"event": pl.String, "why": pl.String, "bars": pl.Boolean, "doubt": pl.String})


def vocabulary_of(store: Store, loads: Sequence[Load]) -> pl.DataFrame:
    store.db.register("events", events(store, loads))
    return sql.frame(store.db, "read/vocabulary")


def with_events(vocabulary: pl.DataFrame, loads: Sequence[Load], config: Config) -> pl.DataFrame:
    """The vocabulary of these loads, with the fields of each row's `Meaning` and its bare `word`."""
    by_id = {load.id: load for load in loads}
    vocabulary = vocabulary.filter(pl.col("load_id").is_in(list(by_id)))
    has_asides = config.transactional or config.background
    labels = vocabulary["label"].unique().to_list() if has_asides else []
    kinds = {label: aside_kind(label, config) or "" for label in labels}
    vocabulary = vocabulary.with_columns(
        aside=pl.col("label").replace_strict(kinds, default="", return_dtype=pl.String),
        word=pl.col("name").str.split(MARK).list.first(),
    )
    # Thousands of files may have the same words, and be read alike.
    kin: dict[str, int] = {}
    first = {load.id: kin.setdefault(load.source.model_dump_json(), load.id) for load in loads}
    vocabulary = vocabulary.with_columns(
        kin=pl.col("load_id").replace_strict(first, default=None, return_dtype=pl.Int32)
    )
    rows = []
    names = vocabulary.group_by("kin").agg(pl.col("name").unique())
    billing = {load_id: billing_columns(own) for load_id, own in names.iter_rows()}
    for load_id, name, aside in vocabulary.select(_KEYS.names()).unique().iter_rows():
        with about(by_id[load_id].path):
            meaning = meaning_of(name, by_id[load_id].source, config, billing[load_id])
        rows.append((load_id, name, aside, *(set_aside(meaning, aside) if aside else meaning)))
    meanings = pl.DataFrame(rows, pl.Schema(_KEYS | _MEANING), orient="row")
    return vocabulary.join(meanings, _KEYS.names(), maintain_order="left").drop("kin")
