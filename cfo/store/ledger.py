"""This module reads the table of live tests, and fills it when an older workspace is upgraded.

A *test* is a stretch of the daily campaign under one policy (its `algo`), with its own control
groups. Up to format 4, a workspace stored only the decisions, so the tests must be inferred from
those.
"""

import datetime
from collections.abc import Container
from dataclasses import dataclass

import polars as pl

from cfo.store.database import Store

# In format 4, every other algo followed a calendar: a fixed email for each day of the path.
_LEARNERS_OF_FORMAT_4 = ["personal", "pooled", "pmfabl", "mfabl", "ts", "optimal"]


@dataclass(frozen=True)
class StoredTest:
    """This is a row of the table `tests`. sql/ledger/tables.sql explains each column."""

    name: str
    number: int
    algo: str
    salt: str
    sending: str | None
    first_date: datetime.date
    last_date: datetime.date
    test_size: int | None = None
    metric: str | None = None


def stored_tests(store: Store) -> list[StoredTest]:
    """Return the tests in the order in which they began."""
    rows = store.db.table("tests").fetchall() if store.has("tests") else []
    return sorted((StoredTest(*row) for row in rows), key=lambda test: test.number)


def name_for(algo: str, first_date: datetime.date, taken: Container[str]) -> str:
    """Return a name for a new test, such as "pooled-2025-03-10", with a number if that is taken."""
    name, copy = f"{algo}-{first_date}", 1
    while name in taken:
        copy += 1
        name = f"{algo}-{first_date}-{copy}"
    return name


def sort_decisions_into_tests(store: Store) -> None:
    """Create the tests of a workspace of format 4, and assign each of its decisions to one.

    A new test begins wherever the algo changes, or its calendar changes under the same name.
    """
    algo_by_date = store.sql.run("store/earlier_decisions")
    store.sql.run("ledger/tables")
    # Each row is an algo, and two dates between which its calendar was changed.
    calendar_changes = store.sql.run("store/changed_calendars", learners=_LEARNERS_OF_FORMAT_4)
    names: list[str] = []
    rows = []
    running_algo = None
    test_began = datetime.date.min
    for date, algo in algo_by_date:
        has_new_calendar = any(
            changed_algo == algo and new_from == date and old_until >= test_began
            for changed_algo, old_until, new_from in calendar_changes
        )
        if algo != running_algo or has_new_calendar:
            running_algo = algo
            test_began = date
            names.append(name_for(algo, date, names))
        rows.append((date, algo, names[-1], len(names)))
    columns = {"date": pl.Date, "algo": pl.String, "test": pl.String, "number": pl.Int32}
    by_date = pl.DataFrame(rows, pl.Schema(columns), orient="row")
    store.sql.run("store/fill_ledger", tests_by_date=by_date)
    store.forget_tables()
