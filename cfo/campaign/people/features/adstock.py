"""Adstock is the effect that an email, or a response to it, carries over to later days.

The idea is Broadbent's (1979). An event on day s adds to day t

    wearout^k * decay(t - s)

where k counts the earlier such events of the same email type. The decay depends on the *span*. It
is 1 on day s alone (`TODAY`), retention^(t - s) (`FADING`), or 1 on every day from s on
(`LASTING`). This file lists the adstocks that terms.py builds the model from.
"""

from typing import NamedTuple

from cfo.base import tuning

# These two are tuples, since compiled code cannot read a global range.
EVENTS = SENT, OPENED, CLICKED = tuple(range(3))
SPANS = TODAY, FADING, LASTING = tuple(range(3))
EVENT_NAMES = ("sent", "opened", "clicked")
SPAN_NAMES = ("today", "fading", "lasting")


class Adstock(NamedTuple):
    """An adstock is defined by the event that starts it, its span, and which events count."""

    event: int
    span: int
    wears: bool  # each repeat of a type counts for less
    untrusted: bool = False  # only emails that were not randomised count; it absorbs their bias
    once: bool = False  # only the first email for which the term's covariate holds counts

    @property
    def name(self) -> str:
        kind = "untrusted" if self.untrusted else EVENT_NAMES[self.event]
        if self.once:
            repeats = " once"
        elif self.wears:
            repeats = ""
        else:
            repeats = " each time"
        return f"{kind} {SPAN_NAMES[self.span]}{repeats}"


def effect_of(event: int, span: int) -> Adstock:
    """Return the adstock of an email's main effect. It wears out unless its span is `TODAY`."""
    return Adstock(event, span, wears=span != TODAY)


# These count all the emails that a person has had, and so can express fatigue.
LOAD = tuple(Adstock(SENT, span, wears=False) for span in (FADING, LASTING))
# This is a same-day effect that shrinks with each repeat of the type.
NOVELTY = Adstock(SENT, TODAY, wears=True)
# These absorb the difference between those who were chosen for an email and those who were not.
BIAS = tuple(Adstock(SENT, span, wears=False, untrusted=True) for span in SPANS)
# A sequel is an open that does more because another type was opened before it. Its bonus counts once.
# A term multiplies one of these adstocks by the covariate that the other type was opened.
SEQUELS = tuple(Adstock(OPENED, span, wears=False, once=True) for span in (FADING, LASTING))
_EFFECTS = tuple(effect_of(event, span) for event in EVENTS for span in SPANS)
ADSTOCKS = (*_EFFECTS, *LOAD, NOVELTY, *BIAS, *SEQUELS)


class Carryover(NamedTuple):
    """These two rates are shared by all adstocks, and are learnt from the log."""

    retention: float = tuning.RETENTION  # the share of a fading adstock that is left a day later
    wearout: float = tuning.WEAROUT  # the effect of a repeat, as a share of that of the time before


# The effect of these adstocks may depend on which types were sent, opened or clicked before.
ORDERED = (effect_of(SENT, TODAY), effect_of(SENT, LASTING))
