"""Offer a recipe for a file that cfo cannot recognise by itself.

A recipe is a .toml file in this folder, with a query that reshapes one kind of export.
docs/recipes.md lists them.
"""

import re
from collections.abc import Sequence
from pathlib import Path

FOLDER = Path(__file__).parent
# The first recipe whose pattern matches the headers, in lower case and joined by spaces, is offered.
_HEADER_PATTERNS = {
    "iterable": r"datafields",
    "brevo": r"ts_event|ts_epoch",
    "accounts": r"(?=.*(account|company|team|workspace|org\w*).?id)(?=.*(amount|paid|payment))",
    "one_row_per_person": r"^(?!.*(date|time|_at\b|\bts\b))(?=.*(segment|treat|arm|group))(?=.*conver)",
    "campaign_lookup": r"^(?!.*(date|stamp|_at\b))(?=.*campaign.?id)(?=.*\b(hours?|days?|time)\b)",
}


def nearest_recipe(headers: Sequence[str]) -> str:
    """Return the text that offers a recipe for a table with these headers, or "" if none suits it."""
    for name, pattern in _HEADER_PATTERNS.items():
        if re.search(pattern, " ".join(headers).lower()):
            recipe = (FOLDER / f"{name}.toml").read_text("utf-8")
            return f"Or reshape it with a query. The nearest recipe:\n\n{recipe}"
    return ""
