"""Bring the mailer's copy of each holdout up to date.

Every change is noted before its call and confirmed after it. So after a kill nobody is held who
cannot later be released, and the next run repeats only calls that are safe to repeat.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from cfo.base.digest import digest
from cfo.base.http import client_for
from cfo.base.progress import progress
from cfo.base.threads import side_by_side
from cfo.mailers.caller import Caller, Refused, Unavailable
from cfo.mailers.lists import Lists, list_name
from cfo.store.workspace import Workspace

_THREADS = 4
_SECONDS_UNSAVED = 5  # of confirmations, which a kill then only makes the next run repeat
_MOST_REFUSALS = 24  # in a row. Halving a batch down to one bad name takes ten.


@dataclass(frozen=True)
class Change:
    """What the mailer should hold of one stream, and what it is known to hold."""

    stream: str
    is_open: bool  # The user needs its list for the filter, even while it is empty.
    wanted: pl.Series  # recipients
    noted: pl.DataFrame  # its rows of holdout_syncs

    def due(self, noted: pl.DataFrame | None = None) -> tuple[list[str], list[str]]:
        """Return the recipients to release, and those to hold."""
        noted = self.noted if noted is None else noted
        confirmed = noted.filter("is_confirmed")["recipient"]
        to_release = noted["recipient"].filter(~noted["recipient"].is_in(self.wanted.implode()))
        to_hold = self.wanted.filter(~self.wanted.is_in(confirmed.implode()))
        return to_release.sort().to_list(), to_hold.sort().to_list()


@dataclass
class Tally:
    synced: int = 0
    waiting: int = 0
    not_found: int = 0
    troubles: dict[str, str] = field(default_factory=dict)  # by stream


class Sync:
    def __init__(self, workspace: Workspace, lists: Lists[Any]) -> None:
        self.workspace, self.lists, self.tally = workspace, lists, Tally()
        self._mailer, self._url = lists.mailer.settings.mailer, digest(lists.mailer.settings.url)
        self._refusals = 0

    def run(self, changes: Sequence[Change]) -> Tally:
        """A holdout that fails is left for the next run, and so are the rest if the mailer is down."""
        outage = None
        due = sum(len(recipients) for change in changes for recipients in change.due())
        with client_for(self.lists.mailer.url) as client, progress("Syncing", due) as self._advance:
            self._caller = Caller(
                self.lists.mailer,
                client,
                "read and change profiles and lists",
                before_call=self.workspace.storage.confirm_turn,
            )
            for change in changes:
                self._left, self._refusals = max(sum(map(len, change.due())), 1), 0
                try:
                    if outage:
                        raise outage
                    self._sync(change)
                except (Unavailable, Refused) as error:
                    self.tally.troubles[change.stream] = str(error)
                    outage = error if isinstance(error, Unavailable) else None
                self.tally.waiting += self._left
        return self.tally

    def _sync(self, change: Change) -> None:
        own_place = self.lists.place(self._caller, list_name(change.stream), create=change.is_open)
        place, self._stream = f"{self._mailer} {self._url} {own_place}", change.stream
        # The same mailer at another address may still hold its people, so they are told again.
        is_of_mailer = pl.col("place").str.starts_with(f"{self._mailer} ") & bool(own_place)
        noted = change.noted.filter(is_of_mailer).select(
            "recipient", pl.col("is_confirmed") & (pl.col("place") == place)
        )
        # A list may have members of whom this workspace knows nothing, if it was lost or restored.
        if own_place and (noted.is_empty() or not change.is_open):
            members = pl.Series("recipient", self.lists.members(self._caller, own_place), pl.String)
            is_wanted = members.is_in(change.wanted.implode())
            # They are never stored, since they may have been erased.
            strangers = members.filter(~is_wanted & ~members.is_in(noted["recipient"].implode()))
            self._left += len(strangers)
            self._apply(place, own_place, strangers.to_list(), is_held=False)
            noted = pl.concat(
                [noted, members.filter(is_wanted).to_frame().with_columns(is_confirmed=True)]
            )
        to_release, to_hold = change.due(noted)
        self._left = len(to_release) + len(to_hold)
        if noted.height != change.noted.height or (change.noted["place"] != place).any():
            self._write("programme/move_syncs", noted, place=place)
        if own_place and self._left:
            self._mark(place, [*to_release, *to_hold], is_confirmed=False)
            # Two recipients may be one profile, which must end up held.
            self._apply(place, own_place, to_release, is_held=False)
            self._apply(place, own_place, to_hold, is_held=True)

    def _apply(self, place: str, own_place: str, recipients: list[str], is_held: bool) -> None:
        size, done, saved_at = self.lists.batch_size, list[str](), time.monotonic()
        batches = [recipients[at : at + size] for at in range(0, len(recipients), size)]
        answers = side_by_side(
            lambda batch: list(self._answers(own_place, batch, is_held)), batches, _THREADS
        )
        try:
            for taken, unknown in (answer for each in answers for answer in each):
                # Someone whom the mailer does not know may yet appear there, and is tried again.
                done += [each for each in taken if each not in unknown or not is_held]
                self.tally.synced += len(taken) - len(unknown)
                self.tally.not_found += len(unknown) * is_held
                self._left -= len(taken)
                self._advance(len(taken))
                if time.monotonic() - saved_at > _SECONDS_UNSAVED:
                    self._confirm(place, done, is_held)
                    done, saved_at = [], time.monotonic()
        except (Unavailable, Refused):
            self._confirm(place, done, is_held)
            raise
        self._confirm(place, done, is_held)

    def _answers(
        self, own_place: str, batch: list[str], is_held: bool
    ) -> Iterator[tuple[list[str], set[str]]]:
        """Yield each part of the batch that the mailer takes, with those of it whom it does not know."""
        try:
            unknown = self.lists.change(self._caller, own_place, batch, is_held)
        except Refused as refusal:
            self._refusals += 1
            if self._refusals > _MOST_REFUSALS * _THREADS:
                raise
            if half := len(batch) // 2:  # One bad name spoils its whole call.
                yield from self._answers(own_place, batch[:half], is_held)
                yield from self._answers(own_place, batch[half:], is_held)
            else:
                self.tally.troubles[self._stream] = str(refusal)
        else:
            self._refusals = 0
            yield batch, unknown

    def _confirm(self, place: str, recipients: list[str], is_held: bool) -> None:
        if recipients and is_held:
            self._mark(place, recipients, is_confirmed=True)
        elif recipients:
            self._write("programme/drop_syncs", pl.DataFrame({"recipient": recipients}))

    def _mark(self, place: str, recipients: list[str], is_confirmed: bool) -> None:
        rows = pl.DataFrame({"recipient": recipients})
        self._write("programme/mark_syncs", rows, place=place, is_confirmed=is_confirmed)

    def _write(self, file: str, recipients: pl.DataFrame, **values: object) -> None:
        """The workspace is free for other commands between these."""
        with self.workspace.open(write=True, create=False, with_events=False) as store:
            store.sql.run(file, recipients=recipients, stream=self._stream, **values)
