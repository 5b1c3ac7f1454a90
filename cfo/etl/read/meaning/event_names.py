"""What a row means, from the log's own word for its event and what its other cells say."""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

from cfo.base.errors import CfoError, quoted
from cfo.base.files.delimited import folded, plain_name
from cfo.base.settings.config import Config
from cfo.base.settings.sources import EVENTS
from cfo.etl.read.meaning.consent import OF_MAIL, Word, verdicts
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.meaning.order_status import standing_of, was_given_back

SENDS = ("sent", "delivered")
_TELLING_LETTERS = 5  # They tell "optout" from "optin".
_BARRING = ("unsubscribe", "bounce", "suppressed")
_SYNONYMS = {
    "signup": "signup signedup register registered registration accountcreated usercreated joined",
    "sent": "sent send processed accepted",
    "delivered": "delivered delivery deliver received",
    "open": "open opened",
    "click": "click clicked linkclicked clickedlink linkclick clickthrough",
    "convert": "convert converted conversion purchase purchased order ordered placedorder "
    "orderplaced ordercompleted completedorder ecommerceorderplaced",
    "unsubscribe": "unsubscribe unsubscribed unsub optout optedout complaint complained spam "
    "spamreport spamcomplaint markedasspam markedspam markasspam unsubscribedfrommarketing "
    "clickedtounsubscribe",
    "bounce": "bounce bounced hardbounce hardbounced",
    "dropped": "dropped",
    "undelivered": "undelivered softbounce softbounced blocked",
    "suppressed": "suppressed manuallysuppressedfrommarketing",
    "resubscribe": "resubscribe resubscribed",
    "refund": "refund refunded orderrefunded refundedorder chargeback ecommerceorderrefunded",
    "cancel": "ordercancelled ordercanceled cancelledorder canceledorder ecommerceordercancelled",
    "contact": "contact",
}
_USUAL_EVENTS = {word: event for event, words in _SYNONYMS.items() for word in words.split()}


def matches_any(patterns: Iterable[str], text: str, wildcards: bool = True) -> bool:
    text = folded(text)
    return any(
        text == pattern or (wildcards and fnmatchcase(text, pattern))
        for pattern in map(folded, patterns)
    )


def usual_event(name: str) -> str | None:
    return _USUAL_EVENTS.get(plain_name(name).replace("email", ""))


def _claims(patterns: Iterable[str], name: str, wildcards: bool = True) -> bool:
    """Return whether a pattern matches. One that aims at something else catches no opt-out.

    "*subscri*" is written for "Subscription started", and not for "Unsubscribed from List". A pattern
    aims at an opt-out if it spells out how the telling word starts, as "unsub*" and "do not*" do.
    """
    if _sounds_like_an_opt_out(name) and (word := _SOUNDS_LIKE_AN_OPT_OUT.search(plain_name(name))):
        patterns = [each for each in patterns if word[0][:_TELLING_LETTERS] in plain_name(each)]
    return matches_any(patterns, name, wildcards)


def event_of(name: str, source: Mapping) -> str | None:
    """The event that a name stands for. Listing an event under `events` replaces its synonyms."""
    usual = usual_event(name)
    for wildcards in (False, True):  # a name spelled out beats a pattern
        found = [
            event
            for event, patterns in source.events.items()
            if (matches_any if event in _BARRING else _claims)(patterns, name, wildcards)
        ]
        if len(found) > 1:
            raise CfoError(
                f"the event {quoted(name)} matches both events.{found[0]} and events.{found[1]} "
                "in cfo.toml. Narrow one of the patterns."
            )
        if found:
            # A delivery that is listed as a send still is one send with its 'sent' row.
            return "delivered" if (found[0], usual) == SENDS else found[0]
    for event, patterns in source.words.items():
        if matches_any(patterns, name):
            return event
    if name == source.every_row and name in EVENTS:
        return name
    replaced = usual in source.events or (usual == "delivered" and "sent" in source.events)
    return None if replaced else usual


def signal_of(name: str, config: Config) -> int | None:
    """The position of the first signal that an event's name stands for."""
    found = (name == key or _claims(patterns, name) for key, patterns in config.signals.items())
    return next((at for at, is_it in enumerate(found) if is_it), None)


