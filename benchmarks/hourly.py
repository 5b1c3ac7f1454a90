"""A synthetic crowd that lives by the hour in four time zones, for benchmarks of delivery."""

import datetime
from collections.abc import Mapping
from typing import Protocol

import numpy as np
import polars as pl

ZONES = ("America/Los_Angeles", "America/New_York", "Europe/Berlin", "Asia/Kolkata")


class Crowd(Protocol):
    """Any simulator of this form can be played through `cfo run`."""

    settings: str  # of cfo.toml, up to [delivery]; the sign-ups have a column `zone`
    time: datetime.datetime  # in UTC, with no zone attached
    done: bool
    people: list[str]  # who have signed up

    def export(self) -> pl.DataFrame:
        """The events since the last export."""

    def live(self, emails: Mapping[str, tuple[str, str | None]]) -> None:
        """These people get an email with this label and id, and an hour passes."""


class RandomCrowd:
    """Its people buy and leave at random. America changes its clocks in the second week."""

    settings = (
        'horizon = 7\n[types]\na = "a"\nb = "b"\n[schedules.drip]\n1 = "a"\n2 = "b"\n4 = "b"\n6 = "a"\n'
        "[live]\nholdout = 0.1\nrandom = 0.2\n"
    )

    def __init__(self, per_hour: int, days: int, seed: int) -> None:
        self._rng, self._per_hour = np.random.default_rng(seed), per_hour
        self.time = datetime.datetime(2025, 3, 1, 0, 30)
        self._end = self.time + datetime.timedelta(days)
        self.people, self._rows = list[str](), list[tuple]()
        self.live({})

    @property
    def done(self) -> bool:
        return self.time >= self._end

    def live(self, emails: Mapping[str, tuple[str, str | None]]) -> None:
        def log(minutes: int, who: str, event: str, *more: str | None) -> None:
            self._rows.append((who, self.time + datetime.timedelta(minutes=minutes), event, *more))

        for who, (name, message) in emails.items():
            log(1, who, "sent", name, None, message)
        for who in self.people[-7 * 24 * self._per_hour :]:
            if (luck := self._rng.random()) < 0.0012:
                log(20, who, "convert" if luck < 0.001 else "unsubscribe", None, None, None)
        for _ in range(self._per_hour):
            self.people.append(f"p{len(self.people)}")
            log(35, self.people[-1], "signup", None, str(self._rng.choice(ZONES)), None)
        self.time += datetime.timedelta(hours=1)

    def export(self) -> pl.DataFrame:
        texts = dict.fromkeys(("event", "email_type", "zone", "message_id"), pl.String)
        schema = {"consumer_id": pl.String, "timestamp": pl.Datetime("us")} | texts
        rows, self._rows = self._rows, []
        return pl.DataFrame(rows, schema, orient="row")
