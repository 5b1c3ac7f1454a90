"""Find the envelope that a file's JSON records are wrapped in.

An *envelope* is JSON around the events themselves: a queue's message with the event as its payload,
or a page of an API with the events in its one list. file_formats.py unwraps one at a time.
"""

import json
from collections.abc import Iterator
from typing import Any

from cfo.etl.read.meaning.column_names import candidates
from cfo.etl.read.meaning.providers import Record, recognise

_DEEPEST_LIST = 2  # how many objects may lie between a page and its list
# Where SNS, SQS, Lambda and webhook relays put a payload, mostly as text.
_PAYLOADS: tuple[tuple[str, ...], ...] = (
    ("Sns", "Message"),
    ("Message",),
    ("Body",),
    ("body",),
    ("payload",),
)


def _value_at(record: Any, keys: tuple[str, ...]) -> Any:
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _is_json(value: Any) -> bool:
    """Return whether the value is an object or an array, or a string that holds one."""
    try:
        return isinstance(json.loads(value) if isinstance(value, str) else value, dict | list)
    except (ValueError, RecursionError):
        return False


def _lists(record: Record, above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], bool]]:
    """Yield the keys that lead to each list of objects in the record, and whether it has any items."""
    for key, value in record.items():
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            yield (*above, key), bool(value)
        elif isinstance(value, dict) and len(above) < _DEEPEST_LIST:
            yield from _lists(value, (*above, key))


def _is_an_event(record: Record) -> bool:
    """Return whether the record, or an object directly in it, has a key that names a person."""
    inner = (key for value in record.values() if isinstance(value, dict) for key in value)
    return bool(candidates(dict.fromkeys([*record, *inner], ""), "consumer"))


def envelope_of(sample: list[Record], with_objects: bool) -> str | None:
    """Return the JSON path to what these records wrap, or None if they are the events themselves.

    `with_objects` says that a provider's orders, profiles and the like count as events too.
    """
    wrappers = [
        record
        for record in sample
        if not recognise([record], with_objects) and not _is_an_event(record)
    ]
    # A message of SNS is recognised as Amazon SES's, but may carry any provider's event.
    wrappers += [record for record in sample if "TopicArn" in record]
    for keys in _PAYLOADS:
        if any(_is_json(_value_at(record, keys)) for record in wrappers):
            return _json_path(keys)
    # Among a shop's orders, a list in some other record is a part of that record and no page.
    if any(export.reports == "orders" for export in recognise(sample, with_objects)):
        return None
    lists = [found for record in wrappers for found in _lists(record)]
    paths = {keys for keys, has_items in lists if has_items} or {keys for keys, _ in lists}
    return _json_path(paths.pop()) if len(paths) == 1 else None


def _json_path(keys: tuple[str, ...]) -> str:
    return "$" + "".join(f".{json.dumps(key, ensure_ascii=False)}" for key in keys)
