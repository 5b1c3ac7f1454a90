"""Load the descriptions of the known providers, and recognise which of them a file comes from.

Each provider is one file in sql/providers, with an entry for each `Export`, that is, each form in
which its data comes. This example is a complete file:

    [[exports]]
    name = "Pigeon"
    records = ["ring flight.kind=mail*"]
    mapping.words.sent = "released"
    query = '''
    select row, record ->> 'to' as alias, record ->> 'at' as time, record ->> 'ring' as event, record
    from json_records
    '''

A JSON record is recognised by any one *signature* in `records`. A signature lists keys that must all be
there. `a|b` is either key, and `a=x` also tests the value. `objects` has signatures too, for orders,
profiles and other things that are no events. A file of those is read as plain JSON if its [[sources]]
block says what its rows are.

`query` gives a row for each event and recipient. A column that is named for a key of `Mapping` has that
role, and `mapping` sets further keys. `properties` holds the sender's own fields as JSON. `record` is the
JSON that the row came from, which is searched for consent if the row is not understood. The query must
filter out no record: one that is of no use gets an `event` that says what it is, or none.
"""

import tomllib
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from cfo import sql
from cfo.base.files.delimited import plain_name
from cfo.base.settings.sources import Source

Record = dict[str, Any]
_ABSENT = object()


class Export(BaseModel):
    """Describes one form of a provider's data, recognised by `records`, `columns` or `files`."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    name: str  # It is stored with each load, so it must not change.
    records: list[str] = []  # the signatures of its events
    objects: list[str] = []  # the signatures of its other records
    within: list[str] = []  # keys under which such a record may lie
    columns: str = ""  # for a table: the headers that it must have, separated by spaces
    files: list[str] = []  # for several tables that `query` joins: a pattern for each
    is_generic: bool = False  # Other data could look the same, so it is tried last.
    is_lookup: bool = False  # It holds no events.
    query: str = ""
    mapping: dict[str, Any] = {}
    # These two hold for all of a provider's exports.
    numbers_people: bool = False  # It has its own ids for people. Most mailers use the firm's.
    reports: Literal["orders", "payments", "mail"] = "mail"


@cache
def exports() -> list[Export]:
    """Return the exports of all providers, in the order in which they are tried."""
    found = []
    for file in sorted((sql.FOLDER / "providers").glob("*.toml")):
        shared = tomllib.loads(file.read_text("utf-8"))
        entries = shared.pop("exports")
        found += [Export(**shared, **entry) for entry in entries]
    return sorted(found, key=lambda export: export.is_generic)


def export_named(name: str) -> Export | None:
    return next((export for export in exports() if export.name == name), None)


@cache
def built_in_queries() -> list[Source]:
    """Return a [[sources]] block for each export that is a query over several files."""
    return [
        Source(files=export.files, query=export.query, **export.mapping)
        for export in exports()
        if export.files
    ]


def export_with(columns: Iterable[str]) -> Export | None:
    """Return the first export that is a table and whose columns are all among these."""
    headers = set(map(plain_name, columns))
    for export in exports():
        if export.columns and set(map(plain_name, export.columns.split())) <= headers:
            return export
    return None


def recognise(records: Iterable[Record], with_objects: bool = True) -> list[Export]:
    """Return the exports that these JSON records come from, the commonest first.

    Without `with_objects`, only events are recognised.
    """
    counts = Counter(_position_of_export(record, with_objects) for record in records)
    return [exports()[position] for position, _ in counts.most_common() if position is not None]


def _position_of_export(record: Record, with_objects: bool) -> int | None:
    """Return the position in `exports()` of the first export that the record is of."""
    for position, export in enumerate(exports()):
        signatures = [*export.records, *export.objects] if with_objects else export.records
        prefixes = ("", *(f"{key}." for key in export.within))
        if any(_fits(signature, prefix, record) for signature in signatures for prefix in prefixes):
            return position
    return None


def _fits(signature: str, prefix: str, record: Record) -> bool:
    """Return whether the record has every key of the signature, under the path `prefix`."""
    return all(
        any(_holds(prefix + test, record) for test in alternatives.split("|"))
        for alternatives in signature.split()
    )


def _holds(test: str, value: Any) -> bool:
    """Return whether JSON passes a test. Of a list on the way, only the first item is looked at.

    `a.b` passes if there is such a key, `a=x` if its value is x, and `a=x*` if its value starts
    with x.
    """
    path, _, wanted = test.partition("=")
    for key in path.split("."):
        value = value[0] if isinstance(value, list) and value else value
        value = value.get(key, _ABSENT) if isinstance(value, dict) else _ABSENT
    if not wanted or value is _ABSENT:
        return value is not _ABSENT
    return str(value).startswith(wanted[:-1]) if wanted.endswith("*") else str(value) == wanted
