"""Every feature of the model, declared once for fitting, planning and deciding.

A *fact* is something known of a person when a day begins. A *trace* is what an email, or a response
to it, leaves behind. A *term* is a fact alone, or a trace times a fact of the day of its email.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfo.people.attributes import Attribute
from cfo.people.paths import NEVER, Paths

EVENTS = SENT, OPENED, CLICKED = range(3)
SPANS = TODAY, FADING, LASTING = range(3)
QUESTIONS = CONVERTS, PAYS, OPENS, CLICKS, LEAVES, SIGNALS = range(6)
_EVENT_NAMES, _SPAN_NAMES = ("sent", "opened", "clicked"), ("today", "fading", "lasting")
# By the name of a fact: attributes by [person], and those of surprises.py by [person, day].
Readings = dict[str, np.ndarray]
MOST_PAIRED = 8  # the most sent types, whose order can matter
_CROSSED_LEVELS, _WEEKS = 12, 26


class Trace(NamedTuple):
    event: int
    span: int
    wears: bool  # each repeat of a type counts for less
    untrusted: bool = False  # only of emails that were not randomised: their bias
    once: bool = False  # only the first email for which the term's fact holds

    @property
    def name(self) -> str:
        kind = "untrusted" if self.untrusted else _EVENT_NAMES[self.event]
        repeats = " once" if self.once else "" if self.wears else " each time"
        return f"{kind} {_SPAN_NAMES[self.span]}{repeats}"


def _effect(event: int, span: int) -> Trace:
    return Trace(event, span, wears=span != TODAY)


LOAD = tuple(Trace(SENT, span, wears=False) for span in (FADING, LASTING))
NOVELTY = Trace(SENT, TODAY, wears=True)
BIAS = tuple(Trace(SENT, span, wears=False, untrusted=True) for span in SPANS)
# Times the fact that another type was opened before, these say that one email prepared for the next.
SEQUELS = tuple(Trace(OPENED, span, wears=False, once=True) for span in (FADING, LASTING))
_EFFECTS = tuple(_effect(event, span) for event in EVENTS for span in SPANS)
TRACES = (*_EFFECTS, *LOAD, NOVELTY, *BIAS, *SEQUELS)


class Shape(NamedTuple):
    """What all traces share. Both are learnt."""

    fade: float = 0.55  # the share of a fading trace that is left a day later
    wear: float = 0.4  # what a repeat counts for, against the time before


@dataclass(frozen=True)
class Moments:
    """Days of some paths, with what facts are read from."""

    paths: Paths
    readings: Readings
    person: np.ndarray
    day: np.ndarray

    @property
    def date(self) -> np.ndarray:
        return self.paths.start[self.person] + self.day

    def before(self, days: np.ndarray) -> np.ndarray:
        """Whether each person's day, which may be `NEVER`, is before the moment."""
        own = days[self.person]
        return (own != NEVER) & (own < self.day)


@dataclass(frozen=True)
class Fact:
    """A level out of `levels`, or else a number. A level below 0 is like a 0."""

    name: str
    read: Callable[[Moments], np.ndarray] = field(compare=False)
    levels: int | None = None
    about: str = ""  # the attribute or signal behind it, if any


@dataclass(frozen=True)
class Term:
    fact: Fact
    trace: Trace | None
    by_type: bool
    spreads: dict[int, float] = field(compare=False)  # the prior's, for each question that uses it
    tags: tuple[str, ...] = ()  # terms with a tag learn together how far to trust their spread
    is_fixed: bool = False  # its spread is not learnt
    entry: float | None = None  # the log Bayes factor that admits it; None: it is always in

    @property
    def size(self) -> int:
        """Its columns, for each type if it goes by type."""
        levels = self.fact.levels or 1
        is_crossed = self.trace is not None and self.fact.about
        return min(levels, _CROSSED_LEVELS * (1 if self.by_type else 4)) if is_crossed else levels


ONE = Fact("one", lambda at: np.ones(len(at.day)))
LEFT = Fact("has unsubscribed", lambda at: at.before(at.paths.left))
UNTRUSTED = Fact(
    "untrusted", lambda at: at.paths.known[at.person, at.day] & ~at.paths.trusted[at.person, at.day]
)
WEEKDAY = Fact("weekday", lambda at: (at.date + 3) % 7, 7)
WEEKEND = Fact("weekend", lambda at: (at.date + 3) % 7 >= 5)
LATENESS = Fact("lateness", lambda at: (2 * at.day + 1) / at.paths.horizon - 1)
FIRST_DAY = Fact("first day", lambda at: at.day == 0)
# From its send time to the horizon's end, so it may be far shorter than the others.
LAST_DAY = Fact("last day", lambda at: at.day == max(at.paths.horizon - 1, 1))


