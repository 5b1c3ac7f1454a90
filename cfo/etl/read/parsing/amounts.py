"""How a file writes its amounts: the decimal mark, and the column that gives their currency."""

import re
from collections.abc import Iterable
from pathlib import Path

from cfo import sql
from cfo.base.errors import quoted, require
from cfo.base.files.delimited import plain_name
from cfo.base.settings.values import toml
from cfo.etl.read.storing.loads import Load
from cfo.store.database import Store

_CURRENCY = re.compile(
    "(.*?)(currency|curr|ccy|^cur|w(ä|ae?)hrung|devise|divisa|moneda|moeda|valuta|waluta|通貨|币种|валюта)"
    "(iso)?(4217)?(code|cd|symbol|name|id)?(iso)?"
)
# A table may give each amount twice, in the buyer's currency and in the shop's.
_SIDES = (
    "base|shop|store|global|presentment|settle|convert|local|original|payout|refund|fee|tax|prefer"
)
_CODES = "usd|eur|gbp|cad|aud|nzd|chf|jpy|cny|inr|brl|mxn|sek|nok|dkk|pln|czk|idr|clp|krw|zar|sgd"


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


def read_numbers(store: Store, load: Load, has_column: bool, is_provider: bool) -> None:
    """Make the view `rows_with_numbers`."""
    if not (has_column or is_provider):
        sql.run(store.db, "read/without_numbers")
        return
    given = load.source.decimal_mark or ("." if is_provider else None)
    mark, is_firm = (given, True) if given else _decimal_mark(store, load)
    sql.run(store.db, "read/with_numbers", decimal_mark=mark, mark_is_firm=is_firm)


def _decimal_mark(store: Store, load: Load) -> tuple[str, bool]:
    """The file's, and whether it holds even for a currency that has no decimals."""
    has_numbers = bool(re.search("JSON|Parquet|Excel|query", load.format))
    seen = sql.frame(store.db, "read/decimal_mark", has_numbers=has_numbers).row(0, named=True)
    mark = "," if seen["commas"] > seen["points"] else "."
    if seen["doubtful"] and not seen["commas"] + seen["points"]:
        require(
            seen["is_for_people"] or "convert" not in load.extras.values(),
            f"the point in the amount {quoted(seen['doubtful'])} may mark thousands or decimals, "
            "and no other amount tells which. In cfo.toml, under [[sources]] with files = "
            f'{toml(Path(load.path).name)}, write decimal_mark = "," if it marks thousands, '
            'or decimal_mark = "." if decimals.',
        )
        mark = "," if seen["is_for_people"] else "."
    return mark, seen["has_three_decimals"]
