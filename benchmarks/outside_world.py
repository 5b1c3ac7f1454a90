"""A world's consumers, who meet cfo through files alone."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from cfo.mdp.world import World
from cfo.sim.world_log import DAY, HOUR, Cohort, as_log

FIRST_DATE = datetime.date(2025, 3, 1)


class OutsideWorld:
    """A share `late` of the opens and clicks reaches the logs a day after the others."""

    def __init__(
        self, world: World, folder: Path, live: str, seed: int = 0, late: float = 0.1
    ) -> None:
        self.world, self.folder, self.late = world, folder, late
        self.generator, self.date = np.random.default_rng(seed), FIRST_DATE
        self.signed_up = self.converted = 0
        self._cohorts, self._unlogged = list[Cohort](), list[pl.DataFrame]()
        funnel = world.layout.space.funnel
        types = "".join(f'{name} = "{name}"\n' for name in funnel.types)
        (folder / "logs").mkdir(parents=True)
        (folder / "logs/cfo.toml").write_text(
            f"horizon = {funnel.horizon}\n[types]\n{types}[live]\n{live}"
        )

    def ingest(self, signups: int = 0) -> None:
        """What has reached the logs by this morning, with so many who sign up at five o'clock."""
        midnight = np.full(signups, (self.date - datetime.date(1970, 1, 1)).days * DAY)
        people, hour = self.signed_up + np.arange(signups), np.full(signups, 5 * HOUR)
        self._cohorts.append(Cohort(self.world, people, midnight, hour, self.generator))
        self.signed_up += signups
        events = pl.concat([*self._unlogged, self._log(self._cohorts[-1].signups(), 0)])
        has_come = pl.col("logged_on") <= self.date
        self._unlogged = [events.filter(~has_come)]
        events.filter(has_come).drop("logged_on").write_csv(self.folder / f"logs/{self.date}.csv")
        cfo.ingest(self.folder / "logs", workspace=self.folder / "work")

    def day(self, signups: int, algo: str = "pooled") -> pl.DataFrame:
        self.ingest(signups)
        cfo.decide(self.date, self.folder / "sends.csv", algo=algo, workspace=self.folder / "work")
        sends, actions = pl.read_csv(self.folder / "sends.csv"), self.world.layout.action_names
        self._cohorts = [each for each in self._cohorts if len(each.people)]
        assert sends.height == sum(len(each.people) for each in self._cohorts)
        numbers = sends["action"].replace_strict(actions, range(len(actions)))
        for cohort in self._cohorts:
            ids = "u" + pl.Series(cohort.people + 1).cast(pl.String)
            own = ids.replace_strict(sends["consumer_id"], numbers).to_numpy()
            self._unlogged.append(events := self._log(cohort.live(own), 1))
            self.converted += events.filter(event="convert").height
        self.date += datetime.timedelta(1)
        return sends

    def _log(self, rows: pl.DataFrame, days: int) -> pl.DataFrame:
        events = as_log(self.world, rows, "u")
        is_late = pl.Series(self.generator.random(events.height) < self.late)
        delay = days + (is_late & events["event"].is_in(["open", "click"])).cast(pl.Int64)
        return events.with_columns(logged_on=self.date + pl.duration(days=delay))
