"""The phrases that both a warning and the report use."""

from cfo.base.formatting import money_range
from cfo.base.names import FADES, IS_GONE, LASTS, RECOVERS, UNCLEAR
from cfo.evidence.curves import Persistence
from cfo.evidence.estimators.estimate import Estimate

UNSUBSCRIBES_RISE = "Unsubscribes clearly rise"  # It is a finding, and casts no doubt on a figure.
_FATES = {
    LASTS: "The gain lasts",
    FADES: "The gain fades, as some orders only came sooner",
    IS_GONE: "The gain is gone weeks later, as orders only came sooner",
    RECOVERS: "The early loss is won back, wholly or in part, as orders only came later",
    UNCLEAR: "No lasting gain is shown yet",
}


def signed_money(effect: Estimate, currency: str | None) -> str:
    return money_range(effect.value, effect.low, effect.high, True, currency)


def persistence_in_words(fate: Persistence, currency: str | None) -> str:
    early, late = (
        f"{signed_money(each.reward, currency)} by day {each.day}"
        for each in (fate.early, fate.late)
    )
    comes_late = fate.kind == LASTS and fate.early.reward.low <= 0
    return (
        f"{'The gain comes with time' if comes_late else _FATES[fate.kind]}: {early}, and {late}."
    )
