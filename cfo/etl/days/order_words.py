"""Say what each word of a log does to an order, and how the amounts in its file are to be taken.

A *word* is one distinct way in which a file describes events: their name, status and so on. A
*load* is what was read from one version of one file. The table that `order_words` returns is joined
to the events in sql/days/order_rows.sql, and its columns steer sales.sql and orders.sql there.
"""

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
from cfo.etl.read.storing.loads import FRAMES, Load, events
from cfo.store.database import Store

# These words are no events, but bear on orders. Each reason for leaving one out gives it a role.
_ROLE_BY_REASON = {"not_a_purchase": "unpaid", "not_a_refund": "failed refund"}
_ROLES = ["convert", "void", "refund", "cancel", *_ROLE_BY_REASON.values()]
_LOAD_COLUMNS = pl.Schema(
    {
        "load_id": pl.Int32,
        # Of two versions of an order with no update time, the greater file and edition counts.
        "file": pl.String,
        "edition": pl.Int32,  # 0 while the file only grows, and otherwise the load's id
        "feed": pl.String,  # the same for all files of one layout
        "is_table": pl.Boolean,  # The file has columns, and is not a provider's records.
        "reports": pl.String,  # "orders" for a shop, "payments" for their provider, or "mail"
        "is_old": pl.Boolean,  # An earlier release read it, and stored no `details`.
        "per": pl.String,  # whether an amount is of a "line" or of the "order"; null if unknown
        # Whether an amount has had refunds subtracted: "gross" or "surely net" by a setting, "net"
        # or "margin" by the column's name, and otherwise null.
        "basis": pl.String,
        "lines_differ": pl.Boolean,  # Some order in the file has rows with different amounts.
        "has_line_ids": pl.Boolean,  # Each line or refund has a unique id.
        "reference_is_refund_id": pl.Boolean,  # A refund's row has its own id, and not its order's.
        "has_status": pl.Boolean,  # A row that is paid can be expected to say so.
        "is_asked": pl.Boolean,  # The amounts are from the column that [reward] names.
        "is_running": pl.Boolean,  # `refunded` on a refund is all that was refunded so far.
        "zero_counts": pl.Boolean,  # An order with an amount of 0 is still a purchase.
        "of_disputes": pl.Boolean,  # The file's refunds are lost disputes.
    }
)
_NO_CHANGES = pl.Schema({"word_id": pl.UInt64})


def order_words(vocabulary: pl.DataFrame, loads: Sequence[Load]) -> pl.DataFrame:
    """Return a row for each word that is about orders, with its `role` and its load's columns.

    `is_pending` marks an order that awaits payment, and `lacks_status` a row whose status is blank
    in a file that has statuses.
    """
    role = pl.coalesce("event", pl.col("why").replace_strict(_ROLE_BY_REASON, default=None))
    words = (
        vocabulary.select("word_id", "load_id", "name", "statuses", "kind", role=role)
        .filter(pl.col("role").is_in(_ROLES))
        .unique("word_id", maintain_order=True)
    )
    load_ids = set(words["load_id"])
    with_differing_lines = {(load.path, load.slot) for load in loads if load.adds_up}
    load_rows = [
        _describe_load(load, lines_differ=(load.path, load.slot) in with_differing_lines)
        for load in loads
        if load.id in load_ids
    ]
    is_pending = [awaits_payment(statuses or []) for statuses in words["statuses"].to_list()]
    return (
        words.with_columns(is_pending=pl.Series(is_pending, dtype=pl.Boolean))
        .join(pl.DataFrame(load_rows, _LOAD_COLUMNS), "load_id", maintain_order="left")
        .with_columns(
            lacks_status=pl.col("has_status") & pl.col("statuses").is_null(),
            is_dispute=pl.col("of_disputes") | pl.col("name").str.contains("(?i)^charge.?back"),
            # A refund among the orders may have an id of its own.
            reference_is_refund_id=pl.col("reference_is_refund_id")
            | pl.col("kind").eq_missing("refund"),
        )
        .drop("has_status", "of_disputes", "statuses")
    )


def _reports(load: Load) -> str:
    """Return what kind of system wrote the file: one that reports "orders", "payments" or "mail"."""
    if load.columns is None:
        export = export_named(load.format)
        return export.reports if export else "mail"
    is_mail_log = load.source.event and (load.source.type or load.source.message)
    return "mail" if is_mail_log else "orders"


def _amount_is_per(load: Load, by_column_name: str | None) -> str | None:
    """Return whether the load's amounts are of a "line" or of the "order", or None if unknown."""
    if not load.has_details:
        return "line" if load.adds_up else "order"
    if load.columns is None:
        return "line" if load.source.amount_per else "order"
    # A price per unit was multiplied by its quantity when it was read.
    return "line" if by_column_name == "unit" else by_column_name


def _describe_load(load: Load, lines_differ: bool) -> dict[str, Any]:
    """Return the load's row, with the `_LOAD_COLUMNS`."""
    source, column = load.source, load.amount_column
    is_table = load.columns is not None
    is_old = not load.has_details
    per, basis = amounts_in(column, source)
    reward_columns = [name for name, event in load.extras.items() if event == "convert"]
    is_asked = bool(column and any(column_named([column], name) for name in reward_columns))
    # A column that is merely called `value` may well be 0 on every conversion.
    may_be_no_amount = (
        not is_asked and "amount" not in load.asked and plain_name(column or "") == "value"
    )
    # A data frame's file has a made-up name, so its versions go by the order of their loads alone.
    goes_by_load = is_old or Path(load.path).parent.name == FRAMES
    has_generic_id = plain_name("".join(source.order or ())) in ("id", "transactionid")
    names_a_total = bool(re.search("total|cumul", "".join(source.refunded or ()).lower()))
    return {
        "load_id": load.id,
        "file": "" if goes_by_load else load.path,
        "edition": 0 if load.holds_all and not goes_by_load else load.id,
        "feed": " ".join(sorted(load.columns)) if load.columns else load.format,
        "is_table": is_table,
        "reports": None if is_old else _reports(load),
        "is_old": is_old,
        "per": _amount_is_per(load, per),
        "basis": None if is_old else basis,
        "lines_differ": lines_differ,
        "has_line_ids": not is_table or has_line_ids(source),
        "reference_is_refund_id": is_table and source.every_row != "refund" and has_generic_id,
        "has_status": not is_old and is_table and bool(source.status or not source.event),
        "is_asked": is_asked,
        "is_running": is_old or not is_table or names_a_total,
        "zero_counts": bool(source.free_orders or may_be_no_amount or is_old or basis == "margin"),
        "of_disputes": not is_old and "dispute" in Path(load.path).name.lower(),
    }


def loose_changes(
    store: Store, loads: Sequence[Load], vocabulary: pl.DataFrame, words: pl.DataFrame
) -> pl.DataFrame:
    """Return the refunds and cancellations that name an order and no consumer.

    `words` is the result of `order_words`.
    """
    loose = words.filter(
        pl.col("word_id").is_in(vocabulary.filter(problem="no_consumer")["word_id"].implode())
    )
    if loose.is_empty():
        return _NO_CHANGES.to_frame()
    their_events = events(store, [load for load in loads if load.id in set(loose["load_id"])])
    return store.sql.frame(
        "days/loose_changes", changing=loose.select("word_id", "role"), **their_events
    )
