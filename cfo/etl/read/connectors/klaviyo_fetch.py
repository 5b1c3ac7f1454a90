"""One fetch from Klaviyo: what to ask for, from when, and which of the answers are new."""

import datetime
import hashlib
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from cfo.base.errors import CfoError, listing, quoted, require
from cfo.base.http import client_for
from cfo.base.progress import log, progress
from cfo.base.settings.sources import Source
from cfo.etl.read.connectors import spool
from cfo.etl.read.finding.discover import MAILER_EVENTS
from cfo.etl.read.meaning.consent import Word
from cfo.etl.read.meaning.event_names import matches_any, meaning_of
from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.vocabulary import with_events
from cfo.mailers import klaviyo_pages, mailer_for
from cfo.mailers.caller import Caller, KeyRefused, Refused, Unavailable
from cfo.mailers.lists import list_name
from cfo.store import notes

_DAY = 86_400
_RECENT = "recent_events"  # the table of those that the next fetch will see again
_RECENT_COLUMNS = pl.Schema({"digest": pl.String, "second": pl.Int64})

Record = dict[str, Any]
ErasedAmong = Callable[[list[str]], set[str]]


def fetch(
    catalog: Catalog, source: Source, erased_among: ErasedAmong | None, scratch: Path
) -> Path:
    """Return a file of the pages that are new."""
    assert catalog.config.delivery is not None
    mailer = mailer_for(catalog.config.delivery)
    with client_for(mailer.url) as client:
        caller = Caller(mailer, client, "read events, metrics, profiles and lists")
        try:
            return _Fetch(catalog, source, caller).run(erased_among, scratch)
        except Unavailable as error:
            raise CfoError(
                f"{error}. What was fetched is kept, and the next ingest or run goes on from there."
            ) from None
        except Refused as error:
            raise CfoError(f"klaviyo answered {error}. Check url under [delivery].") from None


class _Fetch:
    """All times are in seconds since 1970."""

    def __init__(self, catalog: Catalog, source: Source, caller: Caller) -> None:
        self.catalog, self.source, self.caller = catalog, source, caller
        store, since = catalog.store, catalog.config.since
        self.stored, before = catalog.of_path(MAILER_EVENTS), notes.MAILER_FETCHED.read(store)
        self.overlap = _DAY if source.overlap is None else source.overlap
        # A day early, for every zone; and never later than before, which would lose opt-outs.
        first = max((since - datetime.date(1970, 1, 2)).days * _DAY, 0) if since else 0
        first = min(first, before.first) if before else first
        address = _digest(caller.mailer.endpoint("/api/events"))
        goes_on = before and self.stored and (before.address, before.first) == (address, first)
        self.before = (
            before if before and goes_on else notes.MailerFetched(address, first, first, [])
        )
        recent = store.read(_RECENT) if self.stored else None
        self.seen: dict[str, int] = {} if recent is None else dict(recent.iter_rows())
        self.began, self.position = int(time.time()), self.before.position
        self.has_suppressions = self.before.has_suppressions
        self.lists, self.metrics = self._wanted_lists(), self._wanted_metrics()
        # Where each metric goes on. The key None fetches all together.
        self.starts: dict[str | None, int] = {None: self.position}
        if self.metrics is not None:
            had = self.before.metrics
            self.starts = {
                each: self.position if had is None or each in had else first
                for each in self.metrics
            }

    def run(self, erased_among: ErasedAmong | None, scratch: Path) -> Path:
        """The position is noted in the workspace's transaction, so it moves only if the ingest lands."""
        store, before, withheld = self.catalog.store, self.before, []
        request = (before.address, before.first, self.starts, self.lists, self.overlap)
        kept = spool.Spool(store.folder, _digest((*request, bool(self.stored))))
        for page in kept.pages():
            self._unseen(page)
        prefix = self.stored[-1].id_prefix if self.stored else ""
        with progress("Fetching from Klaviyo", None) as advance:
            for page in self._pages():
                included = {(each["type"], each["id"]): each for each in page.get("included") or ()}
                items = self._unseen(page)
                if items and erased_among:  # Theirs are counted like any, but never spooled.
                    names = {e["id"]: _names(e, included, self.source, prefix) for e in items}
                    erased = erased_among([name for own in names.values() for name in own])
                    theirs = [each for each in items if erased & names[each["id"]]]
                    withheld += [_page_of(theirs, included)] if theirs else []
                    items = [each for each in items if not erased & names[each["id"]]]
                if items:
                    kept.add(_page_of(items, included))
                advance(1)
        file = Path(shutil.copyfile(kept.file, scratch / "pages"))
        for page in withheld:
            spool.append(file, page)
        seen = pl.DataFrame(
            [list(self.seen), list(self.seen.values())], _RECENT_COLUMNS, orient="col"
        )
        store.write(_RECENT, seen.filter(pl.col("second") >= self.position - self.overlap))
        metrics = self.metrics or before.metrics or None
        reached = notes.MailerFetched(
            before.address, before.first, self.position, metrics, self.lists, self.has_suppressions
        )
        notes.MAILER_FETCHED.write(store, reached)
        return file

    def _pages(self) -> Iterator[Record]:
        """`since` limits only the events: an old sign-up or suppression holds as a new one does."""
        before, caller = self.before, self.caller
        for metric, start in dict(self.starts).items():
            yield from klaviyo_pages.events(caller, max(start - self.overlap, before.first), metric)
        going_on = max(before.position - self.overlap, 0)
        for each in self.lists:
            yield from klaviyo_pages.members(
                caller, going_on if each in (before.lists or ()) else 0, each
            )
        try:
            yield from klaviyo_pages.suppressed(caller, going_on if self.has_suppressions else 0)
            self.has_suppressions = True
        except (KeyRefused, Refused):
            self.has_suppressions = False

    def _unseen(self, page: Record) -> list[Record]:
        """Return the page's new events or profiles, and move the position past its events."""
        found = []
        for item in page["data"]:
            digest, second = _digest_and_second(item)
            found += [] if digest in self.seen else [item]
            self.seen[digest] = second = second or self.began + 1
            # An event dated in the future must not carry the position past those yet to come.
            if second <= self.began and item["type"] != "profile":
                self.position = max(self.position, second)
                for key in {None, _related(item, "metric")[1]} & self.starts.keys():
                    self.starts[key] = max(self.starts[key], second)
        return found

    def _wanted_metrics(self) -> list[str] | None:
        """Return the ids of those that mean something, or once did. Page views can be most events.

        None stands for all, where the key may read events and not list their metrics.
        """
        try:
            names = klaviyo_pages.names_of(self.caller, "metric")
        except (KeyRefused, Refused):
            return None
        mapping, had = Mapping.model_construct(events=self.source.events), self.before.metrics
        meanings = {
            k: meaning_of(Word(name), mapping, self.catalog.config) for k, name in names.items()
        }
        wanted = {key for key, meant in meanings.items() if meant.event or meant.bars}
        wanted |= set(had or ()) & names.keys()
        if not had and (rest := sorted(names[key] for key in names.keys() - wanted)):
            log.info(
                f"These metrics are not fetched from Klaviyo, as cfo.toml gives them no meaning: "
                f"{listing(map(quoted, rest), 40)}."
            )
        return sorted(wanted) or None

    def _wanted_lists(self) -> list[str]:
        """Return the ids of the lists that cfo.toml names or, if nothing else has sign-ups, of all."""
        asked = self.source.lists
        if asked == [] or (asked is None and self._has_other_signups()):
            return []
        try:
            names = klaviyo_pages.names_of(self.caller, "list")
        except (KeyRefused, Refused):
            if asked or self.before.lists:
                raise
            return []
        names = {key: name for key, name in names.items() if not name.startswith(list_name(""))}
        for pattern in asked or ():
            require(
                any(matches_any([pattern], text) for text in (*names, *names.values())),
                f"Klaviyo has no list {quoted(pattern)}. Correct lists under [[sources]]: it has "
                f"{listing(map(quoted, names.values()), 20)}.",
            )
        wanted = sorted(
            key
            for key, name in names.items()
            if asked is None or matches_any(asked, name) or matches_any(asked, key)
        )
        new = [quoted(names[key]) for key in wanted if key not in (self.before.lists or ())]
        if asked is None and new:
            log.warning(
                f"Whoever joins Klaviyo's lists {listing(new, 20)} counts as a sign-up. Name the "
                'right ones under [[sources]], as in lists = ["Newsletter"], and ingest with --rebuild.'
                if len(wanted) > 1
                else f"Whoever joins Klaviyo's list {new[0]} counts as a sign-up."
            )
        return wanted

    def _has_other_signups(self) -> bool:
        catalog = self.catalog
        others = [load for load in catalog.active if load.path != MAILER_EVENTS]
        words = with_events(catalog.vocabulary, others, catalog.config)
        return "signup" in self.source.events or "signup" in words["event"]


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]


