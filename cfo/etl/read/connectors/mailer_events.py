"""Klaviyo's events as a source: all of them at first, and after that those not yet stored.

The pages of a fetch that fails wait in the workspace, and the next goes on from them. They never hold
erased people. A metric that is added to cfo.toml is fetched from its start, and a setting that changes how
events are read fetches them all again. Removing the source keeps what it fetched.
"""

import datetime
import hashlib
import shutil
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.progress import log, progress
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.etl.read.connectors import spool
from cfo.etl.read.finding.discover import MAILER_EVENTS
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.meaning.consent import Word
from cfo.etl.read.meaning.event_names import meaning_of
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.storing import loads
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import STOPS, with_events
from cfo.store import notes

_DAY = 86_400
_RECENT = "recent_events"  # the table of those that the next fetch will see again
_RECENT_COLUMNS = pl.Schema({"digest": pl.String, "second": pl.Int64})

Record = dict[str, Any]
ErasedAmong = Callable[[list[str]], set[str]]


def mailer_origins(catalog: Catalog, erased_among: ErasedAmong | None) -> list[Origin]:
    return [
        Origin(
            MAILER_EVENTS,
            uuid.uuid4().hex,
            partial(_fetch, catalog, source, erased_among),
            is_live=True,
        )
        for source in catalog.config.sources
        if source.mailer
    ]


def _fetch(
    catalog: Catalog, source: Source, erased_among: ErasedAmong | None, scratch: Path
) -> Path:
    """The position is noted in the workspace's transaction, so it moves only if the ingest lands."""
    from cfo.mailers import klaviyo_events, mailer_for  # httpx is slow to load

    store, config, stored = catalog.store, catalog.config, catalog.of_path(MAILER_EVENTS)
    assert config.delivery is not None
    mailer, before = mailer_for(config.delivery), notes.MAILER_FETCHED.read(store)
    overlap = _DAY if source.overlap is None else source.overlap
    # A day early, for every zone; and never later than before, which would lose opt-outs.
    first = max((config.since - datetime.date(1970, 1, 2)).days * _DAY, 0) if config.since else 0
    first = min(first, before.first) if before else first
    address = _digest(mailer.endpoint("/api/events"))
    goes_on = before and stored and (before.address, before.first) == (address, first)
    position = before.position if before and goes_on else first
    recent = store.read(_RECENT) if stored else None
    seen: dict[str, int] = {} if recent is None else dict(recent.iter_rows())
    began, withheld = int(time.time()), []
    had = before.metrics if before and goes_on else []
    wanted = _wanted(klaviyo_events.metrics(mailer), had, source, config)
    # Where each goes on. The key None fetches all together.
    starts: dict[str | None, int] = {None: position}
    if wanted is not None:
        starts = {each: position if had is None or each in had else first for each in wanted}

    def unseen(page: Record) -> list[Record]:
        nonlocal position
        found = []
        for event in page["data"]:
            digest, second = _digest(event["id"]), _second_of(event) or began + 1
            found += [] if digest in seen else [event]
            seen[digest] = second
            # An event dated in the future must not carry the position past those yet to come.
            if second <= began:
                position, metric = max(position, second), _related(event, "metric")[1]
                for key in {None, metric} & starts.keys():
                    starts[key] = max(starts[key], second)
        return found

    kept = spool.Spool(store.folder, _digest((address, first, starts, overlap, bool(stored))))
    for page in kept.pages():
        unseen(page)
    prefix = stored[-1].id_prefix if stored else ""
    with progress("Fetching from Klaviyo", None) as advance:
        asked = [
            klaviyo_events.pages(mailer, max(at - overlap, first), metric)
            for metric, at in starts.items()
        ]
        for page in chain.from_iterable(asked):
            included = {(each["type"], each["id"]): each for each in page.get("included") or ()}
            events = unseen(page)
            if events and erased_among:  # Theirs are counted like any, but never spooled.
                names = {each["id"]: _names(each, included, source, prefix) for each in events}
                erased = erased_among([name for own in names.values() for name in own])
                theirs = [each for each in events if erased & names[each["id"]]]
                withheld += [_page_of(theirs, included)] if theirs else []
                events = [each for each in events if not erased & names[each["id"]]]
            if events:
                kept.add(_page_of(events, included))
            advance(1)
    file = Path(shutil.copyfile(kept.file, scratch / "pages"))
    for page in withheld:
        spool.append(file, page)
    table = pl.DataFrame([list(seen), list(seen.values())], _RECENT_COLUMNS, orient="col")
    store.write(_RECENT, table.filter(pl.col("second") >= position - overlap))
    read = wanted or had or None
    notes.MAILER_FETCHED.write(store, notes.MailerFetched(address, first, position, read))
    return file


