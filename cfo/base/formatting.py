"""Results as plain values: for JSON, and for people."""

import math
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

_SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "$": "$", "¥": "¥"}


def plain(value: Any) -> Any:
    """Fields left out of a result's repr are large frames, and are left out here too."""
    if is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in fields(value) if f.repr}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "to_dicts"):
        return plain(value.to_dicts())
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, bool | int | str):
        return value
    return plain(value.item()) if hasattr(value, "item") else str(value)


def percent(share: float | None) -> str:
    """With about three digits that matter, however small the share."""
    if share is None:
        return "-"
    size = float(f"{abs(share):.3g}")
    return f"{share:.{1 if size >= 0.1 or not size else 2 if size >= 0.001 else 4}%}"


def number(value: float | None, digits: int = 3, spread: float | None = None) -> str:
    text = "-" if value is None else f"{value:.{digits}f}"
    return text if spread is None else f"{text} ± {spread:.{digits}f}"


def money(
    value: float | None,
    signed: bool = False,
    beside: Iterable[float] = (),
    currency: str | None = None,
) -> str:
    """A reward, with three digits that matter in the largest of it and those `beside` it.

    With a `currency`, which is "" if it has no name, it stops at cents unless it is tiny.
    """
    if value is None:
        return "-"
    size = max((abs(each) for each in (value, *beside) if math.isfinite(each)), default=0)
    digits = min(max(2 - math.floor(math.log10(size or 1)), 2 * (size < 1000)), 12)
    if currency is not None and digits > 2:
        digits -= 1
    return _with_currency(f"{value:{'+' if signed else ''}z,.{digits}f}", currency)


def _with_currency(text: str, currency: str | None) -> str:
    symbol = _SYMBOLS.get(currency or "")
    if not symbol:
        return f"{text} {currency}" if currency else text
    return f"{text[0]}{symbol}{text[1:]}" if text[0] in "+-" else symbol + text


def money_range(
    value: float, low: float, high: float, signed: bool = False, currency: str | None = None
) -> str:
    """A reward and its interval, all to the same decimal place."""
    ends = value, low, high
    return "{} ({} to {})".format(*(money(each, signed, ends, currency) for each in ends))


def points_range(value: float, low: float, high: float) -> str:
    """Return a difference of two shares, and its interval, in percentage points."""
    return f"{100 * value:+z.2f} points ({100 * low:+z.2f} to {100 * high:+z.2f})"


def roughly(
    value: float, currency: str | None, beside: Iterable[float] = (), signed: bool = False
) -> str:
    """A forecast of a large sum, with two digits that matter."""
    size = max(abs(each) for each in (value, *beside))
    digits = 1 - math.floor(math.log10(size)) if size else 0
    return _with_currency(
        f"{round(value, digits):{'+' if signed else ''}z,.{max(digits, 0)}f}", currency
    )
