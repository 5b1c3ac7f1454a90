"""These helpers write the logs of a small list of old subscribers, who get a weekly newsletter."""

import datetime

import cfo
from tests.helpers import write, write_log

START = datetime.date(2025, 3, 3)
NEWS = '[streams.news]\nlabels = "News *"\n'
COLUMNS = ["user_id", "timestamp", "event", "email_type", "amount", "email"]


def on(day, time="09:00"):
    """Return the timestamp of that time, so many days after `START`."""
    return f"{START + datetime.timedelta(day)} {time}"


def ids(count, first=0):
    return [f"U{n}" for n in range(first, first + count)]


def address(who):
    return f"{who.lower()}@example.com"


def signups(people, at="2024-01-01 10:00"):
    return [[who, at, "signup", "", "", address(who)] for who in people]


def mailing(people, day, label="News"):
    return [[who, on(day), "sent", f"{label} {day}"] for who in people]


def add(name, rows, settings=None, workspace=None):
    """Write these rows as one more log, perhaps replace the settings, and ingest."""
    write_log(f"logs/{name}.csv", rows, COLUMNS)
    if settings is not None:
        write("logs/cfo.toml", settings)
    return cfo.ingest("logs", workspace=workspace)


def set_up(settings, count=200):
    """Ingest a list whose people were all mailed on the day before `START`, and return their ids."""
    people = ids(count)
    add("past", signups(people) + mailing(people, -1), settings)
    return people


def held(stream="news", workspace=None):
    """Return the ids of the people who are held from the stream."""
    rows = cfo.table("holdouts", workspace=workspace).filter(stream=stream, is_held=True)
    return set(rows["consumer_id"])


def said(result):
    """Return all the warnings of a result as one text."""
    return " ".join(result.warnings)
