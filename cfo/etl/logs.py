"""The ingested logs as tables: days, and counts of days."""

import datetime
from collections.abc import Iterator

import polars as pl

from cfo import sql
from cfo.config import parse_config
from cfo.errors import require
from cfo.etl.catalog import Catalog
from cfo.etl.context import build_context, with_events
from cfo.etl.rules import decoded, each_part
from cfo.mdp.funnel import Funnel
from cfo.workspace import Store

_ROWS_PER_BATCH = 1_000_000


class Logs:
    """The logs as the latest ingest left them."""

    def __init__(self, store: Store) -> None:
        note, config = store.note("logs"), store.note("config")
        require(note, f"{store.folder} holds no logs. Run `cfo ingest LOGS` first.")
        self.store, self.funnel = store, Funnel.from_json(note["funnel"])
        self.config = parse_config(config["text"] if config else "")
        catalog = Catalog(store, self.config)
        self.loads, self.rows = catalog.active, int(catalog.vocabulary["rows"].sum())
        self.vocabulary = with_events(catalog.vocabulary, self.loads)
        now = datetime.datetime.fromisoformat(note["now"])
        self.context = build_context(
            store, self.config, self.loads, self.vocabulary, now, note["types"]
        )

    def cells(self) -> pl.DataFrame:
        """Days per fold, holdout, state, action and outcome."""
        counts = sql.frame(self.store.db, "totals/cells")
        return decoded(counts, self.funnel, self.context.numbered)

    def days(self, only: pl.DataFrame | None = None) -> Iterator[pl.DataFrame]:
        """The days table in batches, by consumer and day. It is not stored, but worked out anew.

        `only` has the `consumer_id` of the few consumers wanted.
        """
        db = self.store.db
        for _ in each_part(
            self.store, self.context, self.loads, self.rows if only is None else 0, only
        ):
            sql.run(db, "rules/days")
        db.execute("set preserve_insertion_order = true")
        ordered = db.table("days").order("consumer_id, day")
        yield decoded(ordered.limit(0).pl(), self.funnel, self.context.numbered)
        for batch in ordered.to_arrow_reader(_ROWS_PER_BATCH):
            yield decoded(pl.DataFrame(batch), self.funnel, self.context.numbered)
