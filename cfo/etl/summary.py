"""What an ingest read, used and left out."""

from collections import Counter

import polars as pl

from cfo.base.errors import CfoError
from cfo.base.progress import log
from cfo.etl.checks.registry import CHECKS, NOTICES, Log, warnings_of
from cfo.etl.days.feeds import Feeds
from cfo.etl.days.money import OrderValues, sum_up
from cfo.etl.days.path_days import PathDays
from cfo.etl.days.suppression import REASONS as BARS
from cfo.etl.days.suppression import everyone_suppressed
from cfo.etl.days.totals import Tallies
from cfo.etl.days.whole_log import Context, row_reason
from cfo.etl.read.formats.block_list import ENTRIES, configured_entries
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.rejects import BROKEN
from cfo.mdp.funnel import NO_EMAIL, OTHER, Funnel
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.results import IngestResult

REASONS = {
    "unmapped_event": "not an event that cfo uses",
    "several_recipients": "response to a message that went to several people",
    "arm_only": "only gives a person an arm, which `cfo evaluate` reads",
    "own_trigger": "cfo's own calls to the mailer, which are no sends",
    "mailers_goal": "goal that the mailer credits to an email, which is no purchase",
    "ignored_event": "listed under events.ignored",
    "no_event_of_its_own": "about a person (their names or consent), not an event",
    "repeated_header": "repeated header",
    "other_channel": "not of an email",
    "transactional": "transactional or test mail, or a response to it",
    "background": "background mail, or a response to it",
    "test": "test data",
    "not_a_purchase": "order that was cancelled, unpaid, a test or refunded",
    "not_a_refund": "refund that failed, or dispute that was not lost",
    "change_by_order_id": "refund or cancellation with no consumer, matched by its order id",
    "undone_unsubscribe": "unsubscribe undone on the same day",
    "scanner_open": "open too soon after the send",
    "erased": "of someone who was erased",
    "no_event": "no event name",
    "no_consumer": "no consumer id",
    "mangled_consumer": "id rounded by a spreadsheet",
    "no_time": "no time",
    "unreadable_time": "unreadable time",
    "too_few_columns": "too few columns",
    "too_many_columns": "too many columns",
    "broken_quotes": "broken quotes",
    "invalid_json": "not valid JSON",
    "unreadable_line": "unreadable line",
    "outside_since_until": "outside since and until",
    "machine_event": "flagged as a machine's open or click",
    "in_the_future": "dated in the future",
    "duplicate": "exact duplicate",
    "same_order": "further line or version of an order",
    "renewal": "automatic renewal",
    "no_signup": "consumer has no sign-up",
    "no_send": "consumer was never mailed",
    "no_start": "consumer has not started the journey",
    "ended_before_first_send": "consumer's horizon ended before the first send",
    "before_signup": "before the path began",
    "after_conversion": "after the conversion",
    "after_unsubscribe": "after the day of unsubscribing",
    "after_horizon": "after the horizon",
    "repeated_signup": "repeated sign-up",
    "path_already_ending": "second conversion or unsubscribe of the last day",
    "later_send_of_the_day": "not the day's first send",
    "same_message": "delivery of a message counted as sent",
    "not_received": "never delivered",
    "no_matching_send": "response with no send to belong to",
    "send_outside_path": "response to a send outside the path",
    "send_not_the_days_action": "response to another type than the day's action",
    "scanner_click": "click too soon after the send",
}

# These keep a row out of the drip's days alone. The streams know no paths, and count it.
_OF_PATHS = {
    *("background", "renewal", "no_signup", "no_send", "no_start", "ended_before_first_send"),
    *("before_signup", "after_conversion", "after_unsubscribe", "after_horizon"),
    *("path_already_ending", "later_send_of_the_day", "no_matching_send", "send_outside_path"),
    "send_not_the_days_action",
}


def unused_rows(result: IngestResult) -> dict[str, int]:
    """Return the rows, by reason, that neither the drip's days nor any stream counts."""
    left_out = result.left_out.items()
    return {key: rows for key, rows in left_out if not (result.has_streams and key in _OF_PATHS)}


def _listed(store: Store, context: Context) -> pl.DataFrame:
    """A faulty list stops `decide`, but need not keep the logs out."""
    try:
        return configured_entries(store, context.config.live)
    except CfoError as error:
        log.warning(f"{error} Until then `cfo decide` will stop.")
        return ENTRIES.to_frame()


