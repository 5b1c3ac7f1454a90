"""Where cfo had to guess what a log means, and settings that do nothing."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.settings.values import toml
from cfo.etl.checks.registry import Log, check, notice
from cfo.etl.read.finding.discover import matches, sources_for
from cfo.etl.read.meaning.consent_columns import looks_like_consent
from cfo.etl.read.meaning.event_names import SENDS, matches_any
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR, aside_kind
from cfo.etl.read.storing.catalog import asked_of
from cfo.etl.read.storing.vocabulary import STOPS

_MATTERS = re.compile(
    r"status|^state$|cancel|refund|unsub|subscribed|opt.?(in|out)|consent|suppress|bounce|spam|complain"
    r"|\bbot\b|_bot|bot_|machine|prefetch|proxy|filtered|human|scanner|is_?test|deleted|open|click|convert|purchased"
)
LOOKS_TRANSACTIONAL = re.compile(
    "receipt|invoice|password|verif|confirm|shipping.?(update|notif)|shipped|transactional|otp|2fa|magic.?link"
)
_NAMES_A_ZONE = re.compile(
    r"(?i)(?<![a-z])(utc|gmt|[ecmp][sd]t|[ep]t|[cew]es?t|bst|ist|jst|ae[sd]t|pacific|eastern)(?![a-z])"
)
_FOR_PROVIDERS = {"consumer", "type", "timezone", "time_of_day", "minor_units", "own_ids"}
_LATE_START, _MANY_MISSING = 14, 15  # days, and rows that they would be expected to have


@check
def guessed_events(log: Log) -> Iterator[str]:
    context, vocabulary = log.context, log.vocabulary
    if suspects := sorted(set(vocabulary.filter(doubt="opt-out")["name"])):
        yield (
            "These events sound like opt-outs, so their people get no email: "
            f"{listing(map(quoted, suspects))}. "
            "Under [[sources]], list each as events.unsubscribe or, if it is none, as events.ignored."
        )
    if statuses := sorted(
        {each for own in vocabulary.filter(doubt="status")["statuses"] for each in own}
    ):
        yield (
            f"Orders with the status {listing(map(quoted, statuses))} count as purchases. If they are "
            "none, leave them out with a query; if they are, set status = [] under [[sources]]."
        )
    config = context.config
    labels = vocabulary.filter(pl.col("event").is_in([*SENDS, "background"]))["label"].unique()
    # A stream of "*" takes in a receipt without anyone having said that it is marketing.
    named = [*config.types.values(), *(stream.labels for stream in config.streams.values())]
    typed = [pattern for patterns in named for pattern in patterns if pattern != "*"]
    marketing = (label for label in labels if not aside_kind(label, config))
    tags = sorted({tag for label in marketing for tag in label.split(LABEL_SEPARATOR)})
    if receipts := [
        t for t in tags if LOOKS_TRANSACTIONAL.search(t.lower()) and not matches_any(typed, t)
    ]:
        yield (
            "Some emails look transactional, and a receipt would get the credit for its purchase. If they "
            f"are, put transactional = {toml(receipts[:8])} in cfo.toml; if not, name them under "
            "[types] or in a stream."
        )


@check
def unlinked_names(log: Log) -> Iterator[str]:
    catalog, context, vocabulary = log.catalog, log.context, log.vocabulary
    # The names themselves stay out of this text, since it reaches the report.
    if shared := int(context.names["is_shared"].sum()):
        yield (
            f"Ids or addresses that many people share: {shared:,}. They link nobody, though an opt-out "
            "under one bars all who have it. The workspace's table `names` marks them is_shared."
        )
    kinds = {load.id: set(load.identities) for load in catalog.active}
    if len(set().union(*kinds.values())) < 2:
        return
    ours, theirs = (
        set().union(*(kinds[each] for each in rows["load_id"].unique()))
        for rows in (
            vocabulary.filter(event="signup"),
            vocabulary.filter(STOPS),
        )
    )
    if ours and theirs - ours and context.names.is_empty():
        yield (
            "Sign-ups and opt-outs do not name people alike (one by id, the other by address), and no "
            "row links the two, so people who opted out can be mailed. Add a file that has both."
        )


@check
def unused_columns(log: Log) -> Iterator[str]:
    catalog = log.catalog
    found = {
        quoted(name): Path(load.path).name
        for load in catalog.active
        for name in load.unused
        if _MATTERS.search(name.lower())
        and not (looks_like_consent(name) or name in load.with_opt_outs)  # consent.py has these
        and load.format in ("CSV", "Excel", "Parquet", "JSON")
        and not matches_any(load.source.unused, name)
    }
    if found:
        yield (
            "These columns look as if they matter, and are not used: "
            f"{listing(f'{name} of {file}' for name, file in found.items())}. Give each a role under "
            "[[sources]] (status, opted_out, consent, cancelled, flag, ...), or list it as unused."
        )


@check
def zones_in_headers(log: Log) -> Iterator[str]:
    unzoned = (load for load in log.catalog.active if not load.source.timezone)
    found = {
        name: load.path
        for load in unzoned
        for name in load.source.time or ()
        if _NAMES_A_ZONE.search(name)
    }
    if found:
        yield (
            f"These columns seem to name a zone, and were read in {log.context.config.timezone}: "
            f"{listing(f'{quoted(name)} of {Path(path).name}' for name, path in found.items())}. "
            "Give each its timezone under [[sources]]."
        )


@check
def late_tracking(log: Log) -> Iterator[str]:
    """Before tracking began, everyone seems to have ignored everything."""
    usable = log.context.usable
    if usable["rows"].sum() < _MANY_MISSING:
        return
    # A table of sign-ups may reach years further back than the mail and the orders.
    mail = usable.filter(pl.col("event").is_in([*SENDS, "background"]))
    if log.context.config.streams and mail.height:
        usable = usable.filter(pl.col("date") >= mail["date"].min())
    for event, noun, causes in (
        ("open", "opens", SENDS),
        ("click", "clicks", SENDS),
        ("convert", "conversions", ["signup"]),
    ):
        own, before = usable.filter(event=event), usable.filter(pl.col("event").is_in(causes))
        first = own.select(pl.min("date")).item()
        if first is None:
            continue
        early = pl.col("date") < first - datetime.timedelta(_LATE_START)
        blind, later = (int(before.filter(which)["rows"].sum()) for which in (early, ~early))
        if blind * min(int(own["rows"].sum()) / max(later, 1), 1) >= _MANY_MISSING:
            yield (
                f"The {noun} begin only on {first}, long after the log does, so earlier people seem never "
                f"to have had any. If they were not tracked until then, set since = {first} in cfo.toml."
            )


@notice
def idle_settings(log: Log) -> Iterator[str]:
    catalog, vocabulary = log.catalog, log.vocabulary
    config, loads = catalog.config, catalog.active
    for source in config.sources:
        own = [load for load in loads if source in sources_for(config, load.path)]
        name = source.database or source.mailer or listing(map(quoted, source.files))
        where = f"under [[sources]] for {name}"
        if not own:
            if source.database:
                yield f"The query {quoted(source.query)} on {source.database} has given no rows so far."
            elif source.mailer:
                yield f"The mailer {source.mailer} has given no events so far."
            elif not any(matches(source.files, load.path) for load in catalog.loads):
                yield f"No file matches {listing(map(quoted, source.files))} of cfo.toml."
            continue
        idle = (
            set(asked_of(source)) - _FOR_PROVIDERS
            if not any(load.columns for load in own)
            else set()
        )
        idle |= (
            {"sheet"}
            if source.sheet and not source.query and all(o.format != "Excel" for o in own)
            else set()
        )
        if idle:
            yield f"{listing(sorted(idle))} {where} has no effect on a {own[0].format} file. Remove it."
        words = set(vocabulary.filter(pl.col("load_id").is_in([load.id for load in own]))["name"])
        for event, patterns in source.events.items():
            if patterns and not any(matches_any(patterns, word) for word in words):
                yield f"events.{event} {where} matches no event so far, so it has no effect."
    for setting in ("transactional", "background"):
        if getattr(config, setting) and setting not in vocabulary["aside"]:
            yield f"{setting} in cfo.toml matches no email's label so far, so it has no effect."
    if config.identify_by and not any(len(load.identities) > 1 for load in loads):
        yield "identify_by in cfo.toml has no effect, since no file has both ids and addresses."
