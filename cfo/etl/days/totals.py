"""Keep the tallies in step with the events, redoing only consumers who changed.

Those whose paths are open are redone by each ingest. A settled consumer with a late event is subtracted
and added again, unless it is only mail that came long after their path.
A small log is redone whole, in the pass that learns its send times.
"""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from cfo import sql
from cfo.base.digest import code_digest, digest
from cfo.base.threads import side_by_side
from cfo.etl.days import send_times
from cfo.etl.days.rules import BYTES_PER_EVENT, EVENTS_PER_PART, map_parts, parts_of, person_events
from cfo.etl.days.whole_log import Context
from cfo.etl.read.storing.loads import EVERY_SHARD, Load, events
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.send_times import SendTimes

# Only orders and unsubscribes can turn out to be something else, and their people are redone anyway.
_AS_LOGGED = {"undone": sql.empty("undone")}
_FUNNEL_SETTINGS = {
    *("timezone", "horizon", "track_clicks", "since", "until", "types"),
    *("keep_machine_events", "scanner_seconds", "attributes", "signals"),
}
# The share of provisional consumers is kept apart, and redone by each ingest.
_TALLIES = pl.Schema(
    {"provisional": pl.Boolean, "topic": pl.String, "key": pl.String, "amount": pl.Int64}
)
_ENDED_PATHS = pl.Schema(
    {
        "consumer_id": pl.String(),
        "late_from": pl.Date(),
        "place": pl.String(),
        "had_send": pl.Boolean(),
        "messages": pl.List(pl.UInt64),
    }
)
_OUTSIDE_PATHS = (
    *("after_conversion", "after_unsubscribe", "after_horizon"),
    *("ended_before_first_send", "no_signup", "no_send", "no_start"),
)
_MUCH_OUTSIDE = 0.1  # of the rows

Tally = tuple[bool, str, str, int]  # a row of `_TALLIES`
Tallies = defaultdict[
    str, Counter[str]
]  # the topics of sql/totals, each with its largest key first


class _Share(NamedTuple):
    """What some consumers add to the totals."""

    tallies: list[Tally]
    provisional: pl.DataFrame
    ended: pl.DataFrame  # sql/totals/ended_paths.sql


def by_topic(rows: Iterable[Tally]) -> Tallies:
    sums, found = Counter[tuple[str, str]](), Tallies(Counter)
    for _, topic, key, amount in rows:
        sums[topic, key] += amount
    for (topic, key), amount in sorted(sums.items(), key=lambda item: (-item[1], item[0])):
        if amount:
            found[topic][key] = amount
    return found


def stored_tallies(store: Store) -> list[Tally] | None:
    return store.db.table("tallies").fetchall() if store.has("tallies") else None


def tallies_of(context: Context, part: sql.Runner) -> list[Tally]:
    files = ["tallies", *["order_tallies"] * context.has_orders]
    files += ["attribute_tallies"] * bool(context.config.attributes)
    return [row for name in files for row in part.run(f"totals/{name}")]


def _share_of(context: Context, part: sql.Runner) -> _Share:
    tallies, ended = tallies_of(context, part), _ENDED_PATHS.to_frame()
    rows = by_topic(tallies)["rows"]
    # Where nearly all mail lies inside paths, to look for the rest would cost more than it saves.
    if sum(rows[place] for place in _OUTSIDE_PATHS) > _MUCH_OUTSIDE * rows.total():
        ended = part.frame("totals/ended_paths")
    return _Share(tallies, part.frame("totals/provisional_consumers"), ended)


def _stamp(context: Context, loads: Sequence[Load]) -> str:
    """Covers everything, apart from their own events, that a settled consumer's days rest on."""
    is_theirs = pl.col("load_id").is_in([load.id for load in loads])
    return digest(
        code_digest(),
        context.config.model_dump(include=_FUNNEL_SETTINGS),
        [context.types, context.starts_with, context.first_send, context.config.reward.column],
        [context.has_orders, context.loose_changes.rows()],
        [context.config.journey, context.has_signups, bool(context.config.streams)],
        [(load.id, load.source.events, load.id_prefix) for load in loads],
        [
            words.filter(is_theirs).sort("word_id").rows()
            for words in (context.order_words, context.meanings)
        ],
    )


