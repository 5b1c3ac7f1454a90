"""Keep the stored tallies (tallies.py) and send times up to date after each ingest.

Tallies are the counts that an ingest reports and checks, such as the rows left out for each reason.
A *load* is what was read from one version of one file, a *name* is an id or an address, and a
*path* is a consumer's run of days in the funnel. Tallies add up over consumers, so a large log is
updated by working out only those who changed:

    new tallies = kept tallies + late mail - what the changed had added + what they add now

A consumer is *provisional* if the mere passing of time can change their days, because their
horizon has not passed or they have an event dated in the future. When the log's last date moves,
their tallies are dropped and worked out again. Anyone else is redone only if they have a new event
or a newly linked name. *Late mail* is mail that came long after a consumer's path ended: it only
adds to a count of rows left out, so its recipient is not redone.

Everything is worked out afresh if the log is small, if the code or the settings changed, or if so
many consumers changed that this is quicker.
"""

import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from cfo import sql
from cfo.base.digest import code_digest, digest
from cfo.base.threads import side_by_side
from cfo.etl.days import send_times
from cfo.etl.days.context import Context
from cfo.etl.days.rules import BYTES_PER_EVENT, EVENTS_PER_PART, map_parts, parts_of, person_events
from cfo.etl.days.tallies import (
    TALLY_COLUMNS,
    Tallies,
    Tally,
    by_topic,
    negated,
    stored_tallies,
    tallies_of,
)
from cfo.etl.read.storing.loads import EVERY_SHARD, Load, events
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.send_times import SendTimes

# This switches off sql/days/undone.sql, which finds cancelled orders and reversed unsubscribes.
# The search for late mail can do without it, since anyone with a new such event is redone anyway.
_WITHOUT_CORRECTIONS = {"undone": sql.empty("undone")}
# The top-level settings that the days depend on. A new one that does so belongs here.
_FUNNEL_SETTINGS = {
    *("timezone", "horizon", "track_clicks", "since", "until", "types"),
    *("keep_machine_events", "scanner_seconds", "attributes", "signals"),
}
# These are the columns of sql/totals/ended_paths.sql, for when that query is skipped.
_ENDED_PATHS = pl.Schema(
    {
        "consumer_id": pl.String(),
        "late_from": pl.Date(),
        "place": pl.String(),
        "had_send": pl.Boolean(),
        "messages": pl.List(pl.UInt64),
    }
)
# The reasons for leaving out a row that late mail can have.
_OUTSIDE_PATHS = (
    *("after_conversion", "after_unsubscribe", "after_horizon"),
    *("ended_before_first_send", "no_signup", "no_send", "no_start"),
)
# With a smaller share of the rows outside paths, the shortcut for late mail costs more than it saves.
_LEAST_SHARE_OUTSIDE = 0.1


class _Contribution(NamedTuple):
    """This holds what some consumers add to each of the three stored tables."""

    tallies: list[Tally]
    provisional_consumers: pl.DataFrame
    # Those whose further mail is late mail (sql/totals/ended_paths.sql). It is only a shortcut: a
    # consumer who is missing from it is redone in full when mail of theirs arrives.
    ended_paths: pl.DataFrame


@dataclass(frozen=True)
class _Update:
    """This holds the log as it is now, and as it was when the stored tallies were worked out."""

    context: Context
    old_context: Context  # the same, but with people's names linked as they were then
    old_loads: Sequence[Load]  # those that the stored tallies count
    new_loads: Sequence[Load]
    n_events: int  # in all loads
    stored: list[Tally]
    keeps_provisional: bool  # whether the stored tallies of provisional consumers still hold

    @property
    def loads(self) -> list[Load]:
        return [*self.old_loads, *self.new_loads]


