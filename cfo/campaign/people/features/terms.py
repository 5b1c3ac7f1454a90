"""Declare every term of the model with its prior, once for fitting, planning and deciding.

A *term* is a covariate alone, or an adstock times a covariate of the day of its email. A *target*
is what one regression predicts. Each term names the targets that use it. Most interactions are
optional, and fitting.py admits one only if the log gives enough evidence for it.

An *adstock* is what a send, an open or a click carries over to later days. Its *span* is today alone,
fading or lasting. A *residual* covariate says how much more a person has responded than was expected.
`tuning.MINOR` is the factor by which a lesser effect's prior is narrower.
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
    day_group,
    earlier,
    from_values,
    of_attribute,
)

# The targets are a conversion on a day, its log amount, an open, a click after an open, an unsubscribe
# and a signal.
TARGETS = CONVERTS, PAYS, OPENS, CLICKS, LEAVES, SIGNALS = range(6)


@dataclass(frozen=True)
class Term:
    """A term is a group of coefficients that share a prior."""

    covariate: Covariate
    adstock: Adstock | None
    by_type: bool  # each email type has coefficients of its own
    prior_sds: dict[int, float] = field(compare=False)  # by target, for those that use the term
    # Terms that share a tag share a learnt factor on their prior variance.
    tags: tuple[str, ...] = ()
    is_fixed: bool = field(default=False, compare=False)  # its prior is not learnt
    admission: float | None = None  # the log Bayes factor that admits it; None: it is always in

    @property
    def size(self) -> int:
        """Return the term's number of columns, for each type if it goes by type."""
        levels = self.covariate.levels or 1
        is_crossed = self.adstock is not None and self.covariate.about
        return min(levels, tuning.CROSSED_LEVELS) if is_crossed else levels


def plain_term(
    covariate: Covariate, prior_sds: dict[int, float] | None = None, is_fixed: bool = False
) -> Term:
    """Return the term of a covariate alone. Its prior is not needed to look it up in a design."""
    return Term(covariate, None, by_type=False, prior_sds=prior_sds or {}, is_fixed=is_fixed)


class FeatureSpace(NamedTuple):
    """This holds what the list of terms depends on, of a firm and its log."""

    horizon: int
    attributes: Sequence[Attribute]
    residuals: Sequence[str]  # the names of the residual covariates
    paired: Sequence[int]  # the actions that may change the effect of a later email
    today: int  # days since 1970


def terms_of(space: FeatureSpace) -> list[Term]:
    """Return every term that a regression may have, in a fixed order."""
    day_groups = int(day_group(np.array(space.horizon - 1))) + 1
    day = Covariate("day", lambda at: day_group(at.day), day_groups)
    people = [covariate for attribute in space.attributes for covariate in of_attribute(attribute)]
    residuals = [from_values(name, name) for name in space.residuals]
    reactions = [covariate for covariate in residuals if covariate.name not in _PASSING]
    return [
        *_without_email(space, day, people, residuals),
        *_of_emails(),
        *_by_person(people),
        *_by_moment(day, reactions, space.paired),
    ]


# These residuals show that someone is about to buy, but say nothing of how they will take an email.
_PASSING = ("opens: today", "opens: lately", "clicks: today")


