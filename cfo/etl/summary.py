"""Sum up an ingest: what it read, what it used, what it left out and why, and what it warns of.

This is the last step of an ingest. Every row that was read is either used, or is left out under
exactly one of the `REASONS`. The counts come from the *vocabulary*, which counts the stored events
by their name, label and date, and from the *tallies* (days/tallies.py), which count what the rules
made of them. The *rules* turn events into each person's *path*, their run of days in the drip. A
*stream* is other mail that stays in the firm's mailer and is measured by a holdout.
"""

from collections import Counter
from collections.abc import Iterator

import polars as pl

from cfo.base.errors import CfoError
from cfo.base.progress import log
from cfo.etl.checks.registry import CHECKS, NOTICES, Log, warnings_of
from cfo.etl.days.context import Context
from cfo.etl.days.feeds import Feeds
from cfo.etl.days.money import OrderValues, sum_up
from cfo.etl.days.path_days import PathDays
from cfo.etl.days.suppression import REASONS as SUPPRESSION_REASONS
from cfo.etl.days.suppression import everyone_suppressed
from cfo.etl.days.tallies import Tallies
from cfo.etl.days.whole_log import row_reason
from cfo.etl.read.formats.block_list import ENTRIES, configured_entries
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.rejects import BROKEN
from cfo.mdp.funnel import NO_EMAIL, OTHER, Funnel
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.results import IngestResult

_MOST_UNMAPPED_EVENTS = 20  # that the result lists
# These are the reasons for leaving out a row, with their wording.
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
    "before_signup": "before day 1",
    "after_conversion": "after the conversion",
    "after_unsubscribe": "after the day of unsubscribing",
    "after_horizon": "after the horizon",
    "repeated_signup": "repeated sign-up",
    "path_already_ending": "second conversion or unsubscribe of the last day",
    "later_send_of_the_day": "not the day's first send",
    "same_message": "delivery of a message counted as sent",
    "not_received": "never delivered",
    "no_matching_send": "response with no send to belong to",
    "send_outside_path": "response to a send outside the horizon",
    "send_not_the_days_action": "response to another type than the day's action",
    "scanner_click": "click too soon after the send",
}

# These reasons keep a row out of the drip's days alone. Streams have no paths, and still count it.
_REASONS_OF_PATHS = {
    *("background", "renewal", "no_signup", "no_send", "no_start", "ended_before_first_send"),
    *("before_signup", "after_conversion", "after_unsubscribe", "after_horizon"),
    *("path_already_ending", "later_send_of_the_day", "no_matching_send", "send_outside_path"),
    "send_not_the_days_action",
}


def unused_rows(result: IngestResult) -> dict[str, int]:
    """Return the rows, by reason, that neither the drip's days nor any stream counts."""
    counted_by_streams = _REASONS_OF_PATHS if result.has_streams else set()
    return {
        reason: rows for reason, rows in result.left_out.items() if reason not in counted_by_streams
    }


