"""Turn the verdicts on the streams into advice: stop, reconsider, stop for dormant people, or keep.

A stream is a group of the firm's own campaigns or flows, and its verdict comes from its holdout. Dormant
people are those who had not clicked, ordered or signed up for a long time, and the others are engaged.
Gains are monthly sums for the whole list, net of the prices of emails and unsubscribes.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from cfo.base.formatting import roughly
from cfo.base.names import COSTS, DORMANT, ENGAGED, NO_CLEAR_EFFECT, PAYS
from cfo.base.plurals import plural
from cfo.report.wording.names import joined, total
from cfo.report.wording.streams import amount, holdout, known, whole

if TYPE_CHECKING:
    from cfo.evidence.estimators.estimate import Estimate
    from cfo.evidence.results import StreamResult, StreamSegment
    from cfo.store.plans import PlannedHoldout

_EXAMPLE_WORTH = 10  # of a subscriber, where cfo.toml gives no price for an unsubscribe


def _subscribers_lost(subject: "StreamResult | StreamSegment") -> float:
    """Return the subscribers whom the mail drives away in a month, or 0 unless that is clear."""
    rise = known(subject.monthly_unsubscribes)
    return rise.value if rise and rise.low > 0 else 0.0


def _drives_away(lost: float, who: str = "subscribers") -> str:
    count = roughly(lost, None) if lost >= 10 else f"{lost:.0f}"
    if count == "1" and who == "subscribers":
        who = "subscriber"
    return f"It drives away about {count} {who} a month."


def _note_on_losses(stream: "StreamResult") -> str:
    """Return a sentence to append if the stream clearly drives people away, and otherwise nothing."""
    lost = _subscribers_lost(stream)
    return f" {_drives_away(lost)}" if lost else ""


def segment_of(stream: "StreamResult", name: str) -> "StreamSegment | None":
    return next((each for each in stream.segments if each.name == name), None)


class Prices(NamedTuple):
    """This holds what is needed to weigh unsubscribes against money."""

    currency: str | None
    subscriber: float = 0.0  # the cost of losing one, as a positive number; 0 if cfo.toml has none

    def must_earn(self, subject: "StreamResult | StreamSegment", who: str = "subscribers") -> str:
        """Return what the mail would have to earn to be worth its unsubscribes, beside what it may earn."""
        lost = _subscribers_lost(subject)
        gain = subject.monthly
        assert gain is not None
        text = _drives_away(lost, who)
        if self.subscriber:
            cost = lost * self.subscriber  # The gain is net of this, so it is added back below.
            return (
                f"{text} At your price for each, it would have to earn {total(cost, self.currency)} a month "
                f"to be worth that, and it earns at most {total(max(gain.high + cost, 0), self.currency)}."
            )
        if self.currency is None:
            return (
                f"{text} It brings at most one conversion for each {lost / gain.high:,.1f} of them."
            )
        return (
            f"{text} It would have to earn {total(lost * _EXAMPLE_WORTH, self.currency)} a month for every "
            f"{total(_EXAMPLE_WORTH, self.currency)} that a subscriber is worth to you. It earns at most "
            f"{total(gain.high, self.currency)}, so it loses money if one is worth more than "
            f"{total(gain.high / lost, self.currency)}."
        )


class Advice(NamedTuple):
    """Each field maps the names of streams to the reason for that advice, the largest effect first."""

    stop: dict[str, str]
    rethink: dict[str, str]  # These show no gain, and clearly drive people away.
    stop_for_dormant: dict[str, str]  # These are also in `keep`, for everyone else.
    keep: dict[str, str]
    open: dict[str, str]  # Their tests have not settled anything.


def _size_of_effect(stream: "StreamResult") -> float:
    return abs(stream.monthly.value) if stream.monthly else 0


def _seems_idle(gain: "Estimate") -> bool:
    """Return whether an unclear gain is near 0. One that leans upward may need only a larger test."""
    return gain.value <= gain.standard_error


def advice(streams: Sequence["StreamResult"], prices: Prices) -> Advice:
    """Return the advice on every stream that has a holdout."""
    advised = Advice(stop={}, rethink={}, stop_for_dormant={}, keep={}, open={})
    currency = prices.currency
    for stream in sorted(streams, key=_size_of_effect, reverse=True):
        if stream.verdict is None:
            continue
        name = stream.name
        gain = known(stream.monthly)
        if not stream.is_sound:
            advised.open[name] = "Its holdout is in doubt."
        elif not gain:
            advised.open[name] = "It is too early to tell."
        elif stream.verdict == COSTS:
            saved = amount(gain.negated(), currency)
            advised.stop[name] = f"Stopping it would add {saved} a month.{_note_on_losses(stream)}"
        elif stream.verdict == PAYS:
            advised.keep[name] = f"It adds {amount(gain, currency)} a month."
            if reason := _wasted_on_dormant(stream, prices):
                advised.stop_for_dormant[name] = reason
        elif stream.verdict == NO_CLEAR_EFFECT:
            reason = f"It has no clear effect, at {amount(gain, currency)} a month."
            loses_people = bool(_subscribers_lost(stream))
            if loses_people:
                reason += f" {prices.must_earn(stream)}"
            # With a price on each unsubscribe, a gain above 0 has paid for them at the best estimate.
            seems_worth_it = prices.subscriber > 0 and gain.value > 0
            seems_wasted = loses_people and _seems_idle(gain) and not seems_worth_it
            # Nobody stops all mail on a test that may just have been too small.
            if seems_wasted and not stream.is_all_mail:
                advised.rethink[name] = reason
            else:
                advised.open[name] = reason
        else:
            until = f" Its test runs until {stream.until}." if stream.until else ""
            so_far = f"It is too early to tell, at {amount(gain, currency)} a month so far."
            advised.open[name] = f"{so_far}{_note_on_losses(stream)}{until}"

    # All mail includes the flows that a dormant person starts by coming back, which are worth keeping.
    # So stopping all of it for them is advised only if no single stream can be named.
    for stream in streams:
        if stream.is_all_mail and stream.name in advised.stop_for_dormant:
            reason = advised.stop_for_dormant.pop(stream.name)
            if not advised.stop_for_dormant:
                caveat = "Keep any flow that their own actions start."
                advised.stop_for_dormant[stream.name] = f"{reason} {caveat}"
    return advised


def _wasted_on_dormant(stream: "StreamResult", prices: Prices) -> str | None:
    """Return why dormant people should no longer get this stream, or None if they should.

    It must clearly pay for engaged people, and not for dormant ones. For those, it must either clearly
    lose money, or else seem idle, earn clearly less per person and drive them away.
    """
    engaged, dormant = segment_of(stream, ENGAGED), segment_of(stream, DORMANT)
    if not engaged or not dormant:
        return None
    engaged_gain, dormant_gain = known(engaged.monthly), known(dormant.monthly)
    if not engaged_gain or not dormant_gain or engaged_gain.low <= 0 or dormant_gain.low > 0:
        return None
    text = (
        f"It adds {amount(engaged_gain, prices.currency)} a month from engaged people, and "
        f"{amount(dormant_gain, prices.currency)} from the {plural(dormant.consumers, 'dormant one')}."
    )
    if dormant_gain.high < 0:
        return text
    earns_less = dormant_gain.high / dormant.consumers < engaged_gain.value / engaged.consumers
    if earns_less and _seems_idle(dormant_gain) and _subscribers_lost(dormant):
        return f"{text} {prices.must_earn(dormant, 'of those')}"
    return None


def next_step(
    streams: Sequence["StreamResult"], planned: Sequence["PlannedHoldout"] | None, prices: Prices
) -> tuple[str, str]:
    """Return the most pressing step, and what it is worth. `planned` is None until there is a plan."""
    advised = advice(streams, prices)
    doubted = [stream.name for stream in streams if not stream.is_sound]
    running = [
        stream
        for stream in streams
        if stream.name in advised.open and stream.verdict != NO_CLEAR_EFFECT
    ]
    tested = {stream.name for stream in streams if stream.verdict}
    untried = [each for each in planned or [] if each.stream not in tested]
    if doubted:
        return (
            f"Mend the holdout of {joined(doubted)}.",
            "Until then, its figures cannot be trusted.",
        )
    for step, reasons in (
        ("Stop {}.", advised.stop),
        ("Consider stopping {}.", advised.rethink),
        ("Consider stopping {} for dormant people.", advised.stop_for_dormant),
    ):
        if reasons:
            name, reason = next(iter(reasons.items()))
            return step.format(name), reason
    if running:
        until = max((each.until for each in running if each.until), default=None)
        step = f"Let the holdouts run until {until}." if until else "Let the holdouts run."
        return step, "That is not known yet."
    if untried:
        return f"Start a holdout of {untried[0].stream}.", holdout(untried[0], prices.currency)
    if planned is None and not advised.keep:
        return "Run `cfo plan`.", "It says which holdouts would show what your mail really earns."
    if advised.keep:
        return f"Go on sending {joined(list(advised.keep))}.", whole(streams, prices.currency)
    if not any(each.attributed for each in streams):
        return (
            "Check that the logs have orders, opens and clicks.",
            "No stream is credited with any order.",
        )
    return "Go on sending as you do.", "No holdout has shown a reason to change."