def update_totals(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    old_names: pl.DataFrame,
) -> tuple[SendTimes, Tallies]:
    """Bring the stored send times and tallies up to date with `loads`, and return them.

    The send times are learned here because in a small log one pass over the events gives both.
    `rows` is the number of events in all loads. `old_names` is the table that linked ids and
    addresses to people when the tallies were last worked out; `context.names` is today's.
    """
    last_update = notes.TOTALS.read(store)
    times = notes.SEND_TIMES.read(store)
    stored = stored_tallies(store) or []
    tallies = by_topic(stored)
    counted_ids = set(last_update.loads if last_update else ())
    old_loads = [load for load in loads if load.id in counted_ids]
    new_loads = [load for load in loads if load.id not in counted_ids]

    can_update = last_update is not None and _can_update(context, old_loads, last_update)
    # Time changes provisional consumers' days in two ways: the log's last date moves on, or an
    # event that was dated in the future comes due.
    has_same_last_date = last_update is not None and last_update.last_date == str(context.last_date)
    keeps_provisional = has_same_last_date and "in_the_future" not in tallies["rows"]
    is_unchanged = keeps_provisional and not new_loads and old_names.equals(context.names)
    if times and can_update and is_unchanged:
        return times, tallies

    sample = send_times.sampled_shards(context)
    if sample == EVERY_SHARD and len(parts_of(store, rows)) == 1:
        # The sample for the send times is everyone, so one pass gives both results.
        def learn_and_count(part: sql.Runner) -> tuple[SendTimes, _Contribution]:
            return send_times.learn(part, context), _contribution_of(context, part)

        [(times, contribution)] = map_parts(learn_and_count, store, context, loads, rows)
        contributions = [contribution]
    else:
        times = send_times.from_a_sample(store, context, loads, sample)
        update = _Update(
            context=context,
            old_context=replace(context, names=old_names),
            old_loads=old_loads,
            new_loads=new_loads,
            n_events=rows,
            stored=stored,
            keeps_provisional=keeps_provisional,
        )
        updated = _redo_changed(store, update) if can_update else None
        count = partial(_contribution_of, context)
        contributions = updated or list(map_parts(count, store, context, loads, rows))
    notes.SEND_TIMES.write(store, times)
    return times, _save(store, context, loads, contributions)


def _contribution_of(context: Context, part: sql.Runner) -> _Contribution:
    """Return what one part of the log adds. A part has all the events of some of the consumers."""
    tallies = tallies_of(context, part)
    rows = by_topic(tallies)["rows"]
    rows_outside = sum(rows[reason] for reason in _OUTSIDE_PATHS)
    if rows_outside > _LEAST_SHARE_OUTSIDE * rows.total():
        ended_paths = part.frame("totals/ended_paths")
    else:
        ended_paths = _ENDED_PATHS.to_frame()
    return _Contribution(tallies, part.frame("totals/provisional_consumers"), ended_paths)


def _digest_of_inputs(context: Context, loads: Sequence[Load]) -> str:
    """Return a digest of whatever could change the days of all consumers in these loads.

    A consumer's own events, their linked names and the passing of time are left out, since those
    are followed one consumer at a time.
    """
    config = context.config
    is_of_loads = pl.col("load_id").is_in([load.id for load in loads])
    meanings_of_words = [
        words.filter(is_of_loads).sort("word_id").rows()
        for words in (context.order_words, context.meanings)
    ]
    return digest(
        code_digest(),
        config.model_dump(include=_FUNNEL_SETTINGS),
        [context.types, context.starts_with, context.first_send, config.reward.column],
        # A refund that names no consumer may change anyone's order.
        [context.has_orders, context.loose_changes.rows()],
        [config.journey, context.has_signups, bool(config.streams)],
        [(load.id, load.source.events, load.id_prefix) for load in loads],
        meanings_of_words,
    )


def _can_update(context: Context, old_loads: Sequence[Load], last_update: notes.Totals) -> bool:
    """Return whether the stored tallies have the same inputs as now, and time has not gone back."""
    return (
        last_update.digest == _digest_of_inputs(context, old_loads)
        and last_update.last_date <= str(context.last_date)
        and last_update.now <= context.now.isoformat()
    )


