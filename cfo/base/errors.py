"""The one error that cfo raises for bad input, and helpers for its wording."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any


class CfoError(Exception):
    """Bad input. The message names the cause and the mend; the command exits with 2."""


class BrakeHolds(CfoError):
    """A brake has stopped decisions that look like an accident, until a person has looked at them."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that points to the nearest of `choices`, or else lists them."""
    known = list(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {listing(known, 20)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, separated by commas."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def quoted(value: object, width: int = 60) -> str:
    """A value from a file, shortened and with its control characters spelled out."""
    text = str(value)
    return repr(text if len(text) <= width else text[:width] + "...")


def first_line(error: BaseException) -> str:
    """The gist of a library's error."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:300]


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise CfoError(
            f'This needs the extra "{extra}". Install it with: pip install "cfo-funnel[{extra}]"'
        ) from None


def require(condition: object, message: str) -> None:
    """Raise `CfoError` unless the condition holds."""
    if not condition:
        raise CfoError(message)
