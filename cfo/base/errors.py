"""This module defines the error that cfo raises for bad input, and helpers for wording its messages."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any


class CfoError(Exception):
    """The input is bad, and the command exits with 2.

    The message says what is wrong and how to fix it.
    """


class BrakeHolds(CfoError):
    """A safety check (a brake) is holding decisions that look wrong until a person has looked."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the nearest of `choices` to the word, or else lists them."""
    known = list(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {listing(known, 20)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return the first `most` items, separated by commas, and say how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def quoted(value: object, width: int = 60) -> str:
    """Return a value from a file in quotes, shortened, and with its control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= width else text[:width] + "...")


def first_line(error: BaseException, width: int = 300) -> str:
    """Return the first line of a library's error message, or the error's type if it has none."""
    lines = str(error).strip().splitlines()
    return lines[0][:width] if lines else type(error).__name__


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency. If it is missing, say which of cfo's extras installs it."""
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
