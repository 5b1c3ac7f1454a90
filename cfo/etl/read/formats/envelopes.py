"""Find what JSON records are wrapped in: a queue's message, or an API page's one list."""

import json
from collections.abc import Iterator
from typing import Any

from cfo.etl.read.meaning.column_names import candidates
from cfo.etl.read.meaning.providers import Record, recognise

# Where SNS, SQS, Lambda and webhook relays put a payload, mostly as text.
_PAYLOADS: tuple[tuple[str, ...], ...] = (
    ("Sns", "Message"),
    ("Message",),
    ("Body",),
    ("body",),
    ("payload",),
)


def _at(record: Any, keys: tuple[str, ...]) -> Any:
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _is_json(value: Any) -> bool:
    try:
        return isinstance(json.loads(value) if isinstance(value, str) else value, dict | list)
    except (ValueError, RecursionError):
        return False


def _lists(record: Record, above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], bool]]:
    """Each list of objects, with whether it has any."""
    for key, value in record.items():
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            yield (*above, key), bool(value)
        elif isinstance(value, dict) and len(above) < 2:
            yield from _lists(value, (*above, key))


def _is_an_event(record: Record) -> bool:
    inner = (key for value in record.values() if isinstance(value, dict) for key in value)
    return bool(candidates(dict.fromkeys([*record, *inner], ""), "consumer"))


def envelope_of(sample: list[Record], with_objects: bool) -> str | None:
    """The JSON path one step further in, or None if these are the records."""
    wrapped = [
        record
        for record in sample
        if not recognise([record], with_objects) and not _is_an_event(record)
    ]
    wrapped += [record for record in sample if "TopicArn" in record]  # SNS carries anyone's events
    found = [keys for keys in _PAYLOADS if any(_is_json(_at(record, keys)) for record in wrapped)]
    # Beside a shop's orders, a list in another record is part of that record.
    if not found and all(export.reports != "orders" for export in recognise(sample, with_objects)):
        lists = [each for record in wrapped for each in _lists(record)]
        found = list({keys for keys, has_any in lists if has_any} or {keys for keys, _ in lists})
        found = found if len(found) == 1 else []
    return (
        "$" + "".join(f".{json.dumps(key, ensure_ascii=False)}" for key in found[0])
        if found
        else None
    )
