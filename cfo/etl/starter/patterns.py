"""Patterns for labels, which must also fit the labels of the months to come."""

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
_SEPARATOR = re.compile(r"\s[-–—/]\s|\s?[:|]\s?|[_\0]")  # noqa: RUF001
_LEAST_DATES, _LEAST_SHARE = (
    3,
    0.1,
)  # of all campaigns' dates, for a pattern to be one and not chance


def first_tag(label: str) -> str:
    return label.split(LABEL_SEPARATOR)[0].strip()


def fits(pattern: str, label: str) -> bool:
    return any(matches_any([pattern], tag) for tag in label.split(LABEL_SEPARATOR))


def _forms(label: str) -> list[str]:
    """Return the label with * for its dates and numbers, and each of its beginnings and ends."""
    masked = _DATE.sub("\0", first_tag(label))
    cuts = list(_SEPARATOR.finditer(masked))
    forms = [masked, *(masked[: cut.end()] + "\0" for cut in cuts)]
    forms += ["\0" + masked[cut.start() :] for cut in cuts]
    worded = (form for form in forms if re.search(r"[^\W\d_]{2}", form))
    return list(dict.fromkeys(re.sub("\0+", "*", glob.escape(form)) for form in worded))


def series_patterns(dates: Mapping[str, int], others: Iterable[str]) -> dict[str, list[str]]:
    """Return each pattern that many campaigns share, with its labels.

    `dates` has the number on which each label went. No pattern fits any of `others`.
    """
    left, found, others = dict(dates), {}, list(others)
    least = max(_LEAST_DATES, _LEAST_SHARE * sum(dates.values()))
    while left:
        counts = Counter[str]()
        for label, times in left.items():
            counts.update(dict.fromkeys(_forms(label), times))
        common = [form for form, times in counts.items() if times >= least]
        safe = [form for form in common if not any(fits(form, other) for other in others)]
        if not safe:
            break
        best = max(
            safe,
            key=lambda form: (counts[form], len(form.replace("*", "")), -form.count("*"), form),
        )
        found[best] = [label for label in left if fits(best, label) or best in _forms(label)]
        left = {label: times for label, times in left.items() if label not in found[best]}
    return found


def stem_pattern(label: str, others: Iterable[str]) -> str:
    """Return a pattern for the label and its likes, such as the other emails of its flow."""
    name = first_tag(label)
    cut = _SEPARATOR.search(_DATE.sub("\0", name))
    if cut and len(name[: cut.start()].strip()) > 2:
        pattern = glob.escape(name[: cut.start() if cut[0] == "\0" else cut.end()]) + "*"
        if not any(fits(pattern, other) for other in others):
            return pattern
    return glob.escape(name)
