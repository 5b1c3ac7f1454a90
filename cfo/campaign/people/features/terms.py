"""Every term of the model with its prior, declared once for fitting, planning and deciding.

A term is a covariate alone, or an adstock times a covariate of the day of its email.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.adstock import (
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
from cfo.campaign.people.features.attributes import Attribute
from cfo.campaign.people.features.covariates import (
    BACKGROUND,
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


@dataclass(frozen=True)
class Term:
    covariate: Covariate
    adstock: Adstock | None
    by_type: bool
    prior_sds: dict[int, float] = field(compare=False)  # the prior's, for each target that uses it
    tags: tuple[str, ...] = ()  # terms with a tag learn together how far to trust their prior
    is_fixed: bool = field(default=False, compare=False)  # its prior is not learnt
    admission: float | None = None  # the log Bayes factor that admits it; None: it is always in

    @property
    def size(self) -> int:
        """Its columns, for each type if it goes by type."""
        levels = self.covariate.levels or 1
        is_crossed = self.adstock is not None and self.covariate.about
        return min(levels, tuning.CROSSED_LEVELS) if is_crossed else levels


class FeatureSpace(NamedTuple):
    """What the terms depend on, of a firm and its log."""

    horizon: int
    attributes: Sequence[Attribute]
    residuals: Sequence[str]
    paired: Sequence[int]  # actions
    today: int  # days since 1970


def terms_of(space: FeatureSpace) -> list[Term]:
    """Every term that a regression may have, in a fixed order."""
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


# These say that someone is about to buy, and nothing of how they will take an email.
_PASSING = ("opens: today", "opens: lately", "clicks: today")


def _without_email(
    space: FeatureSpace, day: Covariate, people: list[Covariate], residuals: list[Covariate]
) -> Iterator[Term]:
    def every(prior_sd: float) -> dict[int, float]:
        return dict.fromkeys(TARGETS, prior_sd) | {PAYS: tuning.MINOR * prior_sd}

    # Seasons must not be credited to what was sent in them. The future is like the latest week.
    week = Covariate(
        "week",
        lambda at: ((space.today - 1 - at.date) // 7).clip(0, tuning.WEEKS),
        tuning.WEEKS + 1,
    )
    yield Term(ONE, None, False, dict.fromkeys(TARGETS, tuning.INTERCEPT_SD), is_fixed=True)
    yield Term(LEFT, None, False, dict.fromkeys((CONVERTS, SIGNALS), tuning.BASELINE_SD))
    yield Term(BACKGROUND, None, False, {LEAVES: tuning.RESPONSE_SD})
    for covariate in (LATENESS, FIRST_DAY, LAST_DAY, WEEKEND, UNTRUSTED, *people):
        yield Term(covariate, None, False, every(tuning.BASELINE_SD))
    for covariate in (day, WEEKDAY, week):
        yield Term(covariate, None, False, every(tuning.CALENDAR_SD))
    for covariate in residuals:
        prior_sds = dict.fromkeys((CONVERTS, OPENS, CLICKS, LEAVES), tuning.RESIDUAL_SD)
        if covariate.name in _PASSING:
            prior_sds = {CONVERTS: tuning.MINOR * tuning.RESIDUAL_SD}
        yield Term(covariate, None, False, prior_sds, is_fixed=True)


def _effect_sd(event: int, span: int) -> float:
    """How far one type's effect on the log-odds of converting is expected to stray."""
    if event == SENT:
        return tuning.SENT_SD * (tuning.MINOR if span == LASTING else 1)
    return tuning.OPENED_SD * (1 if (event, span) == (OPENED, FADING) else tuning.MINOR)


def _tags(adstock: Adstock, *more: str) -> tuple[str, ...]:
    return ("email", EVENT_NAMES[adstock.event], SPAN_NAMES[adstock.span], *more)


def _of_emails() -> Iterator[Term]:
    responses = dict.fromkeys((OPENS, CLICKS, LEAVES), tuning.RESPONSE_SD)
    for event in EVENTS:
        for span in SPANS:
            adstock, prior_sd = effect_of(event, span), _effect_sd(event, span)
            own = {CONVERTS: prior_sd, PAYS: tuning.MINOR**2 * prior_sd}
            own |= {SIGNALS: prior_sd} if event == SENT else {}
            own |= responses if (event, span) == (SENT, TODAY) else {}
            yield Term(ONE, adstock, True, own, _tags(adstock))
            if span == TODAY:
                # A purchase can come through a click, or cut the day short: that alone may be huge.
                yield Term(ONE, adstock, False, own, ("same day",))
            else:
                # Keenness can pass for what all types share, above all for a response's lasting effect.
                share = tuning.MINOR ** ((event != SENT) + (span == LASTING))
                shared = {target: share * each for target, each in own.items()}
                yield Term(ONE, adstock, False, shared, _tags(adstock))
    for adstock in (*LOAD, NOVELTY):
        tiring = responses | dict.fromkeys((CONVERTS, SIGNALS), tuning.MINOR * tuning.SENT_SD)
        share = tuning.MINOR**2 if adstock.span == LASTING else 1  # That one adds up over a path.
        prior_sds = {target: share * each for target, each in tiring.items()}
        yield Term(ONE, adstock, False, prior_sds, _tags(adstock))
    for adstock in BIAS:
        targets = (CONVERTS, SIGNALS, CLICKS) if adstock.span == TODAY else (CONVERTS, SIGNALS)
        prior_sd = tuning.CONFOUNDING_SD * (tuning.MINOR if adstock.span == LASTING else 1)
        for by_type in (False, True):
            yield Term(ONE, adstock, by_type, dict.fromkeys(targets, prior_sd))


def _by_person(people: list[Covariate]) -> Iterator[Term]:
    for covariate in people:
        for event in (SENT, OPENED):
            for span in SPANS if event == SENT else (FADING, LASTING):
                adstock, prior_sd = effect_of(event, span), tuning.MINOR * _effect_sd(event, span)
                targets = (CONVERTS, OPENS) if span == TODAY else (CONVERTS,)
                tags = _tags(adstock, "by person", f"by {covariate.about}")
                for by_type in (True, False):
                    prior_sds = dict.fromkeys(targets, prior_sd)
                    admission = tuning.ADMISSION_BY_PERSON
                    yield Term(covariate, adstock, by_type, prior_sds, tags, admission=admission)


def _by_moment(day: Covariate, residuals: list[Covariate], paired: Sequence[int]) -> Iterator[Term]:
    """The right email at the right moment. These are many, so the log must speak for each."""

    def term(covariate: Covariate, adstock: Adstock, by_type: bool, tag: str) -> Term:
        admission = tuning.ADMISSION_OF_SEQUEL if adstock.once else tuning.ADMISSION_BY_MOMENT
        prior_sds = {CONVERTS: tuning.INTERACTION_SD}
        return Term(covariate, adstock, by_type, prior_sds, (tag,), admission=admission)

    sent_today = effect_of(SENT, TODAY)
    for by_type in (False, True):
        for covariate in (day, WEEKDAY):
            yield term(covariate, sent_today, by_type, "timing")
        for covariate in (LATENESS, *residuals):
            for adstock in (sent_today, effect_of(OPENED, FADING), effect_of(SENT, LASTING)):
                yield term(covariate, adstock, by_type, "reaction")
    for action in paired:
        for event in EVENTS:
            yield from (term(earlier(event, action), each, True, "order") for each in ORDERED)
        yield from (term(earlier(OPENED, action), each, True, "sequel") for each in SEQUELS)