def summarise(
    catalog: Catalog,
    context: Context,
    vocabulary: pl.DataFrame,
    tallies: Tallies,
    read: int,
    unchanged: int,
) -> IngestResult:
    store, reward = catalog.store, context.config.reward
    reasons = vocabulary.select("name", "rows", reason=row_reason(context.config)).drop_nulls(
        "reason"
    )
    broken = catalog.rejects.filter(
        pl.col("reason").is_in(BROKEN), pl.col("file").is_in([load.path for load in catalog.active])
    )
    rows = tallies["rows"] + Counter(_sums(reasons, "reason"))
    rows += Counter(dict(broken["reason"].value_counts().iter_rows()))
    by_file = notes.ERASED_ROWS.read(store) or {}
    erased = sum(by_file.get(path, 0) for path in {load.path for load in catalog.active})
    rows += Counter(erased=erased)
    used = rows.pop("used", 0)
    by_day = PathDays.of(tallies, context.config.horizon)
    days, outcomes, responses = int(by_day.reached.sum()), by_day.outcomes, tallies["responses"]
    actions = Counter({context.numbered[number]: sent for number, sent in by_day.by_type.items()})
    actions[NO_EMAIL] = days - actions.total()
    funnel = _funnel(context, tallies, actions, outcomes)
    unmapped = _sums(reasons.filter(pl.col("reason") == "unmapped_event"), "name")
    feeds = Feeds(store, context, catalog.active, by_day, rows["no_signup"])
    bars = everyone_suppressed(store, context, catalog.active, _listed(store, context))
    barred = dict(bars["reason"].value_counts().iter_rows())
    checked = Log(
        catalog, context, vocabulary, tallies, rows, used, outcomes, unmapped, feeds, bars
    )
    lasting = warnings_of(CHECKS, checked)
    has_purchases = any(int(day) <= context.config.horizon for day in tallies["convert_days"])
    return IngestResult(
        consumers=tallies["consumers"]["used"],
        days=days,
        rows_read=int(vocabulary["rows"].sum()) + broken.height + erased,
        rows_used=used,
        left_out=dict(sorted(rows.items(), key=lambda item: (-item[1], item[0]))),
        funnel=funnel,
        actions={action: actions[action] for action in funnel.actions},
        outcomes={outcome: outcomes[outcome] for outcome in funnel.outcomes},
        last_date=context.last_date.isoformat() if context.last_date else None,
        late_response_share=responses.get("late", 0) / sum(responses.values())
        if responses
        else None,
        unmapped_events=dict(list(unmapped.items())[:20]),
        files=_descriptions(catalog),
        files_read=read,
        files_unchanged=unchanged,
        warnings=[*lasting, *warnings_of(NOTICES, checked)],
        doubts=lasting,
        stopped_feeds=feeds.stopped,
        money=sum_up(tallies, reward),
        currency=OrderValues(tallies, context.config).unit if reward.column else None,
        barred={reason: barred[reason] for reason in BARS if reason in barred},
        unused_columns={load.path: load.unused for load in catalog.active if load.unused},
        before_send_share=context.send_times.before_send_share if has_purchases else None,
        has_streams=bool(context.config.streams),
        has_funnel=context.has_funnel,
    )


def _sums(vocabulary: pl.DataFrame, key: str) -> dict[str, int]:
    if vocabulary.is_empty():
        return {}
    sums = vocabulary.group_by(key).agg(pl.col("rows").sum())
    return dict(sums.sort("rows", key, descending=[True, False]).iter_rows())


def _funnel(
    context: Context,
    tallies: Tallies,
    actions: Counter[str],
    outcomes: Counter[str],
) -> Funnel:
    sent = context.usable.filter(event="sent")
    sent = sent.join(context.meanings.filter(type_name=OTHER), "word_id", "semi")
    has_other = sent.height or actions[OTHER] or OTHER in context.config.types
    types = (*context.types, OTHER) if has_other else context.types
    tracked = context.config.track_clicks
    if tracked is None:
        tracked = [context.numbered[int(key)] for key in tallies["clicked_types"]]
    tracked = [name for name in tracked if name in types]
    return Funnel(types, tuple(tracked), context.config.horizon, outcomes["unsubscribe"] > 0)


def _descriptions(catalog: Catalog) -> dict[str, str]:
    latest = {load.path: load.stamp for load in catalog.active}
    parts: dict[str, list[str]] = {}
    for load in catalog.active:
        if load.stamp == latest[load.path]:
            said = parts.setdefault(load.path, [load.format])
            if load.source.every_row:
                where = (
                    f"by {load.source.flag}"
                    if load.source.flag and not load.source.is_flagged_by_time
                    else "at " + " ".join(load.source.time or ["no time"])
                )
                said.append(f"{load.source.every_row} {where}")
            if len(load.identities) > 1:
                said.append("ids linked to addresses")
            if load.id_prefix:
                said.append("numbers people in its own way")
            if load.date_order:
                said.append(f"dates {load.date_order}")
    return {path: ", ".join(dict.fromkeys(said)) for path, said in sorted(parts.items())}