def _save(
    store: Store, context: Context, loads: Sequence[Load], contributions: list[_Contribution]
) -> Tallies:
    """Store the sum of the contributions, with a note of what they were worked out from."""
    sums = Counter[tuple[bool, str, str]]()
    for contribution in contributions:
        for provisional, topic, key, amount in contribution.tallies:
            sums[provisional, topic, key] += amount
    rows = sorted((*key, amount) for key, amount in sums.items() if amount)
    store.update("tallies", pl.DataFrame(rows, TALLY_COLUMNS, orient="row"))
    store.update(
        "provisional_consumers", pl.concat(each.provisional_consumers for each in contributions)
    )
    store.update("ended_paths", pl.concat(each.ended_paths for each in contributions))
    note = notes.Totals(
        loads=[load.id for load in loads],
        digest=_digest_of_inputs(context, loads),
        last_date=str(context.last_date),
        now=context.now.isoformat(),
    )
    notes.TOTALS.write(store, note)
    return by_topic(rows)


def _redo_changed(store: Store, update: _Update) -> list[_Contribution] | None:
    """Return contributions that add up to the new totals, by redoing only changed consumers.

    The result is None if so many changed that starting over is quicker.
    """
    context = update.context
    # If most events are new and all provisional consumers are due as well, little would be spared.
    n_new_events = _daily_counts(context, update.new_loads)["rows"].sum()
    if 2 * n_new_events > update.n_events and not update.keeps_provisional:
        return None
    with store.beside() as side:
        new_events = side.sql.given(
            **person_events(store, context, update.new_loads) | _WITHOUT_CORRECTIONS
        )
        changed = new_events.frame(
            "totals/changed_consumers",
            old_names=update.old_context.names,
            new_names=context.names,
            keeps_provisional=update.keeps_provisional,
        )
        # `must_subtract` marks those whose old counts are in the tallies that will be kept.
        to_subtract = changed.filter("must_subtract")
        n_consumers = max(by_topic(update.stored)["consumers"].total(), 1)
        # Those who must be subtracted are worked out twice: as they were, and as they are.
        if changed.height + to_subtract.height > n_consumers:
            return None
        late_mail = _late_mail(side, update, new_events, changed)

    # A changed provisional consumer is counted once either way. If the provisional tallies are
    # dropped, so is that consumer's part of them. If they are kept, the query above has marked
    # every changed consumer `must_subtract`, provisional or not.
    if update.keeps_provisional:
        kept = update.stored
    else:
        kept = [
            (provisional, topic, key, amount)
            for provisional, topic, key, amount in update.stored
            if not provisional
        ]

    n_changed_events = update.n_events * changed.height // n_consumers  # an estimate
    # `_redo_a_few` runs two jobs at once, so each must fit in half of the memory.
    if n_changed_events <= min(EVENTS_PER_PART, store.memory // BYTES_PER_EVENT // 2):
        added_before, added_now = _redo_a_few(store, update, changed)
    else:
        added_before, added_now = _redo_in_parts(store, update, changed, n_consumers)

    def of_unchanged(table: str) -> pl.DataFrame:
        return store.db.table(table).pl().join(changed, "consumer_id", "anti")

    unchanged = _Contribution(
        tallies=kept + late_mail + negated(added_before),
        provisional_consumers=of_unchanged("provisional_consumers"),
        ended_paths=of_unchanged("ended_paths"),
    )
    return [unchanged, *added_now]


def _daily_counts(context: Context, loads: Sequence[Load]) -> pl.DataFrame:
    """Return the vocabulary's counts of these loads' usable events, with their `date` and `rows`."""
    return context.usable.filter(pl.col("load_id").is_in([load.id for load in loads]))


def _late_mail(
    store: Store, update: _Update, new_events: sql.Runner, changed: pl.DataFrame
) -> list[Tally]:
    """Return the tallies that the late mail in the new loads adds, for all who are not `changed`.

    Where old loads cover the same dates, a new row may be a duplicate of an old one. The late mail
    of those dates is then counted with the new loads and without them, and the difference is taken.
    """
    context = update.context
    of_new_loads = new_events.run("totals/late_tallies", redone=changed)
    new_dates = _daily_counts(context, update.new_loads)["date"]
    overlap = _daily_counts(context, update.old_loads).filter(
        pl.col("date").is_in(new_dates.implode())
    )
    if overlap.is_empty() or not any(amount for *_, amount in of_new_loads):
        return of_new_loads

    def late_tallies(loads: Sequence[Load]) -> list[Tally]:
        values = person_events(store, context, loads) | _WITHOUT_CORRECTIONS
        values["since"] = new_dates.min()
        return store.sql.run("totals/late_tallies", redone=changed, **values)

    overlapping = [load for load in update.old_loads if load.id in overlap["load_id"]]
    return late_tallies([*overlapping, *update.new_loads]) + negated(late_tallies(overlapping))


def _redo_in_parts(
    store: Store, update: _Update, changed: pl.DataFrame, n_consumers: int
) -> tuple[list[Tally], list[_Contribution]]:
    """Return what the `changed` marked `must_subtract` had added, and what all of them add now."""

    def events_of(people: pl.DataFrame) -> int:
        return update.n_events * people.height // n_consumers  # an estimate

    added_before: list[Tally] = []
    to_subtract = changed.filter("must_subtract")
    if to_subtract.height:
        for tallies in map_parts(
            partial(tallies_of, update.old_context),
            store,
            update.old_context,
            update.old_loads,
            rows=events_of(to_subtract),
            only=to_subtract,
        ):
            added_before += tallies
    added_now = map_parts(
        partial(_contribution_of, update.context),
        store,
        update.context,
        update.loads,
        rows=events_of(changed),
        only=changed,
    )
    return added_before, list(added_now)


def _redo_a_few(
    store: Store, update: _Update, changed: pl.DataFrame
) -> tuple[list[Tally], list[_Contribution]]:
    """Return the same as `_redo_in_parts`, for consumers whose events all fit in memory.

    The log is searched only once, and both results are worked out from that one copy.
    """
    if changed.is_empty():
        return [], []
    file = Path(tempfile.mkdtemp(dir=store.scratch), "events.parquet")
    names = pl.concat([update.old_context.names, update.context.names])
    store.sql.run(
        "totals/their_events",
        wanted_people=changed,
        their_names=names,
        has_shared_names=names["is_shared"].any(),
        target=str(file),
        **events(store, update.loads),
    )
    their_events = pl.read_parquet(file)

    # The old events of those who must be subtracted give the same tallies now as when they were
    # added. A new consumer has no old events, and so nothing is subtracted for them.
    to_subtract = changed.filter("must_subtract")
    ids = to_subtract["consumer_id"]
    linked_names = names.filter(pl.col("person").is_in(ids.implode()))["name"]
    all_their_names = pl.concat([ids, linked_names]).implode()
    old_events = their_events.filter(
        pl.col("load_id").is_in([load.id for load in update.old_loads]),
        pl.any_horizontal(pl.col("consumer_id", "alias").is_in(all_their_names)),
    )

    def contribution(job: tuple[Context, pl.DataFrame, pl.DataFrame]) -> _Contribution:
        context, copied_events, people = job
        # No load is read, since the copied events take the place of the stored ones.
        values = person_events(store, context, loads=[], only=people)
        values |= {"stored_events": copied_events, "events": sql.select("few_events")}
        with store.beside() as side:
            return _contribution_of(context, side.sql.given(**values))

    job_now = (update.context, their_events, changed)
    if old_events.is_empty():
        return [], list(side_by_side(contribution, [job_now], 1))
    job_before = (update.old_context, old_events, to_subtract)
    added_now, added_before = side_by_side(contribution, [job_now, job_before], 2)
    return added_before.tallies, [added_now]