_REASONS = (
    "several_recipients",
    "repeated_header",
    "own_trigger",
    "arm_only",
)  # names that are no events
_LEFT_OUT = {"contact": "no_event_of_its_own", "ignored": "ignored_event", "goal": "mailers_goal"}
_SOUNDS_LIKE_AN_OPT_OUT = re.compile(
    "unsub|opt(ed)?out|suppress|spam|complain|abuse|donot(e?mail|contact)|(black|block|deny)list"
    "|cleaned|hardbounce|invalid(email|address)|consent.*(withdr|revok)|(withdr|revok).*consent"
    "|remov.*list|list.*remov|(consent|optin|marketing).*(denied|declin|refus|reject)"
    "|(e?mails?|marketing|newsletter)(disabled|turnedoff|stopped)|abgemeld|abmeld|d[eé]sabonn|d[eé]sinscri"
)
_NO_OPT_OUT = re.compile("sms|push|whatsapp|textmessag|notspam|unsuppress|unblock|resub")
# What a status says, by the start of its words.
_HARD = re.compile("bounce|hard|permanent|invalid|cleaned")
_SOFT = re.compile("soft|block(ed)?$|transient|temporary|defer|technical")
_NOT_SENT = re.compile(
    "fail|drop|undeliver|not (sent|deliver)|reject|queue|draft|schedul|cancel|skip|error|pend|suppress"
)
_MAIL = (
    "sent",
    "delivered",
    "open",
    "click",
    "bounce",
    "dropped",
    "undelivered",
    "unsubscribe",
    "suppressed",
)


class Meaning(NamedTuple):
    """Beyond cfo.toml's events: signal, background, void (no order) and aside (mail that is no send)."""

    event: str | None
    why: str | None = None  # the reason for leaving out a row with no event
    bars: bool = False  # the person must not be mailed
    doubt: str | None = None  # "opt-out" or "status": cfo had to guess
    not_yet: int = 0  # if a later yes of this level lifts the bar
    agrees: int = 0  # the level of its yes


def meaning_of(
    word: Word, source: Mapping, config: Config, billing: Collection[str] = ()
) -> Meaning:
    name, statuses = word.name, word.statuses or []
    if name == "own_trigger":
        return Meaning(None, name)
    event = event_of(name, source)
    is_suspect = event is None and _sounds_like_an_opt_out(name)
    # To list a signal that sounds like an opt-out as ignored says that it is none.
    may_be_signal = event is None or (event == "ignored" and _sounds_like_an_opt_out(name))
    if may_be_signal and signal_of(name, config) is not None:
        event = "signal"
    if word.is_other_channel and (event in _MAIL or event is None):
        return Meaning(None, "other_channel")
    if event is None:
        why = name if name in _REASONS else "unmapped_event" if name.strip() else "no_event"
        found = Meaning(None, why)
    else:
        found = (_of_order if event in ("convert", "refund") else _of_others)(event, word, statuses)
    if is_suspect:
        found = found._replace(bars=True, doubt="opt-out")
    said = verdicts(word, event, source, config.consent, billing)
    refusals = [verdict.level for verdict in said if not verdict.allows]
    bars = found.bars or any(map(_sounds_like_an_opt_out, statuses))
    if bars or found.event in ("unsubscribe", "bounce") or not all(refusals):
        return found._replace(bars=bars or bool(refusals))
    if refusals:
        return found._replace(bars=True, not_yet=max(refusals))
    agrees = max((verdict.level for verdict in said), default=OF_MAIL * (event == "resubscribe"))
    return found._replace(agrees=0 if word.is_test else agrees)


def _sounds_like_an_opt_out(text: str) -> bool:
    words = plain_name(text)
    return bool(_SOUNDS_LIKE_AN_OPT_OUT.search(words)) and not _NO_OPT_OUT.search(words)


def _of_order(event: str, word: Word, statuses: list[str]) -> Meaning:
    if event == "refund" or word.kind == "refund":
        if word.is_test:
            return Meaning(None, "test")
        return Meaning("refund") if was_given_back(statuses) else Meaning(None, "not_a_refund")
    standing = "void" if word.is_test else standing_of(statuses)
    if standing == "void":
        return Meaning("void")
    if standing == "unpaid" or word.kind == "hold":
        return Meaning(None, "not_a_purchase")  # A later row may show it paid.
    return Meaning("convert", doubt="status" if standing == "unknown" else None)


def _of_others(event: str, word: Word, statuses: list[str]) -> Meaning:
    is_soft = any(map(_SOFT.match, statuses))
    is_hard = not is_soft and any(map(_HARD.match, statuses))
    if event in _LEFT_OUT:
        return Meaning(None, _LEFT_OUT[event], is_hard)
    if event == "suppressed":
        return Meaning("dropped", bars=True)
    if word.is_test and event != "unsubscribe":
        return Meaning("aside") if event in SENDS else Meaning(None, "test")
    if event in SENDS and (is_soft or is_hard or any(map(_NOT_SENT.match, statuses))):
        return Meaning(None, "not_received", is_hard)
    if event == "bounce" and is_soft:
        return Meaning("undelivered")
    if event == "click" and word.is_unsubscribe_link:
        return Meaning("open")
    return Meaning(event, bars=is_hard and event == "signup")


def set_aside(meaning: Meaning, kind: str) -> Meaning:
    """The same row, if its label is `transactional` or `background`. What bars a person still does."""
    if meaning.event in SENDS:
        return meaning._replace(event="aside" if kind == "transactional" else kind)
    if meaning.event in ("open", "click", "bounce", "dropped", "undelivered"):
        return Meaning(None, kind, meaning.bars or meaning.event == "bounce")
    return meaning
