"""Patterns for some files that will also fit next week's."""

import calendar
import glob
import re
from collections.abc import Sequence

from cfo.etl.read.finding.discover import matches

_MONTHS = "|".join(filter(None, (*calendar.month_name, *calendar.month_abbr)))
# A month or a random id may start with any character. A date or a count starts with a digit.
_ANYTHING = re.compile(rf"(?i)(?<![a-z\d])({_MONTHS}|(?=[a-f]+\d)[\da-f]{{4,}})(?![a-z\d])")
_NUMBER = re.compile(r"(?i)\d([\da-f]{3,}(?![a-z])|[\dtz]*(?![a-z])|\d*)")
_RUN = re.compile(r"([\0\1])([-_. :]*[\0\1])+")


def patterns_for(names: Sequence[str], others: Sequence[str]) -> list[str]:
    """Return patterns for `names`. A name stays as it is if its pattern would match one of `others`."""
    patterns = {name: _general(name) for name in names}
    wide = {each for each in set(patterns.values()) if any(matches([each], o) for o in others)}
    return list(dict.fromkeys(name if own in wide else own for name, own in patterns.items()))


def _general(name: str) -> str:
    stem, suffixes = re.fullmatch(r"(?s)(.*?)((?:\.[A-Za-z]\w*)*)", name).groups()  # type: ignore[union-attr]
    marked = _RUN.sub(r"\1", _NUMBER.sub("\1", _ANYTHING.sub("\0", stem)))
    if marked == stem:
        return name
    return glob.escape(marked + suffixes).replace("\0", "*").replace("\1", "[0-9]*")
