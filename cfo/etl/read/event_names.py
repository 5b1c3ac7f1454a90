"""Which of cfo's events a log's own word stands for."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from cfo.base.errors import CfoError, quoted
from cfo.base.files.delimited import folded, plain_name
from cfo.base.settings import Config, Source

SENDS = ("sent", "delivered")
_SYNONYMS = {
    "signup": "signup signedup register registered registration accountcreated usercreated joined",
    "sent": "sent send processed accepted",
    "delivered": "delivered delivery deliver received",
    "open": "open opened",
    "click": "click clicked linkclicked clickedlink linkclick clickthrough",
    "convert": "convert converted conversion purchase purchased order ordered placedorder "
    "orderplaced ordercompleted completedorder",
    "unsubscribe": "unsubscribe unsubscribed unsub optout optedout complaint complained spam "
    "spamreport spamcomplaint markedasspam markedspam",
    "bounce": "bounce bounced hardbounce hardbounced",
    "dropped": "dropped",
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


def event_of(name: str, source: Source) -> str | None:
    """The event that a name stands for. Listing an event under `events` replaces its synonyms."""
    usual = usual_event(name)
    for wildcards in (False, True):  # a name spelled out beats a pattern
        found = [
            e for e, patterns in source.events.items() if matches_any(patterns, name, wildcards)
        ]
        if len(found) > 1:
            raise CfoError(
                f"the event {quoted(name)} matches both events.{found[0]} and events.{found[1]} "
                "in cfo.toml. Narrow one of the patterns."
            )
        if found:
            # A delivery that is listed as a send still is one send with its 'sent' row.
            return "delivered" if (found[0], usual) == SENDS else found[0]
    replaced = usual in source.events or (usual == "delivered" and "sent" in source.events)
    return None if replaced else usual


def signal_of(name: str, config: Config) -> int | None:
    """The position of the first signal that an event's name stands for."""
    found = (name == key or matches_any(patterns, name) for key, patterns in config.signals.items())
    return next((at for at, is_it in enumerate(found) if is_it), None)