def update_totals(
    store: Store,
    context: Context,
    loads: Sequence[Load],
    rows: int,
    old_names: pl.DataFrame,
) -> tuple[SendTimes, Tallies]:
    """`old_names` are those by which the totals were last worked out."""
    before, times, kept = (
        notes.TOTALS.read(store),
        notes.SEND_TIMES.read(store),
        stored_tallies(store) or [],
    )
    counted = set(before.loads if before else ())
    old, new = (
        [load for load in loads if (load.id in counted) == is_old] for is_old in (True, False)
    )
    is_valid = before is not None and _still_valid(context, old, before)
    tallies = by_topic(kept)
    # Otherwise the mere passing of time has changed the days of provisional consumers.
    stood_still = bool(before and before.last_date == str(context.last_date))
    stood_still &= "in_the_future" not in tallies["rows"]
    if times and is_valid and stood_still and not new and old_names.equals(context.names):
        return times, tallies
    sample = send_times.sampled_shards(context)
    if (
        sample == EVERY_SHARD and len(parts_of(store, rows)) == 1
    ):  # The sample is everyone, so one pass does.
        [(times, share)] = map_parts(
            lambda part: (send_times.learn(part, context), _share_of(context, part)),
            store,
            context,
            loads,
            rows,
        )
        shares = [share]
    else:
        times = send_times.from_a_sample(store, context, loads, sample)
        earlier = replace(context, names=old_names)
        redone = is_valid and _redo_changed(
            store, context, earlier, old, new, rows, kept, stood_still
        )
        shares = redone or list(map_parts(partial(_share_of, context), store, context, loads, rows))
    notes.SEND_TIMES.write(store, times)
    return times, _save(store, context, loads, shares)


def _save(store: Store, context: Context, loads: Sequence[Load], shares: list[_Share]) -> Tallies:
    sums = Counter[tuple[bool, str, str]]()
    for provisional, topic, key, amount in (row for share in shares for row in share.tallies):
        sums[provisional, topic, key] += amount
    rows = sorted((*key, amount) for key, amount in sums.items() if amount)
    store.update("tallies", pl.DataFrame(rows, _TALLIES, orient="row"))
    store.update("provisional_consumers", pl.concat(share.provisional for share in shares))
    store.update("ended_paths", pl.concat(share.ended for share in shares))
    ids, stamp = [load.id for load in loads], _stamp(context, loads)
    notes.TOTALS.write(
        store, notes.Totals(ids, stamp, str(context.last_date), context.now.isoformat())
    )
    return by_topic(rows)


def _still_valid(context: Context, old: Sequence[Load], before: notes.Totals) -> bool:
    return (
        before.digest == _stamp(context, old)
        and before.last_date <= str(context.last_date)
        and before.now <= context.now.isoformat()
    )


