"""Decide which email type a send's label stands for.

A *label* is the log's own name for an email, such as its campaign, and may join several *tags*. A
*type* is one of the few emails among which cfo chooses. [types] in cfo.toml maps labels to types.
Without it, each label is a type, and the rarest are merged. *Background* is mail that goes out
whatever cfo decides.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from cfo.base.errors import listing
from cfo.base.progress import log
from cfo.base.settings.config import Config
from cfo.base.settings.streams import Stream
from cfo.base.settings.values import identifier, listed, toml
from cfo.etl.read.meaning.event_names import matches_any
from cfo.mdp.funnel import NO_EMAIL, OTHER

LABEL_SEPARATOR = "\x1f"  # between the tags of a message that has several
MOST_TYPES_UNASKED = 5  # how many types there may be without [types], counting `other`


def own_type(label: str) -> str:
    """Return the type that a label has if cfo.toml has no [types]: its first tag, as an identifier."""
    name = identifier(label.split(LABEL_SEPARATOR)[0])
    if name == NO_EMAIL:  # That name is taken by the action of sending nothing.
        return "none_type"
    return name or OTHER


def aside_kind(label: str, config: Config) -> str | None:
    """Return "transactional" or "background" if that setting lists the label, whatever [types] says."""
    tags = label.split(LABEL_SEPARATOR)
    settings = {"transactional": config.transactional, "background": config.background}
    for kind, patterns in settings.items():
        if any(matches_any(patterns, tag) for tag in tags):
            return kind
    return None


def matches_stream(label: str, stream: Stream) -> bool:
    """Return whether a tag of the label matches the stream's patterns, and none its exceptions."""
    tags = label.split(LABEL_SEPARATOR)
    return any(matches_any(stream.labels, tag) for tag in tags) and not any(
        matches_any(stream.excepted, tag) for tag in tags
    )


def is_left_to_the_mailer(label: str, config: Config, learnt: Mapping[str, str]) -> bool:
    """Return whether the label is a stream's and no type's, which makes it background."""
    # Without [types], the drip's emails are known only by the names that its calendars use.
    calendars = [*config.schedules.values(), config.live.always]
    types = {*config.types, *(name for days in calendars for name in days.values())}
    is_a_streams = any(matches_stream(label, stream) for stream in config.streams.values())
    return is_a_streams and type_of(label, config, learnt) not in types


def is_background(name: str, config: Config, labels: Iterable[str]) -> bool:
    """Return whether all the log's `labels` that are of this type of [types] are background."""
    its_labels = [label for label in labels if configured_type(label, config) == name]
    kinds = [aside_kind(label, config) for label in its_labels or config.types[name]]
    return set(kinds) == {"background"}


def configured_type(label: str, config: Config) -> str | None:
    """Return the first type of [types] whose patterns match a tag of the label."""
    tags = [tag for tag in label.split(LABEL_SEPARATOR) if tag.strip()]
    for name, patterns in config.types.items():
        if any(matches_any(patterns, tag) for tag in tags):
            return name
    return None


def named_type(label: str, config: Config) -> str | None:
    """Return the type whose template under [delivery], or whose own name, is a tag of the label."""
    if config.delivery is None:
        return None
    tags = _tags(label)
    for name, templates in config.delivery.templates.items():
        is_a_type = name in config.types or not config.types
        if is_a_type and any(each.casefold() in tags for each in listed(templates)):
            return name
    return next((name for name in map(identifier, tags) if name in config.types), None)


def turn_in_series(label: str, series: Sequence[str]) -> int | None:
    """Return the position, counted from 1, of the template of a series that the label names."""
    tags = _tags(label)
    return next((turn for turn, each in enumerate(series, 1) if each.casefold() in tags), None)


def _tags(label: str) -> list[str]:
    return [tag.strip().casefold() for tag in label.split(LABEL_SEPARATOR)]


def type_of(label: str, config: Config, learnt: Mapping[str, str]) -> str | None:
    """Return a label's type, or None if there is a [types] and the label is of none of them.

    `learnt` has the type of each label under which cfo's own emails have appeared in the log.
    """
    if name := configured_type(label, config) or named_type(label, config) or learnt.get(label):
        return name
    return None if config.types else own_type(label)


def choose_types(
    labels: Mapping[str, str], count_sends: Callable[[], dict[str, int]]
) -> tuple[str, ...]:
    """Return the types to keep if cfo.toml has no [types]. Of too many, the most sent stay.

    `labels` has the type of each send's label, and `count_sends` counts the sends of each type.
    """
    names = set(labels.values())
    if len(names) <= MOST_TYPES_UNASKED:
        return tuple(sorted(names - {OTHER}))
    sends = Counter(count_sends())
    ranked = sorted(names - {OTHER}, key=lambda name: (-sends[name], name))
    kept = sorted(ranked[: MOST_TYPES_UNASKED - 1])
    rest = ranked[MOST_TYPES_UNASKED - 1 :]
    log.warning(
        f"The log has {len(names):,} email types. The four most sent stay, and the rest "
        f"({listing(rest)}) become '{OTHER}'. To group them yourself, edit this into cfo.toml:\n\n"
        + types_block(kept, labels)
    )
    return tuple(kept)


def types_block(names: Iterable[str], labels: Iterable[str]) -> str:
    """Return the text of a [types] section that gives each of these types its labels."""
    first_tags = sorted({label.split(LABEL_SEPARATOR)[0].strip() for label in labels})
    lines = [
        f"{name if name.isascii() else toml(name)} = "
        + toml([tag for tag in first_tags if own_type(tag) == name])
        for name in names
    ]
    return "\n".join(["[types]", *lines])
