"""Fetch from Klaviyo the events, list members and suppressions that are new since the last ingest.

A *metric* is Klaviyo's name for a kind of event. The *position* is the time of the latest event so
far. A fetch starts a little before it, by the *overlap*, since events can arrive late, and drops
the items that it has seen before. Pages are spooled to a file as they come (spool.py), so a fetch
that fails goes on where it stopped.
"""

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
from cfo.etl.read.storing.vocabulary import with_meanings
from cfo.mailers import klaviyo_pages, mailer_for
from cfo.mailers.caller import Caller, KeyRefused, Refused, Unavailable
from cfo.mailers.lists import list_name
from cfo.store import notes

_DAY = 86_400  # seconds
_RECENT = "recent_events"  # the table of the items that the next fetch will see again
_MOST_SECONDS = 2**62  # A larger timestamp would overflow that table.
_RECENT_COLUMNS = pl.Schema({"digest": pl.String, "second": pl.Int64})

Record = dict[str, Any]
Included = dict[Any, Record]  # a page's metrics and profiles, by their type and id
# Takes ids and addresses, and returns those of people who were erased.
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
    """Holds the state of one fetch. All times are in seconds since 1970."""

    def __init__(self, catalog: Catalog, source: Source, caller: Caller) -> None:
        self.catalog = catalog
        self.source = source
        self.caller = caller
        self.stored = catalog.of_path(MAILER_EVENTS)  # the loads of earlier fetches
        self.overlap = _DAY if source.overlap is None else source.overlap
        self.before = self._starting_point()  # how far the earlier fetches got
        recent = catalog.store.read(_RECENT) if self.stored else None
        # The digest and the time of each item that has been fetched.
        self.seen: dict[str, int] = {} if recent is None else dict(recent.iter_rows())
        self.began = int(time.time())
        self.position = self.before.position
        self.has_suppressions = self.before.has_suppressions  # whether the key could read them
        self.lists = self._wanted_lists()
        self.metrics = self._wanted_metrics()
        # The position of each metric. The key None stands for all metrics, fetched together.
        self.starts: dict[str | None, int] = {None: self.position}
        if self.metrics is not None:
            # A metric that is newly wanted starts from the beginning. If the last fetch took all
            # metrics together (None), then none is new.
            old_metrics = self.metrics if self.before.metrics is None else self.before.metrics
            self.starts = {
                metric: self.position if metric in old_metrics else self.before.first
                for metric in self.metrics
            }

    def _starting_point(self) -> notes.MailerFetched:
        """Return how far the last fetch got, or a fresh start if this one cannot go on from there."""
        last = notes.MAILER_FETCHED.read(self.catalog.store)
        first = 0  # the time from which events are wanted
        if since := self.catalog.config.since:
            days = (since - datetime.date(1970, 1, 1)).days - 1  # a day early, to suit every zone
            first = max(days * _DAY, 0)
        if last:  # Starting later than before would lose opt-outs.
            first = min(first, last.first)
        # A position that was reached at another URL means nothing at this one.
        address = _digest(self.caller.mailer.endpoint("/api/events"))
        if last and self.stored and (last.address, last.first) == (address, first):
            return last
        return notes.MailerFetched(address=address, first=first, position=first, metrics=[])

    def run(self, erased_among: ErasedAmong | None, scratch: Path) -> Path:
        """Fetch what is new, store the new position, and return a file with a page on each line."""
        before = self.before
        request = (before.address, before.first, self.starts, self.lists, self.overlap)
        spooled = spool.Spool(self.catalog.store.folder, _digest((*request, bool(self.stored))))
        for page in spooled.pages():  # Move past what a failed fetch already has.
            self._take_new(page)
        # The items of erased people are counted like any others, but must not outlast this ingest.
        # So they are kept out of the spool, and are added only to its copy in `scratch`.
        pages_of_erased = []
        with progress("Fetching from Klaviyo", None) as advance:
            for page in self._pages():
                included = {(each["type"], each["id"]): each for each in page.get("included") or ()}
                items = self._take_new(page)
                if items and erased_among:
                    items, of_erased = self._split_off_erased(items, included, erased_among)
                    if of_erased:
                        pages_of_erased.append(_page_of(of_erased, included))
                if items:
                    spooled.add(_page_of(items, included))
                advance(1)
        file = Path(shutil.copyfile(spooled.file, scratch / "pages"))
        for page in pages_of_erased:
            spool.append(file, page)
        self._save_position()
        return file

    def _split_off_erased(
        self, items: list[Record], included: Included, erased_among: ErasedAmong
    ) -> tuple[list[Record], list[Record]]:
        """Return the items of people who were not erased, and those of people who were."""
        prefix = self.stored[-1].id_prefix if self.stored else ""
        names = {item["id"]: _names(item, included, self.source, prefix) for item in items}
        erased = erased_among([name for its_names in names.values() for name in its_names])
        kept = [item for item in items if not erased & names[item["id"]]]
        return kept, [item for item in items if erased & names[item["id"]]]

    def _save_position(self) -> None:
        """Note how far this fetch got. That is part of the ingest's transaction, and fails with it."""
        store = self.catalog.store
        seen = pl.DataFrame(
            [list(self.seen), list(self.seen.values())], _RECENT_COLUMNS, orient="col"
        )
        store.write(_RECENT, seen.filter(pl.col("second") >= self.position - self.overlap))
        reached = notes.MailerFetched(
            address=self.before.address,
            first=self.before.first,
            position=self.position,
            metrics=self.metrics or self.before.metrics or None,
            lists=self.lists,
            has_suppressions=self.has_suppressions,
        )
        notes.MAILER_FETCHED.write(store, reached)

    def _pages(self) -> Iterator[Record]:
        """Yield the pages of events, then of the lists' members, and then of suppressed profiles.

        The setting `since` limits only the events, as an old sign-up or suppression still holds.
        """
        before, caller = self.before, self.caller
        for metric, start in dict(self.starts).items():
            yield from klaviyo_pages.events(caller, max(start - self.overlap, before.first), metric)
        resume_at = max(before.position - self.overlap, 0)
        for list_id in self.lists:
            was_fetched = list_id in (before.lists or ())
            yield from klaviyo_pages.members(caller, resume_at if was_fetched else 0, list_id)
        try:
            yield from klaviyo_pages.suppressed(caller, resume_at if self.has_suppressions else 0)
            self.has_suppressions = True
        except (KeyRefused, Refused):
            # The key may lack the right to read profiles. The next fetch asks for them all again.
            self.has_suppressions = False

    def _take_new(self, page: Record) -> list[Record]:
        """Return the page's new events or profiles, mark them as seen, and move the position past them."""
        new_items = []
        for item in page["data"]:
            digest, second = _digest_and_second(item)
            if digest not in self.seen:
                new_items.append(item)
            second = second or self.began + 1  # An item with no time counts as in the future.
            self.seen[digest] = second
            # An event dated in the future must not carry the position past those yet to come.
            if second <= self.began and item["type"] != "profile":
                self.position = max(self.position, second)
                _, metric = _related(item, "metric")
                for key in {None, metric} & self.starts.keys():
                    self.starts[key] = max(self.starts[key], second)
        return new_items

    def _wanted_metrics(self) -> list[str] | None:
        """Return the ids of the metrics that have a meaning, or were fetched before.

        The others are skipped, since page views can be most of the events. None stands for all
        metrics, as when the key may read events but may not list their metrics.
        """
        try:
            names = klaviyo_pages.names_of(self.caller, "metric")
        except (KeyRefused, Refused):
            return None
        mapping = Mapping.model_construct(events=self.source.events)
        wanted = set(self.before.metrics or ()) & names.keys()
        for metric, name in names.items():
            meaning = meaning_of(Word(name), mapping, self.catalog.config)
            if meaning.event or meaning.suppresses:
                wanted.add(metric)
        skipped = sorted(names[metric] for metric in names.keys() - wanted)
        if skipped and not self.before.metrics:
            log.info(
                f"These metrics are not fetched from Klaviyo, as cfo.toml gives them no meaning: "
                f"{listing(map(quoted, skipped), 40)}."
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
        # The lists that cfo itself keeps at Klaviyo are no sign-ups.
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
        words = with_meanings(catalog.vocabulary, others, catalog.config)
        return "signup" in self.source.events or "signup" in words["event"]


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]


