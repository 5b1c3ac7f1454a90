"""This module formats results: as plain values for JSON, and as rounded numbers for people to read.

A missing number becomes null in JSON, and "-" in text.
"""

import math
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

_SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "$": "$", "¥": "¥"}
_CENTS_BELOW = 1000  # A smaller amount of money has at least two decimals.
_MAX_DECIMALS = 12


def plain(value: Any) -> Any:
    """Return a result as the dicts, lists, numbers and texts that JSON can hold.

    A dataclass's fields that its repr leaves out are large frames, and are left out here too.
    """
    if is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in fields(value) if f.repr}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "to_dicts"):  # a Polars frame
        return plain(value.to_dicts())
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, bool | int | str):
        return value
    if hasattr(value, "item"):  # a NumPy scalar
        return plain(value.item())
    return str(value)


def percent(share: float | None) -> str:
    """Return a share as a percentage, with more decimals for a smaller one: 12.3%, 1.23%, 0.0123%."""
    if share is None:
        return "-"
    size = float(f"{abs(share):.3g}")  # Rounded first, so that 9.996% counts as 10%.
    if size >= 0.1 or size == 0:
        decimals = 1
    elif size >= 0.001:
        decimals = 2
    else:
        decimals = 4
    return f"{share:.{decimals}%}"


def number(value: float | None, digits: int = 3, spread: float | None = None) -> str:
    """Return the value with `digits` decimals, followed by "± spread" if that is given."""
    text = "-" if value is None else f"{value:.{digits}f}"
    return text if spread is None else f"{text} ± {spread:.{digits}f}"


def money(
    value: float | None,
    signed: bool = False,
    beside: Iterable[float] = (),
    currency: str | None = None,
) -> str:
    """Return an amount with at least three significant digits.

    The amounts `beside` it get the same decimals, which suit the largest of them all. With a
    `currency`, which is "" if it has no name, an amount below 1 has one digit fewer, so that most
    end at cents. `signed` puts + before a positive amount.
    """
    if value is None:
        return "-"
    size = max((abs(each) for each in (value, *beside) if math.isfinite(each)), default=0)
    for_three_digits = 2 - math.floor(math.log10(size or 1))
    fewest = 2 if size < _CENTS_BELOW else 0
    digits = min(max(for_three_digits, fewest), _MAX_DECIMALS)
    if currency is not None and digits > 2:
        digits -= 1
    return _with_currency(f"{value:{'+' if signed else ''}z,.{digits}f}", currency)


def _with_currency(text: str, currency: str | None) -> str:
    """Put the currency's symbol before the number and after any sign, or else its code at the end."""
    symbol = _SYMBOLS.get(currency or "")
    if not symbol:
        return f"{text} {currency}" if currency else text
    return f"{text[0]}{symbol}{text[1:]}" if text[0] in "+-" else symbol + text


def money_range(
    value: float, low: float, high: float, signed: bool = False, currency: str | None = None
) -> str:
    """Return an amount and its interval, all to the same decimal place: "1.20 (0.80 to 1.60)"."""
    ends = value, low, high
    return "{} ({} to {})".format(*(money(each, signed, ends, currency) for each in ends))


def points_range(value: float, low: float, high: float) -> str:
    """Return a difference of two shares, and its interval, in percentage points."""
    return f"{100 * value:+z.2f} points ({100 * low:+z.2f} to {100 * high:+z.2f})"


def roughly(
    value: float, currency: str | None, beside: Iterable[float] = (), signed: bool = False
) -> str:
    """Return a forecast of a large sum, rounded to two significant digits.

    If an amount `beside` it is larger, it is rounded to the same place as that one.
    """
    size = max(abs(each) for each in (value, *beside))
    digits = 1 - math.floor(math.log10(size)) if size else 0
    return _with_currency(
        f"{round(value, digits):{'+' if signed else ''}z,.{max(digits, 0)}f}", currency
    )
