"""Klaviyo as a source: all its events, sign-ups and suppressions at first, and then what is new.

The pages of a fetch that fails wait in the workspace, and the next goes on from them. They never hold
erased people. A metric that is added to cfo.toml is fetched from its start, and a setting that changes how
events are read fetches them all again. Removing the source keeps what it fetched.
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
from cfo.etl.read.storing.vocabulary import STOPS, with_events

ErasedAmong = Callable[[list[str]], set[str]]


def mailer_origins(catalog: Catalog, erased_among: ErasedAmong | None) -> list[Origin]:
    return [
        Origin(
            MAILER_EVENTS,
            uuid.uuid4().hex,
            partial(_fetch, catalog, source, erased_among),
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
    """How many of those in the loads `before` are missing, if the events were fetched anew."""
    before = [load for load in before if load.path == MAILER_EVENTS]
    now = catalog.of_path(MAILER_EVENTS)
    if {load.id for load in before} <= {load.id for load in now}:
        return 0
    missing = _opt_out_times(catalog, before, vocabulary)
    return (missing - _opt_out_times(catalog, now, catalog.vocabulary)).total()


def _opt_out_times(catalog: Catalog, own: Sequence[Load], vocabulary: pl.DataFrame) -> Counter[Any]:
    """By time alone, since the changed setting may name people in another way."""
    if not own:
        return Counter()
    stopping = with_events(vocabulary, own, catalog.config).filter(STOPS).select("word_id")
    rows = catalog.store.sql.frame(
        "read/stopping_times", stopping=stopping, **loads.events(catalog.store, own)
    )
    return Counter(rows.to_series())
