"""`cfo holdouts`: draw whoever is new, store that, and tell the mailer."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from cfo.base.errors import require
from cfo.base.settings.streams import Stream
from cfo.campaign import holdout_ledger
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.opt_outs import MOST_DAYS_BEHIND
from cfo.campaign.holdout_ledger import StoredHoldout
from cfo.campaign.programme import doubts
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import stored_splits, subscribers
from cfo.campaign.programme.reading import Reader
from cfo.campaign.programme.result import NOT_BEGUN, RELEASED, RUNNING, HoldoutsResult, HoldoutState
from cfo.campaign.programme.syncing import Change, Sync
from cfo.campaign.recipients import addressed, with_addresses
from cfo.mailers import LISTS
from cfo.mailers.lists import Lists, list_name
from cfo.mailers.mailer import Mailer
from cfo.mailers.trials import in_a_line
from cfo.store.workspace import Workspace

_BY_TABLE = (
    "After each run, replace your mailer's table with all of `cfo export holdouts FILE`. In each flow and "
    "campaign, skip the people whose row has stream = '{stream}' and is_held = true, from its time in since."
)
_SHOWN = 2  # people, in each call of a dry run


@dataclass(frozen=True)
class Drawing:
    """What has been drawn, and what the mailer has yet to be told."""

    result: HoldoutsResult
    lists: Lists[Any] | None
    changes: list[Change]

    def rehearsed(self) -> HoldoutsResult:
        """Return what a sync would do, going by the workspace alone."""
        calls, changes = list[str](), 0
        for change in self.changes:
            for recipients, is_held in zip(change.due(), (False, True), strict=True):
                if recipients and self.lists:
                    shown = self.lists.preview(
                        list_name(change.stream), recipients[:_SHOWN], is_held
                    )
                    calls += map(in_a_line, shown)
                    changes += len(recipients)
        return replace(self.result, synced=changes, calls=calls, dry_run=True)

    def synced(self, workspace: Workspace) -> HoldoutsResult:
        """Call the mailer. The workspace must have been closed, so that the draws are stored."""
        if not self.lists:
            return self.result
        tally = Sync(workspace, self.lists).run(self.changes)
        said = [
            f"The holdout of the stream {stream} is not up to date in the mailer ({trouble}). The next "
            "run goes on from there."
            for stream, trouble in tally.troubles.items()
        ]
        if tally.not_found:
            said.append(
                f"The mailer has no profile for some held people ({tally.not_found:,} over all holdouts). "
                "cfo creates none, and looks for them again at the next run."
            )
        return replace(
            self.result,
            synced=tally.synced,
            waiting=tally.waiting,
            not_found=tally.not_found,
            warnings=[*self.result.warnings, *said],
        )


def draw_holdouts(campaign: Campaign, mailer: Mailer | None, now: datetime.datetime) -> Drawing:
    """Draw everyone who may be mailed at `now`, in UTC, and release the holdouts that have ended."""
    campaign.store.create("programme/tables")
    today, before = campaign.date_of(now), holdout_ledger.stored_holdouts(campaign)
    streams, drawn = holdout_ledger.open_streams(campaign, today), 0
    said = list(_of_changes(campaign, before, streams, today))
    holdout_ledger.keep_settings(campaign, streams, now)
    if streams:
        people = subscribers(campaign, now).filter((pl.col("barred_at") > now).fill_null(True))
        drawn = holdout_ledger.draw(campaign, people, streams, now)
    kind = LISTS.get(mailer.settings.mailer) if mailer else None
    lists, holdouts = kind(mailer) if kind else None, holdout_ledger.stored_holdouts(campaign)
    sizes = {name: counts for name, *counts, _ in campaign.sql.run("programme/sizes")}
    states = [_state(each, sizes.get(each.name, [0, 0]), lists, today) for each in holdouts]
    earlier = {each.name for each in before}
    states = [replace(each, is_new=each.stream not in earlier) for each in states]
    result = HoldoutsResult(
        now.replace(tzinfo=datetime.UTC),
        drawn,
        holdouts=states,
        warnings=[*(each.text for each in exposure_doubts(campaign)), *said],
        mailer=mailer.settings.mailer if mailer and lists else None,
    )
    return Drawing(result, lists, _changes(campaign, lists, states) if lists else [])


def changes_due(campaign: Campaign, mailer: Mailer, today: datetime.date) -> int:
    """Return how many changes for the people who are drawn already the mailer has yet to confirm."""
    if not (kind := LISTS.get(mailer.settings.mailer)):
        return 0
    lists = kind(mailer)
    states = [
        _state(each, [0, 0], lists, today) for each in holdout_ledger.stored_holdouts(campaign)
    ]
    return sum(
        len(recipients)
        for change in _changes(campaign, lists, states)
        for recipients in change.due()
    )


def _state(
    holdout: StoredHoldout, sizes: Sequence[int], lists: Lists[Any] | None, today: datetime.date
) -> HoldoutState:
    state = RUNNING if holdout.stream.holds_on(today) else NOT_BEGUN
    name, words = list_name(holdout.name), lists.filter if lists else _BY_TABLE
    return HoldoutState(
        stream=holdout.name,
        name=name,
        state=RELEASED if holdout.released_at else state,
        consumers=sizes[0],
        held=sizes[1],
        filter=words.format(name=name, stream=holdout.name),
    )


def exposure_doubts(campaign: Campaign) -> Iterator[doubts.Doubt]:
    """Yield what the log shows to be wrong with the holdouts that are running."""
    running = {
        each.name for each in holdout_ledger.stored_holdouts(campaign) if not each.released_at
    }
    if not running:
        return
    labels = Labels(campaign.logs)
    ids, splits = stored_splits(campaign, labels)
    if splits := [split for split in splits if split.name in running]:
        for split, exposure in Reader(campaign, labels, ids, splits).exposures().items():
            yield from doubts.of_exposure(campaign, labels, split, exposure)


def _of_changes(
    campaign: Campaign,
    before: Sequence[StoredHoldout],
    streams: Mapping[str, Stream],
    today: datetime.date,
) -> Iterator[str]:
    stored = {each.name: each for each in before}
    shares = {name: share for name, *_, share in campaign.sql.run("programme/sizes")}
    labels = Labels(campaign.logs) if streams.keys() - stored.keys() else None
    for name, stream in campaign.config.streams.items():
        if name in streams and shares.get(name, stream.holdout) != stream.holdout:
            yield (
                f"The holdout of the stream {name} is now {stream.holdout:g}, but a draw never changes, so "
                "that share is for new subscribers alone. To draw everyone anew, give the stream a new name."
            )
        if name in streams and name in stored and (released_at := stored[name].released_at):
            yield (
                f"The holdout of the stream {name} was released on {released_at:%F}, and now holds the same "
                "people again. Mail that they got meanwhile dilutes its effect. To begin a clean test, give "
                "the stream a new name."
            )
        if name in streams and name not in stored and labels:
            yield from doubts.of_labels(name, bool(labels.of(stream)))
        if name not in streams and name not in stored:
            yield from doubts.of_undrawn(name, stream, today)
    for name in (each.name for each in before if not each.released_at):
        if name not in campaign.config.streams:
            yield (
                f"The stream {name} has gone from cfo.toml, so its people are released. To see its "
                "results again, put its block back without holdout."
            )
    last_date = campaign.logs.context.last_date
    if streams and last_date and (today - last_date).days > MOST_DAYS_BEHIND:
        yield (
            f"The log ends on {last_date}, so whoever has subscribed since is not drawn yet. Ingest newer "
            "events before each `cfo holdouts`."
        )


def _changes(campaign: Campaign, lists: Lists[Any], states: Sequence[HoldoutState]) -> list[Change]:
    running = [each.stream for each in states if each.state == RUNNING]
    held = campaign.sql.frame("programme/held", streams=running)
    people = held.select("consumer_id", "drawn_id", "spelling").unique()
    # A person may be known to the mailer under the id that was drawn, and under their present one.
    as_drawn = people.filter(pl.col("drawn_id") != pl.col("consumer_id")).with_columns(
        own_id="spelling", address=pl.when(pl.col("drawn_id").str.contains("@")).then("spelling")
    )
    spelling = pl.when(drawn_id=pl.col("consumer_id")).then("spelling").otherwise("consumer_id")
    as_now = with_addresses(campaign, people.with_columns(spelling=spelling))
    names = pl.concat([addressed(campaign, lists.mailer, as_now), as_drawn], how="diagonal_relaxed")
    names = names.select("drawn_id", recipient=lists.recipient()).drop_nulls()
    require(
        names.height or held.is_empty(),
        f"{lists.mailer.settings.mailer} knows people by an id that the logs do not have, so nobody was "
        "drawn. Add that column to the sign-ups, ingest, and run again.",
    )
    wanted, noted = held.join(names, "drawn_id"), campaign.db.table("holdout_syncs").pl()
    changes = [
        Change(
            each.stream,
            is_open=each.state != RELEASED,
            wanted=wanted.filter(stream=each.stream)["recipient"].unique(),
            noted=noted.filter(stream=each.stream),
        )
        for each in states
    ]
    return [each for each in changes if each.is_open or each.noted.height]


def holdouts_table(campaign: Campaign) -> pl.DataFrame:
    """Return a row for each person drawn and each stream that has a holdout."""
    require(
        campaign.store.has("holdouts"),
        f"{campaign.store.name} has no holdouts yet. Run `cfo holdouts` first.",
    )
    streams = campaign.config.streams
    holdouts = [
        e
        for e in holdout_ledger.stored_holdouts(campaign)
        if e.name in streams and streams[e.name].holdout
    ]
    rows = [
        (
            e.name,
            not e.released_at,
            campaign.midnight(e.stream.first_date) if e.stream.first_date else None,
        )
        for e in holdouts
    ]
    schema = pl.Schema({"stream": pl.String(), "is_on": pl.Boolean(), "begins": pl.Datetime("us")})
    draws = campaign.sql.frame("programme/all_draws").join(
        pl.DataFrame(rows, schema, orient="row"), "stream", maintain_order="left"
    )
    return with_addresses(campaign, draws).select(
        consumer_id="spelling",
        email="address",
        stream="stream",
        is_held=pl.col("is_held") & pl.col("is_on"),
        since=pl.max_horizontal("drawn_at", "begins").dt.replace_time_zone("UTC"),
    )
