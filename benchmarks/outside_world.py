"""Synthetic consumers of a world, who meet cfo through files alone."""

import datetime
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from cfo.mdp.funnel import CLICK, CONVERT, OPEN, UNSUBSCRIBE
from cfo.mdp.world import World

FIRST_DATE = datetime.date(2025, 3, 1)
HEADER = ["consumer_id", "timestamp", "event", "email_type"]
_EVENTS = {
    OPEN: ["open"],
    CLICK: ["open", "click"],
    CONVERT: ["convert"],
    UNSUBSCRIBE: ["unsubscribe"],
}


class OutsideWorld:
    """A share `late` of the opens and clicks reaches the logs a day after the others."""

    def __init__(
        self, world: World, folder: Path, live: str, seed: int = 0, late: float = 0.1
    ) -> None:
        self.world, self.folder, self.late = world, folder, late
        self.generator, self.date = np.random.default_rng(seed), FIRST_DATE
        self.states: dict[str, int] = {}
        self.signed_up = self.converted = 0
        self._arriving: dict[datetime.date, list[tuple]] = defaultdict(list)
        funnel = world.layout.space.funnel
        types = "".join(f'{name} = "{name}"\n' for name in funnel.types)
        (folder / "logs").mkdir(parents=True)
        (folder / "logs/cfo.toml").write_text(
            f"horizon = {funnel.horizon}\n[types]\n{types}[live]\n{live}"
        )

    def ingest(self, signups: int = 0) -> None:
        new = [f"u{self.signed_up + number}" for number in range(signups)]
        self.states |= dict.fromkeys(new, 0)
        self.signed_up += signups
        rows = self._arriving.pop(self.date, []) + [
            (u, f"{self.date} 05:00", "signup", "") for u in new
        ]
        pl.DataFrame(rows, HEADER, orient="row").write_csv(self.folder / f"logs/{self.date}.csv")
        cfo.ingest(self.folder / "logs", workspace=self.folder / "work")

    def day(self, signups: int, algo: str = "pooled") -> pl.DataFrame:
        self.ingest(signups)
        cfo.decide(self.date, self.folder / "sends.csv", algo=algo, workspace=self.folder / "work")
        sends, space = pl.read_csv(self.folder / "sends.csv"), self.world.layout.space
        assert set(sends["consumer_id"]) == set(self.states)
        tomorrow = self.date + datetime.timedelta(1)
        for consumer, name in sends.select("consumer_id", "action").iter_rows():
            pair = self.states.pop(consumer), space.funnel.actions.index(name)
            outcome = min(
                self.world.outcome_chances[pair].cumsum().searchsorted(self.generator.random()), 4
            )
            if pair[1]:
                self._arriving[tomorrow].append((consumer, f"{self.date} 09:00", "sent", name))
            is_late = outcome in (OPEN, CLICK) and self.generator.random() < self.late
            for event in _EVENTS.get(outcome, []):
                row = (consumer, f"{self.date} 15:00", event, name if outcome <= CLICK else "")
                self._arriving[tomorrow + datetime.timedelta(int(is_late))].append(row)
            self.converted += outcome == CONVERT
            if space.successors[pair][outcome] >= 0:
                self.states[consumer] = space.successors[pair][outcome]
        self.date = tomorrow
        return sends
