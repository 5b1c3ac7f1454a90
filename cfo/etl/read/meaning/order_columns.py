"""Which columns of a table of orders tell its versions, lines and refunds apart."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from cfo.base.files.delimited import plain_name
from cfo.base.settings.sources import Source
from cfo.etl.read.meaning.column_names import column_named
from cfo.etl.read.meaning.mapping import Mapping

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
    "type kind transaction_type order_type record_type row_type entry_type post_type document_type "
    "charge_type purchase_type billing_reason created_via source_name is_renewal is_recurring"
)
_GROSS = (
    "gross_total gross gross_amount gross_sales gross_revenue total order_total total_price amount"
)
_CURRENCY = re.compile(
    "(.*?)(currency|curr|ccy|^cur|w(ä|ae?)hrung|devise|divisa|moneda|moeda|valuta|waluta|通貨|币种|валюта)"
    "(iso)?(4217)?(code|cd|symbol|name|id)?(iso)?"
)
# A table may give each amount twice, in the buyer's currency and in the shop's.
_SIDES = (
    "base|shop|store|global|presentment|settle|convert|local|original|payout|refund|fee|tax|prefer"
)
_CODES = "usd|eur|gbp|cad|aud|nzd|chf|jpy|cny|inr|brl|mxn|sek|nok|dkk|pln|czk|idr|clp|krw|zar|sgd"


class Amounts(NamedTuple):
    """What the name of a column of amounts says. None: nothing."""

    per: str | None  # order, line or unit
    basis: str | None  # gross, net or margin


def _present(columns: Iterable[str], names: str) -> list[str]:
    by_name = {plain_name(column): column for column in columns}
    return [by_name[name] for name in map(plain_name, names.split()) if name in by_name]


def with_order_columns(columns: dict[str, str], mapping: Mapping, may_find_order: bool) -> Mapping:
    """With the roles that cfo.toml leaves open, if its rows may be orders."""
    is_sale, is_refund = (mapping.every_row == event for event in ("convert", "refund"))
    if not (is_sale or is_refund or (mapping.event and (mapping.order or mapping.amount))):
        return mapping
    found = {role: _present(columns, names)[:1] for role, names in _USUAL_NAMES.items()}
    own_id = [name for name in _present(columns, "id") if name != mapping.consumer]
    taken = {mapping.event, *(mapping.type or ())} if mapping.event else set()
    found["kind"] = [
        name for name in _present(columns, _KINDS) if name not in taken and not is_refund
    ]
    found = {role: names for role, names in found.items() if getattr(mapping, role) is None}
    if is_refund and "line" in found:
        found["line"] = own_id or found["line"]
    if may_find_order and not mapping.order:
        # Beside a product, `id` may number the lines.
        is_order_id = is_sale and not (found.get("line") or mapping.line)
        found["order"] = own_id if is_order_id else []
    found["payment"] = mapping.payment or _present(columns, _PAYMENT_IDS)
    found["captured"] = _present(columns, "captured") if is_sale else []
    return mapping.model_copy(update=found)


def with_amounts(columns: dict[str, str], mapping: Mapping, extras: dict[str, str]) -> Mapping:
    """The amount is that of [reward], or else the table's own."""
    asked = (column_named(columns, name) for name, event in extras.items() if event == "convert")
    amount = next(asked, None) or next(iter(mapping.amount or ()), None)
    currency = mapping.currency
    if currency is None:
        currency = list(filter(None, [currency_column(columns, amount)]))
    may_be_orders = mapping.every_row in (None, "convert", "refund")
    is_minor = bool(re.search("cents|minor|pence", (amount or "").lower()))
    found = {
        "amount": [amount] if amount else [],
        "currency": currency,
        "currency_code": currency_in_name(amount),
        "minor_units": is_minor if mapping.minor_units is None else mapping.minor_units,
        "gross": [name for name in _present(columns, _GROSS) if name != amount][:1] * may_be_orders,
    }
    return mapping.model_copy(update=found)


def currency_in_name(amount: str | None) -> str | None:
    """As in `total_usd` or `Amount (EUR)`."""
    found = re.search(rf"(?<![a-z])({_CODES})(?![a-z])", (amount or "").lower())
    return found[1].upper() if found else None


def currency_column(columns: Iterable[str], amount: str | None) -> str | None:
    """Of the columns named like a currency, the one that goes with the amount's."""
    own = plain_name(amount or "")
    sides = set(re.findall(_SIDES, own))
    ranked = [
        (len(sides ^ set(re.findall(_SIDES, found[1]))), found[1] not in own, len(found[0]), column)
        for column in columns
        if column != amount and (found := _CURRENCY.fullmatch(plain_name(column)))
    ]
    return min(ranked)[-1] if ranked and not currency_in_name(amount) else None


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
