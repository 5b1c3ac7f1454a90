"""What a check sees, and the two kinds of check."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from cfo.etl.days.feeds import Feeds
from cfo.etl.days.totals import Tallies
from cfo.etl.days.whole_log import Context
from cfo.etl.read.storing.catalog import Catalog


@dataclass(frozen=True)
class Log:
    catalog: Catalog  # with the open workspace, the settings and the files
    context: Context
    vocabulary: pl.DataFrame  # rows counted by file, date and the log's own words
    tallies: Tallies
    left_out: Counter[str]  # rows, by reason
    used: int  # rows
    outcomes: Counter[str]  # days
    unmapped: dict[str, int]  # rows, by the name of their event
    feeds: Feeds
    suppressions: pl.DataFrame  # a row for each person who must not be mailed

    @cached_property
    def headers(self) -> list[str]:
        return sorted({name for load in self.catalog.active for name in load.columns or ()})


Check = Callable[[Log], Iterator[str]]
CHECKS: list[Check] = []
NOTICES: list[Check] = []


def check(function: Check) -> Check:
    """Its warnings bear on later figures, so `plan`, `evaluate` and the report repeat them."""
    CHECKS.append(function)
    return function


def check_of_paths(function: Check) -> Check:
    """As `check`, but only where there is a funnel whose paths matter."""
    CHECKS.append(lambda log: function(log) if log.context.has_funnel else iter(()))
    return function


def notice(function: Check) -> Check:
    """Its warnings are given at ingest alone."""
    NOTICES.append(function)
    return function


def warnings_of(checks: Iterable[Check], log: Log) -> list[str]:
    return [text for each in checks for text in each(log)]
