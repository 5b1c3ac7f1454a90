"""Carry out `cfo holdouts`: draw whoever is new, store the draws, and tell the mailer who is held.

A holdout is a random share of the list, the held people, who are spared one stream of mail. The command
has two steps. `draw_holdouts` stores the draws and returns a `Drawing`. Once the workspace has been closed,
`Drawing.synced` calls the mailer, so that the mailer never holds anyone whose draw is not stored.
A user whose mailer cfo cannot call exports `holdouts_table` instead.

To *release* people is to let them get the stream's mail again, when its holdout ends. The mailer marks the
held people with a list or an attribute, and the user adds a *filter* there that skips them.
"""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from cfo.base.errors import require
from cfo.base.settings.streams import Stream
from cfo.campaign import holdout_ledger
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.opt_outs import MOST_DAYS_BEHIND
from cfo.campaign.holdout_ledger import StoredHoldout
from cfo.campaign.programme import warnings
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import stored_assignments, subscribers
from cfo.campaign.programme.reading import Reader
from cfo.campaign.programme.result import NOT_BEGUN, RELEASED, RUNNING, HoldoutsResult, HoldoutState
from cfo.campaign.programme.syncing import MailerCopy, sync_holdouts
from cfo.campaign.recipients import addressed, with_addresses
from cfo.mailers import LISTS
from cfo.mailers.lists import Lists, list_name
from cfo.mailers.mailer import Mailer
from cfo.mailers.trials import in_a_line
from cfo.store.workspace import Workspace

_FILTER_BY_TABLE = (
    "After each run, replace your mailer's table with all of `cfo export holdouts FILE`. In each flow and "
    "campaign, skip the people whose row has stream = '{stream}' and is_held = true, from its time in since."
)
_PEOPLE_SHOWN = 2  # in each call that a dry run shows


class _Size(NamedTuple):
    """This is one stream's row of sql/programme/sizes.sql. The defaults are those of no draws."""

    consumers: int = 0
    held: int = 0
    latest_share: float | None = None


@dataclass(frozen=True)
class Drawing:
    """This holds what has been drawn, and what the mailer has yet to be told."""

    result: HoldoutsResult
    # This makes the mailer's calls. It is None if cfo cannot keep that mailer's lists.
    lists: Lists[Any] | None
    copies: list[MailerCopy]  # by holdout: whom the mailer should hold, and whom it does

    def as_dry_run(self) -> HoldoutsResult:
        """Return the result of a dry run: what `synced` would do, going by the workspace alone."""
        calls: list[str] = []
        changes = 0
        for copy in self.copies:
            due = copy.due()
            for recipients, is_held in ((due.to_release, False), (due.to_hold, True)):
                if recipients and self.lists:
                    examples = self.lists.preview(
                        list_name(copy.stream), recipients[:_PEOPLE_SHOWN], is_held
                    )
                    calls += map(in_a_line, examples)
                    changes += len(recipients)
        return replace(self.result, synced=changes, calls=calls, dry_run=True)

    def synced(self, workspace: Workspace) -> HoldoutsResult:
        """Call the mailer. The workspace must have been closed, so that the draws are stored."""
        if not self.lists:
            return self.result
        tally = sync_holdouts(workspace, self.lists, self.copies)
        sync_warnings = [
            f"The holdout of the stream {stream} is not up to date in the mailer ({error}). The next "
            "run goes on from there."
            for stream, error in tally.errors.items()
        ]
        if tally.not_found:
            sync_warnings.append(
                f"The mailer has no profile for some held people ({tally.not_found:,} over all holdouts). "
                "cfo creates none, and looks for them again at the next run."
            )
        return replace(
            self.result,
            synced=tally.synced,
            waiting=tally.waiting,
            not_found=tally.not_found,
            warnings=[*self.result.warnings, *sync_warnings],
        )


