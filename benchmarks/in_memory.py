"""A campaign of `personal` with no files and no SQL: the same fit and planner, many times faster."""

import datetime
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import polars as pl

from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.features.sample import sampled
from cfo.campaign.people.model.joint import Firm, fit_model
from cfo.campaign.people.planning.baseline import planned_share, with_baseline
from cfo.campaign.people.planning.planner import Planner

EPOCH = datetime.date(1970, 1, 1)


class Ledger:
    """Paths from a town's plain events, a day at a time. Ids are a letter and a position."""

    def __init__(
        self, town, actions: Sequence[str], attributes: Sequence[str], horizon: int
    ) -> None:
        self.town, self.actions, self.names = town, list(actions), list(attributes)
        self.start = (town.date - EPOCH).days - town.day
        self.paths, self.signups = Paths.blank(pl.DataFrame(), self.start, horizon, 1), []

    def morning(self) -> Paths:
        """Everyone who has signed up."""
        self.signups.append(self.town.signups().select(self.names).cast(pl.String))
        return self.so_far()

    def so_far(self) -> Paths:
        attributes = pl.concat(self.signups)
        return replace(self.paths[np.arange(attributes.height)], attributes=attributes)

    def live(self, actions: np.ndarray, trusted: bool) -> None:
        paths, day = self.paths, self.town.day
        going = np.flatnonzero((day >= 0) & (day < paths.horizon) & ~paths.converted)
        paths.seen[going], paths.trusted[going, day[going]] = day[going] + 1, trusted
        events = self.town.live(actions).with_columns(
            who=pl.col("consumer_id").str.slice(1).cast(pl.Int64),
            action=pl.col("email_type").replace_strict(
                self.actions, range(len(self.actions)), default=0
            ),
        )
        for (event,), rows in events.partition_by("event", as_dict=True).items():
            who, action = rows["who"].to_numpy(), rows["action"].to_numpy()
            if event == "sent":
                paths.sent[who, day[who]] = action
            elif event in ("open", "click"):
                sent_on = np.where(paths.sent[who] == action[:, None], range(paths.horizon), 0).max(
                    1
                )
                delays = paths.opened if event == "open" else paths.clicked
                before = delays[who, sent_on]
                delays[who, sent_on] = np.where(before == NEVER, day[who] - sent_on, before)
            elif event == "unsubscribe":
                paths.left[who] = day[who]
            elif event == "convert":
                paths.converted[who], paths.amount[who] = True, rows["amount"].to_numpy()
            else:
                paths.signals[who, day[who], 0] = True


def joined(parts: Sequence[Paths]) -> Paths:
    arrays = (np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Paths)[1:])
    return Paths(pl.concat(part.attributes for part in parts), *arrays)


def logged(ledger: Ledger, sending, trusted: bool = False) -> Paths:
    """The paths of a town under `sending()`, which gives each person's action."""
    while not ledger.town.done:
        ledger.morning()
        ledger.live(sending(), trusted)
    return ledger.so_far()


def play(
    ledger: Ledger,
    firm: Firm,
    past: Sequence[Paths],
    seed: int,
    refit: int = 1,
    baseline: np.ndarray | None = None,
) -> dict:
    """`refit` is the number of days for which a fit serves; `cfo decide` fits every day."""
    town, rng = ledger.town, np.random.default_rng([seed, 1])
    place = rng.random(len(town.day))
    for number in range(10**6):
        if town.done:
            break
        paths, today = ledger.morning(), (town.date - EPOCH).days
        if number % refit == 0:
            known = sampled(joined([*past, paths]), rng)
            planner = Planner(fit_model(known, firm, today, seed + today))
            share = planned_share(baseline, planner, known, seed + today)
        due, actions = np.flatnonzero(town.reachable), np.zeros(len(town.day), np.int64)
        allowed = np.ones((len(due), firm.types + 1), np.bool_)
        follows = place[due] >= share
        chances = with_baseline(planner, paths[due], allowed, seed + today, baseline, follows)
        running = chances.cumsum(axis=1)
        actions[due] = (rng.random((len(due), 1)) >= running / running[:, -1:]).sum(axis=1)
        ledger.live(actions, True)
    return town.results()
