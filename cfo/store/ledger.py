"""The stored tests, and how the decisions of earlier formats are sorted into them."""

import datetime
from collections.abc import Container
from dataclasses import dataclass

import polars as pl

from cfo.store.database import Store

# Every other algo follows a calendar.
_LEARNERS_OF_FORMAT_4 = ["personal", "pooled", "pmfabl", "mfabl", "ts", "optimal"]


@dataclass(frozen=True)
class StoredTest:
    """A row of the table `tests`, which sql/ledger/tables.sql explains."""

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
    name, copy = f"{algo}-{first_date}", 1
    while name in taken:
        copy += 1
        name = f"{algo}-{first_date}-{copy}"
    return name


def sort_decisions_into_tests(store: Store) -> None:
    """Begin a test wherever format 4 shows another algo, or another calendar under the same name."""
    turns = store.sql.run("store/earlier_decisions")
    store.sql.run("ledger/tables")
    changes = store.sql.run("store/changed_calendars", learners=_LEARNERS_OF_FORMAT_4)
    names, rows = list[str](), []
    running, began = None, datetime.date.min
    for date, algo in turns:
        has_changed = any(
            (own, on) == (algo, date) and since >= began for own, since, on in changes
        )
        if algo != running or has_changed:
            running, began = algo, date
            names.append(name_for(algo, date, names))
        rows.append((date, algo, names[-1], len(names)))
    columns = {"date": pl.Date, "algo": pl.String, "test": pl.String, "number": pl.Int32}
    by_date = pl.DataFrame(rows, pl.Schema(columns), orient="row")
    store.sql.run("store/fill_ledger", tests_by_date=by_date)
    store.forget_tables()
