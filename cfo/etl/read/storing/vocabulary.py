"""The small table of a log's own words, with what each of them means."""

from collections.abc import Sequence

import polars as pl

from cfo import sql
from cfo.base.files.tables import about
from cfo.base.settings.config import Config
from cfo.etl.read.meaning.consent import Word, billing_columns
from cfo.etl.read.meaning.event_names import SENDS, meaning_of, set_aside
from cfo.etl.read.meaning.type_names import aside_kind, is_left_to_the_mailer
from cfo.etl.read.storing.loads import Load, events
from cfo.store import notes
from cfo.store.database import Store

STOPS = pl.col("bars") | pl.col("event").is_in(["unsubscribe", "bounce"]).fill_null(False)
WORD_KEYS = ["wording", "word_id"]
_COLUMNS = pl.Schema(  # of sql/read/words.sql
    {
        "load_id": pl.Int32(),
        **dict.fromkeys(("name", "label"), pl.String()),
        "statuses": pl.List(pl.String),
        "kind": pl.String(),
        **dict.fromkeys(("is_test", "is_other_channel", "is_unsubscribe_link"), pl.Boolean()),
        "answers": pl.List(pl.Struct(dict.fromkeys(("role", "header", "value"), pl.String))),
        "machine": pl.Boolean(),
        "problem": pl.String(),
        "date": pl.Date(),
        "rows": pl.Int64(),
        "first_at": pl.Datetime("us"),
        **dict.fromkeys(WORD_KEYS, pl.UInt64()),
    }
)
_KEYS = pl.Schema({"kin": pl.Int32, "wording": pl.UInt64, "aside": pl.String})
_MEANING = pl.Schema(
    {
        "event": pl.String,
        "why": pl.String,
        "bars": pl.Boolean,
        "doubt": pl.String,
        "not_yet": pl.Int8,
        "agrees": pl.Int8,
    }
)


def vocabulary_of(store: Store, loads: Sequence[Load]) -> pl.DataFrame:
    return store.sql.frame("read/words", **events(store, loads))


def stored_vocabulary(store: Store) -> pl.DataFrame:
    if not store.has("vocabulary"):
        return _COLUMNS.to_frame()
    return store.sql.frame("read/words", counted_words=sql.View("from vocabulary", ()))


def words_in(vocabulary: pl.DataFrame) -> list[Word]:
    return [Word(*row) for row in vocabulary.select(Word._fields).iter_rows()]


def with_streams_aside(
    store: Store, vocabulary: pl.DataFrame, loads: Sequence[Load], config: Config
) -> pl.DataFrame:
    """Return the result of `with_events` with the streams' mail as background, but for cfo's types."""
    if not config.streams:
        return vocabulary
    learnt = notes.OWN_LABELS.read(store) or {}
    # A response with no label may be to any email, so that label cannot be set aside.
    sent = vocabulary.filter(pl.col("event").is_in(SENDS), pl.col("label") != "")["label"].unique()
    theirs = [label for label in sent if is_left_to_the_mailer(label, config, learnt)]
    return with_events(vocabulary, loads, config, theirs)


def with_events(
    vocabulary: pl.DataFrame, loads: Sequence[Load], config: Config, background: Sequence[str] = ()
) -> pl.DataFrame:
    """The vocabulary of these loads, with the fields of each row's `Meaning`.

    `background` has labels that are background though that setting does not name them.
    """
    by_id, vocabulary = {load.id: load for load in loads}, vocabulary.drop(_MEANING, strict=False)
    has_asides = config.transactional or config.background
    labels = vocabulary["label"].unique().to_list() if has_asides else []
    kinds = {label: aside_kind(label, config) or "" for label in labels}
    kinds |= dict.fromkeys(background, "background")
    # Thousands of files may have the same words, and be read alike.
    kin: dict[str, int] = {}
    first = {load.id: kin.setdefault(load.source.model_dump_json(), load.id) for load in loads}
    vocabulary = vocabulary.filter(pl.col("load_id").is_in(list(by_id))).with_columns(
        aside=pl.col("label").replace_strict(kinds, default="", return_dtype=pl.String)
        if kinds
        else pl.lit(""),
        kin=pl.col("load_id").replace_strict(first, default=None, return_dtype=pl.Int32),
    )
    distinct = vocabulary.unique(_KEYS.names())
    words = list(zip(distinct.select(_KEYS.names()).iter_rows(), words_in(distinct), strict=True))
    billing = {
        own: billing_columns(word for key, word in words if key[0] == own) for own in kin.values()
    }
    rows = []
    for (own, wording, aside), word in words:
        with about(by_id[own].path):
            meaning = meaning_of(word, by_id[own].source, config, billing[own])
        rows.append((own, wording, aside, *(set_aside(meaning, aside) if aside else meaning)))
    meanings = pl.DataFrame(rows, pl.Schema(_KEYS | _MEANING), orient="row")
    return vocabulary.join(meanings, _KEYS.names(), maintain_order="left").drop("kin")
