"""Find the columns of a table of orders: its amount and currency, and what tells its rows apart.

One order may have several rows: one for each of its lines, for each version of it, or for a refund.
columns.py calls these functions as it builds a table's mappings. mapping.py explains the roles.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from cfo.base.files.delimited import plain_name
from cfo.base.settings.sources import Source
from cfo.etl.read.meaning.column_names import column_named
from cfo.etl.read.meaning.mapping import Mapping

# In each of these lists of names, an earlier name wins.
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
# The plain name of a currency column. Group 1 is what comes before the word for currency.
# In `shopcurrencycode`, from the header "Shop Currency Code", that is `shop`.
_CURRENCY = re.compile(
    "(.*?)(currency|curr|ccy|^cur|w(ä|ae?)hrung|devise|divisa|moneda|moeda|valuta|waluta|通貨|币种|валюта)"
    "(iso)?(4217)?(code|cd|symbol|name|id)?(iso)?"
)
# A table may give each amount twice, in the buyer's currency and in the shop's. These words
# in a header say which.
_QUALIFIERS = (
    "base|shop|store|global|presentment|settle|convert|local|original|payout|refund|fee|tax|prefer"
)
_CODES = "usd|eur|gbp|cad|aud|nzd|chf|jpy|cny|inr|brl|mxn|sek|nok|dkk|pln|czk|idr|clp|krw|zar|sgd"


class Amounts(NamedTuple):
    """Describes what a column's amounts are of. A field is None if nothing says."""

    per: str | None  # "order", "line" or "unit"
    basis: str | None  # "gross", "margin", "net" (by its name) or "surely net" (by a setting)


def _columns_named(columns: Iterable[str], names: str) -> list[str]:
    """Return the columns that have one of these names, in the order of the names."""
    by_name = {plain_name(column): column for column in columns}
    return [by_name[name] for name in map(plain_name, names.split()) if name in by_name]


def with_order_columns(columns: dict[str, str], mapping: Mapping, may_find_order: bool) -> Mapping:
    """Return the mapping with the roles of an order that it leaves open, if its rows may be orders.

    With `may_find_order`, the column `id` may be taken as the order's id.
    """
    is_sale = mapping.every_row == "convert"
    is_refund = mapping.every_row == "refund"
    has_orders_among_events = mapping.event and (mapping.order or mapping.amount)
    if not (is_sale or is_refund or has_orders_among_events):
        return mapping
    roles = {role: _columns_named(columns, names)[:1] for role, names in _USUAL_NAMES.items()}
    taken = {mapping.event, *(mapping.type or ())} if mapping.event else set()
    kinds = [name for name in _columns_named(columns, _KINDS) if name not in taken]
    roles["kind"] = [] if is_refund else kinds
    roles = {role: names for role, names in roles.items() if getattr(mapping, role) is None}
    row_id = [name for name in _columns_named(columns, "id") if name != mapping.consumer]
    if is_refund and "line" in roles:
        roles["line"] = row_id or roles["line"]
    if may_find_order and not mapping.order:
        # In a table with a row for each product, `id` may number the lines instead.
        has_lines = roles.get("line") or mapping.line
        roles["order"] = row_id if is_sale and not has_lines else []
    roles["payment"] = mapping.payment or _columns_named(columns, _PAYMENT_IDS)
    roles["captured"] = _columns_named(columns, "captured") if is_sale else []
    return mapping.model_copy(update=roles)


def with_amounts(columns: dict[str, str], mapping: Mapping, extras: dict[str, str]) -> Mapping:
    """Return the mapping with its amount, currency and gross amount.

    The amount is the column that [reward] names, if the table has it, or else the usual one.
    """
    # `extras` has the columns that cfo.toml names. That of [reward] is marked "convert".
    of_reward = (column_named(columns, name) for name, use in extras.items() if use == "convert")
    amount = next(of_reward, None)
    if not amount and mapping.amount:
        amount = mapping.amount[0]
    currency = mapping.currency
    if currency is None:
        column = currency_column(columns, amount)
        currency = [column] if column else []
    minor_units = mapping.minor_units
    if minor_units is None:
        minor_units = bool(re.search("cents|minor|pence", (amount or "").lower()))
    gross = []
    if mapping.every_row in (None, "convert", "refund"):
        gross = [name for name in _columns_named(columns, _GROSS) if name != amount][:1]
    fields = {
        "amount": [amount] if amount else [],
        "currency": currency,
        "currency_code": currency_in_name(amount),
        "minor_units": minor_units,
        "gross": gross,
    }
    return mapping.model_copy(update=fields)


def currency_in_name(amount: str | None) -> str | None:
    """Return the currency's code in a header such as `total_usd` or `Amount (EUR)`."""
    found = re.search(rf"(?<![a-z])({_CODES})(?![a-z])", (amount or "").lower())
    return found[1].upper() if found else None


def currency_column(columns: Iterable[str], amount: str | None) -> str | None:
    """Return the currency column that goes with the amount's, unless that header names a currency.

    The best has the same qualifiers, as `shop_currency` has with `shop_total`. Among equals, one
    whose prefix is in the amount's name wins, and then the shortest.
    """
    if currency_in_name(amount):
        return None
    amount_name = plain_name(amount or "")
    qualifiers = set(re.findall(_QUALIFIERS, amount_name))
    ranked = []
    for column in columns:
        match = _CURRENCY.fullmatch(plain_name(column))
        if match and column != amount:
            prefix = match[1]
            differences = len(qualifiers ^ set(re.findall(_QUALIFIERS, prefix)))
            rank = (differences, prefix not in amount_name, len(match[0]))
            ranked.append((rank, column))
    if not ranked:
        return None
    _, best = min(ranked)
    return best


def has_line_ids(source: Source) -> bool:
    """Return whether the column `line` identifies each line, which a product's id does not."""
    return bool(_columns_named(source.line or (), f"{_LINE_IDS} id"))


def amounts_in(column: str | None, source: Source) -> Amounts:
    """Return what a column's amounts are of, going by the settings or else by its name.

    `unitPrice` is per unit, `line_total` per line and `grand_total` per order. `profit` is a
    margin, and `net_sales` is net of refunds.
    """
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
    if source.net is False:
        basis = "gross"
    elif source.net and basis != "margin":
        basis = "surely net"
    return Amounts(source.amount_per or per, basis)