def stretch(day: np.ndarray) -> np.ndarray:
    """Each of the first 14 days alone, and later ones in ever longer stretches."""
    return np.minimum(day, 14 + 8 * np.log(np.maximum(day, 14) / 14)).astype(np.int64)


def _first_time(paths: Paths, event: int, action: int) -> np.ndarray:
    delay = (np.zeros_like(paths.opened), paths.opened, paths.clicked)[event]
    happened = (paths.sent == action) & (delay != NEVER)
    days = np.where(happened, np.arange(paths.horizon) + delay, paths.horizon).min(axis=1)
    return np.where(days < paths.horizon, days, NEVER)


def earlier(event: int, action: int) -> Fact:
    return Fact(
        f"{_EVENT_NAMES[event]} type {action} before",
        lambda at: at.before(_first_time(at.paths, event, action)),
    )


def _reading(name: str, about: str, levels: int | None = None) -> Fact:
    def read(at: Moments) -> np.ndarray:
        values = at.readings[name]
        return values[at.person] if values.ndim == 1 else values[at.person, at.day]

    return Fact(name, read, levels, about)


def _of_attribute(attribute: Attribute) -> Iterator[Fact]:
    if attribute.quantiles is not None:
        yield _reading(f"rank of {attribute.name}", attribute.name)
    if len(attribute.levels) > 1:
        yield _reading(f"level of {attribute.name}", attribute.name, len(attribute.levels))


def attribute_readings(attributes: Sequence[Attribute], paths: Paths) -> Readings:
    readings = {}
    for attribute in attributes:
        column = paths.attributes[attribute.name]
        readings[f"level of {attribute.name}"] = attribute.codes(column)
        if attribute.quantiles is not None:
            readings[f"rank of {attribute.name}"] = np.nan_to_num(2 * attribute.ranks(column) - 1)
    return readings


class Vocabulary(NamedTuple):
    """What the terms depend on, of a firm and its log."""

    horizon: int
    attributes: Sequence[Attribute]
    surprises: Sequence[str]
    paired: Sequence[int]  # actions
    today: int  # days since 1970


def terms_of(words: Vocabulary) -> list[Term]:
    day = Fact("day", lambda at: stretch(at.day), int(stretch(np.array(words.horizon - 1))) + 1)
    people = [fact for attribute in words.attributes for fact in _of_attribute(attribute)]
    surprises = [_reading(name, name) for name in words.surprises]
    return [
        *_without_email(words, day, people, surprises),
        *_of_emails(),
        *_by_person(people),
        *_by_moment(day, [fact for fact in surprises if fact.name not in _PASSING], words.paired),
    ]


_PASSING = {"opens: today": 0.3, "opens: lately": 0.12, "clicks: today": 0.5}