def _block_list_entries(store: Store, context: Context) -> pl.DataFrame:
    """Return the entries of the block lists in cfo.toml, or none if a list cannot be read.

    A faulty list stops `cfo decide`, but it need not keep the logs out.
    """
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
    """Run the checks on the log, and return the result of the ingest.

    `read` is the number of files that this ingest read, and `unchanged` of those that it skipped.
    """
    store, config = catalog.store, context.config
    paths = {load.path for load in catalog.active}

    # Rows are left out in four places: as broken lines, by erasure, before the rules and by the rules.
    broken = catalog.rejects.filter(
        pl.col("reason").is_in(BROKEN), pl.col("file").is_in(list(paths))
    )
    erased_by_file = notes.ERASED_ROWS.read(store) or {}
    n_erased = sum(erased_by_file.get(path, 0) for path in paths)
    unusable = vocabulary.select("name", "rows", reason=row_reason(config)).drop_nulls("reason")
    left_out = tallies["rows"] + Counter(_rows_by(unusable, "reason"))
    left_out += Counter(dict(broken["reason"].value_counts().iter_rows()))
    left_out += Counter(erased=n_erased)
    n_used = left_out.pop("used", 0)
    unmapped = _rows_by(unusable.filter(reason="unmapped_event"), "name")

    by_day = PathDays.of(tallies, config.horizon)
    n_days = int(by_day.reached.sum())
    actions = Counter({context.numbered[number]: sent for number, sent in by_day.by_type.items()})
    actions[NO_EMAIL] = n_days - actions.total()
    funnel = _funnel(context, tallies, actions, by_day.outcomes)
    responses = tallies["responses"]
    late_response_share = responses["late"] / responses.total() if responses else None
    has_purchases = any(int(day) <= config.horizon for day in tallies["convert_days"])

    feeds = Feeds(store, context, catalog.active, by_day, left_out["no_signup"])
    listed = _block_list_entries(store, context)
    suppressions = everyone_suppressed(store, context, catalog.active, listed)
    n_suppressed = dict(suppressions["reason"].value_counts().iter_rows())
    checked_log = Log(
        catalog=catalog,
        context=context,
        vocabulary=vocabulary,
        tallies=tallies,
        left_out=left_out,
        used=n_used,
        outcomes=by_day.outcomes,
        unmapped=unmapped,
        feeds=feeds,
        suppressions=suppressions,
    )
    # Later commands repeat these warnings, as `doubts`. The notices below are given only now.
    lasting_warnings = warnings_of(CHECKS, checked_log)
    return IngestResult(
        consumers=tallies["consumers"]["used"],
        days=n_days,
        rows_read=int(vocabulary["rows"].sum()) + broken.height + n_erased,
        rows_used=n_used,
        left_out=dict(sorted(left_out.items(), key=lambda item: (-item[1], item[0]))),
        funnel=funnel,
        actions={action: actions[action] for action in funnel.actions},
        outcomes={outcome: by_day.outcomes[outcome] for outcome in funnel.outcomes},
        last_date=context.last_date.isoformat() if context.last_date else None,
        late_response_share=late_response_share,
        unmapped_events=dict(list(unmapped.items())[:_MOST_UNMAPPED_EVENTS]),
        files=_file_descriptions(catalog),
        files_read=read,
        files_unchanged=unchanged,
        warnings=[*lasting_warnings, *warnings_of(NOTICES, checked_log)],
        doubts=lasting_warnings,
        stopped_feeds=feeds.stopped,
        money=sum_up(tallies, config.reward),
        currency=OrderValues(tallies, config).unit if config.reward.column else None,
        barred={key: n_suppressed[key] for key in SUPPRESSION_REASONS if key in n_suppressed},
        unused_columns={load.path: load.unused for load in catalog.active if load.unused},
        before_send_share=context.send_times.before_send_share if has_purchases else None,
        has_streams=bool(config.streams),
        has_funnel=context.has_funnel,
    )


def _rows_by(vocabulary: pl.DataFrame, key: str) -> dict[str, int]:
    """Return the number of events for each value of the column `key`, the largest first."""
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
    """Return the funnel that the log shows: its types, which of them track clicks, and its outcomes."""
    words_of_other = context.meanings.filter(type_name=OTHER)
    other_sends = context.usable.filter(event="sent").join(words_of_other, "word_id", "semi")
    has_other = other_sends.height or actions[OTHER] or OTHER in context.config.types
    types = (*context.types, OTHER) if has_other else context.types
    tracked = context.config.track_clicks
    if tracked is None:  # By default a type tracks clicks if any click on it counts.
        tracked = [context.numbered[int(key)] for key in tallies["clicked_types"]]
    return Funnel(
        types=types,
        tracked=tuple(name for name in tracked if name in types),
        horizon=context.config.horizon,
        unsubscribes=outcomes["unsubscribe"] > 0,
    )


def _file_descriptions(catalog: Catalog) -> dict[str, str]:
    """Return for each file a few words on how its latest version was read."""
    latest_stamps = {load.path: load.stamp for load in catalog.active}
    phrases: dict[str, list[str]] = {}
    for load in catalog.active:
        if load.stamp == latest_stamps[load.path]:
            phrases.setdefault(load.path, [load.format]).extend(_how_it_was_read(load))
    return {path: ", ".join(dict.fromkeys(phrases[path])) for path in sorted(phrases)}


def _how_it_was_read(load: Load) -> Iterator[str]:
    source = load.source
    if source.every_row and source.flag and not source.is_flagged_by_time:
        yield f"{source.every_row} by {source.flag}"
    elif source.every_row:
        yield f"{source.every_row} at {' '.join(source.time or ['no time'])}"
    if len(load.identities) > 1:
        yield "ids linked to addresses"
    if load.id_prefix:
        yield "numbers people in its own way"
    if load.date_order:
        yield f"dates {load.date_order}"
