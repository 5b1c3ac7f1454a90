"""Synthetic firms whose emails change nothing, and whose would-be send times are known."""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

import cfo
from cfo.etl.days.ingested import Logs
from cfo.sql import View
from cfo.store.workspace import Workspace

START, HORIZON, DATES = datetime.datetime(2025, 3, 10), 6, 40
OFFSETS = np.array([-7, -4, 1, 2])
AWAKE = np.array([0.1] * 7 + [1.0] * 17)  # by local hour


@dataclass
class Days:
    """Arrays that broadcast to [person, day]. Times are hours of the day in UTC."""

    day: np.ndarray
    date: np.ndarray
    signup: np.ndarray
    offset: np.ndarray
    coin: np.ndarray  # uniform, one for each person
    noise: np.ndarray  # uniform, one for each day


def after_welcome(later):
    return lambda d: np.where(d.day == 1, d.signup + 0.5, later(d) % 24)


TIMINGS = {
    "batch": after_welcome(lambda d: 14.0),
    "own zone": after_welcome(lambda d: 9.0 - d.offset),
    "own evening": after_welcome(lambda d: 20.0 - d.offset + d.noise / 4),
    "whole days": lambda d: (d.signup + 0.5) % 24 + 24 * ((d.day == 1) & (d.signup > 23.5)),
    "by person": after_welcome(lambda d: np.where(d.coin < 0.5, 14.0, d.signup)),
    "by day": after_welcome(lambda d: np.where(d.day % 2, 18.0, d.signup)),
    "changed": after_welcome(lambda d: np.where(d.date < 25, 9.0, 19.0)),
    "hours": after_welcome(lambda d: 12 + 5 * d.noise),
    "all day": after_welcome(lambda d: 24 * d.noise),
}


@dataclass
class Firm:
    log: pl.DataFrame
    bought_on: np.ndarray  # the calendar day, or HORIZON + 1
    follows: np.ndarray  # the day whose action the purchase truly follows
    mailed: np.ndarray  # has the shape (person, day)

    def ratio(self, follows):
        """Return the purchase rate after no email over that after one (Mantel-Haenszel, by day)."""
        day = np.arange(1, HORIZON)
        at_risk, bought = follows[:, None] >= day, follows[:, None] == day
        sent, unsent = at_risk & self.mailed[:, :-1], at_risk & ~self.mailed[:, :-1]
        weights = sent.sum(0) * unsent.sum(0) / at_risk.sum(0)
        none, email = ((bought & each).sum(0) / each.sum(0) @ weights for each in (unsent, sent))
        return none / email


def timed_firm(timing, people, seed, rate=0.1, chance=0.5, regardless=False):
    """Simulate a firm whose emails go by `timing`, and do nothing.

    With `regardless`, a purchase does not stop that day's email.
    """
    rng, shape = np.random.default_rng(seed), (people, HORIZON)
    offset, day = rng.choice(OFFSETS, (people, 1)), np.arange(1, HORIZON + 1)

    def waking_hours(size):
        return (rng.choice(24, size, p=AWAKE / AWAKE.sum()) + rng.random(size) - offset) % 24

    date, signup = rng.integers(DATES, size=(people, 1)) + day - 1, waking_hours((people, 1))
    due = timing(Days(day, date, signup, offset, rng.random((people, 1)), rng.random(shape)))
    hour, buys = waking_hours(shape), rng.random(shape) < rate
    buys[:, 0] &= hour[:, 0] > signup[:, 0]
    first_visit = rng.random(people) < rate / 2
    hour[first_visit, 0] = np.minimum(
        signup[first_visit, 0] + 0.1, (signup[first_visit, 0] + 24) / 2
    )
    buys[:, 0] |= first_visit
    bought_on = np.where(buys.any(1), buys.argmax(1) + 1, HORIZON + 1)
    buying = day == bought_on[:, None]
    follows = bought_on - (buying & (hour < due)).any(1)
    drawn = (rng.random(shape) < chance) & (due < 24)
    mailed = drawn & (day <= follows[:, None])
    logged = drawn & (day <= bought_on[:, None]) if regardless else mailed

    def rows(event, where, hours):
        seconds = (3600 * (24 * date + hours))[where].astype(np.int64)
        return pl.select(
            consumer_id=pl.Series(np.nonzero(where)[0]).cast(pl.String),
            timestamp=START + pl.duration(seconds=pl.Series(seconds)),
            event=pl.lit(event),
            email_type=pl.lit("news" if event == "sent" else None, pl.String),
        )

    first = np.broadcast_to(day == 1, shape)
    log = pl.concat(
        [rows("signup", first, signup), rows("sent", logged, due), rows("convert", buying, hour)]
    )
    return Firm(log, bought_on, follows, mailed)


def ask(workspace, query):
    with Workspace(workspace).open() as store:
        asked = View(query, ("action_days", "paths", "email_days", "timings"))
        return pl.concat(Logs(store).map_parts(lambda part: part.table("asked", asked=asked).pl()))


def ingested(firm, folder):
    """Return the result of ingest, and the day whose action cfo takes each purchase to follow."""
    (folder / "cfo.toml").write_text(f"horizon = {HORIZON}")
    result = cfo.ingest(firm.log, config=folder / "cfo.toml", workspace=folder / "work")
    query = "select consumer_id::integer, a.convert_day from action_days a join paths using (path)"
    people, days = ask(folder / "work", query).to_numpy().T
    follows = np.full(len(firm.follows), HORIZON + 1)
    follows[people] = days
    return result, follows
