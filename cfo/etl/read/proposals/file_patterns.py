"""Turn the names of some files into glob patterns that will also match next week's files.

`cfo init` uses them for `files` under [[sources]]. For example, events-2025-03-01.csv becomes
events-[0-9]*.csv.
"""

import calendar
import glob
import re
from collections.abc import Sequence

from cfo.etl.read.finding.discover import matches

_MONTHS = "|".join(filter(None, (*calendar.month_name, *calendar.month_abbr)))
# A month or a random id may start with any character, so it becomes *.
_MONTH_OR_ID = re.compile(rf"(?i)(?<![a-z\d])({_MONTHS}|(?=[a-f]+\d)[\da-f]{{4,}})(?![a-z\d])")
# A date or a count starts with a digit, so it becomes [0-9]*.
_NUMBER = re.compile(r"(?i)\d([\da-f]{3,}(?![a-z])|[\dtz]*(?![a-z])|\d*)")
# These two characters hold the wildcards' places until the rest of the name has been escaped.
_ANY_TEXT = "\0"
_ANY_NUMBER = "\1"
_WILDCARD = f"[{_ANY_TEXT}{_ANY_NUMBER}]"
_SEVERAL_WILDCARDS = re.compile(f"({_WILDCARD})([-_. :]*{_WILDCARD})+")


def patterns_for(names: Sequence[str], others: Sequence[str]) -> list[str]:
    """Return patterns for `names`. A name stays as it is if its pattern would match one of `others`."""
    patterns = {name: _general(name) for name in names}
    too_wide = {
        pattern
        for pattern in set(patterns.values())
        if any(matches([pattern], other) for other in others)
    }
    chosen = (name if pattern in too_wide else pattern for name, pattern in patterns.items())
    return list(dict.fromkeys(chosen))


def _general(name: str) -> str:
    """Return the name with a wildcard in place of each date, count or random id."""
    stem, suffixes = re.fullmatch(r"(?s)(.*?)((?:\.[A-Za-z]\w*)*)", name).groups()  # type: ignore[union-attr]
    marked = _MONTH_OR_ID.sub(_ANY_TEXT, stem)
    marked = _NUMBER.sub(_ANY_NUMBER, marked)
    marked = _SEVERAL_WILDCARDS.sub(r"\1", marked)  # Of a run, as in a date, the first stays.
    if marked == stem:
        return name
    return glob.escape(marked + suffixes).replace(_ANY_TEXT, "*").replace(_ANY_NUMBER, "[0-9]*")