def draw_holdouts(campaign: Campaign, mailer: Mailer | None, now: datetime.datetime) -> Drawing:
    """Draw everyone who may be mailed at `now`, in UTC, and release the holdouts that have ended.

    It also stores the streams' settings, and works out what the mailer must be told. It calls no mailer.
    """
    campaign.store.create("programme/tables")
    today = campaign.date_of(now)
    earlier_holdouts = holdout_ledger.stored_holdouts(campaign)
    open_streams = holdout_ledger.open_streams(campaign, today)
    # The settings are compared with the stored ones before they replace them.
    setting_warnings = list(_setting_warnings(campaign, earlier_holdouts, open_streams, today))
    holdout_ledger.keep_settings(campaign, open_streams, now)

    drawn = 0
    if open_streams:
        may_be_mailed = (pl.col("suppressed_at") > now).fill_null(True)
        people = subscribers(campaign, now).filter(may_be_mailed)
        drawn = holdout_ledger.draw(campaign, people, open_streams, now)

    lists = _lists_of(mailer) if mailer else None
    filter_text = lists.filter if lists else _FILTER_BY_TABLE
    holdouts = holdout_ledger.stored_holdouts(campaign)
    sizes = _sizes(campaign)
    earlier_names = {holdout.name for holdout in earlier_holdouts}
    states = [
        HoldoutState(
            stream=holdout.name,
            name=list_name(holdout.name),
            state=_state(holdout, today),
            consumers=sizes.get(holdout.name, _Size()).consumers,
            held=sizes.get(holdout.name, _Size()).held,
            filter=filter_text.format(name=list_name(holdout.name), stream=holdout.name),
            is_new=holdout.name not in earlier_names,
        )
        for holdout in holdouts
    ]
    result = HoldoutsResult(
        now=now.replace(tzinfo=datetime.UTC),
        drawn=drawn,
        holdouts=states,
        warnings=[*(warning.text for warning in exposure_warnings(campaign)), *setting_warnings],
        mailer=mailer.settings.mailer if mailer and lists else None,
    )
    copies = _mailer_copies(campaign, lists, holdouts, today) if lists else []
    return Drawing(result, lists, copies)


def changes_due(campaign: Campaign, mailer: Mailer, today: datetime.date) -> int:
    """Return how many changes the mailer has yet to confirm, for the people who are drawn already."""
    lists = _lists_of(mailer)
    if not lists:
        return 0
    copies = _mailer_copies(campaign, lists, holdout_ledger.stored_holdouts(campaign), today)
    return sum(copy.due().size for copy in copies)


def exposure_warnings(campaign: Campaign) -> Iterator[warnings.HoldoutWarning]:
    """Yield the warnings about who was mailed, for each holdout that has not been released."""
    holdouts = holdout_ledger.stored_holdouts(campaign)
    unreleased = {holdout.name for holdout in holdouts if not holdout.released_at}
    if not unreleased:
        return
    labels = Labels(campaign.logs)
    ids, assignments = stored_assignments(campaign, labels)
    assignments = [assignment for assignment in assignments if assignment.name in unreleased]
    if assignments:
        exposures = Reader(campaign, labels, ids, assignments).exposures()
        for assignment, exposure in exposures.items():
            yield from warnings.of_exposure(campaign, labels, assignment, exposure)


def _lists_of(mailer: Mailer) -> Lists[Any] | None:
    """Return what keeps holdouts in this mailer, or None if cfo cannot."""
    lists_class = LISTS.get(mailer.settings.mailer)
    return lists_class(mailer) if lists_class else None


def _sizes(campaign: Campaign) -> dict[str, _Size]:
    return {stream: _Size(*figures) for stream, *figures in campaign.sql.run("programme/sizes")}


def _state(holdout: StoredHoldout, today: datetime.date) -> str:
    if holdout.released_at:
        return RELEASED
    return RUNNING if holdout.stream.holds_on(today) else NOT_BEGUN


def _setting_warnings(
    campaign: Campaign,
    earlier_holdouts: Sequence[StoredHoldout],
    open_streams: Mapping[str, Stream],
    today: datetime.date,
) -> Iterator[str]:
    """Warn of what has changed in cfo.toml since the last run, and of a log that is out of date.

    `open_streams` are those of cfo.toml whose holdout has not ended.
    """
    stored = {holdout.name: holdout for holdout in earlier_holdouts}
    sizes = _sizes(campaign)
    new_streams = open_streams.keys() - stored.keys()
    labels = Labels(campaign.logs) if new_streams else None
    for name, stream in campaign.config.streams.items():
        if name not in open_streams:
            if name not in stored:
                yield from warnings.of_undrawn(name, stream, today)
            continue
        if name in sizes and sizes[name].latest_share != stream.holdout:
            yield (
                f"The holdout of the stream {name} is now {stream.holdout:g}, but a draw never changes, so "
                "that share is for new subscribers alone. To draw everyone anew, give the stream a new name."
            )
        released_at = stored[name].released_at if name in stored else None
        if released_at:
            yield (
                f"The holdout of the stream {name} was released on {released_at:%F}, and now holds the same "
                "people again. Mail that they got meanwhile dilutes its effect. To begin a clean test, give "
                "the stream a new name."
            )
        if name in new_streams and labels:
            yield from warnings.of_labels(name, has_mail=bool(labels.of(stream)))
    for holdout in earlier_holdouts:
        if not holdout.released_at and holdout.name not in campaign.config.streams:
            yield (
                f"The stream {holdout.name} has gone from cfo.toml, so its people are released. To see its "
                "results again, put its block back without holdout."
            )
    last_date = campaign.logs.context.last_date
    if open_streams and last_date and (today - last_date).days > MOST_DAYS_BEHIND:
        yield (
            f"The log ends on {last_date}, so whoever has subscribed since is not drawn yet. Ingest newer "
            "events before each `cfo holdouts`."
        )