def _without_email(
    space: FeatureSpace, day: Covariate, people: list[Covariate], residuals: list[Covariate]
) -> Iterator[Term]:
    """Yield the terms that describe a person and a day, whatever emails they get."""

    def for_all_targets(prior_sd: float) -> dict[int, float]:
        return dict.fromkeys(TARGETS, prior_sd) | {PAYS: tuning.MINOR * prior_sd}

    # Each calendar week has a level, so that a busy season is not credited to the emails sent in it.
    # Future days take the level of the latest week.
    week = Covariate(
        "week",
        lambda at: ((space.today - 1 - at.date) // 7).clip(0, tuning.WEEKS),
        tuning.WEEKS + 1,
    )
    yield plain_term(ONE, dict.fromkeys(TARGETS, tuning.INTERCEPT_SD), is_fixed=True)
    yield plain_term(LEFT, dict.fromkeys((CONVERTS, SIGNALS), tuning.BASELINE_SD))
    yield plain_term(BACKGROUND, {LEAVES: tuning.RESPONSE_SD})
    for covariate in (LATENESS, FIRST_DAY, LAST_DAY, WEEKEND, UNTRUSTED, *people):
        yield plain_term(covariate, for_all_targets(tuning.BASELINE_SD))
    for covariate in (day, WEEKDAY, week):
        yield plain_term(covariate, for_all_targets(tuning.CALENDAR_SD))
    for covariate in residuals:
        prior_sds = dict.fromkeys((CONVERTS, OPENS, CLICKS, LEAVES), tuning.RESIDUAL_SD)
        if covariate.name in _PASSING:
            prior_sds = {CONVERTS: tuning.MINOR * tuning.RESIDUAL_SD}
        yield plain_term(covariate, prior_sds, is_fixed=True)


def _effect_sd(event: int, span: int) -> float:
    """Return the prior standard deviation of one type's effect on the log-odds of converting."""
    if event == SENT:
        return tuning.SENT_SD * (tuning.MINOR if span == LASTING else 1)
    return tuning.OPENED_SD * (1 if (event, span) == (OPENED, FADING) else tuning.MINOR)


def _tags(adstock: Adstock, *more: str) -> tuple[str, ...]:
    return ("email", EVENT_NAMES[adstock.event], SPAN_NAMES[adstock.span], *more)


def _of_emails() -> Iterator[Term]:
    """Yield the emails' main effects, their fatigue, and the bias of sends that were not randomised."""
    responses = dict.fromkeys((OPENS, CLICKS, LEAVES), tuning.RESPONSE_SD)
    for event in EVENTS:
        for span in SPANS:
            adstock = effect_of(event, span)
            prior_sd = _effect_sd(event, span)
            prior_sds = {CONVERTS: prior_sd, PAYS: tuning.MINOR**2 * prior_sd}
            if event == SENT:
                prior_sds[SIGNALS] = prior_sd
            if (event, span) == (SENT, TODAY):
                prior_sds |= responses
            yield Term(ONE, adstock, by_type=True, prior_sds=prior_sds, tags=_tags(adstock))
            # A second term holds the part of the effect that all types share.
            if span == TODAY:
                # It may be huge, since a purchase can come through a click or cut the day short.
                yield Term(ONE, adstock, by_type=False, prior_sds=prior_sds, tags=("same day",))
            else:
                # Keenness can pass for it, above all for a response's lasting effect, so the prior
                # is narrower.
                share = 1.0 if event == SENT else tuning.MINOR
                if span == LASTING:
                    share *= tuning.MINOR
                shared = {target: share * each for target, each in prior_sds.items()}
                yield Term(ONE, adstock, by_type=False, prior_sds=shared, tags=_tags(adstock))
    fatigue = responses | dict.fromkeys((CONVERTS, SIGNALS), tuning.MINOR * tuning.SENT_SD)
    # `LOAD` counts all the emails so far, and `NOVELTY` is a same-day effect that shrinks with repeats.
    for adstock in (*LOAD, NOVELTY):
        # The lasting load adds up over a whole path, so each email's part of it must be small.
        share = tuning.MINOR**2 if adstock.span == LASTING else 1
        prior_sds = {target: share * each for target, each in fatigue.items()}
        yield Term(ONE, adstock, by_type=False, prior_sds=prior_sds, tags=_tags(adstock))
    for adstock in BIAS:
        targets = (CONVERTS, SIGNALS, CLICKS) if adstock.span == TODAY else (CONVERTS, SIGNALS)
        prior_sd = tuning.CONFOUNDING_SD * (tuning.MINOR if adstock.span == LASTING else 1)
        for by_type in (False, True):
            yield Term(ONE, adstock, by_type, dict.fromkeys(targets, prior_sd))


def _by_person(people: list[Covariate]) -> Iterator[Term]:
    """Yield the optional terms by which an email's effect differs with a person's attributes."""
    for covariate in people:
        for event in (SENT, OPENED):
            for span in SPANS if event == SENT else (FADING, LASTING):
                adstock = effect_of(event, span)
                prior_sd = tuning.MINOR * _effect_sd(event, span)
                targets = (CONVERTS, OPENS) if span == TODAY else (CONVERTS,)
                tags = _tags(adstock, "by person", f"by {covariate.about}")
                for by_type in (True, False):
                    prior_sds = dict.fromkeys(targets, prior_sd)
                    admission = tuning.ADMISSION_BY_PERSON
                    yield Term(covariate, adstock, by_type, prior_sds, tags, admission=admission)


def _by_moment(day: Covariate, residuals: list[Covariate], paired: Sequence[int]) -> Iterator[Term]:
    """Yield the optional terms by which an effect depends on the day, on behaviour or on order."""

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
