"""Report when each kind of event last came, and whether the logs have stopped, for `cfo status`.

A feed is one kind of event, such as sends or opt-outs. It has stopped if it ends while the rest of
the log goes on, which usually means that one export has broken.
"""

import datetime
from collections.abc import Iterator

import polars as pl

from cfo.base.errors import listing
from cfo.base.settings.config import Config
from cfo.campaign.deciding.opt_outs import MOST_DAYS_BEHIND
from cfo.campaign.status.result import Code, Feed, Problem
from cfo.etl.days.feeds import KINDS
from cfo.etl.read.finding.discover import parsed
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.vocabulary import with_meanings
from cfo.store import notes
from cfo.store.database import Store


def feeds_of(store: Store, ingested: notes.Ingested) -> list[Feed]:
    """Return the feeds that the log has. Mail that cfo does not choose counts among the sends."""
    catalog = Catalog(store, parsed(notes.SETTINGS_FILE.read(store)))
    words = with_meanings(catalog.vocabulary, catalog.active, catalog.config).filter(
        pl.col("problem").is_null(), pl.col("first_at") <= ingested.now
    )
    event = pl.col("event").replace("background", "sent")
    stopped = {each.kind for each in ingested.stopped_feeds}
    last_dates = {
        kind: words.filter(event.is_in(events)).select(pl.max("date")).item()
        for kind, events in KINDS.items()
    }
    return [Feed(kind, date, kind in stopped) for kind, date in last_dates.items() if date]


def problems_of(
    ingested: notes.Ingested, config: Config, today: datetime.date, is_live: bool
) -> Iterator[Problem]:
    """Yield a problem for each stopped feed and, if the workspace `is_live`, for a log that is old."""
    last_date = datetime.date.fromisoformat(ingested.last_date) if ingested.last_date else None
    if is_live and last_date and (today - last_date).days > MOST_DAYS_BEHIND:
        yield Problem(
            Code.LOG_IS_OLD,
            f"The log ends on {last_date}, {(today - last_date).days:,} days ago. Check the job that "
            "exports it, and ingest again.",
        )
    if config.live.allow_stopped_feeds:
        return
    for feed in ingested.stopped_feeds:
        yield Problem(
            Code.FEED_STOPPED,
            f"The {feed.kind} ({listing(feed.files)}) stop on {feed.last_date} while the log goes on. "
            "Export the rest and ingest again. If nothing is missing, set allow_stopped_feeds = true "
            "under [live] in cfo.toml.",
        )
