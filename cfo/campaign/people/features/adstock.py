"""Adstock: what an email, or a response to it, leaves behind (Broadbent, 1979).

An event on day s adds wearout^k * decay(t - s) to day t, where k counts the same type's earlier
events. The decay is 1 on the day itself alone, retention^(t - s), or 1 for good.
"""

from typing import NamedTuple

from cfo.base import tuning

EVENTS = SENT, OPENED, CLICKED = range(3)
SPANS = TODAY, FADING, LASTING = range(3)
EVENT_NAMES, SPAN_NAMES = ("sent", "opened", "clicked"), ("today", "fading", "lasting")


class Adstock(NamedTuple):
    event: int
    span: int
    wears: bool  # each repeat of a type counts for less
    untrusted: bool = False  # only of emails that were not randomised: their bias
    once: bool = False  # only the first email for which the term's covariate holds

    @property
    def name(self) -> str:
        kind = "untrusted" if self.untrusted else EVENT_NAMES[self.event]
        repeats = " once" if self.once else "" if self.wears else " each time"
        return f"{kind} {SPAN_NAMES[self.span]}{repeats}"


def effect_of(event: int, span: int) -> Adstock:
    """The adstock of an email's main effect. Only that of its own day does not wear out."""
    return Adstock(event, span, wears=span != TODAY)


LOAD = tuple(Adstock(SENT, span, wears=False) for span in (FADING, LASTING))
NOVELTY = Adstock(SENT, TODAY, wears=True)
BIAS = tuple(Adstock(SENT, span, wears=False, untrusted=True) for span in SPANS)
# Times the covariate that another type was opened before, these say that one email prepared for the next.
SEQUELS = tuple(Adstock(OPENED, span, wears=False, once=True) for span in (FADING, LASTING))
_EFFECTS = tuple(effect_of(event, span) for event in EVENTS for span in SPANS)
ADSTOCKS = (*_EFFECTS, *LOAD, NOVELTY, *BIAS, *SEQUELS)


class Carryover(NamedTuple):
    """What all adstocks share. Both are learnt."""

    retention: float = tuning.RETENTION  # the share of a fading adstock that is left a day later
    wearout: float = tuning.WEAROUT  # what a repeat counts for, against the time before


# The adstocks whose effect may depend on what came before. The planner follows these ahead.
ORDERED = (effect_of(SENT, TODAY), effect_of(SENT, LASTING))
