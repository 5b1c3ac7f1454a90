"""These helpers set up a small firm with a daily schedule, and call `cfo run` at given times."""

import cfo
from tests.helpers import HEADER, write, write_log

SETTINGS = """horizon = 5
[types]
a = "a"
b = "b"
[schedules.daily]
1 = "a"
2 = "b"
3 = "b"
4 = "b"
[live]
holdout = 0
random = 0
"""


def set_up(fake, rows, more=""):
    write_log("logs/a.csv", rows, [*HEADER[:4], "zone"])
    write("logs/cfo.toml", SETTINGS + fake.settings + more)


def signups(*names, at="2025-03-10 05:00"):
    return [[name, at, "signup"] for name in names]


def run(fake, time, **options):
    """Run at a time in March 2025, such as "10T05:05". Return who was mailed what, and the result."""
    before = len(fake.sent)
    result = cfo.run("logs", now=f"2025-03-{time}Z", algo="daily", **options)
    return sorted(each[:2] for each in fake.sent[before:]), result


def states():
    return dict(cfo.table("outbox").select("consumer_id", "state").rows())
