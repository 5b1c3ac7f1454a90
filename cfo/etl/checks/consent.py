"""What the logs say about consent that cfo could not read."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.settings.values import toml
from cfo.etl.checks.registry import Log, check
from cfo.etl.read.meaning.consent import Refusal, billing_columns, refusals, unused_fields
from cfo.etl.read.meaning.consent_columns import looks_like_consent
from cfo.etl.read.meaning.event_names import MARK, event_of, matches_any

_MOST_NAMED = 20


def _marked_words(vocabulary: pl.DataFrame) -> pl.DataFrame:
    marked = vocabulary.filter(pl.col("name").str.contains("\x1d") | pl.col("bars"))
    return marked.group_by("load_id", "name", "bars").agg(pl.sum("rows")).sort("load_id", "name")


@check
def unknown_consent_values(log: Log) -> Iterator[str]:
    catalog, words = log.catalog, _marked_words(log.vocabulary)
    loads, billing = {load.id: load for load in catalog.active}, billing_columns(words["name"])
    # A table may be read once for each of its events, and its rows count once.
    counts: dict[Refusal, Counter[tuple[str, int]]] = defaultdict(Counter)
    for load_id, name, _, rows in words.filter("bars").iter_rows():
        load = loads[load_id]
        event = event_of(name.split(MARK)[0], load.source)
        for refusal in refusals(name, event, load.source, catalog.config.consent, billing):
            if not refusal.is_known:
                counts[refusal][load.path, load.slot] += rows
    found = []
    for refusal, by_slot in counts.items():
        by_file = dict(sorted(((path, n) for (path, _), n in by_slot.items()), key=lambda p: p[1]))
        files = listing(sorted({Path(path).name for path in by_file}), 2)
        found.append((-sum(by_file.values()), refusal, files))
    if found:
        found.sort()
        values = (
            f"{quoted(r.value)} in {quoted(r.column)} of {files} ({-n:,} row{'s' * (n != -1)})"
            for n, r, files in found
        )
        yield (
            "These values are not known to allow mail, so their people get no email: "
            f"{listing(values, _MOST_NAMED)}. Under [consent] in cfo.toml, list each in yes if they "
            f"may be mailed and in no if not, as in no = {toml([str(found[0][1])])}."
        )


@check
def unused_consent_columns(log: Log) -> Iterator[str]:
    catalog, words = log.catalog, _marked_words(log.vocabulary)
    fields = defaultdict[int, list[str]](list)
    for load_id, name in words.select("load_id", "name").iter_rows():
        fields[load_id] += unused_fields(name)
    found = {
        quoted(name): Path(load.path).name
        for load in catalog.active
        for name in (*load.unused, *fields[load.id])
        if (looks_like_consent(name) or name in load.with_opt_outs)
        and not matches_any(load.source.unused, name)
    }
    if found:
        named = (f"{name} of {file}" for name, file in found.items())
        yield (
            "These columns look like consent and are not used, so people who refused may be mailed: "
            f"{listing(named, _MOST_NAMED)}. Under [[sources]], name each as consent (yes allows mail) "
            "or opted_out (yes forbids it), or list it as unused."
        )
