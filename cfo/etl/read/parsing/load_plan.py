"""Which loads a file gives: one for each source and kind of row, with its mapping."""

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

IDS_PER_FILE = 128  # set aside, so that loads are numbered in the order of their files' names


def mappings_for(opened: Opened, source: Source, path: str, extras: Extras) -> list[Mapping]:
    if opened.export:
        return [mapping_of_records(opened.export, list(opened.cells), source, extras)]
    return mappings_of(opened.columns or {}, source, path, extras)


def plan_loads(catalog: Catalog, opened: Opened, origin: Origin, first_id: int) -> list[Load]:
    earlier, columns, file = catalog.of_path(origin.name), opened.columns, opened.fetched
    given, extras = sources_for(catalog.config, origin.name), catalog.config.extra_columns
    given = given[:1] if opened.export else given
    placed = [(s, each) for s in given for each in mappings_for(opened, s, origin.name, extras)]
    require(len(placed) <= IDS_PER_FILE, "too many [[sources]] name it. Use a query instead.")
    used = {name for _, each in placed for name in (*each.columns(), *each.attributes.values())}
    used |= {name for _, each in placed for name in (*each.payment, *each.captured)}
    used |= {name for _, each in placed for name in each.answered if not looks_like_consent(name)}
    known = recognised_table(columns or {}, origin.name)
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
            format="query" if asked.query else known.name if known else opened.format,
            columns=columns,
            source=mapping,
            timezone=catalog.config.timezone,
            identities=_identities(opened, mapping, asked),
            encoding=opened.encoding,
            hash_probe=loads.hash_probe(),
            layout=format_version(),
            with_opt_outs=opened.with_opt_outs,
            extras=extras,
            amount_column=next(iter(mapping.amount or ()), None) if columns else None,
            has_details=True,
            asked=list(asked_of(asked)),
            asked_values=asked_of(asked),
            unused=[name for name in columns or () if name and name not in used],
        )
        for slot, (asked, mapping) in enumerate(placed)
    ]


def _identities(opened: Opened, mapping: Mapping, asked: Source) -> list[str]:
    """Of a provider's records, the kinds of name that nearly all the first events have."""
    if opened.columns is not None:
        names = (mapping.consumer, *(mapping.alias or ()))
        return sorted({opened.columns.get(name or "", "") for name in names} - {""})
    sample, choices = opened.sample, "".join(mapping.alias or ()).split("|")
    usual = [name for name in sample["event"].drop_nulls().unique() if usual_event(name)]
    events = sample.filter(pl.col("event").is_in(usual))
    # An order with a status may be a guest's, and one with only a billing address another person's.
    events = events.filter(pl.col("status").is_null()) if "status" in sample.columns else events
    events = events.drop_nulls(choices[0]) if len(choices) > 1 else events
    columns = {"id": "consumer", "email": choices[0]}
    totals = {
        kind: events[name].count() if name in events.columns else 0
        for kind, name in columns.items()
    }
    kinds = {
        kind for kind, total in totals.items() if total and total >= 0.99 * max(totals.values())
    }
    return sorted(kinds | ({"id"} if asked.consumer else set()))