def _mailer_copies(
    campaign: Campaign, lists: Lists[Any], holdouts: Sequence[StoredHoldout], today: datetime.date
) -> list[MailerCopy]:
    """Return whom the mailer should hold, and whom it is known to hold, for each holdout.

    A released holdout is left out once the mailer holds nobody for it.
    """
    running = [holdout.name for holdout in holdouts if _state(holdout, today) == RUNNING]
    held = campaign.sql.frame("programme/held", streams=running)
    recipients = _recipients(campaign, lists, held)
    require(
        recipients.height or held.is_empty(),
        f"{lists.mailer.settings.mailer} knows people by an id that the logs do not have, so nobody was "
        "drawn. Add that column to the sign-ups, ingest, and run again.",
    )
    wanted = held.join(recipients, "drawn_id")
    recorded = campaign.db.table("holdout_syncs").pl()
    copies = [
        MailerCopy(
            stream=holdout.name,
            is_open=not holdout.released_at,
            wanted=wanted.filter(stream=holdout.name)["recipient"].unique(),
            recorded=recorded.filter(stream=holdout.name),
        )
        for holdout in holdouts
    ]
    return [copy for copy in copies if copy.is_open or copy.recorded.height]


def _recipients(campaign: Campaign, lists: Lists[Any], held: pl.DataFrame) -> pl.DataFrame:
    """Return each `drawn_id` of sql/programme/held.sql with every `recipient` that the mailer knows it by.

    If a person's ids were merged after the draw, the mailer may know them under their present id or
    under the one that was drawn. So they get a row for each. A `spelling` is an id as the log wrote it.
    """
    people = held.select("consumer_id", "drawn_id", "spelling").unique()
    drawn_id, present_id = pl.col("drawn_id"), pl.col("consumer_id")
    under_drawn_id = people.filter(drawn_id != present_id).with_columns(
        own_id="spelling", address=pl.when(drawn_id.str.contains("@")).then("spelling")
    )
    # The stored spelling is that of the drawn id.
    present_spelling = pl.when(drawn_id == present_id).then("spelling").otherwise(present_id)
    with_address = with_addresses(campaign, people.with_columns(spelling=present_spelling))
    under_present_id = addressed(campaign, lists.mailer, with_address)
    both = pl.concat([under_present_id, under_drawn_id], how="diagonal_relaxed")
    return both.select("drawn_id", recipient=lists.recipient()).drop_nulls()


def holdouts_table(campaign: Campaign) -> pl.DataFrame:
    """Return the table of `cfo export holdouts`, with a row for each person drawn and each holdout.

    Nobody is held in the rows of a released holdout. One that cfo.toml no longer has gives no rows.
    """
    require(
        campaign.store.has("holdouts"),
        f"{campaign.store.name} has no holdouts yet. Run `cfo holdouts` first.",
    )
    streams = campaign.config.streams
    rows = []
    for holdout in holdout_ledger.stored_holdouts(campaign):
        if holdout.name in streams and streams[holdout.name].holdout:
            first_date = holdout.stream.first_date
            begins_at = campaign.midnight(first_date) if first_date else None
            rows.append((holdout.name, not holdout.released_at, begins_at))
    schema = pl.Schema(
        {"stream": pl.String(), "is_open": pl.Boolean(), "begins_at": pl.Datetime("us")}
    )
    holdouts = pl.DataFrame(rows, schema, orient="row")
    draws = campaign.sql.frame("programme/all_draws").join(
        holdouts, "stream", maintain_order="left"
    )
    return with_addresses(campaign, draws).select(
        consumer_id="spelling",
        email="address",
        stream="stream",
        is_held=pl.col("is_held") & pl.col("is_open"),
        since=pl.max_horizontal("drawn_at", "begins_at").dt.replace_time_zone("UTC"),
    )
