"""Warn where cfo had to guess what a log means, and of settings that do nothing.

Each check yields its warnings at the end of an ingest (see registry.py). A *load* is what was read
from one version of one file, and the *vocabulary* counts the events by load, date, name and label.
"""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.settings.sources import Source
from cfo.base.settings.values import toml
from cfo.etl.checks.registry import Log, check, notice
from cfo.etl.read.finding.discover import matches, sources_for
from cfo.etl.read.meaning.consent_columns import looks_like_consent
from cfo.etl.read.meaning.event_names import SENDS, matches_any
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR, aside_kind
from cfo.etl.read.storing.catalog import asked_of
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import SUPPRESSES

# An unused column with such a name may change who is mailed or what counts.
_MATTERS = re.compile(
    r"status|^state$|cancel|refund|unsub|subscribed|opt.?(in|out)|consent|suppress|bounce|spam|complain"
    r"|\bbot\b|_bot|bot_|machine|prefetch|proxy|filtered|human|scanner|is_?test|deleted|open|click|convert|purchased"
)
# This finds labels such as "Order confirmation". `cfo init` sorts labels by it too (habits.py).
LOOKS_TRANSACTIONAL = re.compile(
    "receipt|invoice|password|verif|confirm|shipping.?(update|notif)|shipped|transactional|otp|2fa|magic.?link"
)
# This finds the zone in a header such as `sent_at_pst` or "Time (Eastern)".
_NAMES_A_ZONE = re.compile(
    r"(?i)(?<![a-z])(utc|gmt|[ecmp][sd]t|[ep]t|[cew]es?t|bst|ist|jst|ae[sd]t|pacific|eastern)(?![a-z])"
)
# Of the keys under [[sources]], only these have an effect on a provider's records.
_FOR_PROVIDERS = {"consumer", "type", "timezone", "time_of_day", "minor_units", "own_ids"}
_LATE_START = datetime.timedelta(14)  # An event may follow its cause by so long.
_MANY_MISSING = 15  # events that were to be expected before the first one
_MOST_RECEIPTS_NAMED = 8


@check
def guessed_events(log: Log) -> Iterator[str]:
    """Warn of unknown events that were taken for opt-outs, and of unknown statuses of orders."""
    vocabulary = log.vocabulary
    if suspects := sorted(set(vocabulary.filter(doubt="opt-out")["name"])):
        yield (
            "These events sound like opt-outs, so their people get no email: "
            f"{listing(map(quoted, suspects))}. "
            "Under [[sources]], list each as events.unsubscribe or, if it is none, as events.ignored."
        )
    doubtful_orders = vocabulary.filter(doubt="status")
    statuses = sorted({status for statuses in doubtful_orders["statuses"] for status in statuses})
    if statuses:
        yield (
            f"Orders with the status {listing(map(quoted, statuses))} count as purchases. If they are "
            "none, leave them out with a query; if they are, set status = [] under [[sources]]."
        )


@check
def unnamed_transactional_mail(log: Log) -> Iterator[str]:
    """Warn of labels that sound like receipts, unless cfo.toml says what they are."""
    config = log.context.config
    labels = log.vocabulary.filter(pl.col("event").is_in([*SENDS, "background"]))["label"].unique()
    pattern_lists = [*config.types.values(), *(stream.labels for stream in config.streams.values())]
    # A stream of "*" takes in a receipt without anyone having said that it is marketing.
    marketing_patterns = [each for patterns in pattern_lists for each in patterns if each != "*"]
    marketing = (label for label in labels if not aside_kind(label, config))
    tags = sorted({tag for label in marketing for tag in label.split(LABEL_SEPARATOR)})
    receipts = [
        tag
        for tag in tags
        if LOOKS_TRANSACTIONAL.search(tag.lower()) and not matches_any(marketing_patterns, tag)
    ]
    if receipts:
        patterns = toml(receipts[:_MOST_RECEIPTS_NAMED])
        yield (
            "Some emails look transactional, and a receipt would get the credit for its purchase. If they "
            f"are, put transactional = {patterns} in cfo.toml; if not, name them under "
            "[types] or in a stream."
        )


@check
def unlinked_names(log: Log) -> Iterator[str]:
    """Warn of names that many people share, and of opt-outs that cannot be matched to sign-ups."""
    catalog, context, vocabulary = log.catalog, log.context, log.vocabulary
    # The names themselves stay out of this text, since it reaches the report.
    if shared := int(context.names["is_shared"].sum()):
        yield (
            f"Ids or addresses that many people share: {shared:,}. They link nobody, though an opt-out "
            "under one suppresses all who have it. The workspace's table `names` marks them is_shared."
        )
    kinds = {load.id: set(load.identities) for load in catalog.active}  # of "id" and "email"
    if len(set().union(*kinds.values())) < 2:
        return

    def kinds_in(rows: pl.DataFrame) -> set[str]:
        return set().union(*(kinds[load_id] for load_id in rows["load_id"].unique()))

    of_signups = kinds_in(vocabulary.filter(event="signup"))
    of_opt_outs = kinds_in(vocabulary.filter(SUPPRESSES))
    if of_signups and of_opt_outs - of_signups and context.names.is_empty():
        yield (
            "Sign-ups and opt-outs do not name people alike (one by id, the other by address), and no "
            "row links the two, so people who opted out can be mailed. Add a file that has both."
        )


