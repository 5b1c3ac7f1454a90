"""Plan the loads of an opened file, before its rows are read.

A *load* is one pass over a file with one mapping. A file usually gives one. It gives several if
several [[sources]] blocks name it, or if each row holds several events, such as a send and its
open.
"""

import polars as pl

from cfo.base.errors import require
from cfo.base.settings.sources import Source
from cfo.etl.read.finding.discover import sources_for
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.columns import Extras, mapping_of_records, mappings_of, recognised_table
from cfo.etl.read.meaning.consent_columns import looks_like_consent
from cfo.etl.read.meaning.event_names import usual_event
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.storing import loads
from cfo.etl.read.storing.catalog import Catalog, asked_of
from cfo.etl.read.storing.loads import Load
from cfo.store.migrations import format_version

# Each file is given this many load ids in advance, so that loads are numbered in the order of their
# files' names, in whatever order the files are read.
IDS_PER_FILE = 128
_NEARLY_ALL = 0.99


def mappings_for(opened: Opened, source: Source, path: str, extras: Extras) -> list[Mapping]:
    """Return a mapping for each kind of event in the file, be it a table or a provider's JSON."""
    if opened.export:
        return [mapping_of_records(opened.export, list(opened.cells), source, extras)]
    return mappings_of(opened.columns or {}, source, path, extras)


def plan_loads(catalog: Catalog, opened: Opened, origin: Origin, first_id: int) -> list[Load]:
    """Return the loads of this version of the file, numbered from `first_id`."""
    columns = opened.columns
    extras = catalog.config.extra_columns
    sources = sources_for(catalog.config, origin.name)
    if opened.export:
        sources = sources[:1]
    readings = [
        (source, mapping)
        for source in sources
        for mapping in mappings_for(opened, source, origin.name, extras)
    ]
    require(len(readings) <= IDS_PER_FILE, "too many [[sources]] name it. Use a query instead.")
    used = {name for _, mapping in readings for name in _columns_used(mapping)}
    provider_table = recognised_table(columns or {}, origin.name)
    format_name = provider_table.name if provider_table else opened.format
    earlier = catalog.of_path(origin.name)
    file = opened.fetched
    return [
        Load(
            id=first_id + slot,
            path=origin.name,
            slot=slot,
            stamp=origin.stamp,
            size=file.stat().st_size,
            fingerprint=loads.fingerprint(file, file.stat().st_size),
            holds_all=not earlier
            or (earlier[-1].holds_all and loads.still_holds(earlier[-1], file)),
            format="query" if source.query else format_name,
            columns=columns,
            source=mapping,
            timezone=catalog.config.timezone,
            identities=_identities(opened, mapping, source),
            encoding=opened.encoding,
            hash_probe=loads.hash_probe(),
            layout=format_version(),
            with_opt_outs=opened.with_opt_outs,
            extras=extras,
            amount_column=mapping.amount[0] if columns and mapping.amount else None,
            has_details=True,
            asked=list(asked_of(source)),
            asked_values=asked_of(source),
            unused=[name for name in columns or () if name and name not in used],
        )
        for slot, (source, mapping) in enumerate(readings)
    ]


def _columns_used(mapping: Mapping) -> set[str]:
    """Return the columns that need not be reported to the user as unused."""
    return {
        *mapping.columns(),
        *mapping.attributes.values(),
        *mapping.payment,
        *mapping.captured,
        *(name for name in mapping.answered if not looks_like_consent(name)),
    }


def _identities(opened: Opened, mapping: Mapping, source: Source) -> list[str]:
    """Return which of "email" and "id" the file knows its people by.

    For a provider's JSON, a kind counts only if nearly all of the first events have it.
    """
    if opened.columns is not None:
        names = (mapping.consumer, *(mapping.alias or ()))
        return sorted({opened.columns.get(name or "", "") for name in names} - {""})
    sample = opened.sample
    address_columns = "".join(mapping.alias or ()).split("|")
    usual_names = [name for name in sample["event"].drop_nulls().unique() if usual_event(name)]
    events = sample.filter(pl.col("event").is_in(usual_names))
    if "status" in sample.columns:  # An order with a status may be a guest's.
        events = events.filter(pl.col("status").is_null())
    if len(address_columns) > 1:  # One with only a billing address may be another person's.
        events = events.drop_nulls(address_columns[0])
    counts = {
        kind: events[column].count() if column in events.columns else 0
        for kind, column in (("id", "consumer"), ("email", address_columns[0]))
    }
    enough = _NEARLY_ALL * max(counts.values())
    kinds = {kind for kind, count in counts.items() if count and count >= enough}
    if source.consumer:
        kinds.add("id")
    return sorted(kinds)
