"""Offer Klaviyo as a source: all its events, sign-ups and suppressions, and later what is new.

klaviyo_fetch.py does the fetching. If a fetch fails, its pages wait in the workspace and the next
one goes on from them. Those pages never hold people who were erased. A metric that is added to
cfo.toml is fetched from its start, and a setting that changes how events are read fetches them all
again. Removing the source keeps what it fetched.
"""

import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from cfo.base.settings.sources import Source
from cfo.etl.read.finding.discover import MAILER_EVENTS
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.storing import loads
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import SUPPRESSES, with_meanings

# Takes ids and addresses, and returns those of people who were erased.
ErasedAmong = Callable[[list[str]], set[str]]


def mailer_origins(catalog: Catalog, erased_among: ErasedAmong | None) -> list[Origin]:
    """Return an origin for the mailer, if cfo.toml has it as a source. Opening it does the fetch."""
    return [
        Origin(
            name=MAILER_EVENTS,
            stamp=uuid.uuid4().hex,  # always new, so that every ingest asks
            make=partial(_fetch, catalog, source, erased_among),
            is_live=True,
        )
        for source in catalog.config.sources
        if source.mailer
    ]


def _fetch(
    catalog: Catalog, source: Source, erased_among: ErasedAmong | None, scratch: Path
) -> Path:
    from cfo.etl.read.connectors.klaviyo_fetch import fetch  # httpx is slow to load

    return fetch(catalog, source, erased_among, scratch)


def lost_opt_outs(before: Sequence[Load], vocabulary: pl.DataFrame, catalog: Catalog) -> int:
    """Return how many opt-outs and bounces were lost, if the mailer's events were fetched anew.

    `before` and `vocabulary` are the catalog's loads and vocabulary from before this ingest.
    """
    before = [load for load in before if load.path == MAILER_EVENTS]
    now = catalog.of_path(MAILER_EVENTS)
    if {load.id for load in before} <= {load.id for load in now}:
        return 0
    old_times = _opt_out_times(catalog, before, vocabulary)
    new_times = _opt_out_times(catalog, now, catalog.vocabulary)
    return (old_times - new_times).total()


def _opt_out_times(
    catalog: Catalog, fetched: Sequence[Load], vocabulary: pl.DataFrame
) -> Counter[Any]:
    """Count opt-outs and bounces by time alone, as a new setting may name people differently."""
    if not fetched:
        return Counter()
    stopping = (
        with_meanings(vocabulary, fetched, catalog.config).filter(SUPPRESSES).select("word_id")
    )
    rows = catalog.store.sql.frame(
        "read/stopping_times", stopping=stopping, **loads.events(catalog.store, fetched)
    )
    return Counter(rows.to_series())