def _value_at(record: Any, *keys: str) -> Any:
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _second(text: Any) -> int | None:
    """Return an ISO 8601 time in seconds since 1970, or None if it cannot be read."""
    try:
        moment = datetime.datetime.fromisoformat(text)
    except (TypeError, ValueError):
        return None
    return int(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp())


def _digest_and_second(item: Record) -> tuple[str, int | None]:
    """Return a digest that identifies an event or a profile's present state, and its time.

    A profile's time is the latest at which it joined the list or was suppressed.
    """
    fields = item.get("attributes")
    if item["type"] != "profile":
        stamp = _value_at(fields, "timestamp")
        stamp = stamp if isinstance(stamp, int) and stamp < _MOST_SECONDS else None
        return _digest(item["id"]), _second(_value_at(fields, "datetime")) or stamp
    marketing = _value_at(fields, "subscriptions", "email", "marketing")
    suppressions = [
        suppression
        for key in ("suppression", "list_suppressions")
        for suppression in _value_at(marketing, key) or ()
    ]
    times = [
        _value_at(fields, "joined_group_at"),
        *(_value_at(suppression, "timestamp") for suppression in suppressions),
    ]
    return _digest((item["id"], times)), max(filter(None, map(_second, times)), default=None)


def _related(event: Record, kind: str) -> tuple[str, Any]:
    """Return the key, among what a page includes, of the event's "metric" or "profile"."""
    return kind, _value_at(event, "relationships", kind, "data", "id")


def _page_of(events: list[Record], included: Included) -> Record:
    """Return a page of these events, with only the metrics and profiles that they refer to."""
    keys = dict.fromkeys(_related(each, kind) for each in events for kind in ("metric", "profile"))
    return {"data": events, "included": [included[key] for key in keys if key in included]}


def _names(event: Record, included: Included, source: Source, prefix: str) -> set[str]:
    """Return every id and address by which sql/providers/klaviyo.toml may know the event's person.

    A numeric id gets the `prefix` that it has in the stored events.
    """
    person = event if event["type"] == "profile" else included.get(_related(event, "profile"))
    profile = _value_at(person, "attributes")
    properties = _value_at(event, "attributes", "event_properties")
    consumer_key = (source.consumer or "").rpartition(".")[2]
    values = (
        _value_at(profile, "email"),
        _value_at(profile, "external_id"),
        _value_at(profile, "properties", consumer_key),
        _value_at(properties, "Recipient Email Address"),
        _value_at(properties, consumer_key),
    )
    names = [str(value) for value in values if value is not None]
    return {prefix + name if name.isdigit() else name for name in names}
