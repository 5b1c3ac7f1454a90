"""Find glob patterns for groups of labels, which will also fit the labels of the months to come.

A *label* is the mailer's name for an email, such as "Weekly, May 4th", whose pattern is "Weekly,
*". A label may hold several *tags*, such as a name and a flow's id, and a pattern fits it if it
matches any of them. `cfo init` writes these patterns into the streams that it proposes.
"""

import calendar
import glob
import re
from collections import Counter
from collections.abc import Iterable, Mapping

from cfo.etl.read.meaning.event_names import matches_any
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR

_MONTH = "|".join((*calendar.month_name[1:], *calendar.month_abbr[1:], "sept"))
_NUMBER = rf"(?:\d+(?:st|nd|rd|th)?|(?<![a-z])(?:{_MONTH})(?![a-z]))"
_DATE = re.compile(rf"{_NUMBER}(?:[ ,./_-]*{_NUMBER})*", re.IGNORECASE)
_WILD = "\0"  # stands for a * while the rest of a label is yet to be escaped
_SEPARATOR = re.compile(rf"\s[-–—/]\s|\s?[:|]\s?|[_{_WILD}]")  # noqa: RUF001
_TWO_LETTERS = re.compile(r"[^\W\d_]{2}")
# A pattern is more than chance if its campaigns went on so many dates, and on this share of all.
_LEAST_DATES = 3
_LEAST_SHARE = 0.1
_LEAST_STEM = 3  # characters


def first_tag(label: str) -> str:
    return label.split(LABEL_SEPARATOR)[0].strip()


def fits(pattern: str, label: str) -> bool:
    return any(matches_any([pattern], tag) for tag in label.split(LABEL_SEPARATOR))


def _forms(label: str) -> list[str]:
    """Return the patterns that might describe this label's series.

    They are the label with * for its dates and numbers, and each beginning and end of that up to a
    separator. A pattern must keep at least one word.
    """
    masked = _DATE.sub(_WILD, first_tag(label))
    cuts = list(_SEPARATOR.finditer(masked))
    beginnings = [masked[: cut.end()] + _WILD for cut in cuts]
    ends = [_WILD + masked[cut.start() :] for cut in cuts]
    worded = filter(_TWO_LETTERS.search, [masked, *beginnings, *ends])
    return list(dict.fromkeys(re.sub(f"{_WILD}+", "*", glob.escape(form)) for form in worded))


def series_patterns(dates: Mapping[str, int], others: Iterable[str]) -> dict[str, list[str]]:
    """Return each pattern that many campaigns share, with its labels.

    `dates` has the number of dates on which each label went. No pattern fits any of `others`.
    Patterns are taken greedily, each for the labels that the earlier ones left.
    """
    others = list(others)
    remaining = dict(dates)
    series = {}
    least_dates = max(_LEAST_DATES, _LEAST_SHARE * sum(dates.values()))
    while remaining:
        counts = Counter[str]()
        for label, n_dates in remaining.items():
            counts.update(dict.fromkeys(_forms(label), n_dates))
        common = [form for form, n_dates in counts.items() if n_dates >= least_dates]
        safe = [form for form in common if not any(fits(form, other) for other in others)]
        if not safe:
            break
        # The best covers the most dates, then has the most fixed text, and then the fewest stars.
        best = max(
            safe,
            key=lambda form: (counts[form], len(form.replace("*", "")), -form.count("*"), form),
        )
        series[best] = [label for label in remaining if fits(best, label) or best in _forms(label)]
        remaining = {label: n for label, n in remaining.items() if label not in series[best]}
    return series


def stem_pattern(label: str, others: Iterable[str]) -> str:
    """Return a pattern for all labels that begin as this one does, such as the emails of its flow.

    If that would fit any of `others`, the pattern is for this label alone.
    """
    name = first_tag(label)
    cut = _SEPARATOR.search(_DATE.sub(_WILD, name))
    if cut and len(name[: cut.start()].strip()) >= _LEAST_STEM:
        # A separator stays in the pattern, and a date or a number does not.
        stem = name[: cut.start() if cut[0] == _WILD else cut.end()]
        pattern = glob.escape(stem) + "*"
        if not any(fits(pattern, other) for other in others):
            return pattern
    return glob.escape(name)
