"""What each word of a log does to an order, and how its file's amounts are to be taken."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from cfo.base.files.delimited import plain_name
from cfo.etl.read.meaning.column_names import column_named
from cfo.etl.read.meaning.order_columns import amounts_in, has_line_ids
from cfo.etl.read.meaning.order_status import awaits_payment
from cfo.etl.read.meaning.providers import export_named
from cfo.etl.read.storing.loads import Load, events
from cfo.store.database import Store

_ROLES = {"not_a_purchase": "unpaid", "not_a_refund": "failed refund"}
_FACTS = pl.Schema(
    {
        "load_id": pl.Int32,
        "file": pl.String,  # with `edition`: of two versions with no time, the greater counts
        "edition": pl.Int32,  # 0 while the file only grows
        "feed": pl.String,  # the same for files of one layout
        "is_table": pl.Boolean,
        "reports": pl.String,  # orders, payments or mail
        "is_old": pl.Boolean,  # read by an earlier release, without `details`
        "per": pl.String,
        "basis": pl.String,
        "lines_differ": pl.Boolean,
        "has_line_ids": pl.Boolean,
        "has_own_ids": pl.Boolean,  # a refund's id is not its order's
        "has_status": pl.Boolean,
        "is_asked": pl.Boolean,  # the amounts are those that [reward] names
        "is_running": pl.Boolean,  # `refunded` on a refund is all that was refunded so far
        "zero_counts": pl.Boolean,
        "of_disputes": pl.Boolean,
    }
)
_NO_CHANGES = pl.Schema({"word_id": pl.UInt64})


def order_words(vocabulary: pl.DataFrame, loads: Sequence[Load]) -> pl.DataFrame:
    """A row for each word that is about orders, with its `role` and `_FACTS`."""
    role = pl.coalesce("event", pl.col("why").replace_strict(_ROLES, default=None))
    words = (
        vocabulary.select("word_id", "load_id", "name", "statuses", "kind", role=role)
        .filter(pl.col("role").is_in(["convert", "void", "refund", "cancel", *_ROLES.values()]))
        .unique("word_id", maintain_order=True)
    )
    wanted = set(words["load_id"])
    differing = {(load.path, load.slot) for load in loads if load.adds_up}
    rows = [_facts(load, differing) for load in loads if load.id in wanted]
    pending = [awaits_payment(each or []) for each in words["statuses"].to_list()]
    return (
        words.with_columns(is_pending=pl.Series(pending, dtype=pl.Boolean))
        .join(pl.DataFrame(rows, _FACTS), "load_id", maintain_order="left")
        .with_columns(
            lacks_status=pl.col("has_status") & pl.col("statuses").is_null(),
            is_dispute=pl.col("of_disputes") | pl.col("name").str.contains("(?i)^charge.?back"),
            # A refund among the orders may have an id of its own.
            has_own_ids=pl.col("has_own_ids") | pl.col("kind").eq_missing("refund"),
        )
        .drop("has_status", "of_disputes", "statuses")
    )


def _reports(load: Load) -> str:
    if load.columns is None:
        return export.reports if (export := export_named(load.format)) else "mail"
    return "mail" if load.source.event and (load.source.type or load.source.message) else "orders"


def _facts(load: Load, differing: set[tuple[str, int]]) -> dict[str, Any]:
    source, column, is_table = load.source, load.amount_column, load.columns is not None
    is_old = not load.has_details
    per, basis = amounts_in(column, source)
    if is_old or not is_table:
        per = "line" if (load.adds_up if is_old else source.amount_per) else "order"
    asked = [name for name, event in load.extras.items() if event == "convert"]
    is_asked = bool(column and any(column_named([column], name) for name in asked))
    # A column that is merely called `value` may well be 0 on every conversion.
    is_doubtful = (
        not is_asked and "amount" not in load.asked and plain_name(column or "") == "value"
    )
    is_frame = Path(load.path).parent.name == "frames"
    return {
        "load_id": load.id,
        "file": "" if is_old or is_frame else load.path,
        "edition": 0 if load.holds_all and not (is_old or is_frame) else load.id,
        "feed": " ".join(sorted(load.columns)) if load.columns else load.format,
        "is_table": is_table,
        "reports": None if is_old else _reports(load),
        "is_old": is_old,
        "per": "line" if per == "unit" else per,
        "basis": None if is_old else basis,
        "lines_differ": (load.path, load.slot) in differing,
        "has_line_ids": not is_table or has_line_ids(source),
        "has_own_ids": is_table
        and source.every_row != "refund"
        and plain_name("".join(source.order or ())) in ("id", "transactionid"),
        "has_status": not is_old and is_table and bool(source.status or not source.event),
        "is_asked": is_asked,
        "is_running": is_old
        or not is_table
        or bool(re.search("total|cumul", "".join(source.refunded or ()).lower())),
        "zero_counts": bool(source.free_orders or is_doubtful or is_old or basis == "margin"),
        "of_disputes": not is_old and "dispute" in Path(load.path).name.lower(),
    }


def loose_changes(
    store: Store, loads: Sequence[Load], vocabulary: pl.DataFrame, words: pl.DataFrame
) -> pl.DataFrame:
    """The stored events that change an order and name no consumer."""
    loose = words.filter(
        pl.col("word_id").is_in(vocabulary.filter(problem="no_consumer")["word_id"].implode())
    )
    if loose.is_empty():
        return _NO_CHANGES.to_frame()
    having = events(store, [load for load in loads if load.id in set(loose["load_id"])])
    return store.sql.frame("days/loose_changes", changing=loose.select("word_id", "role"), **having)
