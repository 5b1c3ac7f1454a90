"""Settings to start from, for files that cfo cannot place by itself. docs/recipes.md lists them."""

import re
from collections.abc import Sequence
from pathlib import Path

FOLDER = Path(__file__).parent
# The first whose pattern matches the headers, in lower case and joined by spaces, is the nearest.
_SIGNS = {
    "iterable": r"datafields",
    "brevo": r"ts_event|ts_epoch",
    "accounts": r"(?=.*(account|company|team|workspace|org\w*).?id)(?=.*(amount|paid|payment))",
    "one_row_per_person": r"^(?!.*(date|time|_at\b|\bts\b))(?=.*(segment|treat|arm|group))(?=.*conver)",
    "campaign_lookup": r"^(?!.*(date|stamp|_at\b))(?=.*campaign.?id)(?=.*\b(hours?|days?|time)\b)",
}


def nearest_recipe(headers: Sequence[str]) -> str:
    """Return the text that offers it, or nothing if no recipe is for such a table."""
    for name, sign in _SIGNS.items():
        if re.search(sign, " ".join(headers).lower()):
            recipe = (FOLDER / f"{name}.toml").read_text("utf-8")
            return f"Or reshape it with a query. The nearest recipe:\n\n{recipe}"
    return ""
