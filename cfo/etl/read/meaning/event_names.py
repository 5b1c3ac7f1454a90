"""Decide what a row means, from the log's own name for its event and what its other cells say.

A name is matched against `events` in cfo.toml, then against its provider's names, and then against
the usual synonyms. The row's status can change the result, as when a send failed or an order was
cancelled. Anything that sounds like an opt-out suppresses its person, unless the settings say that
it is none.
"""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

from cfo.base.errors import CfoError, quoted
from cfo.base.files.delimited import folded, plain_name
from cfo.base.settings.config import Config
from cfo.base.settings.sources import EVENTS
from cfo.etl.read.meaning.consent import MAIL_LEVEL, Word, verdicts
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.meaning.order_status import payment_state, was_given_back

SENDS = ("sent", "delivered")
_TELLING_LETTERS = 5  # enough of a word's first letters to tell "optout" from "optin"
_SUPPRESSING_EVENTS = ("unsubscribe", "bounce", "suppressed")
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
    """Return whether the text is a pattern or, with `wildcards`, fits it as a glob, in any case."""
    text = folded(text)
    return any(
        text == pattern or (wildcards and fnmatchcase(text, pattern))
        for pattern in map(folded, patterns)
    )


def usual_event(name: str) -> str | None:
    """Return the event that a name usually stands for, as "Opened Email" does for an open."""
    return _USUAL_EVENTS.get(plain_name(name).replace("email", ""))


def _matches_safely(patterns: Iterable[str], name: str, wildcards: bool = True) -> bool:
    """Return whether a pattern matches, without letting one catch an opt-out by accident.

    "*subscri*" is written for "Subscription started", and not for "Unsubscribed from List". So a
    pattern matches an opt-out only if it spells out the start of the word that makes it one, as
    "unsub*" and "do not*" do.
    """
    opt_out_word = _SOUNDS_LIKE_AN_OPT_OUT.search(plain_name(name))
    if opt_out_word and _sounds_like_an_opt_out(name):
        start = opt_out_word[0][:_TELLING_LETTERS]
        patterns = [pattern for pattern in patterns if start in plain_name(pattern)]
    return matches_any(patterns, name, wildcards)


def event_of(name: str, source: Mapping) -> str | None:
    """Return the event that a name stands for, or None.

    `source.events` has the patterns from cfo.toml, and `source.words` the provider's names. Listing
    an event in cfo.toml replaces its usual synonyms.
    """
    usual = usual_event(name)
    for wildcards in (False, True):  # A name that is spelled out beats a pattern.
        found = []
        for event, patterns in source.events.items():
            matches = matches_any if event in _SUPPRESSING_EVENTS else _matches_safely
            if matches(patterns, name, wildcards):
                found.append(event)
        if len(found) > 1:
            raise CfoError(
                f"the event {quoted(name)} matches both events.{found[0]} and events.{found[1]} "
                "in cfo.toml. Narrow one of the patterns."
            )
        if found:
            # A delivery that is listed as a send stays a delivery, so that it and its own `sent` row
            # count as one email.
            return "delivered" if found[0] == "sent" and usual == "delivered" else found[0]
    for event, patterns in source.words.items():
        if matches_any(patterns, name):
            return event
    # Where all rows of a file are one event (`every_row`), they are stored under cfo's name for it.
    if name == source.every_row and name in EVENTS:
        return name
    is_replaced = usual in source.events or (usual == "delivered" and "sent" in source.events)
    return None if is_replaced else usual


def signal_of(name: str, config: Config) -> int | None:
    """Return the position in [signals] of the first signal that an event's name stands for."""
    for position, (signal, patterns) in enumerate(config.signals.items()):
        if name == signal or _matches_safely(patterns, name):
            return position
    return None


