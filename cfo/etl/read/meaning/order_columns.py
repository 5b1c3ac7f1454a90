"""Which columns of a table of orders tell its versions, lines and refunds apart."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from cfo.base.files.delimited import plain_name
from cfo.base.settings.sources import Source

ORDER_ROLES = ("updated", "line", "quantity", "parent")
# Within a role, an earlier name wins.
_LINE_IDS = (
    "line_item_id line_id order_item_id order_line_id line_number line_no refund_id "
    "credit_note_id dispute_id chargeback_id"
)
_USUAL_NAMES = {
    "updated": "updated_at modified_at date_modified_gmt date_modified date_updated_gmt date_updated "
    "last_modified last_modified_at last_modified_date last_updated last_updated_at last_update "
    "updated modified updated_on modified_on updated_date modified_date update_time changed_at "
    "post_modified order_updated_at order_modified_date valid_from dbt_valid_from version revision "
    "resource_version snapshot_date exported_at _fivetran_synced synced_at loaded_at",
    "line": f"{_LINE_IDS} sku lineitem_sku item_sku product_sku variant_id variation_id item_id "
    "product_id stock_code lineitem_name product_name item_name product item",
    "quantity": "quantity qty lineitem_quantity item_quantity line_quantity product_quantity "
    "product_qty qty_ordered quantity_ordered order_quantity units",
    "parent": "parent_order_id original_order_id refunded_order_id related_order_id parent_order "
    "original_order original_transaction_id parent_transaction_id reference_invoice_id "
    "original_invoice_id refund_of refund_for parent_id post_parent parent",
}
_PAYMENT_IDS = (
    "payment_intent payment_intent_id charge charge_id stripe_charge_id stripe_payment_intent_id "
    "payment_id payment_reference transaction_id invoice_id"
)
_KINDS = (
    "type kind transaction_type order_type record_type row_type entry_type post_type document_type"
)
_GROSS = (
    "gross_total gross gross_amount gross_sales gross_revenue total order_total total_price amount"
)


class Amounts(NamedTuple):
    """What the name of a column of amounts says. None: nothing."""

    per: str | None  # order, line or unit
    basis: str | None  # gross, net or margin


def _present(columns: Iterable[str], names: str) -> list[str]:
    by_name = {plain_name(column): column for column in columns}
    return [by_name[name] for name in map(plain_name, names.split()) if name in by_name]


def with_order_columns(columns: dict[str, str], source: Source, may_find_order: bool) -> Source:
    """The source with the roles that cfo.toml leaves open, if its rows may be orders."""
    is_sale, is_refund = (source.every_row == event for event in ("convert", "refund"))
    if not (is_sale or is_refund or (source.event and (source.order or source.amount))):
        return source
    found = {role: _present(columns, names)[:1] for role, names in _USUAL_NAMES.items()}
    own_id = [name for name in _present(columns, "id") if name != source.consumer]
    found = {role: names for role, names in found.items() if getattr(source, role) is None}
    if is_refund and "line" in found:
        found["line"] = own_id or found["line"]
    if may_find_order and not source.order:
        # Beside a product, `id` may number the lines.
        is_order_id = is_sale and not (found.get("line") or source.line)
        found["order"] = own_id if is_order_id else []
    return source.model_copy(update=found)


def payment_ids(columns: Iterable[str]) -> list[str]:
    return _present(columns, _PAYMENT_IDS)


def kind_columns(columns: Iterable[str]) -> list[str]:
    """Those that may say that a row is a refund or a hold."""
    return _present(columns, _KINDS)


def gross_column(columns: Iterable[str], amount: str | None) -> str | None:
    return next((name for name in _present(columns, _GROSS) if name != amount), None)


def has_line_ids(source: Source) -> bool:
    """Whether `line` names each line alone, where a product may be on several."""
    return bool(_present(source.line or (), f"{_LINE_IDS} id"))


def amounts_in(column: str | None, source: Source) -> Amounts:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", column or "").lower()

    def says(form: str) -> bool:
        return bool(re.search(form, words))

    per = basis = None
    if says(r"\b(unit|each\b|per item)|unitprice") or (
        says(r"price|item cost|\brate\b") and not says(r"total|order|extended|line price|paid|sum")
    ):
        per = "unit"
    elif says(r"line|item\b|\brow\b|extended|product"):
        per = "line"
    elif says(r"order|grand|invoice|basket|cart"):
        per = "order"
    if says("margin|profit|contribution|commission"):
        basis = "margin"
    elif says(
        r"\bnet(\b|total|amount|sales|revenue)|(after|less|minus) re(fund|turn)|current total"
    ):
        basis = "net"
    if source.net is not None:
        basis = "gross" if not source.net else "margin" if basis == "margin" else "surely net"
    return Amounts(source.amount_per or per, basis)