def _at(record: Any, *keys: str) -> Any:
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _second(text: Any) -> int | None:
    try:
        moment = datetime.datetime.fromisoformat(text)
    except (TypeError, ValueError):
        return None
    return int(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp())


def _digest_and_second(item: Record) -> tuple[str, int | None]:
    """Return what tells an event or a profile's state from others, and when it came about."""
    own = item.get("attributes")
    if item["type"] != "profile":
        stamp = _at(own, "timestamp")
        stamp = stamp if isinstance(stamp, int) and stamp < 2**62 else None
        return _digest(item["id"]), _second(_at(own, "datetime")) or stamp
    marketing = _at(own, "subscriptions", "email", "marketing")
    bars = [
        bar for key in ("suppression", "list_suppressions") for bar in _at(marketing, key) or ()
    ]
    times = [_at(own, "joined_group_at"), *(_at(bar, "timestamp") for bar in bars)]
    return _digest((item["id"], times)), max(filter(None, map(_second, times)), default=None)


def _related(event: Record, kind: str) -> tuple[str, Any]:
    return kind, _at(event, "relationships", kind, "data", "id")


def _page_of(events: list[Record], included: dict[Any, Record]) -> Record:
    """With the metrics and profiles of these events alone."""
    keys = dict.fromkeys(_related(each, kind) for each in events for kind in ("metric", "profile"))
    return {"data": events, "included": [included[key] for key in keys if key in included]}


def _names(event: Record, included: dict[Any, Record], source: Source, prefix: str) -> set[str]:
    """Those by which sql/providers/klaviyo.toml may know the event's person."""
    person = event if event["type"] == "profile" else included.get(_related(event, "profile"))
    profile = _at(person, "attributes")
    own = _at(event, "attributes", "event_properties")
    key = (source.consumer or "").rpartition(".")[2]
    found = (
        *(_at(profile, "email"), _at(profile, "external_id"), _at(profile, "properties", key)),
        *(_at(own, "Recipient Email Address"), _at(own, key)),
    )
    return {prefix * str(name).isdigit() + str(name) for name in found if name is not None}
