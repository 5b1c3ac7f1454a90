"""These phrases are shared by the warnings and the report, so that both say a thing in the same words."""

from cfo.base.formatting import money_range
from cfo.base.names import FADES, IS_GONE, LASTS, RECOVERS, UNCLEAR
from cfo.evidence.curves import Persistence
from cfo.evidence.estimators.estimate import Estimate

# The report knows this warning by its first words. It is a result, and casts no doubt on any figure.
UNSUBSCRIBES_RISE = "Unsubscribes clearly rise"
_PERSISTENCE_WORDS = {
    LASTS: "The gain lasts",
    FADES: "The gain fades, as some orders only came sooner",
    IS_GONE: "The gain is gone weeks later, as orders only came sooner",
    RECOVERS: "The early loss is won back, wholly or in part, as orders only came later",
    UNCLEAR: "No lasting gain is shown yet",
}


def signed_money(effect: Estimate, currency: str | None) -> str:
    """Return an effect on the reward and its interval, with plus and minus signs."""
    return money_range(effect.value, effect.low, effect.high, signed=True, currency=currency)


def persistence_in_words(persistence: Persistence, currency: str | None) -> str:
    """Return a sentence that says whether a gain lasts, with its early and its late figure."""
    early, late = persistence.early, persistence.late
    if persistence.kind == LASTS and early.reward.low <= 0:
        summary = "The gain comes with time"
    else:
        summary = _PERSISTENCE_WORDS[persistence.kind]
    return (
        f"{summary}: {signed_money(early.reward, currency)} by day {early.day}, "
        f"and {signed_money(late.reward, currency)} by day {late.day}."
    )
