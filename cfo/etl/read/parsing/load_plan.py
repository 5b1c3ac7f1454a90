"""Which loads a file gives: one for each source and kind of row, with its columns named."""

from cfo.base.errors import require
from cfo.base.settings.sources import Source
from cfo.etl.read.finding.discover import sources_for
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.file_formats import Opened
from cfo.etl.read.meaning.column_names import column_named
from cfo.etl.read.meaning.columns import columns_of, place_columns, recognised_table
from cfo.etl.read.meaning.consent import MARKS_VERSION
from cfo.etl.read.parsing.source_rows import amount_column, currency_named
from cfo.etl.read.storing import loads
from cfo.etl.read.storing.catalog import Catalog, asked_keys
from cfo.etl.read.storing.loads import Load
from cfo.store.migrations import format_version

IDS_PER_FILE = 128  # set aside, so that loads are numbered in the order of their files' names


def plan_loads(catalog: Catalog, opened: Opened, origin: Origin, first_id: int) -> list[Load]:
    earlier, columns, file = catalog.of_path(origin.name), opened.columns, opened.fetched
    given, extras = sources_for(catalog.config, origin.name), catalog.config.extra_columns
    placed = [(given[0], given[0])]
    if columns is not None:
        placed = [(s, each) for s in given for each in place_columns(columns, s, origin.name)]
    require(len(placed) <= IDS_PER_FILE, "too many [[sources]] name it. Use a query instead.")
    used = {column_named(columns or (), name) for name in extras}
    used |= {currency_named(opened, source, extras) for _, source in placed}
    used = used.union(*(columns_of(source) for _, source in placed))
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
            format="query" if asked.query else known[0] if known else opened.format,
            columns=columns,
            source=source,
            timezone=catalog.config.timezone,
            identities=_identities(opened, source),
            encoding=opened.encoding,
            hash_probe=loads.hash_probe(),
            layout=format_version(),
            marks=MARKS_VERSION,
            with_opt_outs=opened.with_opt_outs,
            extras=extras,
            amount_column=amount_column(opened, source, extras) if columns else None,
            has_details=True,
            asked=asked_keys(asked),
            unused=[name for name in columns or () if name and name not in used],
        )
        for slot, (asked, source) in enumerate(placed)
    ]


def _identities(opened: Opened, source: Source) -> list[str]:
    if opened.columns is None:
        return sorted({*opened.provider_identities(), *["id"] * bool(source.consumer)})
    return sorted(
        {opened.columns.get(name or "", "") for name in (source.consumer, *(source.alias or ()))}
        - {""}
    )
