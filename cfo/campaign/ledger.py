"""Say when one live test ends and the next begins, and who counts in each.

A live test splits the sign-ups into groups: `learner` gets the emails that --algo chooses, `random`
gets random ones, `holdout` none, and `current` the firm's own schedule. A new test begins when what
a group gets changes. These functions are pure; `deciding/draft.py` stores their results.
"""

import datetime
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from cfo.base.digest import digest
from cfo.base.settings.campaign import Live
from cfo.store.ledger import StoredTest, name_for

Sending = Mapping[str, Any]  # This says what each group gets, in values that JSON can hold.


def in_force(
    tests: Sequence[StoredTest],
    algo: str,
    sending: Sending,
    date: datetime.date,
    journey: object,
    live: Live,
) -> StoredTest:
    """Return the test that a decision on `date` belongs to.

    That is the latest test, extended to the date, unless what a group gets has changed: then it is
    a new one. `journey` is any value that tells this workspace's emails from another's. It goes
    into a new test's salt, so that the two draw their groups independently.
    """
    settings: dict[str, Any] = {"test_size": live.test_size, "metric": live.metric}
    if tests and not _has_changed(tests[-1], algo, sending):
        latest = tests[-1]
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
    """Return whether the algorithm, or what some group gets, differs from the stored test's.

    A group that only one of the two has is ignored, since a new share does not begin a new test.
    """
    before = json.loads(test.sending or "{}")
    now = json.loads(json.dumps(sending))  # JSON turns keys into text, as it did for `before`.
    return algo != test.algo or any(before[group] != now[group] for group in before.keys() & now)


def _new_salt(tests: Sequence[StoredTest], stem: str) -> str:
    """Return a salt that no earlier test has. It is hashed with a person's id to draw their group.

    It holds no date, so that people fall into the same groups again if the workspace is lost.
    """
    taken = {test.salt for test in tests}
    salts = (f"{stem}-{copy}:" for copy in range(len(tests) + 1))
    return next(salt for salt in salts if salt not in taken)


def shares_of(live: Live, chosen_for: Collection[str]) -> dict[str, float]:
    """Return the probability of each group.

    `chosen_for` names the groups whose emails the policy chooses. Their shares go to `learner`.
    """
    controls = {"random": live.random, "holdout": live.holdout, "current": live.current}
    shares = {name: 0.0 if name in chosen_for else share for name, share in controls.items()}
    return {"learner": max(round(1 - sum(shares.values()), 12), 0.0), **shares}


def starts_within(test: StoredTest, tests: Sequence[StoredTest], horizon: int) -> pl.Expr:
    """Return an expression for whether a person with that `start_date` counts in this test.

    They count if their horizon spans no change to or from the test. This goes by the date alone,
    since leaving out only those who had not yet bought would bias both tests.
    """
    start = pl.col("start_date")
    end = start + datetime.timedelta(horizon - 1)
    counts = pl.lit(True) if test.number == tests[0].number else start >= test.first_date
    for later in (each for each in tests if each.number > test.number):
        counts &= (end < later.first_date) | (start > later.last_date)
    return counts
