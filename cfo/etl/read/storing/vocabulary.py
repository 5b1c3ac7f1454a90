"""Count a log's own words, and work out what each of them means.

Events are stored in the log's own terms. A *word* is one distinct combination of an event's name,
its label and what its other cells say, such as a status. The *vocabulary* is the small table that
counts the rows of each word by load and date (read/words.sql). Meanings are added to it afresh on
each use, so a change of `events` in cfo.toml needs no file to be read again.
"""

from collections import defaultdict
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

# Whether a word suppresses its person, so that they must not be mailed. `bars` marks the words that
# do so for another reason than their event, such as a refusal in a column of consent.
SUPPRESSES = pl.col("bars") | pl.col("event").is_in(["unsubscribe", "bounce"]).fill_null(False)
# Two hashes, which are never stored. `wording` covers a word's name and other cells, and `word_id`
# its load and label too.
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
# What a meaning depends on. `mapping_id` is the id of the first load that has the same mapping, and
# `aside` is "transactional" or "background" if the label is set aside as such, or else "".
_KEYS = pl.Schema({"mapping_id": pl.Int32, "wording": pl.UInt64, "aside": pl.String})
_MEANING = pl.Schema(  # the fields of `Meaning`
    {
        "event": pl.String,
        "why": pl.String,
        "bars": pl.Boolean,  # `Meaning.suppresses`: the person must not be mailed
        "doubt": pl.String,
        "not_yet": pl.Int8,
        "agrees": pl.Int8,
    }
)


def vocabulary_of(store: Store, loads: Sequence[Load]) -> pl.DataFrame:
    """Count the words of these loads, by scanning their events."""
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
    """Return the vocabulary with the mail of [streams] as background, except cfo's own types.

    The vocabulary must already have its meanings, from `with_meanings`.
    """
    if not config.streams:
        return vocabulary
    # This has the labels under which the mailer was seen to log the emails that cfo itself sent.
    learnt = notes.OWN_LABELS.read(store) or {}
    # A response with no label may be to any email, so that label cannot be set aside.
    sent = vocabulary.filter(pl.col("event").is_in(SENDS), pl.col("label") != "")["label"].unique()
    of_streams = [label for label in sent if is_left_to_the_mailer(label, config, learnt)]
    return with_meanings(vocabulary, loads, config, of_streams)


def with_meanings(
    vocabulary: pl.DataFrame, loads: Sequence[Load], config: Config, background: Sequence[str] = ()
) -> pl.DataFrame:
    """Return the vocabulary of these loads, with a column for each field of a word's `Meaning`.

    The labels in `background` are treated as if the setting of that name listed them.
    """
    loads_by_id = {load.id: load for load in loads}
    vocabulary = vocabulary.drop(_MEANING, strict=False)
    aside = _aside_column(vocabulary, config, background)
    # Thousands of files may have the same mapping and the same words, so each is judged only once.
    first_loads: dict[str, int] = {}
    mapping_ids = {
        load.id: first_loads.setdefault(load.source.model_dump_json(), load.id) for load in loads
    }
    vocabulary = vocabulary.filter(pl.col("load_id").is_in(list(loads_by_id))).with_columns(
        aside=aside,
        mapping_id=pl.col("load_id").replace_strict(
            mapping_ids, default=None, return_dtype=pl.Int32
        ),
    )
    distinct = vocabulary.unique(_KEYS.names())
    keys = distinct.select(_KEYS.names()).rows()
    words = words_in(distinct)
    words_by_mapping = defaultdict(list)
    for (mapping_id, _, _), word in zip(keys, words, strict=True):
        words_by_mapping[mapping_id].append(word)
    billing = {key: billing_columns(its_words) for key, its_words in words_by_mapping.items()}

    rows = []
    for (mapping_id, wording, kind), word in zip(keys, words, strict=True):
        load = loads_by_id[mapping_id]
        with about(load.path):
            meaning = meaning_of(word, load.source, config, billing[mapping_id])
        if kind:
            meaning = set_aside(meaning, kind)
        rows.append((mapping_id, wording, kind, *meaning))
    meanings = pl.DataFrame(rows, pl.Schema(_KEYS | _MEANING), orient="row")
    return vocabulary.join(meanings, _KEYS.names(), maintain_order="left").drop("mapping_id")


def _aside_column(vocabulary: pl.DataFrame, config: Config, background: Sequence[str]) -> pl.Expr:
    """Return "transactional" or "background" for each label that is set aside as such, or else ""."""
    kinds = {}
    if config.transactional or config.background:
        labels = vocabulary["label"].unique().to_list()
        kinds = {label: aside_kind(label, config) or "" for label in labels}
    kinds |= dict.fromkeys(background, "background")
    if not kinds:
        return pl.lit("")
    return pl.col("label").replace_strict(kinds, default="", return_dtype=pl.String)