@check
def unused_columns(log: Log) -> Iterator[str]:
    """Warn of unused columns whose names sound important, unless cfo.toml lists them as unused."""
    catalog = log.catalog
    file_by_column = {
        quoted(name): Path(load.path).name
        for load in catalog.active
        for name in load.unused
        if _MATTERS.search(name.lower())
        # consent.py warns of these.
        and not (looks_like_consent(name) or name in load.with_opt_outs)
        and load.format in ("CSV", "Excel", "Parquet", "JSON")
        and not matches_any(load.source.unused, name)
    }
    if file_by_column:
        named = (f"{name} of {file}" for name, file in file_by_column.items())
        yield (
            "These columns look as if they matter, and are not used: "
            f"{listing(named)}. Give each a role under "
            "[[sources]] (status, opted_out, consent, cancelled, flag, ...), or list it as unused."
        )


@check
def zones_in_headers(log: Log) -> Iterator[str]:
    without_zone = (load for load in log.catalog.active if not load.source.timezone)
    path_by_column = {
        name: load.path
        for load in without_zone
        for name in load.source.time or ()
        if _NAMES_A_ZONE.search(name)
    }
    if path_by_column:
        named = (f"{quoted(name)} of {Path(path).name}" for name, path in path_by_column.items())
        yield (
            f"These columns seem to name a zone, and were read in {log.context.config.timezone}: "
            f"{listing(named)}. Give each its timezone under [[sources]]."
        )


@check
def late_tracking(log: Log) -> Iterator[str]:
    """Warn of opens, clicks or conversions that begin long after the log does.

    Everyone before that date then seems to have ignored every email.
    """
    usable = log.context.usable
    if usable["rows"].sum() < _MANY_MISSING:
        return
    # A table of sign-ups may reach years further back than the mail and the orders.
    mail = usable.filter(pl.col("event").is_in([*SENDS, "background"]))
    if log.context.config.streams and mail.height:
        usable = usable.filter(pl.col("date") >= mail["date"].min())
    for event, noun, causing_events in (
        ("open", "opens", SENDS),
        ("click", "clicks", SENDS),
        ("convert", "conversions", ["signup"]),
    ):
        effects = usable.filter(event=event)
        causes = usable.filter(pl.col("event").is_in(causing_events))
        first = effects.select(pl.min("date")).item()
        if first is None:
            continue
        is_early = pl.col("date") < first - _LATE_START
        early_causes = int(causes.filter(is_early)["rows"].sum())
        later_causes = int(causes.filter(~is_early)["rows"].sum())
        rate = min(int(effects["rows"].sum()) / max(later_causes, 1), 1)
        if early_causes * rate >= _MANY_MISSING:
            yield (
                f"The {noun} begin only on {first}, long after the log does, so earlier people seem never "
                f"to have had any. If they were not tracked until then, set since = {first} in cfo.toml."
            )


@notice
def idle_settings(log: Log) -> Iterator[str]:
    """Point out the settings that have had no effect, since they may be misspelt."""
    config, loads = log.catalog.config, log.catalog.active
    for source in config.sources:
        its_loads = [load for load in loads if source in sources_for(config, load.path)]
        if its_loads:
            yield from _idle_keys(log, source, its_loads)
        elif source.database:
            yield f"The query {quoted(source.query)} on {source.database} has given no rows so far."
        elif source.mailer:
            yield f"The mailer {source.mailer} has given no events so far."
        elif not any(matches(source.files, load.path) for load in log.catalog.loads):
            yield f"No file matches {listing(map(quoted, source.files))} of cfo.toml."
    for setting in ("transactional", "background"):
        if getattr(config, setting) and setting not in log.vocabulary["aside"]:
            yield f"{setting} in cfo.toml matches no email's label so far, so it has no effect."
    if config.identify_by and not any(len(load.identities) > 1 for load in loads):
        yield "identify_by in cfo.toml has no effect, since no file has both ids and addresses."


def _idle_keys(log: Log, source: Source, loads: list[Load]) -> Iterator[str]:
    """Yield a notice of the keys in one block of [[sources]] that have no effect on its loads."""
    name = source.database or source.mailer or listing(map(quoted, source.files))
    where = f"under [[sources]] for {name}"
    idle: set[str] = set()
    if not any(load.columns for load in loads):  # A provider's JSON records have no columns.
        idle |= set(asked_of(source)) - _FOR_PROVIDERS
    if source.sheet and not source.query and all(load.format != "Excel" for load in loads):
        idle.add("sheet")
    if idle:
        yield f"{listing(sorted(idle))} {where} has no effect on a {loads[0].format} file. Remove it."
    is_theirs = pl.col("load_id").is_in([load.id for load in loads])
    event_names = set(log.vocabulary.filter(is_theirs)["name"])
    for event, patterns in source.events.items():
        if patterns and not any(matches_any(patterns, each) for each in event_names):
            yield f"events.{event} {where} matches no event so far, so it has no effect."
