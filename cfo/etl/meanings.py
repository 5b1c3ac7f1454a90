"""What the log's own words mean: event names, and labels as email types (rule 9)."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase

from cfo.config import Config, Source, identifier, toml
from cfo.errors import CfoError, listing, quoted
from cfo.files.delimited import folded, plain_name
from cfo.mdp.funnel import NO_EMAIL, OTHER
from cfo.progress import log

LABEL_SEPARATOR = "\x1f"  # between the tags of a message that has several
MOST_TYPES_UNASKED, MOST_TYPES = 5, 30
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


def _matches(patterns: Iterable[str], text: str, wildcards: bool = True) -> bool:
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
        found = [e for e, patterns in source.events.items() if _matches(patterns, name, wildcards)]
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


def own_type(label: str) -> str:
    """A label as a type's name, where cfo.toml has no [types]."""
    name = identifier(label.split(LABEL_SEPARATOR)[0])
    return "none_type" if name == NO_EMAIL else name or OTHER


def configured_type(label: str, config: Config) -> str | None:
    tags = [tag for tag in label.split(LABEL_SEPARATOR) if tag.strip()]
    for name, patterns in config.types.items():
        if any(_matches(patterns, tag) for tag in tags):
            return name
    return None


def choose_types(
    labels: Sequence[str], count_sends: Callable[[], dict[str, int]]
) -> tuple[str, ...]:
    """The types that stay where cfo.toml has no [types], from the labels of sends."""
    names = {own_type(label) for label in labels}
    if len(names) <= MOST_TYPES_UNASKED:
        return tuple(sorted(names - {OTHER}))
    sends = Counter(count_sends())
    ranked = sorted(names - {OTHER}, key=lambda name: (-sends[name], name))
    kept, rest = sorted(ranked[: MOST_TYPES_UNASKED - 1]), ranked[MOST_TYPES_UNASKED - 1 :]
    log.warning(
        f"The log has {len(names):,} email types. The four most sent stay, and the rest "
        f"({listing(rest)}) become '{OTHER}'. To group them yourself, edit this into cfo.toml:\n\n"
        + types_block(kept, labels)
    )
    return tuple(kept)


def types_block(names: Iterable[str], labels: Iterable[str]) -> str:
    first_tags = sorted({label.split(LABEL_SEPARATOR)[0].strip() for label in labels})
    lines = [
        f"{name if name.isascii() else toml(name)} = "
        + toml([tag for tag in first_tags if own_type(tag) == name])
        for name in names
    ]
    return "\n".join(["[types]", *lines])
