"""Bring the mailer's copy of each holdout up to date, by telling it whom to hold and whom to release.

A recipient is the id or address by which the mailer knows a person. The stored table `holdout_syncs`
records each recipient whom the mailer holds, or may hold. Every change is recorded before its call and
confirmed after it. So if the process is killed, nobody is held who cannot later be released, and the next
run repeats only calls that are safe to repeat.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl

from cfo.base.digest import digest
from cfo.base.http import client_for
from cfo.base.progress import progress
from cfo.base.threads import side_by_side
from cfo.mailers.caller import Caller, Refused, Unavailable
from cfo.mailers.lists import Lists, list_name
from cfo.store.workspace import Workspace

_THREADS = 4
_SECONDS_BETWEEN_SAVES = 5  # If confirmations are lost, the next run only repeats their calls.
# After so many refusals in a row for each thread, a holdout is given up for this run. Halving a batch
# down to one bad recipient takes about ten.
_MOST_REFUSALS = 24


class Due(NamedTuple):
    """These are the recipients about whom the mailer has yet to be told, in order."""

    to_release: list[str]
    to_hold: list[str]

    @property
    def size(self) -> int:
        return len(self.to_release) + len(self.to_hold)


@dataclass(frozen=True)
class MailerCopy:
    """This holds whom the mailer should hold for one stream, and whom it is known to hold."""

    stream: str
    # The holdout has not been released. The user's filter needs its list, even while that is empty.
    is_open: bool
    wanted: pl.Series  # the recipients whom the mailer should hold
    recorded: pl.DataFrame  # the stream's rows of `holdout_syncs`

    def due(self, recorded: pl.DataFrame | None = None) -> Due:
        """Return the changes that are due, going by the stored rows or by these in their place."""
        if recorded is None:
            recorded = self.recorded
        may_be_held = recorded["recipient"]
        confirmed = recorded.filter("is_confirmed")["recipient"]
        to_release = may_be_held.filter(~may_be_held.is_in(self.wanted.implode()))
        to_hold = self.wanted.filter(~self.wanted.is_in(confirmed.implode()))
        return Due(to_release.sort().to_list(), to_hold.sort().to_list())


@dataclass
class Tally:
    """This counts the changes of one run. A change is one person held or released in one holdout."""

    synced: int = 0  # The mailer took these.
    waiting: int = 0  # These are left for a later run.
    not_found: int = 0  # The mailer does not know these people, who were to be held.
    errors: dict[str, str] = field(default_factory=dict)  # the latest error of each stream


def sync_holdouts(workspace: Workspace, lists: Lists[Any], copies: Sequence[MailerCopy]) -> Tally:
    """Tell the mailer every change that is due.

    A holdout that fails is left for the next run. If the mailer is down, so are all that follow it.
    """
    tally = Tally()
    outage = None
    changes = sum(copy.due().size for copy in copies)
    with client_for(lists.mailer.url) as client, progress("Syncing", changes) as advance:
        caller = Caller(
            lists.mailer,
            client,
            "read and change profiles and lists",
            before_call=workspace.storage.confirm_turn,
        )
        for copy in copies:
            sync = HoldoutSync(workspace, lists, caller, copy, tally=tally, advance=advance)
            try:
                if outage:
                    raise outage
                sync.run()
            except (Unavailable, Refused) as error:
                tally.errors[copy.stream] = str(error)
                outage = error if isinstance(error, Unavailable) else None
            tally.waiting += sync.remaining
    return tally


class HoldoutSync:
    """This brings the mailer's copy of one holdout up to date, and adds what it does to the `tally`.

    `list_id` is what the mailer's calls name the holdout by. `place` is what `holdout_syncs` stores: the
    mailer's name, a digest of its URL and that id.
    """

    def __init__(
        self,
        workspace: Workspace,
        lists: Lists[Any],
        caller: Caller,
        copy: MailerCopy,
        tally: Tally,
        advance: Callable[[int], None],
    ) -> None:
        self.workspace = workspace
        self.lists = lists
        self.caller = caller
        self.copy = copy
        self.tally = tally
        self.advance = advance  # It moves the progress bar.
        # These changes are still to be made. Until the list has been found, that counts as one at least,
        # so that a failure to find it shows as a failure of the run.
        self.remaining = max(copy.due().size, 1)
        self._refusals_in_a_row = 0

    def run(self) -> None:
        """Find or create the holdout's list in the mailer, and then release and hold whoever is due."""
        copy = self.copy
        settings = self.lists.mailer.settings
        list_id = self.lists.place(self.caller, list_name(copy.stream), create=copy.is_open)
        place = f"{settings.mailer} {digest(settings.url)} {list_id}"

        # Rows of another mailer are dropped, and so are all rows if the list is gone. The same mailer at
        # another URL may still hold its people, so they are kept, but unconfirmed, and are told again.
        is_of_this_mailer = pl.col("place").str.starts_with(f"{settings.mailer} ")
        recorded = copy.recorded.filter(is_of_this_mailer) if list_id else copy.recorded.clear()
        recorded = recorded.select("recipient", pl.col("is_confirmed") & (pl.col("place") == place))
        # The mailer is asked whom it holds only if nothing is on record, or if the holdout has ended.
        if list_id and (recorded.is_empty() or not copy.is_open):
            recorded = self._reconciled(place, list_id, recorded)

        due = copy.due(recorded)
        self.remaining = due.size
        if recorded.height != copy.recorded.height or (copy.recorded["place"] != place).any():
            self._write("programme/move_syncs", recorded, place=place)
        if list_id and due.size:
            self._record(place, [*due.to_release, *due.to_hold], is_confirmed=False)
            # Two recipients may be one profile, which must end up held. So the releases go first.
            self._apply(place, list_id, due.to_release, is_held=False)
            self._apply(place, list_id, due.to_hold, is_held=True)

    def _reconciled(self, place: str, list_id: str, recorded: pl.DataFrame) -> pl.DataFrame:
        """Ask the mailer whom it holds, and return `recorded` with those of them who should be held.

        A list may have members of whom this workspace knows nothing, if the workspace was lost or
        restored. Those who should not be held are released here. They are never recorded, since they may
        be people who have been erased.
        """
        members = pl.Series("recipient", self.lists.members(self.caller, list_id), pl.String)
        is_wanted = members.is_in(self.copy.wanted.implode())
        strangers = members.filter(~is_wanted & ~members.is_in(recorded["recipient"].implode()))
        self.remaining += len(strangers)
        self._apply(place, list_id, strangers.to_list(), is_held=False)
        already_held = members.filter(is_wanted).to_frame().with_columns(is_confirmed=True)
        return pl.concat([recorded, already_held])

    def _apply(self, place: str, list_id: str, recipients: list[str], is_held: bool) -> None:
        """Hold or release these recipients in batches, and save the confirmations every few seconds."""
        size = self.lists.batch_size
        unsaved: list[str] = []
        saved_at = time.monotonic()
        batches = [recipients[start : start + size] for start in range(0, len(recipients), size)]
        answers_by_batch = side_by_side(
            lambda batch: list(self._send_batch(list_id, batch, is_held)), batches, _THREADS
        )
        try:
            for taken, unknown in (answer for answers in answers_by_batch for answer in answers):
                if is_held:
                    # Someone whom the mailer does not know may yet appear there. They stay unconfirmed,
                    # so the next run tries them again.
                    unsaved += [recipient for recipient in taken if recipient not in unknown]
                    self.tally.not_found += len(unknown)
                else:
                    unsaved += taken
                self.tally.synced += len(taken) - len(unknown)
                self.remaining -= len(taken)
                self.advance(len(taken))
                if time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                    self._confirm(place, unsaved, is_held)
                    unsaved = []
                    saved_at = time.monotonic()
        except (Unavailable, Refused):
            self._confirm(place, unsaved, is_held)
            raise
        self._confirm(place, unsaved, is_held)

    def _send_batch(
        self, list_id: str, batch: list[str], is_held: bool
    ) -> Iterator[tuple[list[str], set[str]]]:
        """Yield each part of the batch that the mailer takes, with those of it whom it does not know.

        One bad recipient makes the mailer refuse a whole call, so a refused batch is sent in halves.
        """
        try:
            unknown = self.lists.change(self.caller, list_id, batch, is_held)
        except Refused as refusal:
            self._refusals_in_a_row += 1
            if self._refusals_in_a_row > _MOST_REFUSALS * _THREADS:
                raise
            if len(batch) > 1:
                half = len(batch) // 2
                yield from self._send_batch(list_id, batch[:half], is_held)
                yield from self._send_batch(list_id, batch[half:], is_held)
            else:
                self.tally.errors[self.copy.stream] = str(refusal)
        else:
            self._refusals_in_a_row = 0
            yield batch, unknown

    def _confirm(self, place: str, recipients: list[str], is_held: bool) -> None:
        """Record that the mailer now holds these recipients, or that it has released them."""
        if not recipients:
            return
        if is_held:
            self._record(place, recipients, is_confirmed=True)
        else:
            self._write("programme/drop_syncs", pl.DataFrame({"recipient": recipients}))

    def _record(self, place: str, recipients: list[str], is_confirmed: bool) -> None:
        rows = pl.DataFrame({"recipient": recipients})
        self._write("programme/mark_syncs", rows, place=place, is_confirmed=is_confirmed)

    def _write(self, file: str, recipients: pl.DataFrame, **values: object) -> None:
        """Run one file of SQL. The workspace is open only for that, so other commands can use it between."""
        with self.workspace.open(write=True, create=False, with_events=False) as store:
            store.sql.run(file, recipients=recipients, stream=self.copy.stream, **values)