def _wanted(
    names: dict[str, str] | None, had: list[str] | None, source: Source, config: Config
) -> list[str] | None:
    """The ids of the metrics that mean something, or once did. A shop's page views can be most events."""
    if not names:
        return None
    mapping = Mapping.model_construct(events=source.events)
    meanings = {key: meaning_of(Word(name), mapping, config) for key, name in names.items()}
    wanted = {key for key, meant in meanings.items() if meant.event or meant.bars} | (
        set(had or ()) & names.keys()
    )
    if not had and (rest := sorted(names[key] for key in names.keys() - wanted)):
        log.info(
            f"These metrics are not fetched from Klaviyo, as cfo.toml gives them no meaning: "
            f"{listing(map(quoted, rest), 40)}."
        )
    return sorted(wanted) or None


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]


def _at(record: Any, *keys: str) -> Any:
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _second_of(event: Record) -> int | None:
    try:
        moment = datetime.datetime.fromisoformat(_at(event, "attributes", "datetime"))
        return int(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp())
    except (TypeError, ValueError):
        second = _at(event, "attributes", "timestamp")
        return second if isinstance(second, int) and second < 2**62 else None


def _related(event: Record, kind: str) -> tuple[str, Any]:
    return kind, _at(event, "relationships", kind, "data", "id")


def _page_of(events: list[Record], included: dict[Any, Record]) -> Record:
    """With the metrics and profiles of these events alone."""
    keys = dict.fromkeys(_related(each, kind) for each in events for kind in ("metric", "profile"))
    return {"data": events, "included": [included[key] for key in keys if key in included]}


def _names(event: Record, included: dict[Any, Record], source: Source, prefix: str) -> set[str]:
    """Those by which sql/providers/klaviyo.toml may know the event's person."""
    profile = _at(included.get(_related(event, "profile")), "attributes")
    own = _at(event, "attributes", "event_properties")
    key = (source.consumer or "").rpartition(".")[2]
    found = (
        *(_at(profile, "email"), _at(profile, "external_id"), _at(profile, "properties", key)),
        *(_at(own, "Recipient Email Address"), _at(own, key)),
    )
    return {prefix * str(name).isdigit() + str(name) for name in found if name is not None}


def lost_opt_outs(before: Sequence[Load], vocabulary: pl.DataFrame, catalog: Catalog) -> int:
    """How many of those in the loads `before` are missing, if the events were fetched anew."""
    before = [load for load in before if load.path == MAILER_EVENTS]
    now = catalog.of_path(MAILER_EVENTS)
    if {load.id for load in before} <= {load.id for load in now}:
        return 0
    missing = _opt_out_times(catalog, before, vocabulary)
    return (missing - _opt_out_times(catalog, now, catalog.vocabulary)).total()


def _opt_out_times(catalog: Catalog, own: Sequence[Load], vocabulary: pl.DataFrame) -> Counter[Any]:
    """By time alone, since the changed setting may name people in another way."""
    if not own:
        return Counter()
    stopping = with_events(vocabulary, own, catalog.config).filter(STOPS).select("word_id")
    rows = catalog.store.sql.frame(
        "read/stopping_times", stopping=stopping, **loads.events(catalog.store, own)
    )
    return Counter(rows.to_series())
