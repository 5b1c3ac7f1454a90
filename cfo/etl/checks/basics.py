"""Check that the log has the sign-ups, sends, conversions, times and types that figures need.

Each check yields its warnings at the end of an ingest (see registry.py). A *path* is a person's run
of days from their sign-up, and a *stream* is a group of campaigns or flows that stays in the firm's
mailer.
"""

import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.plurals import plural
from cfo.etl.checks.registry import Log, check, check_of_paths, notice
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR, aside_kind, matches_stream
from cfo.etl.read.storing.loads import Load
from cfo.mdp.funnel import OTHER

_MANY_WITHOUT_SIGNUP = 0.2  # A larger share of the rows deserves a warning.
_MANY_QUICK_CLICKS = 0.05  # So does a larger share of the clicks,
_FEW_QUICK_CLICKS = 4  # if they are more than so many.


def _unmapped_hint(log: Log) -> str:
    names = listing(map(quoted, log.unmapped))
    return f" If one of these events is it, map it in cfo.toml: {names}." if names else ""


@check
def missing_from_a_programme(log: Log) -> Iterator[str]:
    """Warn if a workspace that has only streams lacks orders or sends."""
    if log.context.has_funnel:
        return
    events = set(log.context.usable["event"])
    if "convert" not in events:
        yield f"The logs have no orders, so no stream can earn anything. Add them.{_unmapped_hint(log)}"
    if not events & {*SENDS, "background"}:
        yield f"The logs have no sends.{_unmapped_hint(log)}"


@check_of_paths
def missing_kinds_of_event(log: Log) -> Iterator[str]:
    context, left_out = log.context, log.left_out
    hint = _unmapped_hint(log)
    if not context.has_signups and context.config.start == "signup":
        yield (
            "The logs have no sign-ups, so day 1 is that of a consumer's first event other "
            "than a conversion. Add your table of sign-ups to the folder or, for a campaign to "
            f'existing customers, set start = "send" in cfo.toml.{hint}'
        )
    if not log.outcomes["convert"]:
        yield (
            "No conversion lies within anyone's horizon, so there is nothing to optimize yet. If the logs "
            f"lack them, add your table of orders to the folder.{hint}"
        )
    if context.first_send is None:
        yield f"The logs have no sends.{hint}"
    if left_out["no_signup"] > _MANY_WITHOUT_SIGNUP * (log.used + left_out["no_signup"]):
        yield (
            f"{plural(left_out['no_signup'], 'row is of a consumer', 'rows are of consumers')} with no "
            "sign-up. Check that all files name people alike, or add one that has both the id and "
            "the address."
        )


@check
def link_scanners(log: Log) -> Iterator[str]:
    clicks = log.tallies["clicks"]
    many_are_quick = clicks["quick"] > max(_MANY_QUICK_CLICKS * clicks.total(), _FEW_QUICK_CLICKS)
    if many_are_quick and log.context.config.scanner_seconds is None:
        yield (
            f"{clicks['quick']:,} of {clicks.total():,} clicks came within 10 seconds of the "
            "send, as a link scanner's do. scanner_seconds = 10 in cfo.toml leaves them out."
        )


@notice
def rows_left_out(log: Log) -> Iterator[str]:
    """Point out the rows that were left out or unreadable, and types guessed from tags."""
    catalog, context, left_out = log.catalog, log.context, log.left_out
    has_guessed_types = context.has_funnel and not context.config.types
    if has_guessed_types and context.meanings["label"].str.contains(LABEL_SEPARATOR).any():
        yield (
            "Some emails have several tags, and the first was taken as the type. [types] in "
            "cfo.toml can match any of them."
        )
    if left_out["no_consumer"]:
        yield (
            f"Rows with no consumer, such as guests' orders, are left out: {left_out['no_consumer']:,}. "
            "`cfo export rejects rejects.csv` lists them."
        )
    if left_out["in_the_future"]:
        yield (
            f"{plural(left_out['in_the_future'], 'row is', 'rows are')} dated in the future. Such rows "
            "are left out until then, and do not move the log's end."
        )
    rejects = catalog.rejects.filter(pl.col("reason") != "no_consumer")
    if rejects.height:
        files = listing(Path(file).name for file in rejects["file"].unique().sort())
        yield (
            f"{plural(rejects.height, 'row')} of {files} could not be read. "
            f"`cfo export rejects rejects.csv` lists {'it' if rejects.height == 1 else 'them'}."
        )


