"""Define what a check on the log is given, and the decorators that register one.

A check is a function that takes a `Log` and yields warnings. etl/summary.py runs them all at the
end of each ingest, in the order in which they were registered.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from cfo.etl.days.context import Context
from cfo.etl.days.feeds import Feeds
from cfo.etl.days.tallies import Tallies
from cfo.etl.read.storing.catalog import Catalog


@dataclass(frozen=True)
class Log:
    """This holds what a check may look at."""

    catalog: Catalog  # with the open workspace, the settings and the files
    context: Context
    vocabulary: pl.DataFrame  # the events, counted by file, date and the log's own words for them
    tallies: Tallies  # the counts of what the rules made of them (days/tallies.py)
    left_out: Counter[str]  # the number of rows left out, by reason
    used: int  # the number of rows used
    outcomes: Counter[str]  # the number of days, by outcome
    unmapped: dict[str, int]  # the number of rows of each event that cfo does not know
    feeds: Feeds  # the daily counts of each kind of event
    suppressions: pl.DataFrame  # a row for each person who must not be mailed

    @cached_property
    def headers(self) -> list[str]:
        """Return the names of the columns of all files."""
        return sorted({name for load in self.catalog.active for name in load.columns or ()})


Check = Callable[[Log], Iterator[str]]
CHECKS: list[Check] = []
NOTICES: list[Check] = []


def check(function: Check) -> Check:
    """Register a check that bears on figures, which `plan`, `evaluate` and the report repeat."""
    CHECKS.append(function)
    return function


def check_of_paths(function: Check) -> Check:
    """Register a check as `check` does, but skip it in a workspace with streams and no drip."""
    CHECKS.append(lambda log: function(log) if log.context.has_funnel else iter(()))
    return function


def notice(function: Check) -> Check:
    """Register a check whose warnings are given only by the ingest itself."""
    NOTICES.append(function)
    return function


def warnings_of(checks: Iterable[Check], log: Log) -> list[str]:
    return [text for each in checks for text in each(log)]
