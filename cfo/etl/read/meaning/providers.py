"""The known providers. Each is one file in sql/providers, with an entry for each `Export`.

This one is complete:

    [[exports]]
    name = "Pigeon"
    records = ["ring flight.kind=mail*"]
    mapping.words.sent = "released"
    query = '''
    select row, record ->> 'to' as alias, record ->> 'at' as time, record ->> 'ring' as event, record
    from json_records
    '''

A sign in `records` lists keys that must all be there. `a|b` is either key, and `a=x` also tests the value.
`objects` has signs of the same form, for orders, profiles and other things that are no events. A file of
these is plain JSON if its [[sources]] block says what its rows are.
`query` gives a row for each event and recipient. A column that is named for a key of `Mapping` has that
role, and `properties` holds the sender's own fields as JSON. `mapping` has further keys of `Mapping`.
No record may be filtered out: one that is of no use gets an `event` that says what it is, or none.
`record` is the JSON that a row came from, and is searched for consent if the row is not understood.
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
    """One form of a provider's data. It is known by its `records`, its `columns` or its `files`."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    name: str
    records: list[str] = []  # any one of these; each lists keys that a JSON record has
    objects: list[str] = []
    within: list[str] = []  # keys under which such a record may lie
    columns: str = ""
    files: list[str] = []
    is_generic: bool = False  # its signs prove little, so it is tried last
    is_lookup: bool = False  # it holds no event
    query: str = ""
    mapping: dict[str, Any] = {}
    # These two hold for all of a provider's exports.
    numbers_people: bool = False  # most mailers are handed the firm's ids instead
    reports: Literal["orders", "payments", "mail"] = "mail"


@cache
def exports() -> list[Export]:
    found = []
    for file in sorted((sql.FOLDER / "providers").glob("*.toml")):
        shared = tomllib.loads(file.read_text("utf-8"))
        found += [Export(**shared, **own) for own in shared.pop("exports")]
    return sorted(found, key=lambda export: export.is_generic)


def export_named(name: str) -> Export | None:
    return next((export for export in exports() if export.name == name), None)


@cache
def built_in_queries() -> list[Source]:
    return [Source(files=e.files, query=e.query, **e.mapping) for e in exports() if e.files]


def export_with(columns: Iterable[str]) -> Export | None:
    has = set(map(plain_name, columns))
    tables = (export for export in exports() if export.columns)
    return next((e for e in tables if set(map(plain_name, e.columns.split())) <= has), None)


def recognise(records: Iterable[Record], with_objects: bool = True) -> list[Export]:
    """Those that these records are from, the commonest first."""
    votes = Counter(
        next((at for at, each in enumerate(exports()) if _is_of(each, record, with_objects)), None)
        for record in records
    )
    return [exports()[at] for at, _ in votes.most_common() if at is not None]


def _is_of(export: Export, record: Record, with_objects: bool) -> bool:
    return any(
        all(
            any(_holds(f"{outer}{test}", record) for test in key.split("|")) for key in sign.split()
        )
        for sign in ([*export.records, *export.objects] if with_objects else export.records)
        for outer in ("", *(f"{key}." for key in export.within))
    )


def _holds(test: str, value: Any) -> bool:
    """`a.b` holds if there is such a key, `a=x` if it is x, and `a=x*` if it starts so."""
    path, _, wanted = test.partition("=")
    for key in path.split("."):
        value = value[0] if isinstance(value, list) and value else value
        value = value.get(key, _ABSENT) if isinstance(value, dict) else _ABSENT
    if not wanted or value is _ABSENT:
        return value is not _ABSENT
    return str(value).startswith(wanted[:-1]) if wanted.endswith("*") else str(value) == wanted
