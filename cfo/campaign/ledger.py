"""When one live test ends and the next begins, and who counts in each. These are pure functions."""

import datetime
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from cfo.base.digest import digest
from cfo.base.settings.campaign import Live
from cfo.store.ledger import StoredTest, name_for

Sending = Mapping[str, Any]  # what each side gets, by its group, as values that JSON can hold


def in_force(
    tests: Sequence[StoredTest],
    algo: str,
    sending: Sending,
    date: datetime.date,
    journey: object,
    live: Live,
) -> StoredTest:
    """Return the latest test, brought up to `date`, or a new one if what either side gets has changed.

    `journey` is whatever tells this workspace's emails from another's.
    """
    settings: dict[str, Any] = {"test_size": live.test_size, "metric": live.metric}
    if tests and not _has_changed(latest := tests[-1], algo, sending):
        return replace(
            latest,
            sending=json.dumps(json.loads(latest.sending or "{}") | dict(sending)),
            first_date=min(latest.first_date, date),
            last_date=max(latest.last_date, date),
            **settings,
        )
    return StoredTest(
        name=name_for(algo, date, [test.name for test in tests]),
        number=tests[-1].number + 1 if tests else 1,
        algo=algo,
        salt=_new_salt(tests, digest(journey, algo, sending["learner"])),
        sending=json.dumps(sending),
        first_date=date,
        last_date=date,
        **settings,
    )


def _has_changed(test: StoredTest, algo: str, sending: Sending) -> bool:
    """A side that gains its first people, or loses its last, is only a new share."""
    before, now = json.loads(test.sending or "{}"), json.loads(json.dumps(sending))
    return algo != test.algo or any(before[side] != now[side] for side in before.keys() & now)


def _new_salt(tests: Sequence[StoredTest], stem: str) -> str:
    """It holds no date, so that people fall into the same groups again if the workspace is lost."""
    taken = {test.salt for test in tests}
    salts = (f"{stem}-{copy}:" for copy in range(len(tests) + 1))
    return next(salt for salt in salts if salt not in taken)


def shares_of(live: Live, chosen_for: Collection[str]) -> dict[str, float]:
    """Return each group's chance. The groups that a policy has `chosen_for` are all its learner's."""
    controls = {"random": live.random, "holdout": live.holdout, "current": live.current}
    shares = {name: 0.0 if name in chosen_for else share for name, share in controls.items()}
    return {"learner": max(round(1 - sum(shares.values()), 12), 0.0), **shares}


def starts_within(test: StoredTest, tests: Sequence[StoredTest], horizon: int) -> pl.Expr:
    """Return whether the horizon that begins on `start_date` spans no change to or from this test.

    It goes by the date alone, since leaving out only those who had not yet bought would bias both tests.
    """
    start = pl.col("start_date")
    end = start + datetime.timedelta(horizon - 1)
    counts = pl.lit(True) if test.number == tests[0].number else start >= test.first_date
    for later in (each for each in tests if each.number > test.number):
        counts &= (end < later.first_date) | (start > later.last_date)
    return counts
