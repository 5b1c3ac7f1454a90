"""Which streams to keep, to stop, or to stop for dormant people, and the reason for each."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from cfo.base.formatting import roughly
from cfo.base.names import COSTS, DORMANT, ENGAGED, NO_CLEAR_EFFECT, PAYS
from cfo.report.wording.names import joined, total
from cfo.report.wording.streams import amount, holdout, known, whole

if TYPE_CHECKING:
    from cfo.evidence.results import StreamResult, StreamSegment
    from cfo.store.plans import PlannedHoldout

_ROUND_WORTH = 10  # of a subscriber, as an example where cfo.toml gives none


def _lost(subject: "StreamResult | StreamSegment") -> float:
    """Return the subscribers whom the mail drives away in a month, or 0 unless that is clear."""
    rise = known(subject.monthly_unsubscribes)
    return rise.value if rise and rise.low > 0 else 0.0


def _rounded(people: float) -> str:
    return roughly(people, None) if people >= 10 else f"{people:.0f}"


def _losing(stream: "StreamResult") -> str:
    return (
        f" It drives away about {_rounded(_lost(stream))} subscribers a month."
        if _lost(stream)
        else ""
    )


def segment_of(stream: "StreamResult", name: str) -> "StreamSegment | None":
    return next((each for each in stream.segments if each.name == name), None)


class Prices(NamedTuple):
    currency: str | None
    subscriber: float = 0.0  # what cfo.toml says that losing one costs, above 0

    def must_earn(self, subject: "StreamResult | StreamSegment", who: str = "subscribers") -> str:
        """Return what the mail would have to earn to be worth its unsubscribes, beside what it may earn."""
        lost, gain = _lost(subject), subject.monthly
        assert gain is not None
        text = f"It drives away about {_rounded(lost)} {who} a month."
        if self.subscriber:
            cost = lost * self.subscriber
            return (
                f"{text} At your price for each, it would have to earn {total(cost, self.currency)} a month "
                f"to be worth that, and it earns at most {total(max(gain.high + cost, 0), self.currency)}."
            )
        if self.currency is None:
            return (
                f"{text} It brings at most one conversion for each {lost / gain.high:,.1f} of them."
            )
        return (
            f"{text} It would have to earn {total(lost * _ROUND_WORTH, self.currency)} a month for every "
            f"{total(_ROUND_WORTH, self.currency)} that a subscriber is worth to you. It earns at most "
            f"{total(gain.high, self.currency)}, so it loses money if one is worth more than "
            f"{total(gain.high / lost, self.currency)}."
        )


class Advice(NamedTuple):
    """Each has a sentence for each stream that it concerns, the most money first."""

    stop: dict[str, str]
    rethink: dict[str, str]  # It shows no gain, and clearly drives people away.
    stop_for_dormant: dict[str, str]
    keep: dict[str, str]
    open: dict[str, str]


def advice(streams: Sequence["StreamResult"], prices: Prices) -> Advice:
    found, currency = Advice({}, {}, {}, {}, {}), prices.currency
    for each in sorted(streams, key=lambda each: -abs(each.monthly.value) if each.monthly else 0):
        name, gain = each.name, known(each.monthly)
        if each.verdict is None:
            continue
        if not gain or not each.is_sound:
            found.open[name] = (
                "It is too early to tell." if each.is_sound else "Its holdout is in doubt."
            )
        elif each.verdict == COSTS:
            saved = amount(gain.negated(), currency)
            found.stop[name] = f"Stopping it would add {saved} a month.{_losing(each)}"
        elif each.verdict == PAYS:
            found.keep[name] = f"It adds {amount(gain, currency)} a month."
            if dormant := _wasted_on_dormant(each, prices):
                found.stop_for_dormant[name] = dormant
        elif each.verdict == NO_CLEAR_EFFECT:
            text = f"It has no clear effect, at {amount(gain, currency)} a month."
            # A test that leans toward a gain, or that is of all mail, may just have been too small.
            is_idle = gain.value <= gain.standard_error and not each.is_all_mail
            place = found.rethink if _lost(each) and is_idle else found.open
            place[name] = f"{text} {prices.must_earn(each)}" if _lost(each) else text
        else:
            until = f" Its test runs until {each.until}." if each.until else ""
            so_far = f"It is too early to tell, at {amount(gain, currency)} a month so far."
            found.open[name] = f"{so_far}{_losing(each)}{until}"
    # All mail includes the flows that a dormant person starts by coming back, which are worth keeping.
    for each in (
        each for each in streams if each.is_all_mail and each.name in found.stop_for_dormant
    ):
        text = found.stop_for_dormant.pop(each.name)
        if not found.stop_for_dormant:
            found.stop_for_dormant[each.name] = (
                f"{text} Keep any flow that their own actions start."
            )
    return found


def _wasted_on_dormant(stream: "StreamResult", prices: Prices) -> str | None:
    """A stream whose gain comes from engaged people need not go to the others, if it drives them away."""
    engaged, dormant = segment_of(stream, ENGAGED), segment_of(stream, DORMANT)
    if not engaged or not dormant:
        return None
    gain, little = known(engaged.monthly), known(dormant.monthly)
    if not gain or not little or gain.low <= 0 or little.low > 0:
        return None
    is_clearly_less = little.high / dormant.consumers < gain.value / engaged.consumers
    if not (little.high < 0 or (is_clearly_less and _lost(dormant))):
        return None
    text = (
        f"It adds {amount(gain, prices.currency)} a month from engaged people, and "
        f"{amount(little, prices.currency)} from the {dormant.consumers:,} dormant ones."
    )
    return text if little.high < 0 else f"{text} {prices.must_earn(dormant, 'of those')}"


def next_step(
    streams: Sequence["StreamResult"], planned: Sequence["PlannedHoldout"] | None, prices: Prices
) -> tuple[str, str]:
    """Return the step and its worth. `planned` is None until there is a plan."""
    found = advice(streams, prices)
    doubted = [each.name for each in streams if not each.is_sound]
    running = [
        each for each in streams if each.name in found.open and each.verdict != NO_CLEAR_EFFECT
    ]
    untried = [
        each
        for each in planned or []
        if not any(s.name == each.stream and s.verdict for s in streams)
    ]
    if doubted:
        return (
            f"Mend the holdout of {joined(doubted)}.",
            "Until then, its figures cannot be trusted.",
        )
    for verb, own in (
        ("Stop {}.", found.stop),
        ("Consider stopping {}.", found.rethink),
        ("Consider stopping {} for dormant people.", found.stop_for_dormant),
    ):
        if own:
            name, why = next(iter(own.items()))
            return verb.format(name), why
    if running:
        until = max((each.until for each in running if each.until), default=None)
        return (
            f"Let the holdouts run{f' until {until}' if until else ''}.",
            "That is not known yet.",
        )
    if untried:
        return f"Start a holdout of {untried[0].stream}.", holdout(untried[0], prices.currency)
    if planned is None and not found.keep:
        return "Run `cfo plan`.", "It says which holdouts would show what your mail really earns."
    if found.keep:
        return f"Go on sending {joined(list(found.keep))}.", whole(streams, prices.currency)
    if not any(each.attributed for each in streams):
        return (
            "Check that the logs have orders, opens and clicks.",
            "No stream is credited with any order.",
        )
    return "Go on sending as you do.", "No holdout has shown a reason to change."