def _file_names(loads: Sequence[Load], ids: pl.Series) -> str:
    """Return the names of the first few files that the loads with these ids were read from."""
    wanted = set(ids)
    return listing(sorted({Path(load.path).name for load in loads if load.id in wanted}), 3)


@check
def dates_without_times(log: Log) -> Iterator[str]:
    """Warn of events with only a date, which are read as at midnight and so precede the day's email."""
    loads, usable = log.catalog.active, log.context.usable
    zones = {load.id: load.source.timezone or load.timezone for load in loads}
    usable = usable.with_columns(zone=pl.col("load_id").replace_strict(zones, default=None))
    # A file's events of one kind have no times if each date's first one is at midnight in its zone.
    in_utc = pl.col("first_at").dt.replace_time_zone("UTC")
    at_midnight = pl.lit(False)
    for zone in sorted(set(zones.values())):
        clock = in_utc.dt.convert_time_zone(zone).dt.time()
        at_midnight |= (pl.col("zone") == zone) & (clock == datetime.time())
    usable = usable.with_columns(untimed=at_midnight.all().over("load_id", "event"))
    # If the sends have no times either, nothing is put before them.
    if usable.filter(pl.col("event").is_in(SENDS))["untimed"].all():
        return
    given_a_time = [load.id for load in loads if load.source.time_of_day is not None]
    for event, noun in ("convert", "conversions"), ("open", "opens"), ("click", "clicks"):
        rows = usable.filter("untimed", ~pl.col("load_id").is_in(given_a_time), event=event)
        if rows.height:
            yield (
                f"The {noun} in {_file_names(loads, rows['load_id'])} have a date but no time, so they "
                "count as at midnight, and no email of their day gets credit for them. Export the "
                'times, or set time_of_day = "23:59" under [[sources]] for those files.'
            )


def _only_in_all_mail(log: Log) -> list[str]:
    """Return the labels that are background only because some stream takes in everything."""
    config = log.context.config
    narrower = [stream for stream in config.streams.values() if not stream.is_all_mail]
    return [
        label
        for label in log.context.usable.filter(event="background")["label"].unique()
        if not aside_kind(label, config)
        and not any(matches_stream(label, each) for each in narrower)
    ]


@check
def sends_without_types(log: Log) -> Iterator[str]:
    """Warn of files whose sends have no type, and of [types] in cfo.toml that match no send."""
    loads, context, usable = log.catalog.active, log.context, log.context.usable
    sends = usable.filter(pl.col("event").is_in(SENDS)).join(context.meanings, "word_id")
    others = sends.filter(type_name=OTHER)
    without_type_column = [load.id for load in loads if load.columns and not load.source.type]
    unlabelled = others.filter(pl.col("load_id").is_in(without_type_column))
    if unlabelled.height:
        yield (
            f"No column of {_file_names(loads, unlabelled['load_id'])} was recognised as the email's "
            f"type, so all its sends are '{OTHER}'. Name one with type = \"...\" under [[sources]]."
        )
    unmatched = [name for name in context.types if name not in sends["type_name"]]
    labels = sorted({*others["label"], *_only_in_all_mail(log)} - {""}) if unmatched else []
    if labels:
        tags = dict.fromkeys(tag for label in labels for tag in label.split(LABEL_SEPARATOR))
        yield (
            f"No send matches these [types] of cfo.toml: {listing(unmatched)}. The sends that "
            f"match no type have the labels {listing(map(quoted, tags))}."
        )


@check_of_paths
def unknown_send_times(log: Log) -> Iterator[str]:
    yield from filter(None, [log.context.send_times.doubt])
