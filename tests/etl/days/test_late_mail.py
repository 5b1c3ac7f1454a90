"""Mail that comes long after a path is only counted, and the totals are those of a single ingest."""

import datetime
import random

import pytest

import cfo
from cfo.etl.days import send_times, tallies, totals
from cfo.store.workspace import Workspace
from tests.helpers import HEADER, write, write_log

START, PEOPLE, DAYS = datetime.datetime(2025, 3, 1), 300, 30
EVENTS = ["sent", "delivered", "open", "click", "undelivered", "dropped", "viewed"]
SETTINGS = {
    "a drip": "",
    "streams": '[streams.news]\nlabels = "news"',
    "from the first send": 'start = "send"',
    "a journey": 'start.after = "viewed"',
}


def whole_list():
    """Return rows by time. A few message ids are used again for weeks, and some people never signed up."""
    rng, rows = random.Random(1), []
    for person in range(PEOPLE):
        times = [START + datetime.timedelta(hours=6 * rng.randrange(4 * DAYS)) for _ in range(22)]
        signup = START + datetime.timedelta(rng.choice([-400, -400, 0, 1, 2, 3, 4, 5, 9, 14]))
        own = [(signup, "signup", "", "")] if person % 10 else []
        own += (
            [(times.pop(), rng.choice(["convert", "unsubscribe"]), "", "")]
            if person % 4 == 0
            else []
        )
        for at in times:
            message = rng.choice(["", f"m{at}", f"m{at}", f"m{at}", f"m{at}", "again"])
            own.append((at, rng.choice(EVENTS), rng.choice(["tips", "news"]), message))
        alias = f"p{person}@example.com" if person % 3 == 0 else ""
        rows += [(f"u{person}", *row, alias) for row in own]
    return sorted(rows, key=lambda row: row[1])


def stored(workspace):
    with Workspace(workspace).open() as store:
        return sorted(tallies.stored_tallies(store))


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_the_totals_are_those_of_one_ingest(settings, monkeypatch):
    rows, header = whole_list(), [*HEADER, "email"]
    top = f'horizon = 3\nsignals.viewed = "viewed"\ntypes.tips = "tips"\n{settings}'
    write("logs/cfo.toml", top)
    monkeypatch.setattr(send_times, "_MOST_SENDS", 100)  # or else one pass would do for all
    counted, late_mail = [], totals._late_mail
    monkeypatch.setattr(
        totals, "_late_mail", lambda *given: counted.append(late_mail(*given)) or counted[-1]
    )
    # The files overlap, and the last repeats some of its own rows.
    for number, part in enumerate([rows[:-400], rows[-430:-200], rows[-200:] + rows[-10:]]):
        write_log(f"logs/{number}.csv", part, header)
        cfo.ingest("logs")
    cfo.ingest("logs", workspace="at-once")
    assert stored("cfo-work") == stored("at-once")
    assert len(counted) == 2
    assert all(sum(row[-1] for row in each) > 20 for each in counted)
