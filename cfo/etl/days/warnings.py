"""What in the logs can be read, but may not mean what it seems to."""

import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.etl.days.totals import tally
from cfo.etl.days.whole_log import WORDS, Context, usable_rows
from cfo.etl.read.catalog import Catalog
from cfo.etl.read.event_names import SENDS
from cfo.etl.read.loads import Load
from cfo.etl.read.type_names import LABEL_SEPARATOR
from cfo.mdp.funnel import OTHER
from cfo.store.database import Store

_MANY_WITHOUT_SIGNUP, _MANY_QUICK_CLICKS = 0.2, 0.05  # shares that deserve a warning
_MANY_MISSING = 20


def about_totals(
    catalog: Catalog,
    context: Context,
    left_out: Counter[str],
    used: int,
    outcomes: Counter[str],
    unmapped: dict[str, int],
) -> Iterator[str]:
    hint = ""
    if unmapped:
        hint = (
            f" If one of these events is it, map it in cfo.toml: {listing(map(quoted, unmapped))}."
        )
    if not context.has_signups and context.config.start != "send":
        yield (
            "The logs have no sign-ups, so each path starts at the consumer's first event other "
            "than a conversion. Add your table of sign-ups to the folder or, for a campaign to "
            f'existing customers, set start = "send" in cfo.toml.{hint}'
        )
    if not outcomes["convert"]:
        yield (
            "No conversion lies inside a path, so there is nothing to optimize yet. If the logs "
            f"lack them, add your table of orders to the folder.{hint}"
        )
    if context.first_send is None:
        yield f"The logs have no sends.{hint}"
    if left_out["no_signup"] > _MANY_WITHOUT_SIGNUP * (used + left_out["no_signup"]):
        yield (
            f"{left_out['no_signup']:,} rows are of consumers with no sign-up. Check that all "
            "files name people alike, or add one that has both the id and the address."
        )
    clicks = Counter(tally(catalog.store, "clicks"))
    many_are_quick = clicks["quick"] > max(_MANY_QUICK_CLICKS * clicks.total(), 4)
    if many_are_quick and context.config.scanner_seconds is None:
        yield (
            f"{clicks['quick']:,} of {clicks.total():,} clicks came within 10 seconds of the "
            "send, as a link scanner's do. scanner_seconds = 10 in cfo.toml leaves them out."
        )


def about_rows(catalog: Catalog, context: Context, left_out: Counter[str]) -> Iterator[str]:
    """Worth a word at ingest, and no reason to doubt later figures."""
    if not context.config.types and context.meanings["label"].str.contains(LABEL_SEPARATOR).any():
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
            f"{left_out['in_the_future']:,} rows are dated in the future. They are left out until "
            "then, and do not move the log's end."
        )
    if (rejects := catalog.rejects.filter(pl.col("reason") != "no_consumer")).height:
        files = listing(Path(file).name for file in rejects["file"].unique().sort())
        yield (
            f"{rejects.height:,} rows of {files} could not be read. "
            "`cfo export rejects rejects.csv` lists them."
        )


def about_starts(store: Store, context: Context) -> Iterator[str]:
    consumers, converting = (
        Counter(tally(store, t)) for t in ("consumers", "consumers_converting")
    )
    too_early, used = consumers["ended_before_first_send"], consumers["used"]
    if too_early > used:
        yield (
            f"Only {used:,} of {used + too_early:,} consumers are kept: the horizon of the others ended "
            f"before the first send, on {context.first_send}. If the emails went to existing "
            'customers, set start = "send" in cfo.toml.'
        )
    if context.config.horizon > 1 and converting["at_once"] > max(used / 2, _MANY_MISSING):
        yield (
            f"{converting['at_once']:,} of {used:,} consumers convert on the first day of their path. "
            "If the log knows people only from their first purchase on, no figure means much: add "
            'the real sign-ups, or set start = "send" in cfo.toml.'
        )


def about_files(loads: Sequence[Load], context: Context, vocabulary: pl.DataFrame) -> Iterator[str]:
    usable = usable_rows(vocabulary, context.config, context.now)
    yield from _dates_without_times(loads, usable)
    yield from _sends_without_types(loads, context, usable)


def _names(loads: Sequence[Load], ids: pl.Series) -> str:
    wanted = set(ids)
    return listing(sorted({Path(load.path).name for load in loads if load.id in wanted}), 3)


def _dates_without_times(loads: Sequence[Load], usable: pl.DataFrame) -> Iterator[str]:
    """Read as midnight, these come before the day's email."""
    zones = {load.id: load.source.timezone or load.timezone for load in loads}
    usable = usable.with_columns(zone=pl.col("load_id").replace_strict(zones, default=None))
    in_utc, at_midnight = pl.col("first_at").dt.replace_time_zone("UTC"), pl.lit(False)
    for zone in sorted(set(zones.values())):
        clock = in_utc.dt.convert_time_zone(zone).dt.time()
        at_midnight |= (pl.col("zone") == zone) & (clock == datetime.time())
    usable = usable.with_columns(untimed=at_midnight.all().over("load_id", "event"))
    if usable.filter(pl.col("event").is_in(SENDS))["untimed"].all():
        return
    settled = [load.id for load in loads if load.source.time_of_day is not None]
    for event, noun in ("convert", "conversions"), ("open", "opens"), ("click", "clicks"):
        rows = usable.filter("untimed", ~pl.col("load_id").is_in(settled), event=event)
        if rows.height:
            yield (
                f"The {noun} in {_names(loads, rows['load_id'])} have a date but no time, so they "
                "count as at midnight, and no email of their day gets credit for them. Export the "
                'times, or set time_of_day = "23:59" under [[sources]] for those files.'
            )


def _sends_without_types(
    loads: Sequence[Load], context: Context, usable: pl.DataFrame
) -> Iterator[str]:
    sends = usable.filter(pl.col("event").is_in(SENDS)).join(context.meanings, WORDS)
    others = sends.filter(type_name=OTHER)
    no_column = [load.id for load in loads if load.columns and not load.source.type]
    unlabelled = others.filter(pl.col("load_id").is_in(no_column))
    if unlabelled.height:
        yield (
            f"No column of {_names(loads, unlabelled['load_id'])} was recognised as the email's "
            f"type, so all its sends are '{OTHER}'. Name one with type = \"...\" under [[sources]]."
        )
    unmatched = [name for name in context.types if name not in sends["type_name"]]
    labels = others.filter(pl.col("label") != "")["label"].unique().sort()
    if unmatched and len(labels):
        tags = dict.fromkeys(tag for label in labels for tag in label.split(LABEL_SEPARATOR))
        yield (
            f"No send matches these [types] of cfo.toml: {listing(unmatched)}. The sends that "
            f"match no type have the labels {listing(map(quoted, tags))}."
        )