def _redo_changed(
    store: Store,
    context: Context,
    earlier: Context,
    old: Sequence[Load],
    new: Sequence[Load],
    rows: int,
    kept: list[Tally],
    stood_still: bool,
) -> list[_Share] | None:
    """None if so many changed that starting over is quicker. `earlier` is what `kept` rests on."""
    names = {"old_names": earlier.names, "new_names": context.names, "stood_still": stood_still}
    if 2 * _dates_of(context, new)["rows"].sum() > rows and not stood_still:
        return None
    with store.beside() as side:
        added = side.sql.given(**person_events(store, context, new) | _AS_LOGGED)
        changed = added.frame("totals/changed_consumers", **names)
        settled = changed.filter("was_settled")
        everyone = max(by_topic(kept)["consumers"].total(), 1)
        if changed.height + settled.height > everyone:
            return None
        rest = [row for row in kept if stood_still or not row[0]]
        rest += _late_mail(side, added, context, old, new, changed)
    size = rows * changed.height // everyone
    if size <= min(EVENTS_PER_PART, store.memory // BYTES_PER_EVENT // 2):
        taken, shares = _redo_a_few(store, context, earlier, old, new, changed)
    else:
        taken = []
        if settled.height:
            past = rows * settled.height // everyone
            parts = map_parts(partial(tallies_of, earlier), store, earlier, old, past, settled)
            taken = [row for part in parts for row in part]
        work = partial(_share_of, context)
        shares = list(map_parts(work, store, context, [*old, *new], size, changed))
    others = (
        store.db.table(name).pl().join(changed, "consumer_id", "anti")
        for name in ("provisional_consumers", "ended_paths")
    )
    return [_Share(rest + _negated(taken), *others), *shares]


def _negated(tallies: Iterable[Tally]) -> list[Tally]:
    return [(*row[:3], -row[3]) for row in tallies]


def _dates_of(context: Context, loads: Sequence[Load]) -> pl.DataFrame:
    return context.usable.filter(pl.col("load_id").is_in([load.id for load in loads]))


def _late_mail(
    store: Store,
    added: sql.Runner,
    context: Context,
    old: Sequence[Load],
    new: Sequence[Load],
    redone: pl.DataFrame,
) -> list[Tally]:
    """Return what the late mail of the new loads adds. Some may be copies of rows of the same dates."""
    own, dates = added.run("totals/late_tallies", redone=redone), _dates_of(context, new)["date"]
    overlap = _dates_of(context, old).filter(pl.col("date").is_in(dates.implode()))
    if overlap.is_empty() or not any(amount for *_, amount in own):
        return own
    before = [load for load in old if load.id in overlap["load_id"]]
    with_new, without = (
        store.sql.run(
            "totals/late_tallies",
            redone=redone,
            **person_events(store, context, loads) | _AS_LOGGED | {"since": dates.min()},
        )
        for loads in ([*before, *new], before)
    )
    return with_new + _negated(without)


def _redo_a_few(
    store: Store,
    context: Context,
    earlier: Context,
    old: Sequence[Load],
    new: Sequence[Load],
    changed: pl.DataFrame,
) -> tuple[list[Tally], list[_Share]]:
    """Return what the settled among them had added, and what all add now. The log is searched once."""
    if changed.is_empty():
        return [], []
    file = Path(tempfile.mkdtemp(dir=store.scratch), "events.parquet")
    names = pl.concat([earlier.names, context.names])
    store.sql.run(
        "totals/their_events",
        wanted_people=changed,
        their_names=names,
        has_shared_names=names["is_shared"].any(),
        target=str(file),
        **events(store, [*old, *new]),
    )
    # A settled consumer's old events give the same days now as when they were added. New ones have none.
    is_old = pl.col("load_id").is_in([load.id for load in old])
    settled, stored = changed.filter("was_settled"), pl.read_parquet(file)
    names_of_settled = names.filter(pl.col("person").is_in(settled["consumer_id"].implode()))
    their_names = pl.concat([settled["consumer_id"], names_of_settled["name"]]).implode()
    past = stored.filter(
        is_old, pl.any_horizontal(pl.col("consumer_id", "alias").is_in(their_names))
    )

    def share(job: tuple[Context, pl.DataFrame, pl.DataFrame]) -> _Share:
        own, rows, people = job
        given = person_events(store, own, [], only=people)
        given |= {"stored_events": rows, "events": sql.select("few_events")}
        with store.beside() as side:
            return _share_of(own, side.sql.given(**given))

    jobs = [(context, stored, changed), *([(earlier, past, settled)] if past.height else [])]
    now, *then = side_by_side(share, jobs, len(jobs))
    return [row for each in then for row in each.tallies], [now]