def _without_email(
    words: Vocabulary, day: Fact, people: list[Fact], surprises: list[Fact]
) -> Iterator[Term]:
    def every(spread: float) -> dict[int, float]:
        return dict.fromkeys(QUESTIONS, spread) | {PAYS: spread / 2}

    # Seasons must not be credited to what was sent in them. The future is like the latest week.
    week = Fact("week", lambda at: ((words.today - 1 - at.date) // 7).clip(0, _WEEKS), _WEEKS + 1)
    yield Term(ONE, None, False, dict.fromkeys(QUESTIONS, 3.0) | {LEAVES: 1.5}, is_fixed=True)
    yield Term(LEFT, None, False, {CONVERTS: 0.5, SIGNALS: 0.5})
    calendar = {LATENESS: 0.5, FIRST_DAY: 0.3, LAST_DAY: 0.3, WEEKEND: 0.3, UNTRUSTED: 0.15}
    for fact, spread in (calendar | {day: 0.08, WEEKDAY: 0.08, week: 0.05}).items():
        yield Term(fact, None, False, every(spread))
    for fact in people:
        yield Term(fact, None, False, every(0.25))
    for fact in surprises:  # Were these to shrink, the emails' terms would take up their evidence.
        spreads = {CONVERTS: 0.5, OPENS: 1, CLICKS: 0.5, LEAVES: 0.3, PAYS: 0.02}
        if fact.name in _PASSING:
            spreads = {CONVERTS: _PASSING[fact.name]}
        yield Term(fact, None, False, spreads, is_fixed=True)


# How far one type's effect on the log-odds of converting is expected to stray, by event and span.
SPREADS = ((0.10, 0.10, 0.05), (0.15, 0.35, 0.15), (0.15, 0.15, 0.08))
# The same for what all types share, as a multiple. Keenness can pass for a response's effect.
COMMON = ((1.0, 0.7, 0.5), (1.0, 0.8, 0.3), (1.0, 0.3, 0.3))
CROSSED = 0.5  # and for how an effect differs by person


def _tags(trace: Trace, *more: str) -> tuple[str, ...]:
    return ("email", _EVENT_NAMES[trace.event], _SPAN_NAMES[trace.span], *more)


def _of_emails() -> Iterator[Term]:
    for event in EVENTS:
        for span in SPANS:
            trace, spread = _effect(event, span), SPREADS[event][span]
            own = {CONVERTS: spread, PAYS: spread / 6}
            own |= {SIGNALS: 0.15} if event == SENT else {}
            if (event, span) == (SENT, TODAY):
                own |= {OPENS: 0.4, CLICKS: 0.3, LEAVES: 0.3}
            yield Term(ONE, trace, True, own, _tags(trace))
            shared = {question: COMMON[event][span] * each for question, each in own.items()}
            # A purchase can come through a click, or cut the day short: that alone may be huge.
            yield Term(ONE, trace, False, shared, ("same day",) if span == TODAY else _tags(trace))
    for trace, spread in zip(LOAD, (1.0, 0.3), strict=True):
        tiring = {CONVERTS: 0.03, OPENS: 0.5, CLICKS: 0.2, LEAVES: 0.7, SIGNALS: 0.1}
        yield Term(
            ONE, trace, False, {key: spread * each for key, each in tiring.items()}, _tags(trace)
        )
    yield Term(
        ONE, NOVELTY, False, {CONVERTS: 0.05, OPENS: 0.3, CLICKS: 0.2, LEAVES: 0.2}, _tags(NOVELTY)
    )
    for trace, spread in zip(BIAS, (0.3, 0.25, 0.1), strict=True):
        for by_type in (False, True):
            doubt = dict.fromkeys((CONVERTS, SIGNALS), spread)
            yield Term(ONE, trace, by_type, doubt | ({CLICKS: 0.3} if trace.span == TODAY else {}))


def _by_person(people: list[Fact]) -> Iterator[Term]:
    ranked = {fact.about for fact in people if not fact.levels}
    for fact in people:
        is_band = bool(fact.levels) and fact.about in ranked
        for event in (SENT, OPENED):
            for span in SPANS if event == SENT else (FADING, LASTING):
                trace = _effect(event, span)
                spreads = {CONVERTS: CROSSED * SPREADS[event][span]}
                spreads |= {OPENS: 0.1} if span == TODAY else {}
                tags = _tags(trace, "by person", f"by {fact.about}")
                yield Term(fact, trace, True, spreads, tags, entry=0.5 if is_band else -1.5)
                yield Term(fact, trace, False, spreads, tags, entry=-0.5)


def _by_moment(day: Fact, surprises: list[Fact], paired: Sequence[int]) -> Iterator[Term]:
    """The right email at the right moment. These are many, so the log must speak for each."""
    sent_today = _effect(SENT, TODAY)
    for fact in (day, WEEKDAY):
        for by_type in (False, True):
            yield Term(fact, sent_today, by_type, {CONVERTS: 0.3}, ("timing",), entry=2.0)
    for fact in (LATENESS, *surprises):
        for trace in (sent_today, _effect(OPENED, FADING), _effect(SENT, LASTING)):
            for by_type in (False, True):
                yield Term(fact, trace, by_type, {CONVERTS: 0.25}, ("reaction",), entry=2.0)
    for event in EVENTS:
        for action in paired:
            for trace in ORDERED:
                fact = earlier(event, action)
                yield Term(fact, trace, True, {CONVERTS: 0.25}, ("order",), entry=2.0)
    for action in paired:
        for trace in SEQUELS:
            fact = earlier(OPENED, action)
            yield Term(fact, trace, True, {CONVERTS: 0.2}, ("sequel",), entry=0.5)


# The traces whose effect may depend on what came before. The planner follows these ahead.
ORDERED = (_effect(SENT, TODAY), _effect(SENT, LASTING))