# cfo gives these names to rows that are no events. Each is also the reason for leaving the row out.
_NOT_EVENTS = ("several_recipients", "repeated_header", "own_trigger", "arm_only")
# These events are understood but not counted, each for this reason.
_LEFT_OUT = {"contact": "no_event_of_its_own", "ignored": "ignored_event", "goal": "mailers_goal"}
# This is searched for in a name without its case, spaces and signs. It finds "Opted out", "Removed
# from list" and "Consent withdrawn", for example.
_SOUNDS_LIKE_AN_OPT_OUT = re.compile(
    "unsub|opt(ed)?out|suppress|spam|complain|abuse|donot(e?mail|contact)|(black|block|deny)list"
    "|cleaned|hardbounce|invalid(email|address)|consent.*(withdr|revok)|(withdr|revok).*consent"
    "|remov.*list|list.*remov|(consent|optin|marketing).*(denied|declin|refus|reject)"
    "|(e?mails?|marketing|newsletter)(disabled|turnedoff|stopped)|abgemeld|abmeld|d[eé]sabonn|d[eé]sinscri"
)
# These overrule it, being about another channel or the reverse: "SMS opt-out", "Marked not spam".
_NO_OPT_OUT = re.compile("sms|push|whatsapp|textmessag|notspam|unsuppress|unblock|resub")
# These match the start of a status: a hard bounce, a soft bounce, or an email that never went.
_HARD = re.compile("bounce|hard|permanent|invalid|cleaned")
_SOFT = re.compile("soft|block(ed)?$|transient|temporary|defer|technical")
_NOT_SENT = re.compile(
    "fail|drop|undeliver|not (sent|deliver)|reject|queue|draft|schedul|cancel|skip|error|pend|suppress"
)
_MAIL_EVENTS = (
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
    """Holds what a row means.

    `event` is one of the events of cfo.toml, or `signal`, or `background` (mail that cfo does not
    choose), or `aside` (mail that counts as no send), or `void` (an order that does not stand).
    """

    event: str | None
    why: str | None = None  # the reason for leaving out a row with no event
    suppresses: bool = False  # whether the person must not be mailed
    doubt: str | None = None  # "opt-out" or "status" if cfo had to guess at one
    # These two are levels of consent, which consent.py defines, or else 0.
    not_yet: int = 0  # the level of a later yes that would end the suppression
    agrees: int = 0  # the level of the yes that this row gives


def meaning_of(
    word: Word, source: Mapping, config: Config, billing: Collection[str] = ()
) -> Meaning:
    """Return what the rows with this word (an event's name, with its status and the like) mean.

    `billing` names the status columns that are about a paid plan, where `canceled` is no opt-out.
    """
    name = word.name
    statuses = word.statuses or []
    if name == "own_trigger":  # the event by which cfo itself asked the mailer to send
        return Meaning(None, why=name)
    event = event_of(name, source)
    is_unmapped_opt_out = event is None and _sounds_like_an_opt_out(name)
    # A signal that sounds like an opt-out must also be listed as ignored, to say that it is none.
    may_be_signal = event is None or (event == "ignored" and _sounds_like_an_opt_out(name))
    if may_be_signal and signal_of(name, config) is not None:
        event = "signal"
    if word.is_other_channel and (event in _MAIL_EVENTS or event is None):
        return Meaning(None, why="other_channel")

    if event is None:
        meaning = Meaning(None, why=_why_no_event(name))
    elif event in ("convert", "refund"):
        meaning = _meaning_of_order(event, word, statuses)
    else:
        meaning = _meaning_of_other_event(event, word, statuses)
    if is_unmapped_opt_out:
        meaning = meaning._replace(suppresses=True, doubt="opt-out")

    # The row's cells about consent come last. A refusal of level 0 is for good, and one of a higher
    # level, such as `pending`, lasts only until a later yes.
    answers = verdicts(word, event, source, config.consent, billing)
    refusal_levels = [answer.level for answer in answers if not answer.allows]
    has_lasting_refusal = 0 in refusal_levels
    suppresses = meaning.suppresses or any(map(_sounds_like_an_opt_out, statuses))
    if suppresses or has_lasting_refusal or meaning.event in ("unsubscribe", "bounce"):
        return meaning._replace(suppresses=suppresses or bool(refusal_levels))
    if refusal_levels:
        return meaning._replace(suppresses=True, not_yet=max(refusal_levels))
    if word.is_test:  # A test row may suppress someone, but gives no consent.
        return meaning
    if answers:
        return meaning._replace(agrees=max(answer.level for answer in answers))
    return meaning._replace(agrees=MAIL_LEVEL if event == "resubscribe" else 0)


def _why_no_event(name: str) -> str:
    if name in _NOT_EVENTS:
        return name
    return "unmapped_event" if name.strip() else "no_event"


def _sounds_like_an_opt_out(text: str) -> bool:
    words = plain_name(text)
    return bool(_SOUNDS_LIKE_AN_OPT_OUT.search(words)) and not _NO_OPT_OUT.search(words)


def _meaning_of_order(event: str, word: Word, statuses: list[str]) -> Meaning:
    if event == "refund" or word.kind == "refund":
        if word.is_test:
            return Meaning(None, why="test")
        return Meaning("refund") if was_given_back(statuses) else Meaning(None, why="not_a_refund")
    state = "void" if word.is_test else payment_state(statuses)
    if state == "void":
        return Meaning("void")
    if state == "unpaid" or word.kind == "hold":
        return Meaning(None, why="not_a_purchase")  # A later row may show it paid.
    return Meaning("convert", doubt="status" if state == "unknown" else None)


def _meaning_of_other_event(event: str, word: Word, statuses: list[str]) -> Meaning:
    is_soft = any(map(_SOFT.match, statuses))
    is_hard = not is_soft and any(map(_HARD.match, statuses))
    if event in _LEFT_OUT:
        return Meaning(None, why=_LEFT_OUT[event], suppresses=is_hard)
    if event == "suppressed":
        return Meaning("dropped", suppresses=True)
    if word.is_test and event != "unsubscribe":
        return Meaning("aside") if event in SENDS else Meaning(None, why="test")
    if event in SENDS and (is_soft or is_hard or any(map(_NOT_SENT.match, statuses))):
        return Meaning(None, why="not_received", suppresses=is_hard)
    if event == "bounce" and is_soft:
        return Meaning("undelivered")
    if event == "click" and word.is_unsubscribe_link:
        return Meaning("open")  # It shows that the email was opened, and no interest.
    return Meaning(event, suppresses=is_hard and event == "signup")


def set_aside(meaning: Meaning, kind: str) -> Meaning:
    """Return what a row means if its label is of the kind "transactional" or "background".

    Its sends and responses no longer count, but a row that suppressed its person still does.
    """
    if meaning.event in SENDS:
        return meaning._replace(event="aside" if kind == "transactional" else kind)
    if meaning.event in ("open", "click", "bounce", "dropped", "undelivered"):
        return Meaning(None, why=kind, suppresses=meaning.suppresses or meaning.event == "bounce")
    return meaning
