"""Every term of the model with its prior, declared once for fitting, planning and deciding.

A term is a covariate alone, or an adstock times a covariate of the day of its email.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfo.people.features.adstock import (
    BIAS,
    EVENT_NAMES,
    EVENTS,
    FADING,
    LASTING,
    LOAD,
    NOVELTY,
    OPENED,
    ORDERED,
    SENT,
    SEQUELS,
    SPAN_NAMES,
    SPANS,
    TODAY,
    Adstock,
    effect_of,
)
from cfo.people.features.attributes import Attribute
from cfo.people.features.covariates import (
    FIRST_DAY,
    LAST_DAY,
    LATENESS,
    LEFT,
    ONE,
    UNTRUSTED,
    WEEKDAY,
    WEEKEND,
    Covariate,
    earlier,
    from_values,
    of_attribute,
    stretch,
)

TARGETS = CONVERTS, PAYS, OPENS, CLICKS, LEAVES, SIGNALS = range(6)
MOST_PAIRED = 8  # the most sent types, whose order can matter
_CROSSED_LEVELS, _WEEKS = 12, 26


@dataclass(frozen=True)
class Term:
    covariate: Covariate
    adstock: Adstock | None
    by_type: bool
    prior_sds: dict[int, float] = field(compare=False)  # the prior's, for each target that uses it
    tags: tuple[str, ...] = ()  # terms with a tag learn together how far to trust their prior
    is_fixed: bool = False  # its prior is not learnt
    admission: float | None = None  # the log Bayes factor that admits it; None: it is always in

    @property
    def size(self) -> int:
        """Its columns, for each type if it goes by type."""
        levels = self.covariate.levels or 1
        is_crossed = self.adstock is not None and self.covariate.about
        return min(levels, _CROSSED_LEVELS * (1 if self.by_type else 4)) if is_crossed else levels


class FeatureSpace(NamedTuple):
    """What the terms depend on, of a firm and its log."""

    horizon: int
    attributes: Sequence[Attribute]
    residuals: Sequence[str]
    paired: Sequence[int]  # actions
    today: int  # days since 1970


def terms_of(space: FeatureSpace) -> list[Term]:
    day = Covariate(
        "day", lambda at: stretch(at.day), int(stretch(np.array(space.horizon - 1))) + 1
    )
    people = [covariate for attribute in space.attributes for covariate in of_attribute(attribute)]
    residuals = [from_values(name, name) for name in space.residuals]
    return [
        *_without_email(space, day, people, residuals),
        *_of_emails(),
        *_by_person(people),
        *_by_moment(
            day,
            [covariate for covariate in residuals if covariate.name not in _PASSING],
            space.paired,
        ),
    ]


_PASSING = {"opens: today": 0.3, "opens: lately": 0.12, "clicks: today": 0.5}


def _without_email(
    space: FeatureSpace, day: Covariate, people: list[Covariate], residuals: list[Covariate]
) -> Iterator[Term]:
    def every(prior_sd: float) -> dict[int, float]:
        return dict.fromkeys(TARGETS, prior_sd) | {PAYS: prior_sd / 2}

    # Seasons must not be credited to what was sent in them. The future is like the latest week.
    week = Covariate(
        "week", lambda at: ((space.today - 1 - at.date) // 7).clip(0, _WEEKS), _WEEKS + 1
    )
    yield Term(ONE, None, False, dict.fromkeys(TARGETS, 3.0) | {LEAVES: 1.5}, is_fixed=True)
    yield Term(LEFT, None, False, {CONVERTS: 0.5, SIGNALS: 0.5})
    calendar = {LATENESS: 0.5, FIRST_DAY: 0.3, LAST_DAY: 0.3, WEEKEND: 0.3, UNTRUSTED: 0.15}
    for covariate, prior_sd in (calendar | {day: 0.08, WEEKDAY: 0.08, week: 0.05}).items():
        yield Term(covariate, None, False, every(prior_sd))
    for covariate in people:
        yield Term(covariate, None, False, every(0.25))
    for (
        covariate
    ) in residuals:  # Were these to shrink, the emails' terms would take up their evidence.
        prior_sds = {CONVERTS: 0.5, OPENS: 1, CLICKS: 0.5, LEAVES: 0.3, PAYS: 0.02}
        if covariate.name in _PASSING:
            prior_sds = {CONVERTS: _PASSING[covariate.name]}
        yield Term(covariate, None, False, prior_sds, is_fixed=True)


# How far one type's effect on the log-odds of converting is expected to stray, by event and span.
PRIOR_SDS = ((0.10, 0.10, 0.05), (0.15, 0.35, 0.15), (0.15, 0.15, 0.08))
# The same for what all types share, as a multiple. Keenness can pass for a response's effect.
COMMON = ((1.0, 0.7, 0.5), (1.0, 0.8, 0.3), (1.0, 0.3, 0.3))
CROSSED = 0.5  # and for how an effect differs by person


def _tags(adstock: Adstock, *more: str) -> tuple[str, ...]:
    return ("email", EVENT_NAMES[adstock.event], SPAN_NAMES[adstock.span], *more)


def _of_emails() -> Iterator[Term]:
    for event in EVENTS:
        for span in SPANS:
            adstock, prior_sd = effect_of(event, span), PRIOR_SDS[event][span]
            own = {CONVERTS: prior_sd, PAYS: prior_sd / 6}
            own |= {SIGNALS: 0.15} if event == SENT else {}
            if (event, span) == (SENT, TODAY):
                own |= {OPENS: 0.4, CLICKS: 0.3, LEAVES: 0.3}
            yield Term(ONE, adstock, True, own, _tags(adstock))
            shared = {target: COMMON[event][span] * each for target, each in own.items()}
            # A purchase can come through a click, or cut the day short: that alone may be huge.
            yield Term(
                ONE, adstock, False, shared, ("same day",) if span == TODAY else _tags(adstock)
            )
    for adstock, prior_sd in zip(LOAD, (1.0, 0.3), strict=True):
        tiring = {CONVERTS: 0.03, OPENS: 0.5, CLICKS: 0.2, LEAVES: 0.7, SIGNALS: 0.1}
        yield Term(
            ONE,
            adstock,
            False,
            {key: prior_sd * each for key, each in tiring.items()},
            _tags(adstock),
        )
    yield Term(
        ONE, NOVELTY, False, {CONVERTS: 0.05, OPENS: 0.3, CLICKS: 0.2, LEAVES: 0.2}, _tags(NOVELTY)
    )
    for adstock, prior_sd in zip(BIAS, (0.3, 0.25, 0.1), strict=True):
        for by_type in (False, True):
            confounding = dict.fromkeys((CONVERTS, SIGNALS), prior_sd)
            yield Term(
                ONE,
                adstock,
                by_type,
                confounding | ({CLICKS: 0.3} if adstock.span == TODAY else {}),
            )


def _by_person(people: list[Covariate]) -> Iterator[Term]:
    ranked = {covariate.about for covariate in people if not covariate.levels}
    for covariate in people:
        is_band = bool(covariate.levels) and covariate.about in ranked
        for event in (SENT, OPENED):
            for span in SPANS if event == SENT else (FADING, LASTING):
                adstock = effect_of(event, span)
                prior_sds = {CONVERTS: CROSSED * PRIOR_SDS[event][span]}
                prior_sds |= {OPENS: 0.1} if span == TODAY else {}
                tags = _tags(adstock, "by person", f"by {covariate.about}")
                yield Term(
                    covariate, adstock, True, prior_sds, tags, admission=0.5 if is_band else -1.5
                )
                yield Term(covariate, adstock, False, prior_sds, tags, admission=-0.5)


def _by_moment(day: Covariate, residuals: list[Covariate], paired: Sequence[int]) -> Iterator[Term]:
    """The right email at the right moment. These are many, so the log must speak for each."""
    sent_today = effect_of(SENT, TODAY)
    for covariate in (day, WEEKDAY):
        for by_type in (False, True):
            yield Term(covariate, sent_today, by_type, {CONVERTS: 0.3}, ("timing",), admission=2.0)
    for covariate in (LATENESS, *residuals):
        for adstock in (sent_today, effect_of(OPENED, FADING), effect_of(SENT, LASTING)):
            for by_type in (False, True):
                yield Term(
                    covariate, adstock, by_type, {CONVERTS: 0.25}, ("reaction",), admission=2.0
                )
    for event in EVENTS:
        for action in paired:
            for adstock in ORDERED:
                covariate = earlier(event, action)
                yield Term(covariate, adstock, True, {CONVERTS: 0.25}, ("order",), admission=2.0)
    for action in paired:
        for adstock in SEQUELS:
            covariate = earlier(OPENED, action)
            yield Term(covariate, adstock, True, {CONVERTS: 0.2}, ("sequel",), admission=0.5)
